"""Measure the 3 x 3 lattice around each pixel: correlations of daily rain, and wet fractions.

Wet fractions are measured on the four quads of 2 x 2 pixels that contain the lattice's centre.
"""

from typing import NamedTuple

import numpy as np

from xr_raindown._core.numerics.jit import allocating_kernel, subkernel
from xr_raindown._core.numerics.statistics import pearson_pair
from xr_raindown._core.parallel.chunking import halo_before
from xr_raindown._core.parallel.threads import run_items
from xr_raindown._core.rain.values import Limits, float_type
from xr_raindown._core.types import Array
from xr_raindown._mevd.point_correlation import N_OFFSETS

#: The durations at which wet fractions are tabulated, as in the paper.
DURATION_HOURS = (3, 6, 9, 12, 24, 36, 48)

# Where each part of a pixel's measures starts.
#: For each offset, the mean correlation of the pairs of pixels that lie so far apart.
CORRELATION = 0
#: For each offset, the number of those pairs.
N_PAIRS = CORRELATION + N_OFFSETS
#: The effective side of the quads in pixels, or 0 if no quad can be used.
QUAD_SIZE = N_PAIRS + N_OFFSETS
#: For each duration, the wet fraction of the quads' single pixels.
PIXEL_WET = QUAD_SIZE + 1
#: For each duration, the wet fraction of the quads' mean rain.
QUAD_WET = PIXEL_WET + len(DURATION_HOURS)
N_MEASURES = QUAD_WET + len(DURATION_HOURS)

#: A pixel, a pair or a quad is used only if it has this many days of data.
_MIN_DAYS = 300
#: A quad's effective side in pixels, by the number of its pixels that have data. It is the side
#: of a square whose points are, on average, as far apart as the points of those pixels.
_EFFECTIVE_SIDES = (0.0, 0.0, 1.543, 1.889, 2.0)
#: The same for two pixels that touch only at a corner.
_DIAGONAL_SIDE = 1.914
#: Series are copied into square tiles of about this size, in which time is the last axis.
_TILE_BYTES = 64e6


class Sampling(NamedTuple):
    """How the kernels read a series, whose first step must start a day."""

    steps_per_day: int
    #: The number of steps in each tabulated duration. It is empty if wet fractions are not wanted.
    durations: Array
    #: The least wet total, in the data's units.
    wet_threshold: float


class LatticeOptions(NamedTuple):
    """What every block needs in order to measure its lattices."""

    sampling: Sampling
    limits: Limits
    #: The width of the whole grid, and whether it wraps around the globe.
    n_columns: int
    periodic: bool


@subkernel
def _sum_periods(series: Array, length: int, totals: Array) -> None:
    """Write the totals of consecutive periods of `length` steps."""
    for period in range(len(totals)):
        total = 0.0
        for step in range(period * length, (period + 1) * length):
            total += series[np.uint64(step)]
        totals[period] = total


@subkernel
def _count_wet(
    a: Array, b: Array, c: Array, d: Array, threshold: float, n_present: int
) -> tuple[int, ...]:
    """Count a quad's periods without a gap, the wet pixels in them, and those wet on average.

    Parameters
    ----------
    a, b, c, d : (period,) float64
        The four pixels' totals, in the data's units. An absent pixel's are zero.
    threshold : float
        The least wet total, in the data's units.
    n_present : int
        The number of pixels that are not absent.
    """
    n_valid = n_wet_pixels = n_wet_means = 0
    for period in range(len(a)):
        total = a[period] + b[period] + c[period] + d[period]
        is_valid = total == total  # False for NaN
        wet = int(a[period] >= threshold) + int(b[period] >= threshold)
        wet += int(c[period] >= threshold) + int(d[period] >= threshold)
        # A product in place of a branch lets the loop vectorise.
        n_valid += is_valid
        n_wet_pixels += wet * is_valid
        n_wet_means += total >= threshold * n_present
    return n_valid, n_wet_pixels, n_wet_means


