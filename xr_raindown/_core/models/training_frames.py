"""Select the wet frames of fine rain that a model is fitted on."""

from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.models.scales import model_depth_factor
from xr_raindown._core.rain.field import Field
from xr_raindown._core.types import Array

#: The most pixels that a fit holds in memory.
_MAX_PIXELS = 32_000_000
#: A long record is thinned to runs of this many consecutive wet frames.
_RUN = 8


def training_fields(field: Field[Any]) -> Array:
    """Return wet (frame, y, x) fields on the model's depth scale, with y and x increasing."""
    return training_runs(field)[0]


def training_runs(field: Field[Any]) -> tuple[Array, Array]:
    """Return `training_fields`, and whether each frame directly follows the one before.

    A long record is thinned in runs of frames, so that such pairs remain.
    """
    grid = field.grid
    time = [field.time] if field.time in field.rain.dims else []
    rain = field.rain.variable.set_dims(["__frame__", *field.rain.dims])
    rain = rain.transpose(..., *time, *grid.dims)
    lead = rain.dims[:-2]
    to_mm = model_depth_factor(field).set_dims({dim: rain.sizes[dim] for dim in lead}).values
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
    fields = field.limits.in_mm(values, to_mm[chosen][:, None, None]).astype(np.float32)
    ordered: Array = fields[:, :: -1 if grid.y.descends else 1, :: -1 if grid.x.descends else 1]
    return ordered, follows
