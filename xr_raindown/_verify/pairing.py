"""Put the truth on an ensemble's pixels and time steps."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_raindown._core.models.storage import check_interval
from xr_raindown._core.models.training_frames import interval_of
from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.values import Limits
from xr_raindown._core.random.keys import MEMBER_DIM
from xr_raindown._core.space.axis import Axis
from xr_raindown._core.time.calendars import Calendar
from xr_raindown._core.types import Array

STEP, Y, X = "__step__", "__y__", "__x__"


def _pixels(have: Axis, want: Axis) -> Array:
    """Return the places in `have` of the cells of `want`."""
    places, fits = np.arange(want.size), have.size == want.size
    if have.name is not None and want.name is not None:
        scale = want.km / have.km if want.km and have.km else 1.0
        centres = want.centres * scale
        if have.kind == "longitude":
            centres = have.edges.min() + (centres - have.edges.min()) % 360
        order = np.argsort(have.centres)
        places = order[
            np.rint(np.interp(centres, have.centres[order], range(have.size))).astype(int)
        ]
        fits = bool(np.abs(have.centres[places] - centres).max() <= 0.02 * have.step)
        fits &= abs(want.step * scale / have.step - 1) < 0.3
    if not fits:
        spans = [f"{a.size} from {a.labels()[0]:g} to {a.labels()[-1]:g}" for a in (want, have)]
        raise ValueError(
            f"The truth lacks the ensemble's pixels: along {want.dim!r} the ensemble has "
            f"{spans[0]}, and the truth {spans[1]}. Give the truth on the ensemble's fine grid, "
            "and crop the ensemble to it."
        )
    return places


def _steps(truth: Field[Any], ensemble: Field[Any]) -> Array:
    """Return the places in the truth's time of the ensemble's steps."""
    check_interval(ensemble.known_steps, interval_of(truth), "the truth")
    counts = [each.rain.sizes.get(each.time, 1) for each in (ensemble, truth)]
    if ensemble.dates is None or truth.dates is None:
        if counts[0] != counts[1]:
            raise ValueError(
                f"The ensemble has {counts[0]} time steps and the truth {counts[1]}, with no dates "
                "to match them by. Select the same steps of both."
            )
        return np.arange(counts[0])
    if ensemble.known_steps is not None and truth.known_steps is not None:
        # By their spans, since one product may stamp the start and the other the end.
        want, have = (e.steps.calendar.civil(e.steps.start) for e in (ensemble, truth))
    else:
        want, have = (_civil(dates) for dates in (ensemble.dates, truth.dates))
    places = np.searchsorted(have, want).clip(max=len(have) - 1)
    if (lacking := have[places] != want).any():
        raise ValueError(
            f"The truth lacks {lacking.sum()} of the ensemble's time steps, first "
            f"{ensemble.dates[lacking][0]}. Select the steps that both have, and state which end "
            "the stamps mark with ds.rain.declare(stamp=...)."
        )
    return places


def _civil(dates: Array) -> Array:
    calendar = Calendar(dates[0])
    return calendar.civil(calendar.seconds(dates))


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
        STEP: _steps(truth, ensemble),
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
