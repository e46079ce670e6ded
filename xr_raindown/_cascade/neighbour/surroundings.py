"""Kernels that read the kind of rain from the coarse cells in a 9 x 9 window.

Three measures describe each coarse cell, and they hold for all its descendants. They come from
weighted means of the squared curvature, the squared gradient and the depth:

- the *peakedness* is the curvature's share of curvature and gradient together. It is about 0.35
  in fronts, 0.7 in showers and 0.75 in white noise;
- the *contrast* is log2 of the curvature relative to the rain itself. It is near 0 for lone
  showers on dry ground, and -2 for widespread rain;
- the *wetness* is log2 of the square root of the depth in mm at which most of the water falls.
"""

import numpy as np

from xr_raindown._cascade.neighbour.parameters import constants
from xr_raindown._core.numerics.jit import inline, kernel, subkernel
from xr_raindown._core.numerics.lane_math import log2
from xr_raindown._core.numerics.simd import LANES, Lanes, fma, load, maximum, minimum, store, zeros
from xr_raindown._core.types import Array

_RADIUS = 4
#: A cell's description depends on the cells up to this far away.
SURROUNDINGS_RADIUS = _RADIUS + 1
_WEIGHTS = np.exp(-0.5 * (np.arange(-_RADIUS, _RADIUS + 1) / 2.5) ** 2).astype(np.float32)
_N_TERMS = 4
_CURVATURE, _GRADIENT, _DEPTH, _SQUARED_DEPTH = constants(range(_N_TERMS))
#: The rows of `terms`: a ring of rows for each term, and then each term's sum along y.
_RING = 2 * _RADIUS + 1
TERM_ROWS = _N_TERMS * (_RING + 1)
#: The measures are held to the range that the radars showed.
_MIN_PEAKEDNESS, _MAX_PEAKEDNESS, _MIN_CONTRAST = 0.25, 0.8, -3.0
_MIN_WETNESS, _MAX_WETNESS = -1.5, 3.5
#: They are then counted from these usual values, at which they leave the noise as it is.
_USUAL_PEAKEDNESS, _USUAL_CONTRAST, _USUAL_WETNESS = 0.5, -1.2, 1.0


@inline
def _store_terms(window: Array, row: int, j: int, terms: Array) -> None:
    """Store the terms of ``window[row, j + 1]``. A direction with a missing cell adds nothing."""
    centre = load(window, row, j + 1)
    west, east = load(window, row, j), load(window, row, j + 2)
    south, north = load(window, row - 1, j + 1), load(window, row + 1, j + 1)
    bend_x, bend_y = fma(centre, -2, west + east), fma(centre, -2, south + north)
    # Adding 0 times the curvature copies its NaN, and `maximum` turns NaN into 0.
    dx, dy = fma(bend_x, 0, east - west), fma(bend_y, 0, north - south)
    depth = maximum(centre * centre, 0)
    first = row % _RING * _N_TERMS
    store(terms, first + _CURVATURE, j, maximum(bend_x * bend_x, 0) + maximum(bend_y * bend_y, 0))
    store(terms, first + _GRADIENT, j, maximum(dx * dx, 0) + maximum(dy * dy, 0))
    store(terms, first + _DEPTH, j, depth)
    store(terms, first + _SQUARED_DEPTH, j, depth * depth)


@inline
def _window_sum(terms: Array, term: int, j: int) -> Lanes:
    # The small start gives a uniform field a middling peakedness.
    total = zeros() + 1e-9
    for dx in range(_RING):
        total = fma(load(terms, _RING * _N_TERMS + term, j + dx), _WEIGHTS[dx], total)
    return total


@kernel
def describe_surroundings(
    window: Array, n_rows: int, n_columns: int, terms: Array, kinds: Array
) -> None:
    """Describe the cells of `window`, less a border of `SURROUNDINGS_RADIUS`.

    `window` is the square root of the depth in mm, with NaN for gaps, and `terms` is work space.
    `kinds` is the (row, measure, column) output.
    """
    for row in range(-2 * _RADIUS, n_rows):
        for j in range(0, n_columns + 2 * _RADIUS, LANES):
            _store_terms(window, row + _RING, j, terms)
        if row < 0:
            continue
        for term in range(_N_TERMS):
            for j in range(0, n_columns + 2 * _RADIUS, LANES):
                total = zeros()
                for dy in range(_RING):
                    ring_row = (row + 1 + dy) % _RING * _N_TERMS + term
                    total = fma(load(terms, ring_row, j), _WEIGHTS[dy], total)
                store(terms, _RING * _N_TERMS + term, j, total)
        for j in range(0, n_columns, LANES):
            curvature, depth = _window_sum(terms, _CURVATURE, j), _window_sum(terms, _DEPTH, j)
            peakedness = curvature / (curvature + _window_sum(terms, _GRADIENT, j))
            contrast = 0.5 * log2(curvature / fma(depth, 2, curvature))
            wetness = 0.5 * log2(_window_sum(terms, _SQUARED_DEPTH, j) / (depth + 1e-6))
            peakedness = minimum(maximum(peakedness, _MIN_PEAKEDNESS), _MAX_PEAKEDNESS)
            wetness = minimum(maximum(wetness, _MIN_WETNESS), _MAX_WETNESS)
            store(kinds[row], 0, j, peakedness - _USUAL_PEAKEDNESS)
            store(kinds[row], 1, j, maximum(contrast, _MIN_CONTRAST) - _USUAL_CONTRAST)
            store(kinds[row], 2, j, wetness - _USUAL_WETNESS)


def kinds_of_rain(frame: Array) -> Array:
    """Return the (measure, y, x) description of every cell of a frame of depths in mm."""
    height, width = frame.shape
    border = SURROUNDINGS_RADIUS
    padding = [(border, border), (border, border + LANES)]
    window = np.pad(np.sqrt(frame, dtype=np.float32, order="C"), padding, constant_values=np.nan)
    terms = np.zeros((TERM_ROWS, window.shape[1]), np.float32)
    kinds = np.empty((height, 3, width + LANES), np.float32)
    describe_surroundings(window, height, width, terms, kinds)
    return kinds[..., :width].swapaxes(0, 1)


@subkernel
def spread_gains(kinds: Array, slopes: Array, cells: Array, n_parents: int, gains: Array) -> None:
    """Write what the kind of rain adds to log2 of the noise's size, for a row of parents.

    `kinds` is one row of `describe_surroundings`, and `cells` each parent's column in it.
    The result is the first row of `gains`, whose second is work space.
    """
    for j in range(np.int64(cells[0]), np.int64(cells[n_parents - 1]) + 1, LANES):
        gain = fma(load(kinds, 0, j), slopes[0], load(kinds, 1, j) * slopes[1])
        store(gains, 1, j, fma(load(kinds, 2, j), slopes[2], gain))
    by_parent, by_cell = gains[0], gains[1]
    for j in range(n_parents):
        by_parent[j] = by_cell[cells[j]]
