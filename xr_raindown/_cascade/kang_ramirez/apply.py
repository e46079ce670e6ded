"""Apply a Kang and Ramírez model to the user's rain."""

from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._cascade.kang_ramirez.model import levels_for, read_intermittency
from xr_raindown._cascade.prepare import pixel_area_shares
from xr_raindown._core.rain.field import Field
from xr_raindown._core.random.ensembles import Ensemble
from xr_raindown._core.random.keys import frame_keys
from xr_raindown._core.space.grid import Grid


def apply_model(
    field: Field[Any],
    model: xr.Dataset,
    fine_grid: Grid,
    ensemble: Ensemble,
    *,
    to_mm: xr.Variable,
    exact: bool,
) -> xr.Variable:
    """Return the rain on `fine_grid`, with the ensemble's dimension added.

    Each cell keeps its water exactly if `exact`, and otherwise on average.
    """
    from xr_raindown._cascade.kang_ramirez.blocks import BlockSettings, downscale_array

    grid = field.grid
    factor = fine_grid.y.size // grid.y.size
    if factor.bit_count() != 1:
        raise ValueError(
            f"'kang_ramirez' needs a factor that is a power of two, not {factor}. Use 'neighbour'."
        )
    has_time = field.time in field.rain.dims
    n_steps = field.rain.sizes.get(field.time, 1)
    follows = np.zeros(n_steps, bool) if field.known_steps is None else field.known_steps.follows
    # The kernels work with y and x increasing. The same slices turn their result back.
    y_order = slice(None, None, -1 if grid.y.descends else 1)
    x_order = slice(None, None, -1 if grid.x.descends else 1)
    settings = BlockSettings(
        factor=factor,
        intermittency=read_intermittency(model),
        levels=levels_for(model, factor.bit_length() - 1, grid.cell_km),
        exact=exact,
        ensemble=ensemble,
        limits=field.limits,
        to_mm=np.broadcast_to(to_mm.values, n_steps).astype(float),
        follows=follows,
        area_shares=pixel_area_shares(fine_grid, factor)[y_order, y_order],
        origin=(grid.y.origin, grid.x.origin),
    )

    def downscale(values: Any, keys: Any) -> Any:
        values = values[..., y_order, x_order]
        if not has_time:
            values, keys = values[..., None, :, :], keys[..., None]
        result = downscale_array(values, keys, settings)[..., y_order, x_order]
        result = np.moveaxis(result, 0, -4)
        return result if has_time else result[..., 0, :, :]

    time_dims = [field.time] if has_time else []
    fine: xr.Variable = xr.apply_ufunc(
        downscale,
        field.rain.variable,
        frame_keys(field),
        input_core_dims=[[*time_dims, *grid.dims], time_dims],
        output_core_dims=[[ensemble.dim, *time_dims, *grid.dims]],
        exclude_dims=set(grid.dims),
        dask="allowed",
        keep_attrs=False,
    )
    return fine
