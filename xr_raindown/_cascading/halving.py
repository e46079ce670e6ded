"""Kernels for one halving of the neighbour cascade, on the square root of rain.

A parent's four children differ from it by three Haar details: along x, along y and
diagonal. Each detail is a prediction from the 5 x 5 neighbourhood plus correlated noise.
Work goes row by row through short loops over small buffers, which LLVM vectorises.
"""

import numpy as np

from xr_raindown._cascading.rules import NOISE_OFFSETS, OFFSETS, Rules
from xr_raindown._core.draws import random_bits, subkey
from xr_raindown._core.jit import fma, inline, merged, subkernel
from xr_raindown._core.types import Array

f32, i32, u32 = np.float32, np.int32, np.uint32

#: Cells kept around a tile at every level. Parents up to 2 outside it make 4 children.
MARGIN = 4
#: How far a missing cell looks for values to stand in for it.
FILL_RADIUS = 3
#: Loops run over whole vectors of this many cells, so buffers have that much slack.
LANES = 32

# Rows of the scratch buffer.
STRETCH, SHEAR, FEATURES = 0, 1, 2
_SUMS, _DETAILS, _NOISE, _WHITE = 6, 10, 13, 16
SCRATCH_ROWS = 25


@inline
def _log2(value: np.float32) -> np.float32:
    """Within 0.01 of log2, from the float's bits. The fit uses this same function."""
    bits = f32(value).view(i32)
    fraction = f32(i32(bits & i32(0x7FFFFF))) * f32(2.0**-23)
    return fma(f32(0.3466) * fraction, f32(1) - fraction, fma(f32(bits), f32(2.0**-23), f32(-127)))


@inline
def _exp2(power: np.float32) -> np.float32:
    """Within 0.3% of 2**power, for powers that are clipped to +-30."""
    power = min(max(power, f32(-30)), f32(30))
    whole = np.floor(power)
    fraction = power - whole
    scale = i32((i32(whole) + i32(127)) << i32(23)).view(f32)
    return scale * fma(fraction, fma(fraction, f32(0.34), f32(0.66)), f32(1))


@inline
def _bell(bits: np.uint32) -> np.float32:
    """Turn 16 bits into a bounded, nearly normal value of variance 1."""
    uniform = fma(f32(i32(bits & u32(0xFFFF))), f32(2.0**-15), f32(2.0**-16 - 1))
    square = uniform * uniform
    return uniform * fma(square * square * square, f32(1.3117), f32(1.1925))


@inline
def _triple(weights: Array, offset: int) -> tuple[np.float32, np.float32, np.float32]:
    return weights[0, offset], weights[1, offset], weights[2, offset]


@inline
def _steer(weights: tuple[np.float32, ...], stretch: np.float32, shear: np.float32) -> np.float32:
    return fma(weights[2], shear, fma(weights[1], stretch, weights[0]))


@subkernel
def fill_gaps(window: Array, root: Array, n_rows: int, n_columns: int) -> None:
    """Copy the inside of `window` to `root`, with each NaN replaced by nearby values.

    The nearest values dominate, so a missing neighbour adds almost no difference.
    """
    for row in range(n_rows):
        for column in range(n_columns):
            value = window[row + FILL_RADIUS, column + FILL_RADIUS]
            if np.isnan(value):
                total, weight = f32(0), f32(1e-20)
                for dy in range(2 * FILL_RADIUS + 1):
                    for dx in range(2 * FILL_RADIUS + 1):
                        other = window[row + dy, column + dx]
                        if not np.isnan(other):
                            squared = (dy - FILL_RADIUS) ** 2 + (dx - FILL_RADIUS) ** 2
                            closeness = f32(1) / f32(squared * squared * squared)
                            total += closeness * other
                            weight += closeness
                value = total / weight
            root[row, column] = value


