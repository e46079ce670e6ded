"""Turn a user's record into totals over the duration, and group those into years."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._coarsen import coarsen_mass
from xr_raindown._core.output.metadata import SEED_ATTR
from xr_raindown._core.rain.describe import describe
from xr_raindown._core.rain.field import CHECK_VALUES_ATTR, PER_STEP_ATTR, Field
from xr_raindown._core.rain.units import DAY, HOUR
from xr_raindown._core.rain.values import Limits
from xr_raindown._core.time.intervals import Interval
from xr_raindown._core.time.steps import Steps
from xr_raindown._core.types import Array
from xr_raindown._mevd.options import MIN_COVERAGE, Settings


@dataclass(frozen=True)
class Series:
    """Rain in periods of one length. Times are shifted so that days start at midnight."""

    #: (..., period), in the input's units. A period with any gap is NaN.
    values: xr.Variable
    #: The share of each period that has data, or None if the periods are the input's own steps.
    coverage: xr.Variable | None
    steps: Steps
    #: The factor from `values` to millimetres in a period.
    to_mm: float
    limits: Limits


@dataclass(frozen=True)
class Years:
    """How periods are grouped into years, and years into windows that share one Weibull."""

    #: The calendar year in which each year's January falls.
    labels: Array
    #: The index of each year's first period, with one more entry for the end of the last year.
    first_period: Array
    #: The number of periods that each year would hold if it were complete.
    lengths: Array
    #: The index of each window's first year, with one more entry for the end of the last window.
    window_edges: Array

    @property
    def mean_length(self) -> float:
        """The mean number of periods in a complete year."""
        return float(self.lengths.mean())

    @property
    def window_numbers(self) -> Array:
        """The window that each year belongs to, counted from 0."""
        next_edges = np.searchsorted(self.window_edges, np.arange(len(self.labels)), "right")
        return next_edges.astype(np.int32) - 1


def check_steps(field: Field[Any], settings: Settings) -> None:
    """Refuse time steps that cannot be added up to the duration, or to the requested days."""
    field.require("time", "units")
    steps = field.steps.without_daylight_saving()
    step = steps.interval
    if step.months or settings.duration_seconds % step.seconds or np.ptp(steps.lengths):
        raise ValueError(
            f"Steps of {step} cannot be added up to a duration of {settings.duration}. Extremes "
            "need daily or shorter steps of one length, and a duration that is a multiple of it. "
            "Steps that change in length can be evened out with ds.rain.coarsen_mass(time=...)."
        )
    if settings.day_start * HOUR % step.seconds:
        raise ValueError(
            f"day_start={settings.day_start} falls inside a step of {step}. Choose a multiple of "
            "the step, or leave day_start out to keep the data's own days."
        )


def period_totals(
    field: Field[Any], settings: Settings, seconds: int, *, fill_gaps: bool = False
) -> Series:
    """Return the rain in periods of `seconds`. With `fill_gaps`, absent periods become NaN."""
    shift = settings.day_start * HOUR
    steps = field.steps.without_daylight_saving()
    steps = Steps(steps.start - shift, steps.end - shift, steps.interval, steps.calendar)
    to_mm = field.unit.mm_in(seconds)
    has_gaps = bool((steps.start[1:] != steps.end[:-1]).any())
    if steps.interval.seconds == seconds and not (fill_gaps and has_gaps):
        values = field.rain.variable.transpose(..., field.time)
        return Series(values=values, coverage=None, steps=steps, to_mm=to_mm, limits=field.limits)

    # Sum first and transpose afterwards, so that the sum reads memory in order.
    summed = coarsen_mass(_with_steps(field, steps), time=str(Interval(seconds)), coverage=True)
    return Series(
        values=summed["pr"].variable.transpose(..., field.time),
        coverage=summed["coverage"].variable.transpose(..., field.time),
        steps=replace(describe(summed).steps, calendar=steps.calendar),
        to_mm=to_mm,
        limits=field.limits_for(seconds),
    )


def _with_steps(field: Field[Any], steps: Steps) -> xr.Dataset:
    """Return the rain as ``pr``, with these time steps and only the metadata of its values."""
    rain = field.rain.variable.copy(deep=False)
    # The values have been looked at as a running total already.
    kept = {key: rain.attrs[key] for key in (CHECK_VALUES_ATTR, SEED_ATTR) if key in rain.attrs}
    rain.attrs = {"units": field.units, PER_STEP_ATTR: "true", **kept}
    rain.encoding = {}
    # Periods of one length need no calendar, and NumPy's dates are far quicker than cftime's.
    bounds = np.stack([steps.start, steps.end], axis=1).astype("M8[s]")
    coords = {
        field.time: ([field.time], bounds[:, 0], {"bounds": "__bounds__"}),
        "__bounds__": ([field.time, "__side__"], bounds),
    }
    return xr.Dataset({"pr": rain}, coords)


def split_into_years(series: Series, field: Field[Any], settings: Settings) -> Years:
    """Group periods by the year of their middle. Incomplete years at either end are left out."""
    calendar = series.steps.calendar
    middles = (series.steps.start + series.steps.end) // 2
    month_offset = settings.year_start - 1
    first_year, last_year = (calendar.months(middles[[0, -1]]) - month_offset) // 12
    years_since_1970 = np.arange(first_year, last_year + 2)
    edges = calendar.month_starts(12 * years_since_1970 + month_offset)
    # Count the periods before each edge as if the record had no gaps and no ends, rounding up.
    periods_before = -((middles[0] - edges) // settings.duration_seconds)

    complete = _complete_years(field.steps.without_daylight_saving(), edges, settings)
    start, stop = complete[0], complete[-1] + 1
    labels = 1970 + years_since_1970[start:stop]
    if month_offset > 0:
        # A year that starts after January has its January in the next calendar year.
        labels += 1
    # Years that are left over join the last whole window.
    n_windows = max(1, len(labels) // settings.window)
    return Years(
        labels=labels.astype(np.int32),
        first_period=np.searchsorted(middles, edges[start : stop + 1]),
        lengths=np.diff(periods_before)[start:stop],
        window_edges=np.append(settings.window * np.arange(n_windows), len(labels)),
    )


def _complete_years(steps: Steps, edges: Array, settings: Settings) -> Array:
    """Return the indices of the years that have enough time steps, and refuse fewer than two."""
    n_steps = np.diff(np.searchsorted(steps.start - settings.day_start * HOUR, edges))
    complete = np.flatnonzero(n_steps * steps.interval.seconds >= MIN_COVERAGE * np.diff(edges))
    if len(complete) < 2:
        days = len(steps.start) * steps.interval.seconds / DAY
        raise ValueError(
            f"Return levels need at least two years with {MIN_COVERAGE:.0%} of their time steps, "
            f"and this record of {days:.0f} days has {len(complete)}. Give a longer record of "
            "whole years, or set year_start to the month in which its years begin."
        )
    return complete
