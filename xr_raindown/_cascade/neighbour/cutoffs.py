"""Kernels that find how much of a coarse cell its water can wet to the smallest wet depth.

Both ways bisect for the lowest cutoff that leaves few enough pixels wet, and give the same result.
The wettest pixel, and every pixel above the smallest wet depth, stays wet whatever the share.
"""

import numpy as np

from xr_raindown._core.numerics.jit import inlined_once, subkernel
from xr_raindown._core.numerics.simd import (
    LANES,
    fma,
    load,
    maximum,
    minimum,
    reaches,
    store,
    widen,
    zeros,
)
from xr_raindown._core.types import Array

f32, i32 = np.float32, np.int32
#: The rows of a band's table of cells: the share of the area that is wet, the water in excess of
#: the smallest wet depth, the depth under which a pixel is dry, and the most wet pixels.
WET_SHARE, EXCESS, CUTOFF, MAX_WET = range(4)
#: Up to this factor a cell has too few pixels to fill vectors, so `LANES` cells go together.
MAX_SMALL_FACTOR = 10
_BISECTIONS = 10


@inlined_once
def _one_cell(
    band: Array, cell: int, area_shares: Array, trace: np.float32, table: Array, pixels: Array
) -> None:
    """Find one cell's cutoff, in vectors of its pixels.

    Parameters
    ----------
    band, area_shares, trace, table : array or float32
        As in `find_cutoffs`.
    cell : int
        The cell's column in `table`.
    pixels : (factor * factor,) float32
        Work space for a contiguous copy of the cell.
    """
    factor = len(band)
    for row in range(factor):
        values, copy = band[row, cell * factor :], pixels[row * factor :]
        for column in range(factor):
            copy[column] = values[column]
    # Non-negative floats sort in the same order as their bits, and an integer maximum vectorises.
    highest_bits = i32(0)
    for j in range(factor * factor):
        highest_bits = max(highest_bits, f32(pixels[j]).view(i32))
    too_low, cutoff = f32(0), min(i32(highest_bits).view(f32), trace)
    for _ in range(_BISECTIONS):
        middle = f32(0.5) * (too_low + cutoff)
        n_wet = i32(0)
        for j in range(factor * factor):
            n_wet = i32(n_wet + (pixels[j] >= middle))
        if n_wet <= table[MAX_WET, cell]:
            cutoff = middle
        else:
            too_low = middle
    wet_share = 0.0
    for row in range(factor):
        values = pixels[row * factor :]
        n_wet = i32(0)
        for column in range(factor):
            n_wet = i32(n_wet + (values[column] >= cutoff))
        wet_share += area_shares[row] * n_wet
    table[CUTOFF, cell], table[WET_SHARE, cell] = cutoff, wet_share


@inlined_once
def _many_cells(
    band: Array, cells: Array, area_shares: Array, trace: np.float32, table: Array, pixels: Array
) -> None:
    """Find the cutoffs of up to `LANES` cells, with one cell in each lane.

    Parameters
    ----------
    band, cells, area_shares, trace, table : array or float32
        As in `find_cutoffs`.
    pixels : (factor * factor + 1, LANES) float32
        Work space for the cells' pixels, and then for one number of each cell.
    """
    factor = len(band)
    last = factor * factor
    for lane in range(len(cells)):
        pixels[last, lane] = table[MAX_WET, cells[lane]]
    for row in range(factor):
        for column in range(factor):
            values, copy = band[row, column:], pixels[row * factor + column]
            for lane in range(len(cells)):
                copy[lane] = values[np.uint64(cells[lane] * factor)]
    too_low = cutoff = zeros()
    for pixel in range(last):
        cutoff = maximum(load(pixels, pixel, 0), cutoff)
    cutoff = minimum(cutoff, trace)
    for _ in range(_BISECTIONS):
        middle, n_wet = 0.5 * (too_low + cutoff), zeros()
        for pixel in range(last):
            n_wet = n_wet + reaches(load(pixels, pixel, 0), middle)
        is_too_low = 1 - reaches(load(pixels, last, 0), n_wet)
        too_low = maximum(too_low, middle * is_too_low)
        cutoff = maximum(middle, cutoff * is_too_low)
    wet_share = widen(zeros())
    for row in range(factor):
        n_wet = zeros()
        for column in range(factor):
            n_wet = n_wet + reaches(load(pixels, row * factor + column, 0), cutoff)
        wet_share = fma(widen(n_wet), area_shares[row], wet_share)
    # The table is wide enough to lend the room after its last cell.
    spare = table.shape[1] - LANES
    store(table, CUTOFF, spare, widen(cutoff))
    store(table, WET_SHARE, spare, wet_share)
    for lane in range(len(cells)):
        table[CUTOFF, cells[lane]] = table[CUTOFF, spare + lane]
        table[WET_SHARE, cells[lane]] = table[WET_SHARE, spare + lane]


@subkernel
def find_cutoffs(
    band: Array, cells: Array, area_shares: Array, trace: np.float32, table: Array, pixels: Array
) -> None:
    """Write the `CUTOFF` and the `WET_SHARE` of some cells of a band.

    Parameters
    ----------
    band : (factor, column) float32
        Depths in mm.
    cells : (count,) int64
        The cells' columns in `table`.
    area_shares : (factor,) float64
        For each row, one pixel's share of its cell's area.
    trace : float32
        The smallest wet depth, in mm.
    table : (4, cell + LANES) float64
        The band's table of cells, with their `MAX_WET`.
    pixels : (row, column) float32
        Work space: (factor * factor + 1, LANES) for a small factor, or else one long row.
    """
    if len(band) <= MAX_SMALL_FACTOR:
        for first in range(0, len(cells), LANES):
            _many_cells(band, cells[first : first + LANES], area_shares, trace, table, pixels)
    else:
        for cell in cells:
            _one_cell(band, cell, area_shares, trace, table, pixels[0])
