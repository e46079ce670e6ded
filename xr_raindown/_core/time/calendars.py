"""Dates on any CF calendar or in any time zone, as whole seconds and months since 1970."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_raindown._core.parallel.chunking import read_small
from xr_raindown._core.rain.units import DAY
from xr_raindown._core.types import Array

_EPOCH = "seconds since 1970-01-01"


@dataclass(frozen=True)
class Calendar:
    """Converts dates of the same kind as `example`: NumPy's, or cftime's.

    With a `zone`, seconds and dates are in UTC, while days and months follow the local clock.
    """

    example: Any
    zone: tzinfo | None = None

    @property
    def is_numpy(self) -> bool:
        return isinstance(self.example, np.datetime64)

    @property
    def name(self) -> str:
        return "standard" if self.is_numpy else str(self.example.calendar)

    @property
    def without_zone(self) -> "Calendar":
        return replace(self, zone=None)

    @property
    def _options(self) -> dict[str, Any]:
        return {"calendar": self.example.calendar, "has_year_zero": self.example.has_year_zero}

    def seconds(self, dates: Array) -> Array:
        """Round to the second, since times stored as fractions of a day are inexact."""
        if self.is_numpy:
            return (dates.astype("M8[ms]").astype(np.int64) + 500) // 1000
        # This is several times quicker than cftime.date2num.
        epoch = self.dates(np.zeros(1, np.int64))[0].toordinal()
        seconds = [
            (date.toordinal() - epoch) * DAY
            + (date.hour * 60 + date.minute) * 60
            + date.second
            + (date.microsecond >= 500_000)
            for date in dates.ravel().tolist()
        ]
        return np.array(seconds, np.int64).reshape(dates.shape)

    def dates(self, seconds: Array) -> Array:
        if self.is_numpy:
            return seconds.astype("M8[s]").astype(self.example.dtype)
        import cftime

        return np.asarray(cftime.num2date(seconds, _EPOCH, **self._options))

    def labels(self, dates: Array) -> Any:
        """Return 1-D dates as the values of a coordinate, in the time zone if there is one."""
        if self.zone is None:
            return dates
        return pd.DatetimeIndex(dates, tz="UTC").tz_convert(self.zone)

    def text(self, seconds: int) -> str:
        """Write one time for a message."""
        date = self.labels(self.dates(np.array([seconds])))[0]
        return str(date).replace("T", " ")[:16]

    def to_clock(self, seconds: Array) -> Array:
        """Return what the local clock shows at these times, in seconds since 1970."""
        if self.zone is None:
            return seconds
        return self.seconds(self.labels(seconds.astype("M8[s]")).tz_localize(None).values)

    def from_clock(self, clock: Array) -> Array:
        """Invert `to_clock`. A time that the clock shows twice is taken the first time."""
        if self.zone is None:
            return clock
        local = pd.DatetimeIndex(clock.astype("M8[s]")).tz_localize(
            self.zone, ambiguous=np.ones(len(clock), bool), nonexistent="shift_forward"
        )
        return self.seconds(local.tz_convert(None).values)

    def months(self, seconds: Array) -> Array:
        """Return the months since January 1970 in which these times fall."""
        if self.is_numpy:
            return self.to_clock(seconds).astype("M8[s]").astype("M8[M]").astype(np.int64)
        return np.array([12 * (date.year - 1970) + date.month - 1 for date in self.dates(seconds)])

    def month_starts(self, months: Array) -> Array:
        """Return the second at which each of these months begins."""
        if self.is_numpy:
            return self.from_clock(months.astype("M8[M]").astype("M8[s]").astype(np.int64))
        import cftime

        firsts = [cftime.datetime(1970 + n // 12, n % 12 + 1, 1, **self._options) for n in months]
        return self.seconds(np.array(firsts))

    def into_month(self, seconds: Array) -> Array:
        """Return how far into their months these times are, in seconds on the local clock."""
        clock, plain = self.to_clock(seconds), self.without_zone
        return np.asarray(clock - plain.month_starts(plain.months(clock)))

    def comparable(self, seconds: Array) -> Array:
        """Return numbers that are equal for equal dates and times in UTC, on any calendar."""
        plain = self.without_zone
        return np.asarray(plain.months(seconds) * 31 * 86400 + plain.into_month(seconds))


def holds_dates(variable: xr.Variable) -> bool:
    """Whether a variable holds dates on any calendar. Lazy values are not read."""
    if variable.dtype.kind != "O" or variable.size == 0:
        return bool(variable.dtype.kind == "M")
    data: Any = variable.data
    first = next(iter(np.ravel(getattr(data, "_meta", data))), None)
    return hasattr(first, "calendar") or getattr(first, "tzinfo", None) is not None


def read_dates(variable: xr.Variable) -> tuple[Array, Calendar]:
    """Return a variable's dates as a flat array with no time zone, and their calendar."""
    zone = getattr(variable.dtype, "tz", None)
    if zone is not None and variable.ndim == 1:
        dates = pd.DatetimeIndex(variable.to_index()).tz_convert(None).to_numpy()
    else:
        dates = np.ravel(read_small(variable))
    if dates.dtype.kind == "O" and not hasattr(dates[0], "calendar"):
        zone = zone or dates[0].tzinfo
        dates = pd.to_datetime(dates, utc=True).tz_convert(None).values
    return dates, Calendar(dates[0], zone)
