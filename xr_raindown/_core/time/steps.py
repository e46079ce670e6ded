"""When each time step starts and ends: from bounds, a declaration or the usual step."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.output.metadata import drop_attrs
from xr_raindown._core.rain.units import DAY, MONTH, Unit
from xr_raindown._core.time.calendars import Calendar
from xr_raindown._core.types import Array

STAMPS = ("start", "middle", "end")
_DECLARATION = re.compile("raindown_(interval|stamp|spacing)")


@dataclass(frozen=True)
class Interval:
    """A fixed number of seconds, or a number of calendar months."""

    seconds: int = 0
    months: int = 0

    @classmethod
    def parse(cls, value: object, name: str = "interval") -> "Interval":
        """Read "30min", "1h", "1D", "1MS", "1YS" or a timedelta."""
        import pandas as pd

        if isinstance(value, str) and (match := re.fullmatch(r"([1-9]\d*)?([MQY])S", value)):
            return cls(months=int(match[1] or 1) * {"M": 1, "Q": 3, "Y": 12}[match[2]])
        seconds = 0.0
        if isinstance(value, timedelta | np.timedelta64):
            seconds = pd.Timedelta(value).total_seconds()
        elif isinstance(value, str) and re.fullmatch(r"[\d.]*\s*(s|min|h|D)", value):
            seconds = pd.Timedelta(
                value if value[0] in "0123456789." else f"1{value}"
            ).total_seconds()
        if not seconds >= 1:
            raise ValueError(
                f"{name} must be a timedelta or a length such as '5min', '1h', '1D' or '1MS', "
                f"not {value!r}."
            )
        return cls(round(seconds))

    def __str__(self) -> str:
        for size, symbol in ((DAY, "D"), (3600, "h"), (60, "min"), (1, "s")):
            if self.seconds and self.seconds % size == 0:
                return f"{self.seconds // size}{symbol}"
        return f"{self.months}MS"

    @property
    def nominal(self) -> int:
        """The length in seconds, with months at their mean."""
        return self.seconds + self.months * MONTH


@dataclass(frozen=True)
class Steps:
    """The span of each time step, in seconds since 1970 on its own calendar."""

    start: Array
    end: Array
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

    def durations(self, unit: Unit) -> Array:
        """Return the seconds for which a rate in `unit` acts: a month always counts as one."""
        if unit.counts_months and self.interval.months:
            months: Array = np.rint(self.lengths / MONTH) * MONTH
            return months
        return self.lengths


def _mode(values: Array) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def _spacing(stamps: Array) -> int:
    return int(np.diff(stamps).min()) if len(stamps) > 1 else 0


def declaration_attrs(
    attrs: dict[Any, Any], stamps: Array, interval: Interval | None, stamp: str | None
) -> dict[Any, Any]:
    """Return a time coordinate's `attrs` with these facts, for arrays that cannot hold bounds.

    xarray keeps attributes through `resample`. So the stamps' spacing is noted too, and
    the facts lapse once it has changed.
    """
    facts = {"interval": interval, "stamp": stamp, "spacing": _spacing(stamps)}
    noted = {f"raindown_{key}": str(value) for key, value in facts.items() if value is not None}
    return drop_attrs(attrs, _DECLARATION) | noted


def read_declaration(attrs: dict[Any, Any], stamps: Array) -> tuple[Interval | None, str | None]:
    """Return the interval and the stamp that were declared and still hold."""
    noted = int(attrs.get("raindown_spacing", 0))
    # The margin allows for months of different lengths.
    if noted and _spacing(stamps) > 1.11 * noted:
        return None, None
    interval = attrs.get("raindown_interval")
    return (Interval.parse(interval) if interval else None), attrs.get("raindown_stamp")


def usual_interval(stamps: Array, calendar: Calendar) -> Interval | None:
    """Return the commonest step, or None if there is none or some steps are shorter."""
    if len(stamps) < 2:
        return None
    gaps = np.diff(stamps)
    if gaps.min() >= 28 * DAY:
        months = calendar.months(stamps)
        into_month = stamps - calendar.month_starts(months)
        # If every stamp falls on nearly the same day of its month, the steps are months.
        if np.ptp(into_month) <= 3 * DAY and np.diff(months).min() > 0:
            return Interval(months=int(np.diff(months).min()))
    usual = _mode(gaps)
    # Radar stamps wander by a few seconds about whole minutes.
    usual = _mode(np.rint(gaps / 60) * 60) if usual >= 120 and (gaps % usual).any() else usual
    return Interval(usual) if usual and gaps.min() >= 0.9 * usual else None


def _month_spans(
    stamps: Array, count: int, stamp: str | None, calendar: Calendar
) -> tuple[Array, Array]:
    months = calendar.months(stamps)
    is_month_end = stamps - calendar.month_starts(months) >= 27 * DAY
    if stamp == "middle":
        months = calendar.months(stamps - count * MONTH // 2 + MONTH // 2)
    elif stamp == "end" or (stamp is None and is_month_end.all()):
        months = months + is_month_end - count
    return calendar.month_starts(months), calendar.month_starts(months + count)


def _fixed_spans(stamps: Array, length: int, stamp: str | None) -> tuple[Array, Array]:
    # Stamps that are a little early or late are moved to the regular times that most fall on.
    phase = _mode(stamps % length)
    drift = (stamps - phase + length // 2) % length - length // 2
    stamps = np.where(np.abs(drift) <= length // 10, stamps - drift, stamps)
    if stamp is not None:
        start = stamps - length * STAMPS.index(stamp) // 2
    elif DAY % length == 0 or length % DAY == 0:
        # Undeclared, a step is the hour or day that holds its stamp, as in `resample`.
        start = stamps - stamps % min(length, DAY)
    else:
        start = stamps
    return start, start + length


def steps_from_stamps(
    stamps: Array, interval: Interval, stamp: str | None, calendar: Calendar
) -> Steps:
    """Lay a step of this `interval` on each stamp."""
    if interval.months:
        return Steps(*_month_spans(stamps, interval.months, stamp, calendar), interval, calendar)
    return Steps(*_fixed_spans(stamps, interval.seconds, stamp), interval, calendar)


def _steps_from_bounds(bounds: Array, calendar: Calendar) -> Steps | None:
    start, end = np.sort(calendar.seconds(bounds), axis=1).T
    # Some products end a step on its last second: 00:00:00 to 00:29:59.
    end = end + ((end - start) % 60 == 59)
    lengths = end - start
    if lengths.min() <= 0:
        return None
    interval = Interval(_mode(lengths))
    if lengths.min() >= 28 * DAY:
        edges = np.concatenate([start, end])
        if np.ptp(edges - calendar.month_starts(calendar.months(edges))) == 0:
            interval = Interval(months=_mode(np.rint(lengths / MONTH)))
    return Steps(start, end, interval, calendar)


def read_steps(
    time: xr.Variable, dates: Array, bounds: Array | None, default_stamp: str | None
) -> Steps | None:
    """Return the steps of a sorted time coordinate, or None if nothing tells their length."""
    calendar = Calendar(dates[0])
    if bounds is not None and (steps := _steps_from_bounds(bounds, calendar)):
        return steps
    stamps = calendar.seconds(dates)
    interval, stamp = read_declaration(time.attrs, stamps)
    interval = interval or usual_interval(stamps, calendar)
    if interval is None:
        return None
    return steps_from_stamps(stamps, interval, stamp or default_stamp, calendar)


def date_encoding() -> dict[str, Any]:
    """Return an encoding that holds any whole second exactly, for dates and their bounds alike."""
    return {"units": "seconds since 1970-01-01", "dtype": np.dtype("f8"), "_FillValue": None}


def time_variables(
    name: Hashable, old: xr.Variable, dates: Array, steps: Steps, stamp: str | None
) -> tuple[xr.Variable, Array]:
    """Return a time coordinate that states its steps, and the values of its bounds."""
    calendar = steps.calendar
    attrs = declaration_attrs(drop_attrs(old.attrs), calendar.seconds(dates), steps.interval, stamp)
    encoding = date_encoding()
    if "calendar" in old.encoding:
        encoding["calendar"] = old.encoding["calendar"]
    bounds = calendar.dates(np.stack([steps.start, steps.end], axis=1))
    if old.ndim == 0:
        return xr.Variable((), dates[0], attrs, encoding), bounds[0]
    return xr.Variable([name], dates, attrs, encoding), bounds