@subkernel
def describe_row(root: Array, row: int, count: int, floors: Array, scratch: Array) -> None:
    """Write the grain and the spread's four predictors for columns 2 to count + 1.

    The grain is the deviator of the 3 x 3 structure tensor over its trace. The predictors
    are the logs of depth, slope and curvature, and nearness to the edge of rain.
    """
    top, above, here = root[row - 2], root[row - 1], root[row]
    below, bottom = root[row + 1], root[row + 2]
    curved, along_x = scratch[_SUMS], scratch[_SUMS + 1]
    along_y, crossed = scratch[_SUMS + 2], scratch[_SUMS + 3]
    for j in range(count + LANES):
        a, b, c, d, e = top[j + 1], above[j + 1], here[j + 1], below[j + 1], bottom[j + 1]
        curved[j] = (
            (abs(above[j] + above[j + 2] - b - b) + abs(a + c - b - b))
            + (abs(here[j] + here[j + 2] - c - c) + abs(b + d - c - c))
            + (abs(below[j] + below[j + 2] - d - d) + abs(c + e - d - d))
        )
    for j in range(count + LANES):
        x0, x1, x2 = above[j + 2] - above[j], here[j + 2] - here[j], below[j + 2] - below[j]
        y0, y1 = here[j + 1] - top[j + 1], below[j + 1] - above[j + 1]
        y2 = bottom[j + 1] - here[j + 1]
        along_x[j] = fma(x0, x0, fma(x1, x1, x2 * x2))
        along_y[j] = fma(y0, y0, fma(y1, y1, y2 * y2))
        crossed[j] = fma(x0, y0, fma(x1, y1, x2 * y2))

    stretch, shear = scratch[STRETCH], scratch[SHEAR]
    for j in range(count):
        xx = along_x[j] + along_x[j + 1] + along_x[j + 2]
        yy = along_y[j] + along_y[j + 1] + along_y[j + 2]
        inverse = f32(1) / (xx + yy + f32(1e-5))
        stretch[j] = (xx - yy) * inverse
        shear[j] = f32(2) * (crossed[j] + crossed[j + 1] + crossed[j + 2]) * inverse

    log_depth, log_slope = scratch[FEATURES], scratch[FEATURES + 1]
    log_curvature, edge = scratch[FEATURES + 2], scratch[FEATURES + 3]
    least_slope, least_curvature = floors[0], floors[1]
    for j in range(count):
        c = here[j + 2]
        slope = f32(1 / 8) * (
            (abs(above[j + 1] - c) + abs(above[j + 2] - c) + abs(above[j + 3] - c))
            + (abs(here[j + 1] - c) + abs(here[j + 3] - c))
            + (abs(below[j + 1] - c) + abs(below[j + 2] - c) + abs(below[j + 3] - c))
        )
        slope = max(slope, least_slope * c)
        log_slope[j] = _log2(slope + f32(0.001))
        edge[j] = slope / (slope + c + f32(1e-6))
    for j in range(count):
        c = here[j + 2]
        curvature = f32(1 / 9) * (curved[j] + curved[j + 1] + curved[j + 2])
        log_depth[j] = _log2(c + f32(0.1))
        log_curvature[j] = _log2(max(curvature, least_curvature * c) + f32(0.001))


@subkernel
def _predict_row(root: Array, row: int, count: int, taps: Array, scratch: Array) -> None:
    """Write the expected details, with weights that turn to follow the grain.

    Half a turn leaves the model as it is, so opposite neighbours share their weights.
    """
    stretch, shear, centre = scratch[STRETCH], scratch[SHEAR], root[row, 2:]
    east, north, diagonal = scratch[_DETAILS], scratch[_DETAILS + 1], scratch[_DETAILS + 2]
    for j in range(count):
        east[j], north[j], diagonal[j] = 0, 0, 0
    # Two pairs in each pass, because storing the sums is what limits this loop.
    for tap in range(0, len(OFFSETS), 2):
        dy, dx = OFFSETS[tap, 0], OFFSETS[tap, 1]
        ahead, behind = root[row + dy, 2 + dx :], root[row - dy, 2 - dx :]
        dy, dx = OFFSETS[tap + 1, 0], OFFSETS[tap + 1, 1]
        ahead2, behind2 = root[row + dy, 2 + dx :], root[row - dy, 2 - dx :]
        e, n, d = _triple(taps[0], tap), _triple(taps[1], tap), _triple(taps[2], tap)
        e2, n2 = _triple(taps[0], tap + 1), _triple(taps[1], tap + 1)
        d2 = _triple(taps[2], tap + 1)
        for j in range(count):
            p, q, twice = stretch[j], shear[j], centre[j] + centre[j]
            odd, even = ahead[j] - behind[j], ahead[j] + behind[j] - twice
            odd2, even2 = ahead2[j] - behind2[j], ahead2[j] + behind2[j] - twice
            east[j] = fma(_steer(e, p, q), odd, fma(_steer(e2, p, q), odd2, east[j]))
            north[j] = fma(_steer(n, p, q), odd, fma(_steer(n2, p, q), odd2, north[j]))
            diagonal[j] = fma(_steer(d, p, q), even, fma(_steer(d2, p, q), even2, diagonal[j]))


@subkernel
def draw_row(key: np.uint64, columns: Array, count: int, white: Array) -> None:
    """Write three rows of uncorrelated noise. A shared random size fattens their tails."""
    first_key, second_key = subkey(key, 0), subkey(key, 1)
    east, north, diagonal = white[0], white[1], white[2]
    for j in range(count):
        first, second = random_bits(first_key, columns[j]), random_bits(second_key, columns[j])
        size = fma(_bell(first), f32(0.125), f32(0.976))
        size *= size
        east[j] = size * _bell(u32(first >> u32(16)))
        north[j] = size * _bell(second)
        diagonal[j] = size * _bell(u32(second >> u32(16)))


