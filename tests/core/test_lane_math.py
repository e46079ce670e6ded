"""The vector exponential and logarithm, against NumPy."""

import numba
import numpy as np
from numpy.testing import assert_allclose

from xr_raindown._core.numerics.lane_math import exp2, log2
from xr_raindown._core.numerics.simd import LANES, load, store


@numba.njit
def _apply(rows):
    for start in range(0, rows.shape[1], LANES):
        store(rows, 0, start, exp2(load(rows, 0, start)))
        store(rows, 1, start, log2(load(rows, 1, start)))


def test_both_are_right_to_five_digits():
    near_one = 1 - np.geomspace(1e-4, 0.5, 512)
    values = np.float32([np.linspace(-30, 30, 1024), [*near_one, *np.geomspace(1e-9, 1e9, 512)]])
    found = values.copy()
    _apply(found)
    assert_allclose(found, [np.exp2(values[0]), np.log2(values[1])], rtol=2e-5)
