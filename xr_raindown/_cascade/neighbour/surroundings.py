"""Kernels that read the kind of rain from the coarse cells in a 9 x 9 window.

Four numbers describe each coarse cell, and they hold for all its descendants:

- the *peakedness* is the curvature's share of curvature and gradient together. It is about 0.35
  in fronts, 0.7 in showers and 0.75 in white noise;
- the *contrast* compares the curvature with the rain itself, from 0 to 1;
- *stretch* and *shear* give the direction of bands, as in `predictors.anisotropy`.

Each takes one byte of a uint32, so that one copy spreads all four over a row of parents.
"""

import numpy as np

from xr_raindown._core.numerics.jit import inline, subkernel
from xr_raindown._core.numerics.simd import (
    LANES,
    Lanes,
    fma,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    to_float,
    to_integer,
    zeros,
)
from xr_raindown._core.types import Array

_RADIUS = 4
#: A cell's description depends on the cells up to this far away.
SURROUNDINGS_RADIUS = _RADIUS + 1
_WEIGHTS = np.exp(-0.5 * (np.arange(-_RADIUS, _RADIUS + 1) / 2.5) ** 2).astype(np.float32)
#: Curvature, gradient and depth, all squared, and then the two terms of the structure tensor.
N_TERMS = 5
#: The rows of `terms`: a ring of rows for each term, and then each term's sum along y.
_RING = 2 * _RADIUS + 1
TERM_ROWS = N_TERMS * (_RING + 1)
#: No radar was smoother than this, so smoother input is not taken for another kind of rain.
_MIN_PEAKEDNESS = 0.3


@inline
def _known(value: Lanes) -> Lanes:
    """Replace NaN by zero."""
    return maximum(value, 0) + minimum(value, 0)


@inline
def _byte(share: Lanes) -> Lanes:
    return to_integer(fma(minimum(maximum(share, 0), 1), 254, 0.5))


@inline
def unpack(packed: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the peakedness, the contrast, the stretch and the shear."""
    return (
        to_float(packed & 0xFF) * (1 / 254),
        to_float((packed >> 8) & 0xFF) * (1 / 254),
        fma(to_float((packed >> 16) & 0xFF), 1 / 127, -1),
        fma(to_float(packed >> 24), 1 / 127, -1),
    )


@inline
def _store_terms(window: Array, row: int, j: int, terms: Array) -> None:
    """Store the terms of ``window[row, j + 1]``. A direction with a missing cell adds nothing."""
    centre = load(window, row, j + 1)
    west, east = load(window, row, j), load(window, row, j + 2)
    south, north = load(window, row - 1, j + 1), load(window, row + 1, j + 1)
    bend_x, bend_y = fma(centre, -2, west + east), fma(centre, -2, south + north)
    # Adding 0 times the curvature copies its NaN.
    dx, dy = fma(bend_x, 0, east - west), fma(bend_y, 0, north - south)
    depth = centre * centre
    first = row % _RING * N_TERMS
    store(terms, first, j, maximum(bend_x * bend_x, 0) + maximum(bend_y * bend_y, 0))
    store(terms, first + 1, j, maximum(dx * dx, 0) + maximum(dy * dy, 0))
    store(terms, first + 2, j, maximum(fma(dx, 0, depth), 0) + maximum(fma(dy, 0, depth), 0))
    store(terms, first + 3, j, _known(dx * dx - dy * dy))
    store(terms, first + 4, j, _known(2 * dx * dy))


@inline
def _sum_along_x(terms: Array, term: int, j: int) -> Lanes:
    total = zeros()
    for dx in range(_RING):
        total = fma(load(terms, _RING * N_TERMS + term, j + dx), _WEIGHTS[dx], total)
    return total


@subkernel
def describe_surroundings(
    window: Array, n_rows: int, n_columns: int, terms: Array, packed: Array
) -> None:
    """Describe the cells of `window`, less a border of `SURROUNDINGS_RADIUS`, in `packed`.

    `window` is the square root of the depth in mm, with NaN for gaps. `terms` is work space.
    """
    for row in range(-2 * _RADIUS, n_rows):
        for j in range(0, n_columns + 2 * _RADIUS, LANES):
            _store_terms(window, row + _RING, j, terms)
        if row < 0:
            continue
        for term in range(N_TERMS):
            for j in range(0, n_columns + 2 * _RADIUS, LANES):
                total = zeros()
                for dy in range(_RING):
                    ring_row = (row + 1 + dy) % _RING * N_TERMS + term
                    total = fma(load(terms, ring_row, j), _WEIGHTS[dy], total)
                store(terms, _RING * N_TERMS + term, j, total)
        for j in range(0, n_columns, LANES):
            # The small constant gives a uniform field a middling peakedness and no direction.
            curvature = _sum_along_x(terms, 0, j) + 1e-6
            gradient = _sum_along_x(terms, 1, j) + 1e-6
            peakedness = maximum(curvature / (curvature + gradient), _MIN_PEAKEDNESS)
            contrast = sqrt(curvature / (curvature + _sum_along_x(terms, 2, j) + 1e-3))
            stretch = fma(_sum_along_x(terms, 3, j), 0.5 / gradient, 0.5)
            shear = fma(_sum_along_x(terms, 4, j), 0.5 / gradient, 0.5)
            low_half = _byte(peakedness) + (_byte(contrast) << 8)
            store(packed, row, j, low_half + (_byte(stretch) << 16) + (_byte(shear) << 24))
