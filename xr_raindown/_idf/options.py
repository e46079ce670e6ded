"""The choices that define a table of design depths, checked once."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Literal

import numpy as np

from xr_raindown._core.arguments import check_integer
from xr_raindown._core.rain.units import DAY
from xr_raindown._core.time.intervals import Interval
from xr_raindown._core.types import Array

Duration = str | timedelta | np.timedelta64
IdfMethod = Literal["peaks", "gumbel", "gev", "smev"]
StormShape = Literal["alternating_block", "uniform"]

#: The least number of usable years that each method needs.
MIN_YEARS = {"peaks": 3, "gumbel": 5, "gev": 5, "smev": 3}
#: How many of each year's largest storms each method reads.
STORMS_KEPT = {"peaks": 16, "gumbel": 0, "gev": 0, "smev": 32}
#: The meanings of ``flag``, which says why a place lacks levels.
FLAGS = ("fitted", "too_few_years", "too_dry", "no_convergence")
FITTED, TOO_FEW_YEARS, TOO_DRY, NO_CONVERGENCE = range(len(FLAGS))
#: A year counts only if this share of it has data.
MIN_COVERAGE = 0.9
#: A return period of more than so many times the record's length gets a warning.
MAX_EXTRAPOLATION = 5
_LONGEST_DAYS = 30


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of `idf`. Its docstring explains them."""

    #: In seconds, and in the user's order.
    durations: Array
    return_periods: Array
    method: str
    confidence: float | None
    #: Counted from 1, in order.
    months: tuple[int, ...]
    year_start: int
    step_correction: bool

    def as_arguments(self) -> str:
        """Write the settings as the arguments of a call, for `history`."""
        durations = [str(Interval(seconds)) for seconds in self.durations.tolist()]
        months = None if len(self.months) == 12 else list(self.months)
        return (
            f"{durations}, {self.return_periods.tolist()}, method={self.method!r}, "
            f"confidence={self.confidence}, {months=}, year_start={self.year_start}, "
            f"step_correction={self.step_correction}"
        )


def check_duration(name: str, value: object) -> int:
    """Return a fixed length in seconds."""
    interval = Interval.parse(value, name)
    if interval.months or interval.seconds > _LONGEST_DAYS * DAY:
        raise ValueError(f"{name} must be at most '{_LONGEST_DAYS}D', not {value!r}.")
    return interval.seconds


def _as_list(values: Any) -> list[Any]:
    values = getattr(values, "values", values)
    is_one = (
        isinstance(values, str)
        or not isinstance(values, Iterable)
        or getattr(values, "ndim", 1) == 0
    )
    return [values[()] if isinstance(values, np.ndarray) else values] if is_one else list(values)


def check_durations(durations: object) -> Array:
    """Return one or several distinct durations in seconds."""
    seconds = [check_duration("Each duration", each) for each in _as_list(durations)]
    if not seconds:
        raise ValueError("durations is empty. Give one or more, such as ['1h', '6h', '1D'].")
    for each in seconds:
        if seconds.count(each) > 1:
            raise ValueError(f"durations has {Interval(each)} twice. Give each one once.")
    return np.array(seconds, np.int64)


def check_season(months: object, year_start: int | None) -> tuple[tuple[int, ...], int]:
    """Return the months, and the one that starts a year. By default that splits no season."""
    given = range(1, 13) if months is None else _as_list(months)
    chosen = tuple(sorted({check_integer("Each month", month, 1, 12) for month in given}))
    if not chosen:
        raise ValueError("months is empty. Give numbers from 1 to 12, or leave it out.")
    if year_start is not None:
        return chosen, check_integer("year_start", year_start, 1, 12)
    months_before = np.diff(chosen, prepend=chosen[-1] - 12)
    return chosen, chosen[int(months_before.argmax())]
