"""The kernel that finds a year's largest sliding totals.

A storm's peak is a sliding total that no other passes within a duration and a day of it. Of equal
ones the first counts. So a peak depends on nearby steps alone, and on no chunk's edge.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_raindown._core.numerics.jit import inline, kernel
from xr_raindown._core.types import Array

#: A year's summary for one duration. From `PEAKS` on come its largest peaks, padded with 0.
COVERAGE, MAXIMUM, N_STORMS, PEAKS = range(4)
#: Totals are whole millionths of a millimetre. They are then exact, and equal ones tie.
_PER_MM = 1e6
#: Lighter rain, such as a model's drizzle, is no storm.
_LEAST_STORM = int(0.1 * _PER_MM)


class Year(NamedTuple):
    """One year, or a part of it, and its halo. Slots are counted from the start of the halo."""

    #: Each step's slot, or -1 if it is out of season.
    slots: Array
    start: int
    stop: int
    #: These are as in `Record`.
    widths: Array
    separations: Array


@inline
def _accumulate(depths: Array, year: Year, running: Array) -> int:
    """Fill the running total before each slot, and return the year's number of known steps."""
    n_known = filled = total = 0
    for step in range(len(depths)):
        slot, depth = year.slots[step], depths[step]
        if slot < 0 or math.isnan(depth):
            continue
        while filled <= slot:
            running[filled] = total
            filled += 1
        total += int(depth * _PER_MM + 0.5)
        n_known += year.start <= slot < year.stop
    for slot in range(filled, len(running)):
        running[slot] = total
    return n_known


@inline
def _keep_if_large(peak: float, largest: Array) -> None:
    place = len(largest)
    while place and largest[place - 1] < peak:
        place -= 1
        if place + 1 < len(largest):
            largest[place + 1] = largest[place]
        largest[place] = peak


@inline
def _find_storms(totals: Array, year: Year, separation: int, summary: Array) -> None:
    """Count the peaks among the sliding `totals` that end at each slot, and keep the largest."""
    slot = year.start
    while slot < year.stop:
        total, later = totals[slot], slot + 1
        while later < slot + separation and totals[later] <= total:
            later += 1
        if later == slot + separation and total >= _LEAST_STORM:
            earlier = slot - 1
            while earlier > slot - separation and totals[earlier] < total:
                earlier -= 1
            if earlier == slot - separation:
                summary[N_STORMS] += 1
                _keep_if_large(total / _PER_MM, summary[PEAKS:])
        # The slots that were passed over are no higher than this one, so they are no peaks.
        slot = later


@kernel
def summarise_year(depths: Array, year: Year, work: Array, out: Array) -> None:
    """Fill (cell, duration, column) zeros from (cell, step) mm. A missing step adds nothing.

    The coverage is left as the number of known steps.
    `work` is (2, slot) integers, with one slot more than the year and its halo have.
    """
    running, totals = work[0], work[1]
    for cell in range(len(depths)):
        n_known = _accumulate(depths[cell], year, running)
        for duration in range(len(year.widths)):
            width, summary = year.widths[duration], out[cell, duration]
            ends, sliding = running[width:], totals[width - 1 :]
            for slot in range(len(ends)):
                sliding[slot] = ends[slot] - running[slot]
            highest, own = np.int64(0), totals[year.start : year.stop]
            for slot in range(len(own)):
                highest = max(highest, own[slot])
            summary[COVERAGE], summary[MAXIMUM] = n_known, highest / _PER_MM
            _find_storms(totals, year, year.separations[duration], summary)
