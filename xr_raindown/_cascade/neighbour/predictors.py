"""Kernels that describe a cell's surroundings: anisotropy, slope, curvature and the edge of rain.

They work on `root`, the square root of the depth in mm. It has two extra cells on every side of
those described, so the cell in column `j` is ``root[row, j + 2]``. The fit and the cascade share
these kernels, so the error of the approximate logarithm is the same in both and causes no bias.
"""

import numpy as np

from xr_raindown._cascade.neighbour.parameters import constants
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

#: A missing cell is filled from the values up to this many cells away.
FILL_RADIUS = 3
_SQUARED_OFFSETS = np.arange(-FILL_RADIUS, FILL_RADIUS + 1) ** 2
_SQUARED_DISTANCES = _SQUARED_OFFSETS[:, None] + _SQUARED_OFFSETS
_FILL_WEIGHTS = np.maximum(_SQUARED_DISTANCES, 1).astype(np.float32) ** -3
#: The rows of `sums`: the curvature, and the three products of the gradients along x and y.
N_SUMS = 4
_CURVATURE, _XX, _YY, _XY = constants(range(N_SUMS))


@subkernel
def fill_gaps(window: Array, root: Array, n_rows: int, n_columns: int) -> None:
    """Copy `window`, less a border of `FILL_RADIUS`, to `root`, and fill each NaN on the way.

    The filling is an inverse-distance mean in which the nearest values dominate. So a missing
    neighbour differs very little from the cell beside it.
    """
    for row in range(n_rows):
        for j in range(0, n_columns, LANES):
            value = load(window, row + FILL_RADIUS, j + FILL_RADIUS)
            n_known = 0
            for lane in range(LANES):
                n_known += window[row + FILL_RADIUS, j + FILL_RADIUS + lane] >= 0
            if n_known == LANES:
                store(root, row, j, value)
                continue
            total = weight = zeros()
            for dy in range(2 * FILL_RADIUS + 1):
                for dx in range(2 * FILL_RADIUS + 1):
                    # NaN fails every comparison, so it adds to neither sum.
                    other = load(window, row + dy, j + dx)
                    total = fma(maximum(other, 0), _FILL_WEIGHTS[dy, dx], total)
                    weight = fma(reaches(other, 0), _FILL_WEIGHTS[dy, dx], weight)
            filling = (1 - reaches(value, 0)) * total / (weight + 1e-20)
            store(root, row, j, maximum(value, 0) + filling)


@subkernel
def sum_columns(root: Array, row: int, left: int, n_columns: int, sums: Array) -> None:
    """Sum the curvature and the products of gradients over the three rows around `row`.

    Three adjacent columns of `sums` then make a 3 x 3 sum, so each is used by three cells.
    The first three belong to the cell in column `left`.
    """
    for place in range(0, n_columns + 2, LANES):
        j = left + place
        south, centre = load(root, row - 2, j + 1), load(root, row - 1, j + 1)
        curvature = xx = yy = xy = zeros()
        for y in range(row - 1, row + 2):
            west, east, north = load(root, y, j), load(root, y, j + 2), load(root, y + 1, j + 1)
            curvature = curvature + absolute(fma(centre, -2, west + east))
            curvature = curvature + absolute(fma(centre, -2, south + north))
            dx, dy = east - west, north - south
            xx, yy, xy = fma(dx, dx, xx), fma(dy, dy, yy), fma(dx, dy, xy)
            south, centre = centre, north
        store(sums, _CURVATURE, place, curvature)
        store(sums, _XX, place, xx)
        store(sums, _YY, place, yy)
        store(sums, _XY, place, xy)


@inline
def _sum_3x3(sums: Array, quantity: int, j: int) -> Lanes:
    return load(sums, quantity, j) + load(sums, quantity, j + 1) + load(sums, quantity, j + 2)


@inline
def mean_curvature(sums: Array, j: int) -> Lanes:
    """Return the absolute second differences along x and y, averaged over 3 x 3 cells."""
    return _sum_3x3(sums, _CURVATURE, j) * (1 / 9)


@inline
def anisotropy(sums: Array, j: int) -> tuple[Lanes, Lanes]:
    """Return stretch and shear, which give the direction and strength of bands of rain.

    They are the two traceless terms of the 3 x 3 structure tensor, divided by its trace.
    """
    xx, yy = _sum_3x3(sums, _XX, j), _sum_3x3(sums, _YY, j)
    inverse_trace = 1 / (xx + yy + 1e-5)
    return (xx - yy) * inverse_trace, 2 * _sum_3x3(sums, _XY, j) * inverse_trace


@inline
def _log2(value: Lanes) -> Lanes:
    """Approximate log2 to within 0.01, from the float's bits."""
    bits = to_bits(value)
    fraction = to_float(bits & 0x7FFFFF) * 2.0**-23
    return fma(0.3466 * fraction, 1 - fraction, fma(to_float(bits), 2.0**-23, -127))


@inline
def noise_predictors(
    root: Array, row: int, j: int, curvature: Lanes, floors: Array
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the four predictors of the noise's size.

    They are log2 of `root`, of its slope and of its curvature, and a term that rises from 0 to 1
    at the edge of rain. `floors` is one level of `Parameters.roughness_floors`.
    """
    centre = load(root, row, j + 2)
    slope = absolute(load(root, row, j + 1) - centre) + absolute(load(root, row, j + 3) - centre)
    for x in range(1, 4):
        south, north = load(root, row - 1, j + x), load(root, row + 1, j + x)
        slope = slope + (absolute(south - centre) + absolute(north - centre))
    slope = maximum(slope * (1 / 8), floors[0] * centre)
    curvature = maximum(curvature, floors[1] * centre)
    edge = slope / (slope + centre + 1e-6)
    return _log2(centre + 0.1), _log2(slope + 0.001), _log2(curvature + 0.001), edge
