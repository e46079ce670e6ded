"""Kernels for one halving of the neighbour cascade, on the square root of rain.

A parent's four children differ from it by three Haar details: along x, along y and
diagonal. Each detail is a prediction from the 5 x 5 neighbourhood plus correlated noise.
"""

from typing import Any

from xr_raindown._cascade.neighbour.parameters import NOISE_OFFSETS, OFFSETS, Rules
from xr_raindown._cascade.neighbour.predictors import grain, predictors, sum_columns
from xr_raindown._core.numerics.jit import inline, subkernel
from xr_raindown._core.numerics.simd import (
    LANES,
    Lanes,
    floor,
    fma,
    from_bits,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    to_float,
    to_integer,
    zeros,
    zip_first,
    zip_second,
)
from xr_raindown._core.random.draws import random_bits, subkey
from xr_raindown._core.types import Array

#: Cells kept around a tile at every level. Parents up to 2 outside it make 4 children.
MARGIN = 4
#: White noise is kept for three details in each of the last four rows.
WHITE_ROWS = 12

_N, _M = len(OFFSETS), len(NOISE_OFFSETS)

Details = tuple[Lanes, Lanes, Lanes]


@inline
def _exp2(power: Lanes) -> Lanes:
    """Within 0.3% of 2**power, for powers that are clipped to +-30."""
    power = minimum(maximum(power, -30), 30)
    whole = floor(power)
    fraction = power - whole
    return from_bits((to_integer(whole) + 127) << 23) * fma(fraction, fma(fraction, 0.34, 0.66), 1)


@inline
def _bell(bits: Lanes) -> Lanes:
    """Turn 16 bits into a bounded, nearly normal value of variance 1."""
    uniform = fma(to_float(bits), 2.0**-15, 2.0**-16 - 1)
    square = uniform * uniform
    return uniform * fma(square * square * square, 1.3556, 1.2324)


