"""Kernels that describe a cell's surroundings, on the square root of rain.

The fit and the cascade both use these, so the quick logarithm biases neither. In each,
`root` has two cells on every side of those described, and column `j` is ``root``'s `j` + 2.
"""

import numpy as np

from xr_raindown._core.numerics.jit import inline, subkernel
from xr_raindown._core.numerics.simd import (
    LANES,
    Lanes,
    absolute,
    fma,
    load,
    maximum,
    reaches,
    store,
    to_bits,
    to_float,
    zeros,
)
from xr_raindown._core.types import Array

#: How far a missing cell looks for values to stand in for it.
FILL_RADIUS = 3
_SQUARES = np.arange(-FILL_RADIUS, FILL_RADIUS + 1) ** 2
_CLOSENESS = np.maximum(_SQUARES[:, None] + _SQUARES, 1).astype(np.float32) ** -3
#: The rows of `sums`.
N_SUMS = 4
_CURVED, _ALONG_X, _ALONG_Y, _CROSSED = range(N_SUMS)


@subkernel
def fill_gaps(window: Array, root: Array, n_rows: int, n_columns: int) -> None:
    """Copy the inside of `window` to `root`, with each NaN replaced by nearby values.

    The nearest values dominate, so a missing neighbour adds almost no difference.
    """
    for row in range(n_rows):
        for j in range(0, n_columns, LANES):
            total = weight = zeros()
            for dy in range(2 * FILL_RADIUS + 1):
                for dx in range(2 * FILL_RADIUS + 1):
                    # NaN fails every comparison, so it adds to neither sum.
                    other = load(window, row + dy, j + dx)
                    total = fma(maximum(other, 0), _CLOSENESS[dy, dx], total)
                    weight = fma(reaches(other, 0), _CLOSENESS[dy, dx], weight)
            value = load(window, row + FILL_RADIUS, j + FILL_RADIUS)
            stand_in = (1 - reaches(value, 0)) * total / (weight + 1e-20)
            store(root, row, j, maximum(value, 0) + stand_in)


@subkernel
def sum_columns(root: Array, row: int, count: int, sums: Array) -> None:
    """Sum curvature and squared gradients over three rows, for three cells to share."""
    for j in range(0, count + 2, LANES):
        below, centre = load(root, row - 2, j + 1), load(root, row - 1, j + 1)
        curved = along_x = along_y = crossed = zeros()
        for y in range(row - 1, row + 2):
            west, east, above = load(root, y, j), load(root, y, j + 2), load(root, y + 1, j + 1)
            curved = curved + absolute(fma(centre, -2, west + east))
            curved = curved + absolute(fma(centre, -2, below + above))
            dx, dy = east - west, above - below
            along_x, along_y, crossed = (
                fma(dx, dx, along_x),
                fma(dy, dy, along_y),
                fma(dx, dy, crossed),
            )
            below, centre = centre, above
        store(sums, _CURVED, j, curved)
        store(sums, _ALONG_X, j, along_x)
        store(sums, _ALONG_Y, j, along_y)
        store(sums, _CROSSED, j, crossed)


@inline
def _over_nine(sums: Array, plane: int, j: int) -> Lanes:
    return load(sums, plane, j) + load(sums, plane, j + 1) + load(sums, plane, j + 2)


@inline
def grain(sums: Array, j: int) -> tuple[Lanes, Lanes]:
    """Return stretch and shear: the 3 x 3 structure tensor's deviator over its trace."""
    xx, yy = _over_nine(sums, _ALONG_X, j), _over_nine(sums, _ALONG_Y, j)
    inverse = 1 / (xx + yy + 1e-5)
    return (xx - yy) * inverse, 2 * _over_nine(sums, _CROSSED, j) * inverse


@inline
def _log2(value: Lanes) -> Lanes:
    """Within 0.01 of log2, from the float's bits."""
    bits = to_bits(value)
    fraction = to_float(bits & 0x7FFFFF) * 2.0**-23
    return fma(0.3466 * fraction, 1 - fraction, fma(to_float(bits), 2.0**-23, -127))


@inline
def predictors(
    root: Array, row: int, j: int, sums: Array, floors: Array
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the logs of depth, slope and curvature, and nearness to the edge of rain."""
    centre = load(root, row, j + 2)
    slope = absolute(load(root, row, j + 1) - centre) + absolute(load(root, row, j + 3) - centre)
    for x in range(1, 4):
        below, above = load(root, row - 1, j + x), load(root, row + 1, j + x)
        slope = slope + (absolute(below - centre) + absolute(above - centre))
    slope = maximum(slope * (1 / 8), floors[0] * centre)
    curvature = maximum(_over_nine(sums, _CURVED, j) * (1 / 9), floors[1] * centre)
    edge = slope / (slope + centre + 1e-6)
    return _log2(centre + 0.1), _log2(slope + 0.001), _log2(curvature + 0.001), edge
