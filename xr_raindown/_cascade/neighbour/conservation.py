"""Kernels that turn the cascade's last level into output with each coarse cell's exact mass.

They work on a band: the pixels of one row of coarse cells in a tile.
"""

from typing import NamedTuple

import numpy as np

from xr_raindown._cascade.neighbour.cutoffs import CUTOFF, EXCESS, MAX_WET, WET_SHARE, find_cutoffs
from xr_raindown._core.numerics.jit import subkernel
from xr_raindown._core.numerics.simd import LANES, fma, load, maximum, reaches, store, widen, zeros
from xr_raindown._core.types import Array

f32 = np.float32


class Tallies(NamedTuple):
    """The work space of `find_rescaling`."""

    #: (2, column) float64: each column's wet area, and its water in excess of the trace.
    totals: Array
    # These three are described in `find_cutoffs`.
    table: Array
    cells: Array
    pixels: Array


@subkernel
def apply_climatology(band: Array, weights: Array, left: int, n_cells: int) -> None:
    """Multiply a band by the climatology's `weights`, from their column `left` on.

    If all of a cell's rain fell where the weights are zero, the cell takes the weights' own
    pattern, so that its water has somewhere to go.
    """
    factor = len(band)
    for row in range(factor):
        values, row_weights = band[row], weights[row, left:]
        for j in range(n_cells * factor):
            values[j] *= row_weights[j]
    for cell in range(n_cells):
        pixel = 0
        while pixel < factor**2 and band[pixel // factor, cell * factor + pixel % factor] == 0:
            pixel += 1
        if pixel == factor**2:
            for row in range(factor):
                for j in range(cell * factor, (cell + 1) * factor):
                    band[row, j] = weights[row, left + j]


@subkernel
def find_rescaling(
    band: Array,
    coarse: Array,
    depths: Array,
    area_shares: Array,
    trace: np.float32,
    tallies: Tallies,
    rescaling: Array,
) -> None:
    """Find the cutoff, base and gain that give each coarse cell of a band its exact mass.

    A pixel below the cutoff becomes dry, and any other ``base + gain * max(value - trace, 0)``.
    So depths under `trace` are rounded to it or to zero, as in a radar product.

    Parameters
    ----------
    band : (factor, column) float32
        The pixels' depths in mm, before rescaling.
    coarse : (cell,) float32 or float64
        The coarse rain, in the data's units.
    depths : (cell,) float64
        The same in mm.
    area_shares : (factor,) float64
        For each row, one pixel's share of its coarse cell's area.
    trace : float32
        The smallest wet depth, in mm.
    tallies : Tallies
        Work space.
    rescaling : (3, column) float32 or float64
        Output, for each column: the cutoff in mm, the base in the data's units, and the gain
        in the data's units per mm.
    """
    factor = len(band)
    width = len(depths) * factor
    totals, table, light_cells, pixels = tallies
    half_trace = f32(0.5) * trace
    for j in range(0, width, LANES):
        column_wet = column_excess = widen(zeros())
        for row in range(factor):
            values = load(band, row, j)
            column_wet = fma(widen(reaches(values, half_trace)), area_shares[row], column_wet)
            column_excess = fma(widen(maximum(values - trace, 0)), area_shares[row], column_excess)
        store(totals, 0, j, column_wet)
        store(totals, 1, j, column_excess)

    n_light = 0
    for cell in range(len(depths)):
        depth, wet_share, excess = depths[cell], 0.0, 0.0
        for j in range(cell * factor, (cell + 1) * factor):
            wet_share += totals[0, np.uint64(j)]
            excess += totals[1, np.uint64(j)]
        table[WET_SHARE, cell], table[EXCESS, cell] = wet_share, excess
        table[CUTOFF, cell] = half_trace
        table[MAX_WET, cell] = np.floor((depth - excess) / trace * factor * factor)
        # If plain rounding misses the cell's mass by much, change the wet area to suit it.
        light_cells[n_light] = cell
        n_light += (depth > 0) & (abs(depth - wet_share * trace - excess) >= 0.1 * excess)
    if trace > 0:
        find_cutoffs(band, light_cells[:n_light], area_shares, trace, table, pixels)

    for cell in range(len(depths)):
        left = cell * factor
        depth = depths[cell]
        # Until they are stored, base and gain are relative to the cell's mean.
        cutoff, base, gain = f32(table[CUTOFF, cell]), 1.0, 0.0
        if depth > 0:
            wet_share, excess = table[WET_SHARE, cell], table[EXCESS, cell]
            wanted_excess = depth - wet_share * trace
            if excess > 0 and 0 < wanted_excess < 2 * excess:
                # Keep the lightest rain at `trace`, and scale only what lies above it.
                base, gain = trace / depth, wanted_excess / (excess * depth)
            else:
                # Scale all wet pixels alike.
                gain = 1 / (wet_share * float(trace) + excess)
                base = float(trace) * gain
            if not np.isfinite(gain):
                # Rain too faint for float32 has no pattern left, so it is spread evenly.
                cutoff, base, gain = f32(0), 1.0, 0.0
        else:
            cutoff = f32(0)
        mean = 0.0 if coarse[cell] < 0 else coarse[cell]
        for j in range(left, left + factor):
            x = np.uint64(j)
            rescaling[0, x], rescaling[1, x], rescaling[2, x] = cutoff, base * mean, gain * mean


@subkernel
def write_row(values: Array, trace: np.float32, rescaling: Array, flip: bool, out: Array) -> None:
    """Apply the result of `find_rescaling` to one row of pixels, and reverse it if `flip`."""
    cutoffs, bases, gains = rescaling[0], rescaling[1], rescaling[2]
    width = len(out)
    for j in range(width):
        rescaled = bases[j] + gains[j] * max(values[j] - trace, f32(0))
        out[j] = rescaled if values[j] >= cutoffs[j] else f32(0)
    if flip:
        for j in range(width // 2):
            out[j], out[width - 1 - j] = out[width - 1 - j], out[j]