@inline
def _draws(keys: Array, lag: int, place: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    one, other = random_bits(keys[lag, 0], place), random_bits(keys[lag, 1], place)
    return _bell(one & 0xFFFF), _bell(one >> 16), _bell(other & 0xFFFF), _bell(other >> 16)


@subkernel
def draw_row(
    keys: Array, memory: Array, places: Array, count: int, white: Array, first: int
) -> None:
    """Write three rows of noise that is uncorrelated in space. A shared size fattens its tails.

    Each is the sum over earlier time steps of `memory` times the draws of those steps' `keys`.
    """
    for j in range(0, count, LANES):
        place = load(places, 0, j)
        size, east, north, diagonal = _draws(keys, 0, place)
        if len(memory) > 1:
            size, east = size * memory[0], east * memory[0]
            north, diagonal = north * memory[0], diagonal * memory[0]
        for lag in range(1, len(memory)):
            if memory[lag] == 0:
                break
            earlier, weight = _draws(keys, lag, place), memory[lag]
            size, east = fma(earlier[0], weight, size), fma(earlier[1], weight, east)
            north, diagonal = fma(earlier[2], weight, north), fma(earlier[3], weight, diagonal)
        size = fma(size, 0.125, 0.9767)
        size = size * size
        store(white, first, j, size * east)
        store(white, first + 4, j, size * north)
        store(white, first + 8, j, size * diagonal)


@subkernel
def key_row(keys: Array, level: int, row: int, row_keys: Array) -> None:
    """Write the two keys of a row of a level, for each earlier time step."""
    for lag in range(len(keys)):
        key = subkey(subkey(keys[lag], level), row)
        row_keys[lag, 0], row_keys[lag, 1] = subkey(key, 0), subkey(key, 1)


@inline
def _steer(taps: Array, at: int, stretch: Lanes, shear: Lanes) -> Lanes:
    return fma(shear, taps[at + 2 * _N], fma(stretch, taps[at + _N], taps[at]))


@inline
def _add_neighbours(sums: Details, tap: int, around: tuple[Any, ...]) -> Details:
    """Add one pair of opposite neighbours, with weights that turn to follow the grain."""
    root, row, j, taps, stretch, shear, twice = around
    dy, dx = OFFSETS[tap, 0], OFFSETS[tap, 1]
    ahead, behind = load(root, row + dy, j + 2 + dx), load(root, row - dy, j + 2 - dx)
    odd, even = ahead - behind, (ahead + behind) - twice
    return (
        fma(_steer(taps, tap, stretch, shear), odd, sums[0]),
        fma(_steer(taps, tap + 3 * _N, stretch, shear), odd, sums[1]),
        fma(_steer(taps, tap + 6 * _N, stretch, shear), even, sums[2]),
    )


@inline
def _expected(root: Array, row: int, j: int, taps: Array, stretch: Lanes, shear: Lanes) -> Details:
    """Predict the details. The pairs are written out so that their offsets are constants."""
    at = (root, row, j, taps, stretch, shear, 2 * load(root, row, j + 2))
    add, sums = _add_neighbours, (zeros(), zeros(), zeros())
    sums = add(add(add(add(sums, 0, at), 1, at), 2, at), 3, at)
    sums = add(add(add(add(sums, 4, at), 5, at), 6, at), 7, at)
    return add(add(add(add(sums, 8, at), 9, at), 10, at), 11, at)


@inline
def _add_noise(sums: Details, pair: int, around: tuple[Any, ...]) -> Details:
    """Add the noise of one pair. Half a turn reverses every detail but the diagonal."""
    white, row, j, mixing = around
    dy, dx = NOISE_OFFSETS[pair, 0], NOISE_OFFSETS[pair, 1]
    ahead, behind = (row + dy) & 3, (row - dy) & 3
    x1, x2 = load(white, ahead, j + 1 + dx), load(white, behind, j + 1 - dx)
    y1, y2 = load(white, ahead + 4, j + 1 + dx), load(white, behind + 4, j + 1 - dx)
    d1, d2 = load(white, ahead + 8, j + 1 + dx), load(white, behind + 8, j + 1 - dx)
    return (
        _mix(sums[0], mixing, pair, x1 + x2, y1 + y2, d1 - d2),
        _mix(sums[1], mixing, pair + 3 * _M, x1 + x2, y1 + y2, d1 - d2),
        _mix(sums[2], mixing, pair + 6 * _M, x1 - x2, y1 - y2, d1 + d2),
    )


@inline
def _mix(total: Lanes, mixing: Array, at: int, x: Lanes, y: Lanes, d: Lanes) -> Lanes:
    return fma(x, mixing[at], fma(y, mixing[at + _M], fma(d, mixing[at + 2 * _M], total)))


@inline
def _correlated(white: Array, row: int, j: int, mixing: Array) -> Details:
    """Filter the noise across neighbouring parents, which is what removes seams."""
    at, add, sums = (white, row, j, mixing), _add_noise, (zeros(), zeros(), zeros())
    return add(add(add(add(add(sums, 0, at), 1, at), 2, at), 3, at), 4, at)


@inline
def _write_children(
    parent: Lanes, details: Details, squared: bool, children: Array, row: int, j: int
) -> None:
    """Clip the children at zero, and rescale them to the parent's mass."""
    east, north, diagonal = details
    a = maximum((parent - north) - (east - diagonal), 0)
    b = maximum((parent - north) + (east - diagonal), 0)
    c = maximum((parent + north) - (east + diagonal), 0)
    d = maximum((parent + north) + (east + diagonal), 0)
    power = fma(a, a, fma(b, b, 1e-36)) + fma(c, c, d * d)
    if squared:
        scale = 4 * parent * parent / power
        a, b, c, d = a * a, b * b, c * c, d * d
    else:
        scale = (parent + parent) / sqrt(power)
    a, b, c, d = a * scale, b * scale, c * scale, d * scale
    store(children, row, j, zip_first(a, b))
    store(children, row, j + LANES, zip_second(a, b))
    store(children, row + 1, j, zip_first(c, d))
    store(children, row + 1, j + LANES, zip_second(c, d))


@inline
def _put(values: Details, sums: Array, j: int) -> None:
    """Keep three values for a later loop, in place of column sums that have been used."""
    for plane in range(3):
        store(sums, plane, j, values[plane])


@inline
def _get(sums: Array, j: int) -> Details:
    return load(sums, 0, j), load(sums, 1, j), load(sums, 2, j)


@subkernel
def halve(
    root: Array,
    children: Array,
    n_rows: int,
    n_columns: int,
    first_row: int,
    places: Array,
    keys: Array,
    memory: Array,
    rules: Rules,
    level: int,
    is_final: bool,
    sums: Array,
    white: Array,
    row_keys: Array,
) -> None:
    """Split a tile of `n_rows` by `n_columns` parents. Both arrays carry `MARGIN`.

    `first_row` is the place in the whole grid of the first row of `root`, and `places`
    holds those of its columns from the second on. Each level of `rules` is flattened.
    Children that are `is_final` need no margin, and are written as depths.
    """
    taps, mixing, floors = rules.taps[level], rules.mixing[level], rules.floors[level]
    spread, shape = rules.spread[level], rules.shape[level]
    skip, drawn = MARGIN // 2 * is_final, 0
    stop = n_columns + MARGIN - skip
    for row in range(2 + skip, n_rows + 2 * MARGIN - 2 - skip):
        wet, below = False, 2 * (row - 2 - skip)
        for j in range(skip, stop):
            if root[row, j + 2] > 0:
                wet = True
                break
        if not wet:
            for j in range(2 * (stop - skip)):
                children[below, j] = children[below + 1, j] = 0
            continue
        for y in range(max(drawn + 1, row - 1), row + 2):
            key_row(keys, level, first_row + y, row_keys)
            draw_row(row_keys, memory, places, stop + 2, white, y & 3)
        drawn = row + 1
        sum_columns(root, row, stop, sums)

        # Three loops, since a processor overlaps the turns of a short one and not of a long one.
        for j in range(skip, stop, LANES):
            stretch, shear = grain(sums, j)
            depth, slope, curvature, edge = predictors(root, row, j, sums, floors)
            power = fma(depth, spread[1], fma(slope, spread[2], spread[0]))
            size = _exp2(fma(curvature, spread[3], fma(edge, spread[4], power)))
            _put((stretch, shear, size), sums, j - skip)
        for j in range(skip, stop, LANES):
            stretch, shear, size = _get(sums, j - skip)
            east, north, diagonal = _expected(root, row, j, taps, stretch, shear)
            a, b, c = _correlated(white, row, j, mixing)
            # The noise leans across the grain, as the gradients there do.
            p, q = shape[1] * stretch, shape[2] * shear
            east = fma(size, fma(q, b, fma(p, a, a)), east)
            north = fma(size, fma(q, a, b - p * b), north)
            _put((east, north, fma(size, shape[0] * c, diagonal)), sums, j - skip)
        for j in range(skip, stop, LANES):
            parent, details = load(root, row, j + 2), _get(sums, j - skip)
            _write_children(parent, details, is_final, children, below, 2 * (j - skip))
