"""Kernels that turn the cascade's last level into output, one row of coarse cells at a time."""

import numpy as np

from xr_raindown._cascade.neighbour.halving import MARGIN
from xr_raindown._core.numerics.jit import inlined_once, subkernel
from xr_raindown._core.numerics.simd import LANES, fma, load, maximum, reaches, store, widen, zeros
from xr_raindown._core.types import Array

f32, i32 = np.float32, np.int32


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
                line[j] += weight * source[j] * source[j]
        target = band[row]
        for column in range(factor):
            w0, w1, w2 = weights[column, 0], weights[column, 1], weights[column, 2]
            w3, w4, w5 = weights[column, 3], weights[column, 4], weights[column, 5]
            for cell in range(n_cells):
                near = line[MARGIN + cell * side + starts[column] :]
                depth = w0 * near[0] + w1 * near[1] + w2 * near[2]
                depth += w3 * near[3] + w4 * near[4] + w5 * near[5]
                target[cell * factor + column] = max(depth, f32(0))


@subkernel
def steer_band(band: Array, weights: Array, left: int, n_cells: int) -> None:
    """Multiply by fine weights. A cell whose rain all fell on zeros takes their pattern instead."""
    factor = len(band)
    for row in range(factor):
        values, weight = band[row], weights[row, left:]
        for j in range(n_cells * factor):
            values[j] *= weight[j]
    for cell in range(n_cells):
        place = 0
        while place < factor**2 and band[place // factor, cell * factor + place % factor] == 0:
            place += 1
        if place == factor**2:
            for row in range(factor):
                for j in range(cell * factor, (cell + 1) * factor):
                    band[row, j] = weights[row, left + j]


@inlined_once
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
    band: Array,
    coarse: Array,
    depths: Array,
    areas: Array,
    trace: np.float32,
    totals: Array,
    pixels: Array,
    maps: Array,
) -> None:
    """Give each cell its exact mass, as a linear map for each column of the band.

    A pixel at or above ``maps[0]`` becomes ``maps[1] + maps[2] * max(value - trace, 0)``,
    and any other is dry. So, as in a radar product, depths under `trace` round to it or to
    zero. `coarse` holds the cells in the output's units and `depths` in mm, and `areas`
    holds each row's pixel area over the cell's.
    """
    factor, width = len(band), len(depths) * len(band)
    half = f32(0.5) * trace
    for j in range(0, width, LANES):
        above = beyond = widen(zeros())
        for row in range(factor):
            values = load(band, row, j)
            above = fma(widen(reaches(values, half)), areas[row], above)
            beyond = fma(widen(maximum(values - trace, 0)), areas[row], beyond)
        store(totals, 0, j, above)
        store(totals, 1, j, beyond)

    for cell in range(len(depths)):
        left, depth = cell * factor, depths[cell]
        cut, base, gain = half, 1.0, 0.0
        if depth > 0:
            share, excess = 0.0, 0.0
            for j in range(left, left + factor):
                share += totals[0, np.uint64(j)]
                excess += totals[1, np.uint64(j)]
            if trace > 0 and not abs(depth - share * trace - excess) < 0.1 * excess:
                cut, share = _thin_cell(band, left, areas, (depth - excess) / trace, trace, pixels)
            spare = depth - share * trace
            if excess > 0 and 0 < spare < 2 * excess:
                base, gain = trace / depth, spare / (excess * depth)
            else:
                gain = 1 / (share * float(trace) + excess)
                base = float(trace) * gain
            if not np.isfinite(gain):
                # Rain too faint for float32 has no pattern left: spread it evenly.
                cut, base, gain = f32(0), 1.0, 0.0
        else:
            cut = f32(0)
        value = 0.0 if coarse[cell] < 0 else coarse[cell]
        for j in range(left, left + factor):
            x = np.uint64(j)
            maps[0, x], maps[1, x], maps[2, x] = cut, base * value, gain * value


@subkernel
def write_row(values: Array, trace: np.float32, maps: Array, flip: bool, out: Array) -> None:
    """Apply the linear maps of `settle_band` to one row."""
    cuts, bases, gains = maps[0], maps[1], maps[2]
    width = len(out)
    for j in range(width):
        depth = bases[j] + gains[j] * max(values[j] - trace, f32(0))
        out[j] = depth if values[j] >= cuts[j] else f32(0)
    if flip:
        for j in range(width // 2):
            out[j], out[width - 1 - j] = out[width - 1 - j], out[j]
