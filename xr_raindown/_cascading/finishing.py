"""Kernels that turn the cascade's last level into output, one row of coarse cells at a time."""

import numpy as np

from xr_raindown._cascading.halving import MARGIN
from xr_raindown._core.jit import fma, merged, subkernel
from xr_raindown._core.types import Array

f32, i32 = np.float32, np.int32


@subkernel
def square_band(root: Array, first_row: int, width: int, band: Array) -> None:
    """Write the depths of a band whose factor is a power of two."""
    for row in range(len(band)):
        source, target = root[MARGIN + first_row + row, MARGIN:], band[row]
        for j in range(width):
            target[j] = source[j] * source[j]


@subkernel
def remap_band(
    root: Array,
    first_row: int,
    n_cells: int,
    side: int,
    starts: Array,
    weights: Array,
    line: Array,
    band: Array,
) -> None:
    """Write the depths of a band, remapped from `side` pixels a cell to fewer."""
    factor, n_taps = weights.shape
    width = n_cells * side + 2 * MARGIN
    for row in range(factor):
        for j in range(width):
            line[j] = 0
        for tap in range(n_taps):
            source, weight = root[MARGIN + first_row + starts[row] + tap], weights[row, tap]
            for j in range(width):
                line[j] = fma(weight * source[j], source[j], line[j])
        target = band[row]
        for column in range(factor):
            w0, w1, w2 = weights[column, 0], weights[column, 1], weights[column, 2]
            w3, w4, w5 = weights[column, 3], weights[column, 4], weights[column, 5]
            for cell in range(n_cells):
                near = line[MARGIN + cell * side + starts[column] :]
                depth = fma(w0, near[0], fma(w1, near[1], w2 * near[2]))
                depth += fma(w3, near[3], fma(w4, near[4], w5 * near[5]))
                target[cell * factor + column] = max(depth, f32(0))


@merged
def _thin_cell(
    band: Array, left: int, areas: Array, affordable: float, trace: np.float32, pixels: Array
) -> tuple[np.float32, float]:
    """Find the lowest cut that keeps at most an `affordable` share of a cell wet.

    Returns the cut and the share. The wettest pixel and all above `trace` are always kept.
    """
    factor = len(band)
    # Non-negative floats order as their bits do, and integer maxima vectorise.
    highest = i32(0)
    for row in range(factor):
        values, copy = band[row, left:], pixels[row * factor :]
        for column in range(factor):
            copy[column] = values[column]
    for j in range(factor * factor):
        highest = max(highest, f32(pixels[j]).view(i32))
    low, cut = f32(0), min(i32(highest).view(f32), trace)
    for _ in range(10):
        middle, kept = f32(0.5) * (low + cut), i32(0)
        for j in range(factor * factor):
            kept = i32(kept + (pixels[j] >= middle))
        if kept <= affordable * factor * factor:
            cut = middle
        else:
            low = middle
    share = 0.0
    for row in range(factor):
        values, kept = band[row, left:], i32(0)
        for column in range(factor):
            kept = i32(kept + (values[column] >= cut))
        share += areas[row] * kept
    return cut, share


@subkernel
def settle_band(
    band: Array, depths: Array, areas: Array, trace: np.float32, sums: Array, pixels: Array
) -> None:
    """Give each cell its exact mass, as a linear map for each column of the band.

    A pixel at or above ``sums[0]`` becomes ``sums[1] + sums[2] * max(value - trace, 0)``
    times its cell's depth, and any other is dry. So, as in a radar product, depths under
    `trace` round to it or to zero. `areas` holds each row's pixel area over the cell's.
    """
    factor, width = len(band), len(depths) * len(band)
    cuts, shares, excesses = sums[0], sums[1], sums[2]
    half = f32(0.5) * trace
    for j in range(width):
        shares[j], excesses[j] = 0, 0
    for row in range(factor):
        values, area = band[row], areas[row]
        for j in range(width):
            shares[j] += area if values[j] >= half else 0.0
            excesses[j] += area * max(values[j] - trace, f32(0))

    for cell in range(len(depths)):
        left, depth = cell * factor, depths[cell]
        cut, base, gain = half, 1.0, 0.0
        if depth > 0:
            share, excess = 0.0, 0.0
            for j in range(left, left + factor):
                share += shares[j]
                excess += excesses[j]
            if trace > 0 and not abs(depth - share * trace - excess) < 0.1 * excess:
                cut, share = _thin_cell(band, left, areas, (depth - excess) / trace, trace, pixels)
            spare = depth - share * trace
            if excess > 0 and 0 < spare < 2 * excess:
                base, gain = trace / depth, spare / (excess * depth)
            else:
                gain = 1 / (share * trace + excess)
                base = trace * gain
            if not np.isfinite(gain):
                # Rain too faint for float32 has no pattern left: spread it evenly.
                cut, base, gain = f32(0), 1.0, 0.0
        else:
            cut = f32(0)
        for j in range(left, left + factor):
            cuts[j], shares[j], excesses[j] = cut, base, gain


@subkernel
def write_row(values: Array, trace: np.float32, maps: Array, flip: bool, out: Array) -> None:
    """Apply the linear maps of `settle_band`, already in the output's units, to one row."""
    cuts, bases, gains = maps[0], maps[1], maps[2]
    width = len(out)
    for j in range(width):
        depth = bases[j] + gains[j] * max(values[j] - trace, f32(0))
        out[j] = depth if values[j] >= cuts[j] else 0.0
    if flip:
        for j in range(width // 2):
            out[j], out[width - 1 - j] = out[width - 1 - j], out[j]
