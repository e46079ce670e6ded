"""Put the truth on an ensemble's pixels and time steps."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.values import Limits
from xr_raindown._core.random.ensembles import MEMBER_DIM
from xr_raindown._core.space.align import match_axis
from xr_raindown._core.space.axis import Axis
from xr_raindown._core.time.align import match_steps
from xr_raindown._core.types import Array

STEP, Y, X = "__step__", "__y__", "__x__"


def _pixels(truth: Axis, ensemble: Axis) -> Array:
    """Return the index in the truth's axis of each of the ensemble's pixels."""
    indices = match_axis(truth, ensemble)
    if indices is None:
        spans = [
            f"{a.size} from {a.labels()[0]:g} to {a.labels()[-1]:g}" for a in (ensemble, truth)
        ]
        raise ValueError(
            f"The truth lacks the ensemble's pixels: along {ensemble.dim!r} the ensemble has "
            f"{spans[0]}, and the truth {spans[1]}. Give the truth on the ensemble's fine grid, "
            "and crop the ensemble to it."
        )
    return indices


def _as_slice(places: Array) -> Array | slice:
    """Keep a plain run of places a view, and a cheap one under dask."""
    return slice(places[0], places[-1] + 1) if (np.diff(places) == 1).all() else places


class Frames(NamedTuple):
    """Rain along (..., step, y, x), under the names `STEP`, `Y` and `X`, and how to read it."""

    values: xr.Variable
    #: For each step.
    to_mm: Array
    limits: Limits

    @classmethod
    def of(cls, field: Field[Any]) -> "Frames":
        names = {field.time: STEP, field.grid.y.dim: Y, field.grid.x.dim: X}
        values = xr.Variable([names.get(dim, dim) for dim in field.rain.dims], field.rain.data)
        values = values.set_dims(
            [*(dim for dim in field.rain.dims if dim not in names), STEP, Y, X]
        )
        to_mm = np.broadcast_to(field.mm_per_step().values, values.sizes[STEP])
        return cls(values, to_mm, field.limits)


def paired(ensemble: Field[Any], truth: Field[Any]) -> tuple[Frames, Frames]:
    """Return frames along (..., step, member, y, x) and (..., step, y, x)."""
    if MEMBER_DIM in truth.rain.dims:
        raise ValueError(
            f"The truth has a {MEMBER_DIM!r} dimension. Give the ensemble first and the truth "
            "second, or select one member as the truth."
        )
    picks = {
        STEP: match_steps(truth, ensemble, names=("the truth", "the ensemble")),
        Y: _pixels(truth.grid.y, ensemble.grid.y),
        X: _pixels(truth.grid.x, ensemble.grid.x),
    }
    made, seen = Frames.of(ensemble), Frames.of(truth)
    others = [dim for dim in made.values.dims[:-3] if dim != MEMBER_DIM]
    for dim in seen.values.dims[:-3]:
        if dim not in others or not np.array_equal(ensemble.rain[dim], truth.rain[dim]):
            raise ValueError(
                f"The truth has the dimension {dim!r}, which the ensemble lacks or labels "
                "differently. Select one entry of it, or give both the same."
            )
    observed = seen.values.isel({dim: _as_slice(places) for dim, places in picks.items()})
    return (
        made._replace(values=made.values.set_dims([*others, STEP, MEMBER_DIM, Y, X])),
        Frames(observed.set_dims([*others, STEP, Y, X]), seen.to_mm[picks[STEP]], seen.limits),
    )
