"""Pair the time steps of two inputs.

Steps are compared by their spans, since one product may stamp the start and another the end.
Spans are compared by their dates, so that a product labelled julian lines up with any other.
"""

from typing import Any, NamedTuple

import numpy as np

from xr_raindown._core.rain.field import Field
from xr_raindown._core.time.calendars import Calendar
from xr_raindown._core.time.steps import Steps
from xr_raindown._core.types import Array


class StepRanges(NamedTuple):
    """For each step of a target, the steps of a source that lie inside it."""

    first: Array
    stop: Array
    #: Whether those steps fill it, with no gap.
    complete: Array


def check_interval(steps: Steps | None, seconds: float | None, theirs: str) -> None:
    """Refuse rain whose steps are not `seconds` long, as those of `theirs` are."""
    if steps is None or seconds is None:
        return
    if steps.varies:
        raise ValueError(
            f"The rain has steps from {steps.lengths.min()} s to {steps.lengths.max()} s, and this "
            "needs one length. Even them out with ds.rain.coarsen_mass(time=...)."
        )
    if abs(steps.interval.nominal / seconds - 1) <= 0.02:
        return
    raise ValueError(
        f"The rain has steps of {steps.interval.nominal:g} s, and {theirs} of {seconds:g} s. "
        "Bring them to one interval, for instance with ds.rain.coarsen_mass(time='1D'). "
        "If steps were only left out, say so with ds.rain.declare(interval=...)."
    )


def steps_within(source: Steps, target: Steps) -> StepRanges:
    """Find the steps of `source` that add up to each step of `target`."""
    start, end = (target.calendar.comparable(edge) for edge in (target.start, target.end))
    first = np.searchsorted(source.calendar.comparable(source.start), start)
    stop = np.searchsorted(source.calendar.comparable(source.end), end, side="right")
    elapsed = np.append(0, np.cumsum(source.lengths))
    return StepRanges(first, stop, elapsed[stop] - elapsed[first] == target.lengths)


def match_steps(source: Field[Any], target: Field[Any], *, names: tuple[str, str]) -> Array:
    """Return the index in `source` of each step of `target`, or refuse.

    Both must have one interval. `names` are those of the source and the target, for errors.
    """
    if target.run_dim is not None or source.run_dim is not None:
        source.require("time")
        target.require("time")
    if target.known_steps is None or not target.known_steps.varies:
        check_interval(target.known_steps, source.interval_seconds, names[0])
    if source.dates is None or target.dates is None:
        counts = [field.rain.sizes.get(field.time, 1) for field in (source, target)]
        if counts[0] != counts[1]:
            raise ValueError(
                f"{names[1].capitalize()} has {counts[1]} time steps and {names[0]} {counts[0]}, "
                "with no dates to match them by. Select the same steps of both."
            )
        return np.arange(counts[0])
    if source.known_steps is not None and target.known_steps is not None:
        have, want = (f.steps.calendar.comparable(f.steps.start) for f in (source, target))
    else:
        have, want = _comparable_stamps(source.dates), _comparable_stamps(target.dates)
    indices = np.searchsorted(have, want).clip(max=len(have) - 1)
    lacking = have[indices] != want
    if source.known_steps is not None and target.known_steps is not None:
        lacking |= np.abs(source.steps.lengths[indices] / target.steps.lengths - 1) > 0.11
    if lacking.any():
        raise ValueError(
            f"{names[0].capitalize()} lacks {lacking.sum()} of {names[1]}'s time steps, first "
            f"{target.dates[lacking][0]}. Select the steps that both have, and state which end "
            "the stamps mark with ds.rain.declare(stamp=...)."
        )
    return indices


def _comparable_stamps(dates: Array) -> Array:
    calendar = Calendar(dates[0])
    return calendar.comparable(calendar.seconds(dates))