@allocating_kernel
def _measure_quads(tile: Array, present: Array, sampling: Sampling) -> Array:
    """Return (y, x, measure) for every quad in a tile: the measures from `QUAD_SIZE` on.

    A quad uses the periods in which all of its `present` pixels have data.
    """
    height, width, n_steps = tile.shape
    quads = np.zeros((height - 1, width - 1, N_MEASURES - QUAD_SIZE))
    for duration, length in enumerate(sampling.durations):
        # Each pixel's totals serve four quads, so those of the previous row are kept.
        totals = np.empty((2, width, n_steps // length))
        for y in range(height):
            previous, current = totals[1 - y % 2], totals[y % 2]
            for x in range(width):
                # Periods of no steps give an absent pixel totals of zero.
                _sum_periods(tile[y, x], length if present[y, x] else 0, current[x])
            if y == 0:
                continue
            for x in range(width - 1):
                quad = quads[y - 1, x]
                n_present = present[y - 1 : y + 1, x : x + 2].sum()
                if n_present < 2:
                    continue
                if duration == 0:
                    is_diagonal = n_present == 2 and present[y - 1, x] == present[y, x + 1]
                    quad[0] = _DIAGONAL_SIDE if is_diagonal else _EFFECTIVE_SIDES[n_present]
                n_valid, n_wet_pixels, n_wet_means = _count_wet(
                    previous[x],
                    previous[x + 1],
                    current[x],
                    current[x + 1],
                    sampling.wet_threshold,
                    n_present,
                )
                quad[PIXEL_WET - QUAD_SIZE + duration] = n_wet_pixels / (n_valid * n_present)
                quad[QUAD_WET - QUAD_SIZE + duration] = n_wet_means / n_valid
                if n_valid * length < _MIN_DAYS * sampling.steps_per_day:
                    # A size of zero marks the quad as unusable.
                    quad[0] = 0
    return quads


@allocating_kernel
def _measure_tile(tile: Array, sampling: Sampling, out: Array) -> None:
    """Fill (y, x, measure), which starts as zeros, from (y, x, step) with a halo of one pixel."""
    height, width, n_steps = tile.shape
    daily = np.zeros((height, width, n_steps // sampling.steps_per_day))
    present = np.zeros((height, width), np.bool_)
    for y in range(height):
        for x in range(width):
            _sum_periods(tile[y, x], sampling.steps_per_day, daily[y, x])
            n_days = 0
            for total in daily[y, x]:
                n_days += total == total  # False for NaN
            present[y, x] = n_days >= _MIN_DAYS

    # Lattices overlap, so a pair's correlation is kept, by its first pixel and (dy, dx + 2).
    # Infinity marks a pair that has not been measured yet.
    correlations = np.full((height, width, 3, 5), np.inf)
    quads = _measure_quads(tile, present, sampling)
    for y in range(height - 2):
        for x in range(width - 2):
            measures = out[y, x]
            if not present[y + 1, x + 1]:
                continue
            # Visit every pair of the lattice's nine pixels, which are numbered row by row.
            for first in range(9):
                for second in range(first + 1, 9):
                    row, column = y + first // 3, x + first % 3
                    dy, dx = second // 3 - first // 3, second % 3 - first % 3
                    if correlations[row, column, dy, dx + 2] == np.inf:
                        correlations[row, column, dy, dx + 2] = pearson_pair(
                            daily[row, column], daily[row + dy, column + dx], _MIN_DAYS
                        )
                    correlation = correlations[row, column, dy, dx + 2]
                    if not np.isnan(correlation):
                        offset = 3 * dy + abs(dx)
                        measures[CORRELATION + offset] += correlation
                        measures[N_PAIRS + offset] += 1
            for offset in range(N_OFFSETS):
                measures[CORRELATION + offset] /= max(1.0, measures[N_PAIRS + offset])

            # Keep a running mean of the largest quads, and restart it when a larger one comes.
            # On a coast, the largest may have only three pixels or two.
            n_quads = 0
            for corner in range(4):
                quad = quads[y + corner // 2, x + corner % 2]
                if quad[0] >= max(1.0, measures[QUAD_SIZE]):
                    n_quads = n_quads + 1 if quad[0] == measures[QUAD_SIZE] else 1
                    for index in range(len(quad)):
                        difference = quad[index] - measures[QUAD_SIZE + index]
                        measures[QUAD_SIZE + index] += difference / n_quads


def _copy_tile(values: Array, rows: range, columns: Array, wraps: bool) -> Array:
    """Copy these rows and columns of (step, y, x) to (y, x, step), with NaN beyond its edges."""
    n_steps, height, width = values.shape
    tile = np.full((len(rows), len(columns), n_steps), np.nan, float_type(values.dtype))
    if wraps:
        columns = columns % width
    inside = (columns >= 0) & (columns < width)
    for tile_row, row in enumerate(rows):
        if 0 <= row < height:
            tile[tile_row, inside] = values[:, row, columns[inside]].T
    return tile


def measure_block(
    values: Array, rows: Array, columns: Array, options: LatticeOptions, threads: int = 1
) -> Array:
    """Reduce (..., step, y, x) to (..., y, x, measure).

    `rows` and `columns` are the block's own indices in the whole grid. `values` also has a halo
    of one pixel on each side where there is another block.
    """
    *leading_shape, n_steps, _, _ = values.shape
    wraps = options.periodic and len(columns) == options.n_columns
    halo_top, halo_left = halo_before(rows, columns, options.n_columns, options.periodic)
    out = np.zeros((*leading_shape, len(rows), len(columns), N_MEASURES))
    series_bytes = n_steps * float_type(values.dtype).itemsize
    side = max(2, int((_TILE_BYTES / series_bytes) ** 0.5) - 2)
    corners = [
        (leading, y, x)
        for leading in np.ndindex(*leading_shape)
        for y in range(0, len(rows), side)
        for x in range(0, len(columns), side)
    ]

    def measure_one_tile(item: int) -> None:
        leading, y, x = corners[item]
        target = out[leading][y : y + side, x : x + side]
        height, width, _ = target.shape
        tile_rows = range(halo_top + y - 1, halo_top + y + height + 1)
        tile_columns = np.arange(halo_left + x - 1, halo_left + x + width + 1)
        tile = _copy_tile(values[leading], tile_rows, tile_columns, wraps)
        # The tile keeps the data's type and units: float64 millimetres would double its size.
        options.limits.check(tile)
        np.maximum(tile, 0, out=tile)
        # A contiguous output lets the kernel compile only once.
        measures = np.zeros(target.shape)
        _measure_tile(tile, options.sampling, measures)
        target[...] = measures

    run_items(measure_one_tile, len(corners), threads, size=values.size)
    return out
