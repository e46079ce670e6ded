"""What the kernels need to know of each coarse step, and the fine steps that it splits into."""

from typing import NamedTuple

import numpy as np

from xr_raindown._core.rain.units import DAY, HOUR
from xr_raindown._core.time.intervals import Interval
from xr_raindown._core.time.steps import Steps
from xr_raindown._core.types import Array

#: A day to 30 seconds, or a month to 15 minutes. The cost of a step grows as its square.
MAX_RATIO = 3000
#: The climate is read from this many days on each side, where steps last half a day or more.
_CLIMATE_DAYS = 60


class Timeline(NamedTuple):
    """One entry for each coarse step."""

    #: The number since 1970 of its first fine step, and how many it has.
    first: Array
    counts: Array
    #: Whether it begins where the step before ends.
    follows: Array
    #: The time of day at its start and the time of year at its middle, in radians.
    clock: Array
    season: Array
    #: The steps that its climate is read from, as a range of indices.
    window_start: Array
    window_stop: Array

    def part(self, start: int, stop: int) -> "Timeline":
        """Return the steps from `start` to `stop`, with windows counted from the first."""
        cut = Timeline(*(values[start:stop] for values in self))
        return cut._replace(
            window_start=np.maximum(cut.window_start - start, 0),
            window_stop=np.minimum(cut.window_stop, stop) - start,
        )

    @property
    def reach(self) -> int:
        """The most steps on one side that any step looks at."""
        own = np.arange(len(self.first))
        return int(max(1, (own - self.window_start).max(), (self.window_stop - 1 - own).max()))


def read_timeline(steps: Steps, fine_seconds: int) -> Timeline:
    """Describe `steps`, and refuse a fine step that does not divide each of them."""
    lengths, fine = steps.lengths, Interval(fine_seconds)
    if (uneven := lengths % fine_seconds != 0).any():
        step = int(uneven.argmax())
        coarse = Interval(int(lengths[step]))
        cure = "Choose a step that does"
        if fine_seconds > lengths.max():
            cure = f"For longer steps, use ds.rain.coarsen_mass(time='{fine}')"
        raise ValueError(
            f"A step of {fine} does not divide the step of {coarse} that starts at "
            f"{steps.calendar.text(steps.start[step])}. {cure}."
        )
    counts = lengths // fine_seconds
    if counts.max() > MAX_RATIO:
        raise ValueError(
            f"Steps of {steps.interval} would split into {counts.max():,} of {fine}, and the limit "
            f"is {MAX_RATIO:,}. Go in two stages, such as to '1h' and then to '{fine}'."
        )
    span = _CLIMATE_DAYS * DAY if reads_climate(steps.interval.nominal) else 0
    return Timeline(
        first=steps.start // fine_seconds,
        counts=counts,
        follows=steps.follows,
        clock=steps.calendar.to_clock(steps.start) % DAY * (2 * np.pi / DAY),
        season=_time_of_year(steps),
        window_start=np.searchsorted(steps.start, steps.start - span),
        window_stop=np.searchsorted(steps.start, steps.start + span, side="right"),
    )


def reads_climate(coarse_seconds: float) -> bool:
    """Whether steps of this length show the climate as days do."""
    return 12 * HOUR <= coarse_seconds <= 2 * DAY


def _time_of_year(steps: Steps) -> Array:
    middle = (steps.start + steps.end) // 2
    months = steps.calendar.months(middle) % 12
    return np.asarray((months + steps.calendar.into_month(middle) / (31 * DAY)) * (np.pi / 6))


def fine_steps(steps: Steps, counts: Array, fine_seconds: int) -> Steps:
    """Return the steps into which each of `steps` splits."""
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    start = np.repeat(steps.start, counts) + within * fine_seconds
    return Steps(start, start + fine_seconds, Interval(fine_seconds), steps.calendar)
