"""Draw values as level lines over their time steps, on any calendar."""

from typing import TYPE_CHECKING

import numpy as np

from xr_raindown._core.time.steps import Steps
from xr_raindown._core.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def stair_seconds(steps: Steps) -> Array:
    """Return the times of the vertices: each step's start and end, and one more in each gap."""
    seconds = np.column_stack([steps.start, steps.end]).ravel()
    breaks = _breaks(steps)
    return np.insert(seconds, breaks, seconds[breaks])


def stair_heights(steps: Steps, values: Array) -> Array:
    """Return the heights at `stair_seconds`. A NaN breaks the line at each gap in time."""
    return np.insert(values.repeat(2), _breaks(steps), np.nan)


def _breaks(steps: Steps) -> Array:
    return 2 * np.flatnonzero(~steps.follows)[1:]


def on_time_axis(ax: "Axes", steps: Steps, seconds: Array) -> Array:
    """Set up the time axis for `steps`, and convert `seconds` to its dates or days."""
    from matplotlib import dates

    calendar = steps.calendar
    if not calendar.is_numpy:
        # matplotlib knows only the ordinary calendar.
        ax.set_xlabel(f"days since {calendar.dates(steps.start[:1])[0]}")
        return np.asarray((seconds - steps.start[0]) / 86400)
    ax.xaxis_date(calendar.zone)
    locator = ax.xaxis.get_major_locator()
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=calendar.zone))
    if calendar.zone is not None:
        ax.set_xlabel(f"time ({calendar.zone})")
    return calendar.dates(seconds)
