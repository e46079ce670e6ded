"""The one description of time that methods use: when each step starts and ends."""

from dataclasses import dataclass

import numpy as np

from xr_raindown._core.rain.units import DAY, MONTH, Unit
from xr_raindown._core.time.calendars import Calendar
from xr_raindown._core.time.intervals import Interval
from xr_raindown._core.types import Array


@dataclass(frozen=True)
class Steps:
    """The span of each time step, in seconds since 1970 on its own calendar."""

    start: Array
    end: Array
    #: The usual length.
    interval: Interval
    calendar: Calendar

    @property
    def lengths(self) -> Array:
        lengths: Array = self.end - self.start
        return lengths

    @property
    def follows(self) -> Array:
        """Whether each step begins where the one before ends."""
        return np.append(False, self.start[1:] == self.end[:-1])

    @property
    def varies(self) -> bool:
        """Whether lengths differ by more than months, ten-day periods or local days do."""
        return bool(self.lengths.max() > 1.4 * self.lengths.min() and not self._are_pentads)

    @property
    def _are_pentads(self) -> bool:
        """The last five-day period of a month has from three to six days."""
        is_five_days = self.interval.seconds == 5 * DAY
        return bool(
            is_five_days and self.lengths.min() > 2.5 * DAY and self.lengths.max() < 7 * DAY
        )

    def durations(self, unit: Unit) -> Array:
        """Return the seconds for which a rate in `unit` acts: a month or dekad counts as one."""
        if unit.counts_months and self.interval.months:
            months: Array = np.rint(self.lengths / MONTH) * MONTH
            return months
        if unit.counts_month_parts and self.interval.months:
            return np.asarray(np.rint(self.lengths / MONTH) * 30 * DAY)
        if self.are_month_parts_of(unit):
            return np.full(len(self.start), self.interval.seconds)
        return self.lengths

    def are_month_parts_of(self, unit: Unit) -> bool:
        """Whether these are the dekads or pentads, of varying length, that `unit` is a rate per."""
        is_usual = unit.counts_month_parts and self.interval.seconds == unit.period
        return bool(is_usual and np.ptp(self.lengths) and not self.varies)

    def on_clock(self) -> "Steps":
        """Return the steps as the local clock shows them, with no time zone."""
        start, end = (self.calendar.to_clock(edge) for edge in (self.start, self.end))
        return Steps(start, end, self.interval, self.calendar.without_zone)

    def without_daylight_saving(self) -> "Steps":
        """Return the steps on a local clock whose days all have 24 hours."""
        on_clock = self.on_clock()
        if self.calendar.zone is None or (self.interval.nominal >= DAY and np.ptp(self.lengths)):
            return on_clock
        offset = (on_clock.start - self.start).min()
        return Steps(self.start + offset, self.end + offset, self.interval, on_clock.calendar)


def most_common(values: Array) -> int:
    """Return the commonest whole number. Of equally common ones it is the least."""
    if values.min() == values.max():
        return int(values[0])
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def steps_from_bounds(bounds: Array, calendar: Calendar) -> Steps | None:
    """Read (step, 2) dates. Bounds of no length say nothing, and give None."""
    start, end = np.sort(calendar.seconds(bounds), axis=1).T
    # Some products end a step on its last second: 00:00:00 to 00:29:59.
    end = end + ((end - start) % 60 == 59)
    lengths = end - start
    if lengths.min() <= 0:
        return None
    interval = Interval(most_common(lengths))
    is_long = lengths.min() >= 27.5 * DAY
    if is_long and np.ptp(calendar.into_month(np.concatenate([start, end]))) == 0:
        interval = Interval(months=most_common(np.rint(lengths / MONTH)))
    return Steps(start, end, interval, calendar)
