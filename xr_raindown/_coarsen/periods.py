"""Group time steps into longer periods, on any calendar."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xr_raindown._core.rain.units import DAY, MONTH
from xr_raindown._core.time.steps import Interval, Steps
from xr_raindown._core.types import Array


@dataclass(frozen=True)
class Periods:
    """Longer steps, and the index of each one's first input step, with one more at the end."""

    steps: Steps
    first: Array


def _frequency_edges(steps: Steps, frequency: str) -> tuple[Array, Interval]:
    """Return edges from before the first step to after the last, placed as `resample` does."""
    anchored = re.fullmatch(r"(\d*)([MQY])S(-[A-Z]{3})?", str(frequency))
    try:
        interval = Interval.parse(frequency.split("-")[0] if anchored else frequency)
        if not isinstance(frequency, str):
            frequency = str(interval)
        # Steps that start off the clock, such as 06:00 to 06:00, shift their periods too.
        unit = min(steps.interval.nominal, DAY)
        offset = unit // 2 - (unit // 2 - int(steps.start[0])) % unit if DAY % unit == 0 else 0
        begin = int(steps.start[0]) - offset
        if anchored:
            dates = steps.calendar.dates(np.array([begin]))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                label = xr.DataArray([0], coords={"time": dates}).resample(time=frequency).sum()
            first = steps.calendar.months(steps.calendar.seconds(label["time"].values))[0]
            count = (steps.end[-1] - begin) // interval.nominal + 3
            edges = steps.calendar.month_starts(first + interval.months * np.arange(count))
        else:
            first = begin - begin % DAY % interval.seconds
            edges = np.arange(first, steps.end[-1] - offset + interval.seconds, interval.seconds)
    except ValueError as error:
        raise ValueError(
            "time must be a length such as '3h', '1D' or '7D', or calendar periods named by "
            f"their start, such as '1MS', 'QS-DEC', '1YS' or 'YS-OCT', not {frequency!r}."
        ) from error
    return edges + offset, interval


def _counted_edges(steps: Steps, count: int) -> tuple[Array, Interval]:
    interval = Interval(steps.interval.seconds * count, steps.interval.months * count)
    numbers = np.arange((steps.end[-1] - steps.start[0]) // interval.nominal + 3)
    if not interval.months:
        return steps.start[0] + interval.seconds * numbers, interval
    months = steps.calendar.months(steps.start[:1]) + interval.months * numbers
    starts = steps.calendar.month_starts(months)
    return starts + steps.start[0] - starts[0], interval


def group_steps(steps: Steps, dim: str, size: str | int, boundary: str) -> Periods:
    """Group by a frequency or by a count of intervals. Gaps in time count as missing steps."""
    is_count = isinstance(size, int)
    edges, interval = (
        _counted_edges(steps, size) if isinstance(size, int) else _frequency_edges(steps, size)
    )
    period = np.searchsorted(edges, steps.start, side="right") - 1
    if (steps.end > edges[period + 1]).any():
        raise ValueError(
            f"Steps of {steps.interval} do not fit whole into periods of {interval}. Ask for a "
            "multiple of the step, or correct the step with ds.rain.declare(interval=...)."
        )
    edges = edges[period[0] : period[-1] + 2]
    if is_count and boundary == "exact" and edges[-1] != steps.end[-1]:
        length = steps.interval.seconds or steps.interval.months * MONTH
        raise uneven(dim, round((steps.end[-1] - steps.start[0]) / length), size)
    if boundary == "trim":
        edges = edges[(edges >= steps.start[0]) & (edges <= steps.end[-1])]
        if len(edges) < 2:
            raise ValueError(
                f"The record holds no whole period of {interval}, so trimming leaves nothing. "
                'Ask for shorter periods, or use boundary="pad" with a lower min_coverage.'
            )
    periods = Steps(edges[:-1], edges[1:], interval, steps.calendar)
    return Periods(periods, np.searchsorted(steps.start, edges))


def uneven(dim: object, size: int, factor: object) -> ValueError:
    """Return the error for a dimension that a factor does not divide."""
    return ValueError(
        f"Dimension {dim!r} has size {size}, which is not a multiple of the factor {factor}. "
        'Pass boundary="trim" to drop the rest, or boundary="pad" to count what lacks as missing.'
    )
