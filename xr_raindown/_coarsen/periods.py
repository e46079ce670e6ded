"""Group time steps into longer periods, on any calendar. Times are in seconds since 1970."""

import re
import warnings
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from xr_raindown._core.rain.units import DAY, MONTH
from xr_raindown._core.time.intervals import Interval
from xr_raindown._core.time.steps import Steps
from xr_raindown._core.types import Array

#: Months, quarters or years that are named by their start, such as "1MS" or "YS-OCT".
_CALENDAR_FREQUENCY = re.compile(r"(\d*)([MQY])S(-[A-Z]{3})?")


@dataclass(frozen=True)
class Periods:
    """The output's time steps, and the input steps that each one holds."""

    steps: Steps
    #: The index of each period's first input step, with one more entry for the end of the last.
    first_step: Array

    @property
    def input_steps(self) -> slice:
        """The input steps that fall in any period."""
        return slice(self.first_step[0], self.first_step[-1])


def group_steps(steps: Steps, dim: str, size: str | int, boundary: str) -> Periods:
    """Group by a frequency or by a count of intervals. Gaps in time count as missing steps."""
    edges, interval = _edges_on_local_clock(steps, size)
    period_of_step = np.searchsorted(edges, steps.start, side="right") - 1
    if (steps.end > edges[period_of_step + 1]).any():
        raise _do_not_fit_error(steps, interval)
    edges = edges[period_of_step[0] : period_of_step[-1] + 2]
    if isinstance(size, int) and boundary == "exact" and edges[-1] != steps.end[-1]:
        step_seconds = steps.interval.seconds or steps.interval.months * MONTH
        n_intervals = round((steps.end[-1] - steps.start[0]) / step_seconds)
        raise not_a_multiple_error(dim, n_intervals, size)
    if boundary == "trim":
        edges = edges[(edges >= steps.start[0]) & (edges <= steps.end[-1])]
        if len(edges) < 2:
            raise ValueError(
                f"The record holds no whole period of {interval}, so trimming leaves nothing. "
                'Ask for shorter periods, or use boundary="pad" with a lower min_coverage.'
            )
    return Periods(
        steps=Steps(edges[:-1], edges[1:], interval, steps.calendar),
        first_step=np.searchsorted(steps.start, edges),
    )


def not_a_multiple_error(dim: object, size: int, factor: int) -> ValueError:
    """Return the error for a dimension that a factor does not divide."""
    return ValueError(
        f"Dimension {dim!r} has size {size}, which is not a multiple of the factor {factor}. "
        'Pass boundary="trim" to drop the rest, or boundary="pad" to count what lacks as missing.'
    )


def _do_not_fit_error(steps: Steps, interval: Interval) -> ValueError:
    step = Interval(int(steps.lengths.max())) if steps.varies else steps.interval
    return ValueError(
        f"Steps of {step} do not fit whole into periods of {interval}. Ask for a multiple of the "
        "step, or correct the step with ds.rain.declare(interval=...)."
    )


def _edges_on_local_clock(steps: Steps, size: str | int) -> tuple[Array, Interval]:
    """Return the periods' edges. In a time zone, days follow its clock and hours just elapse."""
    if isinstance(size, int):
        nominal = size * steps.interval.nominal
        find_edges = partial(_edges_by_count, count=size)
    else:
        nominal = _parse_frequency(size).nominal
        find_edges = partial(_edges_by_frequency, frequency=size)
    # Refused now, since the edges of very short periods could fill the memory.
    if nominal < 0.5 * steps.lengths.min():
        raise _do_not_fit_error(steps, Interval(nominal))
    if steps.calendar.zone is None:
        return find_edges(steps)
    counts_hours = isinstance(size, int) and steps.interval.nominal < DAY
    on_clock = steps.on_clock()
    if nominal >= DAY and not counts_hours:
        edges, interval = find_edges(on_clock)
        return steps.calendar.from_clock(edges), interval
    offset = on_clock.start[0] - steps.start[0]
    edges, interval = find_edges(
        replace(on_clock, start=steps.start + offset, end=steps.end + offset)
    )
    return edges - offset, interval


def _parse_frequency(frequency: str) -> Interval:
    is_calendar = _CALENDAR_FREQUENCY.fullmatch(str(frequency))
    try:
        return Interval.parse(frequency.split("-")[0] if is_calendar else frequency)
    except ValueError as error:
        raise _frequency_error(frequency) from error


def _frequency_error(frequency: str) -> ValueError:
    return ValueError(
        "time must be a length such as '3h', '1D' or '7D', or calendar periods named by "
        f"their start, such as '1MS', 'QS-DEC', '1YS' or 'YS-OCT', not {frequency!r}."
    )


def _edges_by_count(steps: Steps, count: int) -> tuple[Array, Interval]:
    """Return edges `count` intervals apart, from the first step's start to past the last step."""
    interval = Interval(steps.interval.seconds * count, steps.interval.months * count)
    edge_numbers = _edge_numbers(steps.end[-1] - steps.start[0], interval)
    if not interval.months:
        return steps.start[0] + interval.seconds * edge_numbers, interval
    months = steps.calendar.months(steps.start[:1]) + interval.months * edge_numbers
    month_starts = steps.calendar.month_starts(months)
    # Every edge lies as far into its month as the first step's start does.
    return month_starts + steps.start[0] - month_starts[0], interval


def _edges_by_frequency(steps: Steps, frequency: str) -> tuple[Array, Interval]:
    """Return edges that enclose all the steps, placed as xarray's `resample` places them."""
    interval, offset = _parse_frequency(frequency), _clock_offset(steps)
    start = int(steps.start[0]) - offset
    if interval.months:
        try:
            first_month = _first_month_of_period(steps, start, frequency)
        except ValueError as error:
            raise _frequency_error(frequency) from error
        months = first_month + interval.months * _edge_numbers(steps.end[-1] - start, interval)
        edges = steps.calendar.month_starts(months)
    else:
        # Periods are counted from midnight on the first day.
        first_edge = start - start % DAY % interval.seconds
        edges = np.arange(first_edge, steps.end[-1] - offset + interval.seconds, interval.seconds)
    return edges + offset, interval


def _edge_numbers(span_seconds: int, interval: Interval) -> Array:
    """Return 0, 1, 2, ... for enough edges to enclose a span, even if both ends are partial."""
    return np.arange(span_seconds // interval.nominal + 3)


def _clock_offset(steps: Steps) -> int:
    """Return the seconds by which the steps start off the round clock times, up to half a step.

    Periods are shifted by this, so that days from 06:00 to 06:00 make months that start at 06:00.
    """
    # On a local clock, the hour in which daylight saving ends has no length.
    shortest = int(steps.lengths[steps.lengths > 0].min())
    cycle = min(shortest if steps.varies else steps.interval.nominal, DAY)
    if DAY % cycle:
        return 0
    return cycle // 2 - (cycle // 2 - int(steps.start[0])) % cycle


def _first_month_of_period(steps: Steps, time: int, frequency: str) -> int:
    """Return the month, counted from 1970, that starts the calendar period around `time`."""
    calendar = steps.calendar
    one_value = xr.DataArray([0], coords={"time": calendar.dates(np.array([time]))})
    # Only the label that xarray gives this period is wanted, so its warnings do not concern users.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        label = one_value.resample(time=frequency).sum()["time"].values
    return int(calendar.months(calendar.seconds(label))[0])
