"""What time stamps alone say of their steps. Stamps are sorted seconds since 1970."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xr_raindown._core.rain.units import DAY, MONTH
from xr_raindown._core.time.calendars import Calendar
from xr_raindown._core.time.intervals import Interval
from xr_raindown._core.time.steps import Steps, most_common
from xr_raindown._core.types import Array

#: The parts of its step that a stamp can mark.
STAMPS = ("start", "middle", "end")
#: Pentads, dekads and half months. They start afresh each month, so a month's last one varies.
_MONTH_PARTS = (5 * DAY, 10 * DAY, 15 * DAY)


class Stretch(NamedTuple):
    """A run of equal differences between stamps."""

    #: The index of its first stamp.
    first: int
    #: The number of differences.
    size: int
    seconds: int


def usual_interval(stamps: Array, calendar: Calendar) -> Interval | None:
    """Return the commonest step, or None if there is none or some steps are shorter."""
    if len(stamps) < 2:
        return None
    gaps = np.diff(stamps)
    shortest = gaps.min()
    if shortest >= 27.5 * DAY:
        months = calendar.months(stamps)
        # If every stamp falls on nearly the same day of its month, the steps are months.
        if np.ptp(calendar.into_month(stamps)) <= 3 * DAY and np.diff(months).min() > 0:
            return Interval(months=int(np.diff(months).min()))
    if shortest >= 2.5 * DAY and len(stamps) > 2:
        for length in _MONTH_PARTS:
            if shortest < 1.11 * length and _keep_to_month_parts(stamps, length, calendar):
                return Interval(length)
    if calendar.zone is not None and not (np.diff(calendar.to_clock(stamps)) % DAY).any():
        gaps = np.diff(calendar.to_clock(stamps))
    usual = most_common(gaps)
    # Radar stamps wander by a few seconds about whole minutes.
    if usual >= 120 and (gaps % usual).any():
        usual = most_common(np.rint(gaps / 60) * 60)
    return Interval(usual) if usual and shortest >= 0.9 * usual else None


def steps_from_stamps(
    stamps: Array, interval: Interval, stamp: str | None, calendar: Calendar
) -> Steps:
    """Lay a step of this `interval` on each stamp, which marks the part `stamp` of it."""
    if calendar.zone is not None:
        return _steps_in_zone(stamps, interval, stamp, calendar)
    if interval.months:
        start, end = _month_spans(stamps, interval.months, stamp, calendar)
    elif interval.seconds in _MONTH_PARTS and _keep_to_month_parts(
        stamps, interval.seconds, calendar
    ):
        start, end = _month_part_spans(stamps - (stamp == "end"), interval.seconds, calendar)
    else:
        start = _fixed_starts(stamps, interval.seconds, stamp)
        end = start + interval.seconds
    return Steps(start, end, interval, calendar)


def steps_from_lengths(
    stamps: Array, lengths: Array, stamp: str | None, calendar: Calendar
) -> Steps:
    """Do as `steps_from_stamps`, for steps that each have a length of their own."""
    # With no `stamp`, all steps move alike, as the shortest would. They then still join up.
    start = stamps - lengths * STAMPS.index(stamp or "start") // 2
    if stamp is None and DAY % lengths.min() == 0:
        start -= most_common(calendar.to_clock(stamps) % lengths.min())
    return Steps(start, start + lengths, Interval(most_common(lengths)), calendar)


def lengths_between(stamps: Array, stamp: str | None) -> Array:
    """Return lengths that leave no gap. The step at the open end copies its neighbour's."""
    gaps = np.diff(stamps)
    return np.append(gaps[0], gaps) if stamp == "end" else np.append(gaps, gaps[-1])


def stretches(stamps: Array, min_size: int) -> list[Stretch]:
    """Return the runs of at least `min_size` equal differences, and any of the shortest one.

    A few long differences are missing stamps. Many alike in a row are longer steps.
    """
    gaps = np.diff(stamps)
    if len(gaps) < 2 or gaps.max() < 1.5 * gaps.min():
        return []
    firsts = np.flatnonzero(np.diff(gaps, prepend=0))
    sizes, seconds = np.diff(firsts, append=len(gaps)), gaps[firsts]
    # Lengths close to the shortest are the same step, with stamps that drift.
    is_shortest = seconds < 1.5 * gaps.min()
    seconds = np.where(is_shortest, most_common(gaps[gaps < 1.5 * gaps.min()]), seconds)
    kept = is_shortest | (sizes >= min_size)
    firsts, sizes, seconds = firsts[kept], sizes[kept], seconds[kept]
    merged = np.flatnonzero(np.diff(seconds, prepend=0))
    rows = zip(firsts[merged], np.add.reduceat(sizes, merged), seconds[merged], strict=True)
    return [Stretch(*map(int, row)) for row in rows]


