"""Apply a neighbour model to the user's rain."""

from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._cascade.neighbour.builtin import level_terms
from xr_raindown._cascade.neighbour.climatology import read_weights
from xr_raindown._cascade.neighbour.draws_in_time import plan_draws
from xr_raindown._cascade.neighbour.model import (
    parameters_for,
    read_trace,
    warn_if_stretched,
)
from xr_raindown._cascade.neighbour.plan import Plan
from xr_raindown._cascade.prepare import pixel_area_shares
from xr_raindown._core.rain.field import Field
from xr_raindown._core.random.ensembles import Ensemble
from xr_raindown._core.space.grid import Grid

#: What a smooth input adds to log2 of the first halvings' noise. Correction gives a model's rain
#: the depths of real cells but not their sharp peaks, from which the noise takes its size.
_SMOOTH_INPUT_LOG_GAIN = 0.55


def apply_model(
    field: Field[Any],
    model: xr.Dataset,
    fine_grid: Grid,
    ensemble: Ensemble,
    *,
    to_mm: xr.Variable,
    weights: xr.DataArray | xr.Dataset | None,
    smooth_input: bool,
) -> xr.Variable:
    """Return the rain on `fine_grid`, with the ensemble's dimension added."""
    from xr_raindown._cascade.neighbour.blocks import BlockSettings, downscale_array

    grid = field.grid
    factor = fine_grid.y.size // grid.y.size
    area_shares = pixel_area_shares(fine_grid, factor)
    climatology = None
    map_indices = np.array(0)
    if weights is not None:
        climatology, map_indices = read_weights(weights, field, fine_grid, area_shares)
    warn_if_stretched(model, factor, grid.cell_km, field.interval_seconds)

    draws = plan_draws(field, model, factor)
    n_steps = len(draws.lag_masks)
    parameters = parameters_for(model, factor, grid.cell_km, field.interval_seconds)
    if smooth_input:
        parameters.noise_size[:, 0] += (
            _SMOOTH_INPUT_LOG_GAIN * level_terms(parameters.n_levels)[:, 1]
        )
    plan = Plan(
        factor=factor,
        parameters=parameters,
        trace=read_trace(model),
        shape=(grid.y.size, grid.x.size),
        area_shares=area_shares,
        origin=(grid.y.origin, grid.x.origin),
        periodic=grid.x.periodic,
        flip_y=grid.y.descends,
        flip_x=grid.x.descends,
        lag_weights=draws.lag_weights,
        climatology=climatology,
    )
    settings = BlockSettings(
        plan=plan,
        ensemble=ensemble,
        limits=field.limits,
        to_mm=np.resize(to_mm.values, n_steps).astype(float),
        map_indices=np.resize(map_indices, n_steps),
        lag_masks=draws.lag_masks,
    )

    def downscale(values: Any, keys: Any, steps: Any) -> Any:
        steps = np.broadcast_to(steps, values.shape[:-2]).copy()
        return np.moveaxis(downscale_array(values, keys, steps, settings), 0, -3)

    fine: xr.Variable = xr.apply_ufunc(
        downscale,
        field.rain.variable,
        draws.keys,
        draws.steps,
        input_core_dims=[grid.dims, (), ()],
        output_core_dims=[(ensemble.dim, grid.y.dim, grid.x.dim)],
        exclude_dims=set(grid.dims),
        dask="allowed",
        keep_attrs=False,
    )
    return fine
