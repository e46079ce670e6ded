"""Kernels that turn the cascade's last level into output with each coarse cell's exact mass.

They work on a band: the pixels of one row of coarse cells in a tile.
"""

import numpy as np

from xr_raindown._core.numerics.jit import inlined_once, subkernel
from xr_raindown._core.numerics.simd import LANES, fma, load, maximum, reaches, store, widen, zeros
from xr_raindown._core.types import Array

f32, i32 = np.float32, np.int32
_MULTIPLES = np.arange(1, LANES + 1, dtype=f32)[None]
#: Up to this factor `_search_in_lanes` beats `_bisect`.
_MAX_SMALL_FACTOR = 10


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


@inlined_once
def _bisect(pixels: Array, highest: np.float32, max_wet_share: float) -> np.float32:
    """Return the lowest multiple of ``highest / 1024`` that leaves few enough pixels wet."""
    too_low, cutoff = f32(0), highest
    for _ in range(10):
        middle = f32(0.5) * (too_low + cutoff)
        n_wet = i32(0)
        for j in range(len(pixels)):
            n_wet = i32(n_wet + (pixels[j] >= middle))
        if n_wet <= max_wet_share * len(pixels):
            cutoff = middle
        else:
            too_low = middle
    return cutoff


@inlined_once
def _search_in_lanes(
    pixels: Array, highest: np.float32, max_wet_share: float, counts: Array
) -> np.float32:
    """Do as `_bisect`, but try `LANES` cutoffs at once, which is quicker for a small cell."""
    multiples, step = load(_MULTIPLES, 0, 0), highest * f32(1 / LANES**2)
    max_wet = f32(np.floor(max_wet_share * len(pixels)))
    too_low = i32(0)
    for stride in (LANES, 1):
        cutoffs, n_wet = fma(multiples, stride, too_low) * step, zeros()
        for pixel in pixels:
            n_wet = n_wet + reaches(pixel, cutoffs)
        store(counts, 0, 0, n_wet)
        n_too_low = i32(0)
        for lane in range(LANES):
            n_too_low = i32(n_too_low + (counts[0, lane] > max_wet))
        too_low = i32(too_low + min(n_too_low, LANES - 1) * stride)
    return f32(too_low + 1) * step


@inlined_once
def _find_cutoff(
    band: Array,
    left: int,
    area_shares: Array,
    max_wet_share: float,
    trace: np.float32,
    work: Array,
) -> tuple[np.float32, float]:
    """Find the lowest cutoff that leaves at most `max_wet_share` of a cell wet.

    The wettest pixel, and every pixel above `trace`, stays wet whatever the share.

    Parameters
    ----------
    band : (factor, column) float32
        Depths in mm.
    left : int
        The cell's first column in `band`.
    area_shares : (factor,) float64
        For each row, one pixel's share of the cell's area.
    max_wet_share : float
        The largest share of the cell that its water can cover to the depth `trace`.
    trace : float32
        The smallest wet depth, in mm.
    work : (2, factor * factor) float32
        Work space for a contiguous copy of the cell, and for a vector of counts.

    Returns
    -------
    cutoff : float32
        The depth in mm below which a pixel becomes dry.
    wet_share : float
        The share of the cell's area that is at or above the cutoff.
    """
    factor = len(band)
    counts, pixels = work[:1], work[1]
    # Non-negative floats sort in the same order as their bits, and an integer maximum vectorises.
    highest_bits = i32(0)
    for row in range(factor):
        values, copy = band[row, left:], pixels[row * factor :]
        for column in range(factor):
            copy[column] = values[column]
    for j in range(factor * factor):
        highest_bits = max(highest_bits, f32(pixels[j]).view(i32))
    highest = min(i32(highest_bits).view(f32), trace)
    if factor <= _MAX_SMALL_FACTOR:
        cutoff = _search_in_lanes(pixels[: factor**2], highest, max_wet_share, counts)
    else:
        cutoff = _bisect(pixels[: factor**2], highest, max_wet_share)
    wet_share = 0.0
    for row in range(factor):
        values = band[row, left:]
        n_wet = i32(0)
        for column in range(factor):
            n_wet = i32(n_wet + (values[column] >= cutoff))
        wet_share += area_shares[row] * n_wet
    return cutoff, wet_share


@subkernel
def find_rescaling(
    band: Array,
    coarse: Array,
    depths: Array,
    area_shares: Array,
    trace: np.float32,
    totals: Array,
    pixels: Array,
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
    totals : (2, column) float64
        Work space for each column's wet area, and its water in excess of `trace`.
    pixels : (2, factor * factor) float32
        Work space for `_find_cutoff`.
    rescaling : (3, column) float32 or float64
        Output, for each column: the cutoff in mm, the base in the data's units, and the gain
        in the data's units per mm.
    """
    factor = len(band)
    width = len(depths) * factor
    half_trace = f32(0.5) * trace
    for j in range(0, width, LANES):
        column_wet = column_excess = widen(zeros())
        for row in range(factor):
            values = load(band, row, j)
            column_wet = fma(widen(reaches(values, half_trace)), area_shares[row], column_wet)
            column_excess = fma(widen(maximum(values - trace, 0)), area_shares[row], column_excess)
        store(totals, 0, j, column_wet)
        store(totals, 1, j, column_excess)

    for cell in range(len(depths)):
        left = cell * factor
        depth = depths[cell]
        # Until they are stored, base and gain are relative to the cell's mean.
        cutoff, base, gain = half_trace, 1.0, 0.0
        if depth > 0:
            wet_share, excess = 0.0, 0.0
            for j in range(left, left + factor):
                wet_share += totals[0, np.uint64(j)]
                excess += totals[1, np.uint64(j)]
            # If plain rounding misses the cell's mass by much, change the wet area to suit it.
            if trace > 0 and not abs(depth - wet_share * trace - excess) < 0.1 * excess:
                max_wet_share = (depth - excess) / trace
                cutoff, wet_share = _find_cutoff(
                    band, left, area_shares, max_wet_share, trace, pixels
                )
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
