"""Kernels that find where it rains, so that dry ground can skip the cascade."""

from xr_raindown._cascade.neighbour.halving import Box
from xr_raindown._core.numerics.jit import subkernel
from xr_raindown._core.types import Array


@subkernel
def wet_part(frame: Array, box: Box) -> Box:
    """Return the smallest box that holds all the wet cells of `box`. It may have no rows."""
    top, bottom = box.top + box.n_rows, box.top
    left, right = box.n_columns, 0
    for row in range(box.top, box.top + box.n_rows):
        values = frame[row, box.left :]
        first, stop = 0, box.n_columns
        while first < stop and not values[first] > 0:
            first += 1
        while first < stop and not values[stop - 1] > 0:
            stop -= 1
        if first < stop:
            top, bottom = min(top, row), row + 1
            left, right = min(left, first), max(right, stop)
    return Box(top, box.left + left, max(bottom - top, 0), right - left)


@subkernel
def next_wet_run(frame: Array, strip: Box, start: int, max_gap: int) -> tuple[int, int]:
    """Return the first and the stop column of the strip's next run of rain, from `start` on.

    A run goes on across up to `max_gap` dry columns. If there is none, both are the strip's end.
    """
    end = strip.left + strip.n_columns
    first = stop = end
    for column in range(start, end):
        if column > stop + max_gap:
            break
        for row in range(strip.top, strip.top + strip.n_rows):
            if frame[row, column] > 0:
                first, stop = min(first, column), column + 1
                break
    return first, stop