def changing_lengths(stamps: Array, runs: list[Stretch], stamp: str | None) -> Array | None:
    """Return each step's length if the steps only ever lengthen, or only ever shorten."""
    changes = {np.sign(after.seconds - before.seconds) for before, after in pairwise(runs)}
    if len(changes) != 1 or stamp == "middle":
        return None
    gaps = np.diff(stamps)
    run = (np.searchsorted([each.first for each in runs], np.arange(len(gaps)), "right") - 1).clip(
        0
    )
    seconds = np.array([each.seconds for each in runs])
    lengths, following = seconds[run], seconds[(run + 1).clip(max=len(runs) - 1)]
    # Where long steps give way to short ones, the difference between the two may be short.
    lengths = np.where(gaps < lengths, following, lengths)
    if (gaps < lengths).any():
        return None
    return np.append(lengths[0], lengths) if stamp == "end" else np.append(lengths, lengths[-1])


def _steps_in_zone(
    stamps: Array, interval: Interval, stamp: str | None, calendar: Calendar
) -> Steps:
    """Days and longer follow the local clock, unless the stamps keep to UTC. Hours just elapse."""
    clock, plain = calendar.to_clock(stamps), calendar.without_zone
    keeps_to_utc = stamp is not None and np.ptp(stamps % DAY) < np.ptp(clock % DAY)
    if interval.months or (interval.seconds % DAY == 0 and not keeps_to_utc):
        steps = steps_from_stamps(clock, interval, stamp, plain)
        start, end = calendar.from_clock(steps.start), calendar.from_clock(steps.end)
    else:
        offset = clock[0] - stamps[0]
        steps = steps_from_stamps(stamps + offset, interval, stamp, plain)
        start, end = steps.start - offset, steps.end - offset
    return Steps(start, end, interval, calendar)


def _month_spans(
    stamps: Array, count: int, stamp: str | None, calendar: Calendar
) -> tuple[Array, Array]:
    months = calendar.months(stamps)
    is_month_end = calendar.into_month(stamps) >= 27 * DAY
    if stamp == "middle":
        months = calendar.months(stamps - count * MONTH // 2 + MONTH // 2)
    elif stamp == "end" or (stamp is None and is_month_end.all()):
        months = months + is_month_end - count
    return calendar.month_starts(months), calendar.month_starts(months + count)


def _month_part_spans(times: Array, length: int, calendar: Calendar) -> tuple[Array, Array]:
    """Return the pentad, dekad or half month that holds each time."""
    months, last = calendar.months(times), 30 * DAY // length - 1
    part = np.minimum(calendar.into_month(times) // length, last)
    start = calendar.month_starts(months) + part * length
    return start, np.where(part == last, calendar.month_starts(months + 1), start + length)


def _keep_to_month_parts(stamps: Array, length: int, calendar: Calendar) -> bool:
    """Whether each stamp marks the same place in its part of a month, unlike any fixed step."""
    clock = calendar.to_clock(stamps)
    start, end = _month_part_spans(clock, length, calendar.without_zone)
    if not (np.diff(clock) % length).any() or (np.diff(start) <= 0).any():
        return False
    if np.mean(start[1:] == end[:-1]) < 0.5:
        return False
    is_middle = np.abs(2 * clock - start - end).max() <= 2 * DAY
    return bool(is_middle or np.ptp(clock - start) == 0 or np.ptp(end - clock) == 0)


def _fixed_starts(stamps: Array, length: int, stamp: str | None) -> Array:
    # Stamps that are a little early or late are moved to the regular times that most fall on.
    phase = most_common(stamps % length)
    drift = (stamps - phase + length // 2) % length - length // 2
    stamps = np.where(np.abs(drift) <= length // 10, stamps - drift, stamps)
    if stamp is not None:
        return np.asarray(stamps - length * STAMPS.index(stamp) // 2)
    if DAY % length == 0 or length % DAY == 0:
        # Undeclared, a step is the hour or day that holds its stamp, as in `resample`.
        return np.asarray(stamps - stamps % min(length, DAY))
    return stamps
