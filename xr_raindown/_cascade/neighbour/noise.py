"""Kernels that draw the noise of the three details, and correlate it between neighbouring parents.

The buffer `white` holds the uncorrelated noise of the last four rows of parents. The noise of
detail `d` for row `y` is in its row ``4 * d + y % 4``.
"""

from typing import Any

from xr_raindown._cascade.neighbour.parameters import NOISE_OFFSETS, PAIRS
from xr_raindown._core.numerics.jit import inline, subkernel
from xr_raindown._core.numerics.simd import LANES, Lanes, fma, load, store, to_float, zeros
from xr_raindown._core.random.draws import random_bits, subkey
from xr_raindown._core.types import Array

#: The number of rows in `white`.
WHITE_ROWS = 12
_N_PAIRS = len(NOISE_OFFSETS)

#: The details along x, along y and diagonal.
Details = tuple[Lanes, Lanes, Lanes]


@inline
def _nearly_normal(bits: Lanes) -> Lanes:
    """Turn 16 bits into a bounded, nearly normal value of variance 1."""
    uniform = fma(to_float(bits), 2.0**-15, 2.0**-16 - 1)
    square = uniform * uniform
    return uniform * fma(square * square * square, 1.3556, 1.2324)


@inline
def _draw_four(row_keys: Array, lag: int, columns: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return four independent draws for each column, as they were `lag` time steps ago."""
    first, second = random_bits(row_keys[lag, 0], columns), random_bits(row_keys[lag, 1], columns)
    return (
        _nearly_normal(first & 0xFFFF),
        _nearly_normal(first >> 16),
        _nearly_normal(second & 0xFFFF),
        _nearly_normal(second >> 16),
    )


@subkernel
def derive_row_keys(keys: Array, level: int, row: int, row_keys: Array) -> None:
    """Write the two random keys of one row of one level, for each lag in time."""
    for lag in range(len(keys)):
        key = subkey(subkey(keys[lag], level), row)
        row_keys[lag, 0], row_keys[lag, 1] = subkey(key, 0), subkey(key, 1)


@subkernel
def draw_row(
    row_keys: Array,
    lag_weights: Array,
    global_columns: Array,
    n_columns: int,
    white: Array,
    slot: int,
) -> None:
    """Draw the three details' noise for one row of parents, uncorrelated in space.

    The three share a random size, which makes their tails heavier than normal.

    Parameters
    ----------
    row_keys : (lag, 2) uint64
        The result of `derive_row_keys`.
    lag_weights : (lag,) float32
        The weights of the moving average over the draws of this and earlier time steps.
    global_columns : (row, column) uint32
        In its first row, the index of each column in the whole grid.
    n_columns : int
        The number of columns to draw.
    white : (WHITE_ROWS, column) float32
        Output: noise of variance 1.
    slot : int
        Which of each detail's four rows in `white` to write.
    """
    for j in range(0, n_columns, LANES):
        columns = load(global_columns, 0, j)
        size, east, north, diagonal = _draw_four(row_keys, 0, columns)
        if len(lag_weights) > 1:
            size, east = size * lag_weights[0], east * lag_weights[0]
            north, diagonal = north * lag_weights[0], diagonal * lag_weights[0]
        for lag in range(1, len(lag_weights)):
            if lag_weights[lag] == 0:
                break
            earlier = _draw_four(row_keys, lag, columns)
            weight = lag_weights[lag]
            size, east = fma(earlier[0], weight, size), fma(earlier[1], weight, east)
            north, diagonal = fma(earlier[2], weight, north), fma(earlier[3], weight, diagonal)
        size = fma(size, 0.125, 0.9767)
        size = size * size
        store(white, slot, j, size * east)
        store(white, slot + 4, j, size * north)
        store(white, slot + 8, j, size * diagonal)


@inline
def _add_filtered(
    total: Lanes, noise_filter: Array, index: int, east: Lanes, north: Lanes, diagonal: Lanes
) -> Lanes:
    """Add one pair of neighbours' three noises, each with its weight, to one detail's noise.

    Parameters
    ----------
    total : Lanes
        That detail's noise so far, without unit.
    noise_filter : (detail * noise * offset,) float32
        One level of `Parameters.noise_filter`, flattened.
    index : int
        The position in `noise_filter` of the weight of `east`.
    east, north, diagonal : Lanes
        The pair's white noise for each detail, already added or subtracted.
    """
    total = fma(diagonal, noise_filter[index + 2 * _N_PAIRS], total)
    total = fma(north, noise_filter[index + _N_PAIRS], total)
    return fma(east, noise_filter[index], total)


@inline
def _add_pair(totals: Details, pair: int, context: tuple[Any, ...]) -> Details:
    """Add the noise of one pair of opposite neighbours.

    The filter is symmetric under half a turn, which negates the x and y details and keeps the
    diagonal one. That decides whether the two neighbours are added or subtracted.
    """
    white, row, j, noise_filter = context
    dy, dx = NOISE_OFFSETS[pair, 0], NOISE_OFFSETS[pair, 1]
    ahead, behind = (row + dy) & 3, (row - dy) & 3
    x1, x2 = load(white, ahead, j + 1 + dx), load(white, behind, j + 1 - dx)
    y1, y2 = load(white, ahead + 4, j + 1 + dx), load(white, behind + 4, j + 1 - dx)
    d1, d2 = load(white, ahead + 8, j + 1 + dx), load(white, behind + 8, j + 1 - dx)
    return (
        _add_filtered(totals[0], noise_filter, pair, x1 + x2, y1 + y2, d1 - d2),
        _add_filtered(totals[1], noise_filter, pair + 3 * _N_PAIRS, x1 + x2, y1 + y2, d1 - d2),
        _add_filtered(totals[2], noise_filter, pair + 6 * _N_PAIRS, x1 - x2, y1 - y2, d1 + d2),
    )


@inline
def correlated_noise(white: Array, row: int, j: int, noise_filter: Array) -> Details:
    """Filter the white noise across neighbouring parents, which removes the seams between them.

    The pairs are written out so that their offsets are constants to the compiler.
    """
    context = (white, row, j, noise_filter)
    totals = (zeros(), zeros(), zeros())
    totals = _add_pair(totals, PAIRS[0], context)
    totals = _add_pair(totals, PAIRS[1], context)
    totals = _add_pair(totals, PAIRS[2], context)
    totals = _add_pair(totals, PAIRS[3], context)
    return _add_pair(totals, PAIRS[4], context)
