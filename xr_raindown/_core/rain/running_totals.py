"""Recognise a running total from its values.

Rain in each step falls as often as it rises. A running total only rises, except at its restarts,
which all cells share and which come at regular times.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xr_raindown._core.rain.units import DAY, HOUR
from xr_raindown._core.time.calendars import Calendar
from xr_raindown._core.time.intervals import Interval
from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import RunningTotalWarning, warn

#: Falls between restarts may add up to this share of the rises, since packing makes totals wobble.
_WOBBLE = 0.02
#: Rising steps that it takes to rule out the onset of a storm: in a forecast run, which is short;
#: over many cells; at few; and where some falls are put down to restarts.
_IN_FORECAST, _IN_FIELD, _IN_SERIES, _WITH_RESTARTS = 3, 5, 8, 12
_MANY_CELLS = 64


def rises_and_falls(values: Array) -> tuple[Array, Array]:
    """Return by how much (step, cell) values rise and fall into each later step, over all cells."""
    with np.errstate(invalid="ignore"):
        changes = np.diff(values, axis=0)
    changes[~np.isfinite(changes)] = 0
    return changes.clip(min=0).sum(axis=1), -changes.clip(max=0).sum(axis=1)


def likeliest_phase(falls: Array, phases: Array) -> tuple[int, float]:
    """Return the phase at which most of the falls happen, and its share of them."""
    if not falls.any():
        return 0, 0.0
    distinct, inverse = np.unique(phases[falls > 0], return_inverse=True)
    totals = np.bincount(inverse, falls[falls > 0])
    return int(distinct[totals.argmax()]), float(totals.max() / totals.sum())


@dataclass(frozen=True)
class RunningTotalCheck:
    """Warns if the windows of a `Sample` look like a running total."""

    label: str
    #: For each window, the stamps on the local clock in seconds, or None if there are no dates.
    clocks: Sequence[Array] | None
    calendar: Calendar | None
    is_forecast: bool

    def __call__(self, windows: Sequence[Array]) -> float:
        restarts = []
        for number, values in enumerate(windows):
            rises, falls = rises_and_falls(values)
            clock = None if self.clocks is None else self.clocks[number]
            explained = False
            for restart, at_restart in self._restarts(values, rises, falls, clock):
                explained = True
                rising = np.count_nonzero(rises[~at_restart] > 1e-4 * rises.max())
                if rising >= self._rising_steps_needed(values, falls[at_restart]):
                    restarts.append(restart)
                    break
            if not explained:
                return 0.0
        if not restarts:
            return 0.0
        restart = max(restarts)
        where = f"except at a restart every {restart}" if restart else "in time"
        facts = f"running_total=True, restart='{restart}'" if restart else "running_total=True"
        warn(
            f"The values of {self.label} look like a running total: they never fall {where}. If "
            f"so, this result is far too wet, and the data needs ds.rain.declare({facts}). If they "
            "are amounts for each step, say so with ds.rain.declare(running_total=False).",
            RunningTotalWarning,
        )
        return 1.0

    def _restarts(
        self, values: Array, rises: Array, falls: Array, clock: Array | None
    ) -> Iterator[tuple[str, Array]]:
        """Yield each kind of restart that explains the falls, and the steps at which it comes."""
        allowed = _WOBBLE * rises.sum()
        if falls.sum() <= allowed or _only_wobbles(values):
            yield "", np.zeros(len(falls), bool)
            return
        # Restarts come in at most a third of the steps. This quickly clears ordinary rain.
        if clock is None or np.sort(falls)[: -len(falls) // 3].sum() > allowed:
            return
        for period in (DAY, 12 * HOUR, 6 * HOUR):
            phases = clock[1:] % period
            at_restart = phases == likeliest_phase(falls, phases)[0]
            if at_restart.mean() < 0.35 and falls[~at_restart].sum() <= allowed:
                yield str(Interval(period)), at_restart
        if self.calendar is not None and np.count_nonzero(falls > allowed / 100) < 1000:
            at_restart = np.zeros(len(falls), bool)
            steps = np.flatnonzero(falls > allowed / 100)
            at_restart[steps] = self.calendar.into_month(clock[steps + 1]) <= DAY
            if falls[~at_restart].sum() <= allowed:
                yield "1MS", at_restart

    def _rising_steps_needed(self, values: Array, restart_falls: Array) -> float:
        if restart_falls.size:
            return max(_WITH_RESTARTS, 1.5 * np.count_nonzero(restart_falls))
        if self.is_forecast:
            return _IN_FORECAST
        rising_cells = np.count_nonzero(values[-1] > values[0])
        return _IN_FIELD if rising_cells >= _MANY_CELLS else _IN_SERIES


def _only_wobbles(values: Array) -> bool:
    """Whether no cell ever drops far below its highest value so far, however often it dips."""
    with np.errstate(invalid="ignore"):
        gain = np.nansum(values[-1] - values[0])
        if not gain > 0:
            return False
        drops = np.fmax.reduce(np.fmax.accumulate(values) - values)
    return bool(np.nansum(drops) <= _WOBBLE * gain)
