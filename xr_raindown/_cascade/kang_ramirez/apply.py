"""Apply a Kang and Ramírez model to a field."""

from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._cascade.kang_ramirez.model import levels_for, read_variable
from xr_raindown._core.rain.field import Field
from xr_raindown._core.random import keys as streams
from xr_raindown._core.types import Array


def apply(
    field: Field[Any],
    model: xr.Dataset,
    to_mm: xr.Variable,
    areas: Array,
    exact: bool,
    members: tuple[str, int],
    seed: int,
) -> xr.Variable:
    """Return the fine rain, along the dimension and count of `members`."""
    from xr_raindown._cascade.kang_ramirez.blocks import Job, downscale

    grid, factor, rain = field.grid, areas.shape[1], field.rain.variable
    if factor & (factor - 1):
        raise ValueError(
            f"'kang_ramirez' needs a factor that is a power of two, not {factor}. Use 'neighbour'."
        )
    has_time = field.time in rain.dims
    n_steps = rain.sizes[field.time] if has_time else 1
    follows = np.zeros(n_steps, bool) if field.known_steps is None else field.known_steps.follows
    flips = (..., *(slice(None, None, -1 if axis.descends else 1) for axis in (grid.y, grid.x)))
    job = Job(
        factor,
        levels_for(model, factor.bit_length() - 1, grid.cell_km),
        read_variable(model, "log_depths"),
        read_variable(model, "beta"),
        float(read_variable(model, "eps")),
        exact,
        np.broadcast_to(to_mm.values, n_steps).astype(float),
        follows,
        areas[::-1, ::-1] if grid.y.descends else areas,
        (grid.y.origin, grid.x.origin),
        field.limits,
        seed,
    )

    def run(values: Any, keys: Any) -> Any:
        if has_time:
            return np.moveaxis(downscale(values[flips], keys, members[1], job)[flips], 0, -4)
        return np.moveaxis(
            downscale(values[flips][..., None, :, :], keys[..., None], members[1], job)[flips],
            0,
            -4,
        )[..., 0, :, :]

    time = [field.time] * has_time
    fine: xr.Variable = xr.apply_ufunc(
        run,
        rain,
        streams.frame_keys(field.rain, field.time, grid.dims),
        input_core_dims=[[*time, *grid.dims], time],
        output_core_dims=[[members[0], *time, *grid.dims]],
        exclude_dims=set(grid.dims),
        dask="allowed",
        keep_attrs=False,
    )
    return fine
