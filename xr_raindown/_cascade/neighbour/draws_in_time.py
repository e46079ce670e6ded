"""Give each frame its random key, and the keys of the earlier steps that its noise remembers."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_raindown._cascade.neighbour.model import is_format_1, persistence_for
from xr_raindown._cascade.neighbour.persistence import moving_average
from xr_raindown._core.rain.field import Field
from xr_raindown._core.random.keys import earlier_keys, frame_keys
from xr_raindown._core.types import Array


class Draws(NamedTuple):
    """The keys of a whole record."""

    #: Each frame's key.
    keys: xr.Variable
    #: Each frame's row in `lag_masks`. Forecast runs that persist have their steps end to end.
    steps: xr.Variable
    #: `BlockSettings.lag_masks`.
    lag_masks: Array
    #: `Plan.lag_weights`.
    lag_weights: Array | None


def plan_draws(field: Field[Any], model: xr.Dataset, factor: int) -> Draws:
    """Return the keys. Without persistence in the model, or without dates, there is only lag 0."""
    n_steps = field.rain.sizes.get(field.time, 1)
    steps = field.along_time(np.arange(n_steps))
    interval = field.interval_seconds or model.attrs.get("interval_seconds")
    correlations = persistence_for(model, factor, field.grid.cell_km, interval)
    if correlations is not None and interval:
        weights = moving_average(correlations)
        n_lags = weights.shape[1]
        if field.dates is not None:
            masks = earlier_keys(field, round(interval), n_lags)
            return Draws(frame_keys(field, by_stamp_alone=n_lags > 1), steps, masks, weights)
        if field.run_dim is not None and n_lags > 1 and not is_format_1(model):
            return _draws_by_run(field, round(interval), weights)
    return Draws(frame_keys(field), steps, np.zeros((n_steps, 1), np.uint64), None)


def _draws_by_run(field: Field[Any], seconds: int, lag_weights: Array) -> Draws:
    """Give each of several forecast runs the keys that it would have alone."""
    dim = str(field.run_dim)
    # A run that is selected keeps its position as a label, if the dimension has no other.
    dataset = field.dataset.assign_coords({dim: field.dataset[dim]})
    runs = [replace(field, dataset=dataset.isel({dim: run})) for run in range(dataset.sizes[dim])]
    keys = xr.Variable.concat([frame_keys(run, by_stamp_alone=True) for run in runs], dim)
    masks = np.concatenate([earlier_keys(run, seconds, lag_weights.shape[1]) for run in runs])
    steps = xr.Variable([dim, field.time], np.arange(len(masks)).reshape(len(runs), -1))
    return Draws(keys, steps, masks, lag_weights)
