"""Dates on any CF calendar, as whole seconds and months since 1970."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xr_raindown._core.types import Array

_EPOCH = "seconds since 1970-01-01"


@dataclass(frozen=True)
class Calendar:
    """Converts dates of the same kind as `example`: NumPy's, or cftime's."""

    example: Any

    @property
    def is_numpy(self) -> bool:
        return isinstance(self.example, np.datetime64)

    @property
    def name(self) -> str:
        return "standard" if self.is_numpy else str(self.example.calendar)

    @property
    def _options(self) -> dict[str, Any]:
        return {"calendar": self.example.calendar, "has_year_zero": self.example.has_year_zero}

    def seconds(self, dates: Array) -> Array:
        """Round to the second, since times stored as fractions of a day are inexact."""
        if self.is_numpy:
            return (dates.astype("M8[ms]").astype(np.int64) + 500) // 1000
        import cftime

        exact = cftime.date2num(dates.ravel(), _EPOCH, **self._options)
        return np.asarray(np.rint(exact), np.int64).reshape(dates.shape)

    def dates(self, seconds: Array) -> Array:
        if self.is_numpy:
            return seconds.astype("M8[s]").astype(self.example.dtype)
        import cftime

        return np.asarray(cftime.num2date(seconds, _EPOCH, **self._options))

    def months(self, seconds: Array) -> Array:
        """Return the months since January 1970 in which these times fall."""
        if self.is_numpy:
            return seconds.astype("M8[s]").astype("M8[M]").astype(np.int64)
        return np.array([12 * (date.year - 1970) + date.month - 1 for date in self.dates(seconds)])

    def month_starts(self, months: Array) -> Array:
        """Return the second at which each of these months begins."""
        if self.is_numpy:
            return months.astype("M8[M]").astype("M8[s]").astype(np.int64)
        import cftime

        firsts = [cftime.datetime(1970 + n // 12, n % 12 + 1, 1, **self._options) for n in months]
        return self.seconds(np.array(firsts))

    def comparable(self, seconds: Array) -> Array:
        """Return numbers that are equal for equal dates and clock times, on any calendar."""
        months = self.months(seconds)
        return np.asarray(months * 31 * 86400 + seconds - self.month_starts(months))
