"""Gather what the stamps, the bounds, a declaration and a product say about time, and compare.

Two things can be in doubt. The length of a step matters to any method that turns a rate into a
depth. Its timing matters only to one that adds steps up or pairs them. So a doubt is recorded
here, and raised by `Reading` when a method asks for what is in doubt.
"""

from dataclasses import dataclass, replace

import numpy as np

from xr_raindown._core.rain.units import DAY, HOUR
from xr_raindown._core.time.calendars import Calendar
from xr_raindown._core.time.declaration import Declaration, least_spacing
from xr_raindown._core.time.intervals import Interval
from xr_raindown._core.time.stamps import (
    STAMPS,
    changing_lengths,
    steps_from_lengths,
    steps_from_stamps,
    stretches,
    usual_interval,
)
from xr_raindown._core.time.steps import Steps
from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import TimeStepWarning, warn

#: Equal differences in a row that are read as longer steps, and that are so beyond doubt.
_LIKELY_RUN, _CERTAIN_RUN = 3, 8
_SAY_STAMP = "ds.rain.declare(stamp='start'), or 'end'"


@dataclass(frozen=True, kw_only=True)
class TimeFacts:
    """Everything that the metadata says about time. Nothing here has been checked."""

    #: Sorted seconds since 1970.
    stamps: Array
    calendar: Calendar
    bounds: Steps | None = None
    #: The name of bounds that the time coordinate refers to, if they are absent.
    lost_bounds: str | None = None
    declared: Declaration
    #: The attribute, if any, which shows a product that stamps the end of each step.
    ends_by: str | None = None
    #: Whether other coordinates run along time. `resample` would have dropped them.
    never_resampled: bool = False
    #: For a forecast of amounts or means, the seconds from the start of its run to each stamp.
    leads: Array | None = None
    #: Whether the values are running totals, whose steps must lie between their stamps.
    accumulates: bool = False
    #: A conflict among the stamps themselves.
    conflict: str | None = None


@dataclass(frozen=True)
class Reading:
    """The likeliest steps, and any doubts about them as messages."""

    steps: Steps | None
    #: Which part of its step a stamp marks, if anything says so.
    stamp: str | None = None
    length_conflict: str | None = None
    timing_conflict: str | None = None
    #: What was assumed of the lengths and of the timing, where that might be wrong.
    length_caveat: str | None = None
    timing_caveat: str | None = None

    def with_sure_lengths(self) -> Steps:
        """Return the steps for a method that needs their lengths."""
        if self.steps is None or self.length_conflict:
            raise ValueError(self.length_conflict)
        if self.length_caveat:
            warn(self.length_caveat, TimeStepWarning)
        return self.steps

    def with_sure_timing(self) -> Steps:
        """Return the steps for a method that needs their starts and ends."""
        steps = self.with_sure_lengths()
        if self.timing_conflict:
            raise ValueError(self.timing_conflict)
        if self.timing_caveat:
            warn(self.timing_caveat, TimeStepWarning)
        return steps


def reconcile(facts: TimeFacts) -> Reading:
    """Return the steps that the facts describe, with every conflict among them noted."""
    reading = _by_stamps(facts) if facts.bounds is None else _by_bounds(facts, facts.bounds)
    if facts.conflict:
        reading = replace(reading, timing_conflict=facts.conflict)
    steps = reading.steps
    if steps is None or reading.length_conflict:
        return reading
    if (overlaps := steps.start[1:] < steps.end[:-1]).any():
        date = facts.calendar.text(facts.stamps[1:][overlaps][0])
        conflict = (
            f"The time step at {date} overlaps the one before, so rain would count twice. "
            "Select steps that do not overlap, or correct them with "
            "ds.rain.declare(interval=...) or ds.rain.declare(running_total=True)."
        )
        return replace(reading, length_conflict=conflict)
    return reading


def marked_part(stamps: Array, steps: Steps) -> str | None:
    """Return the part of its step that every stamp marks, to a tenth of the step."""
    share = (stamps - steps.start) / steps.lengths
    return next((part for n, part in enumerate(STAMPS) if np.abs(share - n / 2).max() <= 0.1), None)


def _by_bounds(facts: TimeFacts, bounds: Steps) -> Reading:
    """Believe the bounds, unless the stamps or a declaration show them to be stale."""
    stamps, calendar, slack = facts.stamps, facts.calendar, bounds.lengths // 10
    outside = (stamps < bounds.start - slack) | (stamps > bounds.end + slack)
    # A day that runs from 06:00 is often stamped with its date alone.
    is_date = (bounds.lengths >= DAY) & (stamps == bounds.start - bounds.start % DAY)
    outside &= ~is_date
    part = marked_part(stamps, bounds)
    if not outside.any():
        declared = facts.declared
        if declared.stamp and part and part != declared.stamp:
            conflict = (
                f"The stamps were declared to mark the {declared.stamp} of their steps, and the "
                f"time bounds put them at the {part}, as after a shift in time. Say which is "
                f"right with {_SAY_STAMP}."
            )
            return Reading(bounds, part, timing_conflict=conflict)
        return Reading(bounds, part)

    step = int(outside.argmax())
    both = (
        f"The time stamp {calendar.text(stamps[step])} lies outside its bounds, "
        f"{calendar.text(bounds.start[step])} to {calendar.text(bounds.end[step])}. xarray leaves "
        "bounds stale after resample or a shift in time. Replace them with "
    )
    without = _by_stamps(replace(facts, bounds=None))
    if without.steps is None or without.steps.interval == bounds.interval:
        settle = f"ds.rain.declare(interval='{bounds.interval}', stamp='start'), or 'end'."
        conflict = both + settle
        # A lone stamp cannot show whether it was shifted or resampled.
        is_lone = len(stamps) == 1
        return Reading(bounds, None, conflict if is_lone else None, conflict)
    settle = f"ds.rain.declare(interval='{without.steps.interval}', stamp='start'), or 'end'."
    return Reading(without.steps, length_conflict=both + settle)


