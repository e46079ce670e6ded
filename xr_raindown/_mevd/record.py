"""Turn a user's series into totals over the duration, and lay them out in years."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._coarsen import coarsen_mass
from xr_raindown._core.rain.field import Field, describe
from xr_raindown._core.rain.units import DAY, HOUR
from xr_raindown._core.time.steps import Interval, Steps
from xr_raindown._core.types import Array
from xr_raindown._mevd.options import MIN_COVERAGE, Settings


@dataclass(frozen=True)
class Series:
    """Values for periods of one length. Times are shifted so that days start at midnight."""

    #: (..., period), in the input's units. A period with any gap is NaN.
    values: xr.Variable
    #: The share of each period that has data, if periods were made from shorter steps.
    coverage: xr.Variable | None
    steps: Steps
    to_mm: float


@dataclass(frozen=True)
class Years:
    """How periods fall into years. A year's periods run from its `first` to the next's."""

    #: The calendar year of each one's January.
    labels: Array
    first: Array
    #: The periods that each would hold if it were complete.
    lengths: Array
    #: The first year of each window, with one more entry at the end.
    windows: Array

    @property
    def mean_length(self) -> float:
        """The mean number of periods in a complete year."""
        return float(self.lengths.mean())

    @property
    def window_numbers(self) -> Array:
        """The window that each year belongs to, counted from 0."""
        following = np.searchsorted(self.windows, np.arange(len(self.labels)), "right")
        return following.astype(np.int32) - 1


def check_steps(field: Field[Any], settings: Settings) -> Steps:
    """Return the input's steps, if they can make up the duration."""
    field.require("time", "units")
    steps = field.steps
    step = steps.interval
    if step.months or settings.seconds % step.seconds or np.ptp(steps.lengths):
        raise ValueError(
            f"Steps of {step} cannot be added up to a duration of {settings.duration}. Extremes "
            "need daily or shorter steps of one length, and a duration that is a multiple of it."
        )
    if settings.day_start * HOUR % step.seconds:
        raise ValueError(
            f"day_start={settings.day_start} falls inside a step of {step}. Choose a multiple of "
            "the step, or leave day_start out to keep the data's own days."
        )
    return steps


def totals(field: Field[Any], settings: Settings, seconds: int, regular: bool = False) -> Series:
    """Return totals over `seconds`. If `regular`, gaps in time are filled with NaN."""
    steps, unit, shift = field.steps, field.unit, settings.day_start * HOUR
    steps = Steps(steps.start - shift, steps.end - shift, steps.interval, steps.calendar)
    to_mm = unit.mm * (seconds / unit.period if unit.period else 1)
    rain = field.rain.variable.transpose(..., field.time)
    has_gaps = bool((steps.start[1:] != steps.end[:-1]).any())
    if steps.interval.seconds == seconds and not (regular and has_gaps):
        return Series(rain, None, steps, to_mm)

    # The dimensions keep their order for the sum, which then reads memory as it lies.
    bare = field.rain.variable.copy(deep=False)
    bare.attrs, bare.encoding = {"units": bare.attrs["units"]}, {}
    # Periods of one length need no calendar, and NumPy's dates are far quicker than cftime's.
    edges = np.stack([steps.start, steps.end], axis=1).astype("M8[s]")
    coords = {
        field.time: ([field.time], edges[:, 0], {"bounds": "__bounds__"}),
        "__bounds__": ([field.time, "__side__"], edges),
    }
    dataset = xr.Dataset({"pr": bare}, coords)
    summed = coarsen_mass(dataset, time=str(Interval(seconds)), coverage=True)
    values, coverage = (
        summed[key].variable.transpose(..., field.time) for key in ("pr", "coverage")
    )
    return Series(values, coverage, replace(describe(summed).steps, calendar=steps.calendar), to_mm)


def lay_out_years(series: Series, field: Field[Any], settings: Settings) -> Years:
    """Group periods by the year of their middle, and refuse a record of under two years."""
    steps, calendar = series.steps, series.steps.calendar
    middles = (steps.start + steps.end) // 2
    offset = settings.year_start - 1
    begin, end = (calendar.months(middles[[0, -1]]) - offset) // 12
    numbers = np.arange(begin, end + 2)
    edges = calendar.month_starts(12 * numbers + offset)
    # Count the periods that a whole year would hold, on the lattice that these keep.
    lengths = np.diff(-((middles[0] - edges) // settings.seconds))

    source = field.steps
    held = np.diff(np.searchsorted(source.start - settings.day_start * HOUR, edges))
    usable = np.flatnonzero(held * source.interval.seconds >= MIN_COVERAGE * np.diff(edges))
    if len(usable) < 2:
        days = len(source.start) * source.interval.seconds / DAY
        raise ValueError(
            f"Return levels need at least two years with {MIN_COVERAGE:.0%} of their time steps, "
            f"and this record of {days:.0f} days has {len(usable)}. Give a longer record of whole "
            "years, or set year_start to the month in which its years begin."
        )
    kept, count = slice(usable[0], usable[-1] + 1), usable[-1] + 1 - usable[0]
    # A short last window joins the one before it.
    windows = np.append(settings.window * np.arange(max(1, count // settings.window)), count)
    return Years(
        labels=(1970 + numbers[kept] + (offset > 0)).astype(np.int32),
        first=np.searchsorted(middles, edges[kept.start : kept.stop + 1]),
        lengths=lengths[kept],
        windows=windows,
    )
