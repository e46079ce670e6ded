"""Lay a record's steps out in years, on one unbroken count of steps."""

from dataclasses import dataclass

import numpy as np

from xr_raindown._core.rain.units import DAY
from xr_raindown._core.time.intervals import Interval
from xr_raindown._core.time.steps import Steps
from xr_raindown._core.types import Array
from xr_raindown._idf.options import MIN_COVERAGE, Settings


@dataclass(frozen=True, kw_only=True)
class Record:
    """Where each step lies. A slot is a step's place in a record with no gaps."""

    step_seconds: int
    #: Each step's slot, and whether it lies in one of the chosen months.
    slots: Array
    in_season: Array
    #: (year, 2) first and next slots of the years that have enough steps to be of use.
    years: Array
    #: The number of steps that each of those years would have in season, if it had no gaps.
    lengths: Array
    n_usable_years: int
    #: Each duration in steps, and the least number of steps between the ends of two storms.
    widths: Array
    separations: Array

    @property
    def halo(self) -> int:
        """The slots on each side of a year that its storms depend on."""
        return int((self.widths + self.separations).max())


def read_record(steps: Steps, settings: Settings) -> Record:
    """Group steps by the month and the year of their middles."""
    steps = steps.without_daylight_saving()
    seconds = _check_steps(steps, settings.durations)
    middles, offset = (steps.start + steps.end) // 2, settings.year_start - 1
    first_year, last_year = (steps.calendar.months(middles[[0, -1]]) - offset) // 12
    months = np.arange(12 * first_year, 12 * (last_year + 1) + 1) + offset
    # The first slot of each month, as if the record had no gaps and no ends.
    month_slots = -((middles[0] - steps.calendar.month_starts(months)) // seconds)
    slots = (middles - middles[0]) // seconds

    is_chosen = np.isin(months[:-1] % 12 + 1, settings.months)
    present = np.diff(np.searchsorted(slots, month_slots))
    lengths, counts = (
        (by_month * is_chosen).reshape(-1, 12).sum(axis=1)
        for by_month in (np.diff(month_slots), present)
    )
    usable = counts >= MIN_COVERAGE * lengths
    n_usable_years = int(usable.sum())
    # With none, the fullest year is summarised all the same, and its gaps set the flag.
    usable[counts.argmax() if counts.any() else 0] |= not n_usable_years
    widths = settings.durations // seconds
    return Record(
        step_seconds=seconds,
        slots=slots,
        in_season=np.repeat(is_chosen, present),
        years=np.column_stack([month_slots[:-1:12], month_slots[12::12]])[usable],
        lengths=lengths[usable],
        n_usable_years=n_usable_years,
        widths=widths,
        separations=widths + -(-DAY // seconds),
    )


def _check_steps(steps: Steps, durations: Array) -> int:
    """Return the length of a step, or refuse steps that do not add up to the durations."""
    step, shortest = steps.interval, Interval(int(durations.min()))
    if shortest.seconds < step.nominal:
        raise ValueError(
            f"A duration of {shortest} is shorter than the data's step of {step}. Use a record "
            f"with shorter steps, or first draw them with ds.rain.disaggregate('{shortest}')."
        )
    if step.months or np.ptp(steps.lengths) or np.ptp(steps.start % step.seconds):
        raise ValueError(
            "Sliding totals need steps of one length, with gaps of whole steps. Select such a "
            "part of the record, or even it out with ds.rain.coarsen_mass(time=...)."
        )
    if (uneven := durations[durations % step.seconds != 0]).size:
        below = int(uneven[0] // step.seconds * step.seconds)
        raise ValueError(
            f"A duration of {Interval(int(uneven[0]))} is no whole number of steps of {step}. Use "
            f"{Interval(below)} or {Interval(below + step.seconds)}, or first draw shorter steps "
            "with ds.rain.disaggregate(...)."
        )
    return step.seconds