def _by_stamps(facts: TimeFacts) -> Reading:
    """Lay steps on the stamps, as the declaration or the product's convention says."""
    declared, conflict = facts.declared, None
    if declared.is_outgrown_by(facts.stamps):
        if not declared.spacing:
            apart = Interval(least_spacing(facts.stamps))
            conflict = (
                f"Single steps were declared to last {declared.interval}, and the stamps are now "
                f"{apart} apart. If they were resampled, use ds.rain.declare(interval='{apart}', "
                f"stamp='start'). If steps are missing, declare interval='{declared.interval}'."
            )
        declared = Declaration()
    stamp = declared.stamp or ("end" if facts.ends_by else None)
    reading = _lay_steps(facts, declared, stamp)
    if conflict:
        return replace(reading, length_conflict=conflict)
    if reading.steps is None:
        return reading
    if declared.interval is None and (conflict := _lead_conflict(facts, reading.steps)):
        return replace(reading, length_conflict=conflict)
    return reading if declared.stamp else _doubt_timing(facts, reading, reading.steps)


def _lay_steps(facts: TimeFacts, declared: Declaration, stamp: str | None) -> Reading:
    stamps, calendar = facts.stamps, facts.calendar
    if (lengths := declared.lengths(stamps)) is not None:
        return Reading(steps_from_lengths(stamps, lengths, stamp, calendar), stamp)
    if declared.interval is not None:
        return Reading(steps_from_stamps(stamps, declared.interval, stamp, calendar), stamp)

    interval = usual_interval(stamps, calendar)
    steps = None if interval is None else steps_from_stamps(stamps, interval, stamp, calendar)
    if steps is not None and (steps.interval.months or steps.follows[1:].all()):
        return Reading(steps, stamp)
    runs = stretches(stamps, 2 if facts.accumulates else _LIKELY_RUN)
    longer = [run for run in runs if run.seconds > min(each.seconds for each in runs)]
    if longer:
        short, long = min(each.seconds for each in runs), max(longer, key=lambda run: run.size)
        both = (
            f"The stamps are {Interval(short)} apart, but {Interval(long.seconds)} apart from "
            f"{calendar.text(stamps[long.first])}."
        )
        settle = (
            "If the steps change in length, say so with ds.rain.declare(interval='varying'). If "
            f"steps are missing, use ds.rain.declare(interval='{Interval(short)}')."
        )
        lengths = changing_lengths(stamps, runs, stamp)
        # One short difference is more likely a wrong stamp.
        if lengths is not None and (facts.accumulates or min(run.size for run in runs) > 1):
            is_sure = facts.accumulates or facts.leads is not None or long.size >= _CERTAIN_RUN
            caveat = None if is_sure else f"{both} Those are read as longer steps. {settle}"
            steps = steps_from_lengths(stamps, lengths, stamp, calendar)
            return Reading(steps, stamp, length_caveat=caveat)
        if long.size >= _CERTAIN_RUN:
            return Reading(steps, stamp, length_conflict=f"{both} {settle}")
    if steps is None:
        why, more = "there is one stamp", ""
        if len(stamps) > 1:
            why, more = "the stamps are irregular", ", or 'varying' if no step is missing"
        unknown = (
            f"The interval is unknown: {why}, and there are no time bounds. Give it with "
            f"ds.rain.declare(interval='1h'), or '1D' and so on{more}."
        )
        return Reading(None, stamp, length_conflict=unknown)
    return Reading(steps, stamp)


def _lead_conflict(facts: TimeFacts, steps: Steps) -> str | None:
    """One lead time from each of many runs may cover any part of that lead."""
    leads = facts.leads
    if leads is None or np.ptp(leads) or leads[0] == steps.interval.nominal:
        return None
    return (
        f"The forecast runs start {steps.interval} apart, and these values are for a lead time of "
        f"{Interval(int(leads[0]))}. Say how long a period each covers with "
        "ds.rain.declare(interval=...)."
    )


def _doubt_timing(facts: TimeFacts, reading: Reading, steps: Steps) -> Reading:
    """Note where an undeclared stamp could as well mark the other end of its step."""
    if facts.ends_by:
        if facts.never_resampled or len(facts.stamps) == 1 or steps.interval.nominal <= HOUR:
            return reading
        doubt = (
            f"{facts.ends_by} says that a stamp marks the end of its step, but steps of "
            f"{steps.interval} may come from resample, which stamps the start. "
        )
        settle = f"Say which it is with {_SAY_STAMP}."
        if steps.interval.nominal < DAY:
            return replace(reading, timing_caveat=f"{doubt}The end is assumed. {settle}")
        if steps.interval.months:
            settle += " For ERA5's monthly means, also declare units='m/day'."
        return replace(reading, timing_conflict=doubt + settle)
    if facts.lost_bounds and marked_part(facts.stamps, steps) != "middle":
        caveat = (
            f"The time bounds {facts.lost_bounds!r} are absent, as in any DataArray, so each stamp "
            "is taken to lie in the step that it starts. Pass the Dataset with its bounds, or use "
            f"{_SAY_STAMP}."
        )
        return replace(reading, timing_caveat=caveat)
    return reading
