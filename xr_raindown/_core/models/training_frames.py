"""Fine rain to fit models on, and the depth scale on which those models are stated."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.units import HOUR
from xr_raindown._core.types import Array

#: Pixels that a fit holds in memory. A fit draws far fewer examples than this.
_MAX_PIXELS = 32_000_000
_RUN = 8


def interval_of(field: Field[Any]) -> float | None:
    """Return the usual step in seconds, if it is known."""
    steps = field.known_steps
    return None if steps is None else steps.interval.nominal


def to_model_depth(field: Field[Any], assumed: float | None = None) -> xr.Variable:
    """Return the factor from the data's units to mm a step, or mm/h for shorter steps.

    Radars detect rain by its rate, so under an hour it is the rate that says where the
    edge of rain lies. Where the interval is unknown it is `assumed`, or read from a rate's
    own unit, or taken as an hour.
    """
    unit, steps = field.unit, field.known_steps
    if steps is not None:
        seconds = field.along_time(steps.durations(unit))
    else:
        if assumed is None and unit.period is not None and unit.period < 60:
            warnings.warn(
                f"The interval of {field.label} is unknown, so its steps are taken as an hour "
                "or less. Give it with ds.rain.declare(interval='1D'), or '1h' and so on.",
                stacklevel=4,
            )
        seconds = xr.Variable((), assumed or unit.period or HOUR)
    span = seconds.copy(data=np.maximum(seconds.values, HOUR))
    return unit.mm * span / (unit.period or seconds)


def training_fields(field: Field[Any]) -> Array:
    """Return wet (frame, y, x) fields on the model's depth scale, with y and x increasing."""
    return training_runs(field)[0]


def training_runs(field: Field[Any]) -> tuple[Array, Array]:
    """Return `training_fields`, and whether each frame directly follows the one before.

    A long record is thinned in runs of frames, so that such pairs remain.
    """
    grid, time = field.grid, [field.time] * (field.time in field.rain.dims)
    rain = field.rain.variable.set_dims(["__frame__", *field.rain.dims])
    rain = rain.transpose(..., *time, *grid.dims)
    lead = rain.dims[:-2]
    to_mm = to_model_depth(field).set_dims({dim: rain.sizes[dim] for dim in lead}).values
    peaks = rain.fillna(0).max(grid.dims).values
    field.limits.check(peaks)
    wet = np.flatnonzero(peaks > 0)
    count = min(len(wet), max(1, _MAX_PIXELS // (grid.y.size * grid.x.size)))
    run = max(1, min(_RUN, count // 2))
    picked = np.arange(count) + np.arange(count) // run * run * (len(wet) - count) // max(count, 1)
    chosen = np.unravel_index(wet[picked], peaks.shape)
    follows = np.zeros(count, bool)
    if time and field.known_steps is not None:
        follows = field.known_steps.follows[chosen[-1]] & (np.diff(wet[picked], prepend=-2) == 1)
    picks = {dim: xr.Variable(["__pick__"], index) for dim, index in zip(lead, chosen, strict=True)}
    values = rain.isel(picks).transpose("__pick__", *grid.dims).values
    field.limits.check(values)
    fields = (values.clip(0) * to_mm[chosen][:, None, None]).astype(np.float32)
    ordered: Array = fields[:, :: -1 if grid.y.descends else 1, :: -1 if grid.x.descends else 1]
    return ordered, follows


def block_means(fields: Array, side: int) -> Array:
    """Average (..., y, x) over whole blocks, dropping what is left over."""
    *lead, height, width = fields.shape
    rows, columns = height // side, width // side
    whole = fields[..., : rows * side, : columns * side]
    strips = whole.reshape(*lead, rows, side, columns, side).mean(-3)
    # NumPy reduces a short last axis slowly.
    means = strips.mean(-1) if side > 8 else sum(strips[..., at] for at in range(side)) / int(side)
    return np.asarray(means)
