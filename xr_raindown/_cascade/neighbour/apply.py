"""Apply a neighbour model to a field."""

from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._cascade.neighbour import model as stored
from xr_raindown._cascade.neighbour.climatology import Steering
from xr_raindown._cascade.neighbour.persistence import moving_average
from xr_raindown._cascade.neighbour.plan import Plan
from xr_raindown._core.rain.field import Field
from xr_raindown._core.random import keys as streams
from xr_raindown._core.types import Array


def apply(
    field: Field[Any],
    model: xr.Dataset,
    to_mm: xr.Variable,
    areas: Array,
    weights: tuple[Steering, xr.Variable] | None,
    members: tuple[str, int],
    seed: int,
) -> xr.Variable:
    """Return the fine rain, along the dimension and count of `members`."""
    from xr_raindown._cascade.neighbour.blocks import Job, cascade_array

    grid, factor, coarse, interval = field.grid, areas.shape[1], field.rain, field.interval_seconds
    stored.warn_if_stretched(model, factor, grid.cell_km, interval)
    count = coarse.sizes.get(field.time, 1)
    memory, earlier = None, np.zeros((count, 1), np.uint64)
    fitted = model.attrs.get("interval_seconds")
    correlations = stored.persistence_for(model, factor, grid.cell_km)
    if correlations is not None and fitted and field.dates is not None:
        memory = moving_average(correlations ** ((interval or fitted) / fitted))
        earlier = streams.earlier_keys(field.dates, round(interval or fitted), memory.shape[1])
        if memory.shape[1] > 1:
            # An earlier step's key must follow from its stamp alone.
            labels = [key for key, label in coarse.coords.items() if field.time in label.dims]
            coarse = coarse.drop_vars(set(labels) - {field.time})
    plan = Plan(
        factor,
        stored.rules_for(model, factor, grid.cell_km, interval),
        stored.read_trace(model),
        (grid.y.size, grid.x.size),
        areas,
        origin=(grid.y.origin, grid.x.origin),
        periodic=grid.x.periodic,
        flip_y=grid.y.descends,
        flip_x=grid.x.descends,
        memory=memory,
        steering=None if weights is None else weights[0],
    )
    numbers = np.broadcast_to(0 if weights is None else weights[1].values, count)
    job = Job(
        plan,
        np.broadcast_to(to_mm.values, count).astype(float),
        numbers,
        earlier,
        field.limits,
        seed,
    )

    def run(data: Any, keys: Any, steps: Any) -> Any:
        steps = np.broadcast_to(steps, data.shape[:-2]).copy()
        return np.moveaxis(cascade_array(data, keys, steps, members[1], job), 0, -3)

    fine: xr.Variable = xr.apply_ufunc(
        run,
        coarse.variable,
        streams.frame_keys(coarse, field.time, grid.dims),
        field.along_time(np.arange(count)),
        input_core_dims=[grid.dims, (), ()],
        output_core_dims=[(members[0], grid.y.dim, grid.x.dim)],
        exclude_dims=set(grid.dims),
        dask="allowed",
        keep_attrs=False,
    )
    return fine