@subkernel
def _mix_row(row: int, count: int, mixing: Array, scratch: Array) -> None:
    """Correlate the noise between neighbouring parents, which is what removes seams."""
    east, north, diagonal = scratch[_NOISE], scratch[_NOISE + 1], scratch[_NOISE + 2]
    for j in range(count):
        east[j], north[j], diagonal[j] = 0, 0, 0
    for pair in range(len(NOISE_OFFSETS)):
        dy, dx = NOISE_OFFSETS[pair, 0], NOISE_OFFSETS[pair, 1]
        ahead, behind = _WHITE + 3 * ((row + dy) % 3), _WHITE + 3 * ((row - dy) % 3)
        a1, a2 = scratch[ahead, 1 + dx :], scratch[behind, 1 - dx :]
        b1, b2 = scratch[ahead + 1, 1 + dx :], scratch[behind + 1, 1 - dx :]
        c1, c2 = scratch[ahead + 2, 1 + dx :], scratch[behind + 2, 1 - dx :]
        e, n, d = _triple(mixing[0], pair), _triple(mixing[1], pair), _triple(mixing[2], pair)
        for j in range(count):
            a, b, c = a1[j] + a2[j], b1[j] + b2[j], c1[j] - c2[j]
            x, y, z = a1[j] - a2[j], b1[j] - b2[j], c1[j] + c2[j]
            east[j] = fma(e[0], a, fma(e[1], b, fma(e[2], c, east[j])))
            north[j] = fma(n[0], a, fma(n[1], b, fma(n[2], c, north[j])))
            diagonal[j] = fma(d[0], x, fma(d[1], y, fma(d[2], z, diagonal[j])))


@subkernel
def _add_noise(count: int, spread: Array, shape: Array, scratch: Array) -> None:
    """Size the noise, lean it across the grain and add it to the details."""
    size = scratch[_SUMS]
    s0, s1, s2, s3, s4 = spread[0], spread[1], spread[2], spread[3], spread[4]
    log_depth, log_slope = scratch[FEATURES], scratch[FEATURES + 1]
    log_curvature, edge = scratch[FEATURES + 2], scratch[FEATURES + 3]
    for j in range(count):
        power = fma(s1, log_depth[j], fma(s2, log_slope[j], s0))
        size[j] = _exp2(fma(s3, log_curvature[j], fma(s4, edge[j], power)))

    diagonal_share, by_stretch, by_shear = shape[0], shape[1], shape[2]
    stretch, shear = scratch[STRETCH], scratch[SHEAR]
    east, north, diagonal = scratch[_DETAILS], scratch[_DETAILS + 1], scratch[_DETAILS + 2]
    first, second, third = scratch[_NOISE], scratch[_NOISE + 1], scratch[_NOISE + 2]
    for j in range(count):
        a, b = size[j] * first[j], size[j] * second[j]
        p, q = by_stretch * stretch[j], by_shear * shear[j]
        east[j] += fma(q, b, fma(p, a, a))
        north[j] += fma(q, a, fma(-p, b, b))
    for j in range(count):
        diagonal[j] = fma(diagonal_share * size[j], third[j], diagonal[j])


@subkernel
def _split_row(parents: Array, count: int, scratch: Array, lower: Array, upper: Array) -> None:
    """Turn details into children, clipped at zero and rescaled to the parent's mass."""
    east, north, diagonal = scratch[_DETAILS], scratch[_DETAILS + 1], scratch[_DETAILS + 2]
    for j in range(count):
        parent = parents[j]
        south_mean, north_mean = parent - north[j], parent + north[j]
        south_step, north_step = east[j] - diagonal[j], east[j] + diagonal[j]
        a, b = max(south_mean - south_step, f32(0)), max(south_mean + south_step, f32(0))
        c, d = max(north_mean - north_step, f32(0)), max(north_mean + north_step, f32(0))
        power = fma(a, a, fma(b, b, fma(c, c, fma(d, d, f32(1e-36)))))
        scale = (parent + parent) / np.sqrt(power)
        lower[2 * j], lower[2 * j + 1] = a * scale, b * scale
        upper[2 * j], upper[2 * j + 1] = c * scale, d * scale


@merged
def halve(
    root: Array,
    children: Array,
    n_rows: int,
    n_columns: int,
    first_row: int,
    columns: Array,
    key: np.uint64,
    rules: Rules,
    level: int,
    scratch: Array,
) -> None:
    """Split a tile of `n_rows` by `n_columns` parents. Both arrays carry `MARGIN`.

    `first_row` is the place in the whole grid of the first row of `root`, and `columns`
    holds the places of its columns from the second on.
    """
    needed = n_columns + MARGIN
    count = -(-needed // LANES) * LANES
    drawn = 0
    for row in range(2, n_rows + 2 * MARGIN - 2):
        parents = root[row, 2:]
        lower, upper = children[2 * row - 4], children[2 * row - 3]
        wet = False
        for j in range(needed):
            wet |= parents[j] > 0
        if not wet:
            for j in range(2 * needed):
                lower[j], upper[j] = 0, 0
            continue
        for source in range(max(drawn + 1, row - 1), row + 2):
            white = scratch[_WHITE + 3 * (source % 3) :]
            draw_row(subkey(key, first_row + source), columns, count + LANES, white)
        drawn = row + 1
        describe_row(root, row, count, rules.floors[level], scratch)
        _predict_row(root, row, count, rules.taps[level], scratch)
        _mix_row(row, count, rules.mixing[level], scratch)
        _add_noise(count, rules.spread[level], rules.shape[level], scratch)
        _split_row(parents, count, scratch, lower, upper)
