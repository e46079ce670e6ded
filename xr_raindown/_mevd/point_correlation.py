"""The correlation of rain at a point, and of its averages over pixels (eqs. 12 to 16)."""

import math

import numpy as np

from xr_raindown._core.numerics.jit import allocating_kernel, subkernel
from xr_raindown._core.types import Array

#: Offsets (rows, columns) between two pixels of a 3 x 3 lattice are 3 * rows + columns.
N_OFFSETS = 9


def _quadrature(order: int) -> tuple[Array, Array]:
    """Return nodes on [-1, 1] and weights that include the triangle 1 - |u|.

    The correlation has a cusp at zero distance, which falls on -1 or 0, so each half has
    Gauss-Legendre nodes of its own, drawn towards its ends.
    """
    nodes, weights = np.polynomial.legendre.leggauss(order)
    even = (nodes + 1) / 2
    half = even**2 * (3 - 2 * even)
    weights = weights * 3 * even * (1 - even) * (1 - half)
    return np.concatenate([-half, half]), np.concatenate([weights, weights])


_NODES, _WEIGHTS = _quadrature(24)
#: Limits on epsilon, in pixels, and on alpha. Far below a pixel epsilon no longer shows in the
#: pixels' correlations, yet gamma0 would keep falling with it.
_LOWER, _UPPER = np.log([0.1, 1e-4]), np.log([1e3, 10.0])
#: Where all distances are under epsilon only alpha / epsilon matters. This faint pull
#: towards epsilon = the pixel's size and alpha = 0.3 then picks one answer.
_PULL, _USUAL_ALPHA = 1e-6, 0.3


@subkernel
def covariance(
    dy: float, dx: float, height: float, width: float, epsilon: float, alpha: float
) -> tuple[float, float, float]:
    """Return two pixels' covariance over a point's variance, with lengths in km.

    Its slopes in ln epsilon and ln alpha follow. At zero offset it is gamma0.
    """
    total = by_epsilon = by_alpha = 0.0
    # With no offset along an axis, its two halves are alike, and one serves for both.
    rows, columns = len(_NODES) // (1 + (dy == 0)), len(_NODES) // (1 + (dx == 0))
    for j in range(rows):
        y = (dy + _NODES[j] * height) / epsilon
        for i in range(columns):
            x = (dx + _NODES[i] * width) / epsilon
            squared = x * x + y * y
            pull = math.sqrt(squared) if squared < 1 else 1.0
            decay = alpha * (pull if squared < 1 else 1 + 0.5 * math.log(squared))
            part = _WEIGHTS[j] * _WEIGHTS[i] * math.exp(-decay)
            total += part
            by_epsilon += part * alpha * pull
            by_alpha -= part * decay
    copies = len(_NODES) ** 2 / (rows * columns)
    return copies * total, copies * by_epsilon, copies * by_alpha


@allocating_kernel
def _normal_equations(
    point: Array, start: Array, observed: Array, pairs: Array, height: float, width: float
) -> Array:
    """Return the squared error (eq. 16), its two slopes, and three Gauss-Newton curvatures."""
    epsilon, alpha = math.exp(point[0]), math.exp(point[1])
    own = covariance(0.0, 0.0, height, width, epsilon, alpha)
    sums, away = np.zeros(6), (point[0] - start[0], point[1] - start[1])
    sums[0], sums[3], sums[5] = _PULL * (away[0] ** 2 + away[1] ** 2), _PULL, _PULL
    sums[1], sums[2] = _PULL * away[0], _PULL * away[1]
    for offset in range(1, N_OFFSETS):
        if pairs[offset] > 0:
            apart = covariance(
                offset // 3 * height, offset % 3 * width, height, width, epsilon, alpha
            )
            model = apart[0] / own[0]
            a, b = (apart[1] - model * own[1]) / own[0], (apart[2] - model * own[2]) / own[0]
            error = model - observed[offset]
            terms = (error * error, error * a, error * b, a * a, a * b, b * b)
            for term in range(6):
                sums[term] += pairs[offset] * terms[term]
    return sums


@allocating_kernel
def fit_correlation(
    observed: Array, pairs: Array, height: float, width: float, epsilon: float, alpha: float
) -> tuple[float, float]:
    """Fit whichever of `epsilon` and `alpha` is NaN to the mean correlation at each offset.

    This is Levenberg-Marquardt in their logs. It returns NaN if that does not settle.
    """
    free = (math.isnan(epsilon), math.isnan(alpha))
    start = np.empty(2)
    start[0] = math.log(math.sqrt(height * width) if free[0] else epsilon)
    start[1] = math.log(_USUAL_ALPHA if free[1] else alpha)
    pixel = math.log(math.sqrt(height * width))
    lower, upper = (_LOWER[0] + pixel, _LOWER[1]), (_UPPER[0] + pixel, _UPPER[1])
    point, trial, step, damping = start.copy(), start.copy(), np.zeros(2), 1e-3
    sums = _normal_equations(point, start, observed, pairs, height, width)
    for _ in range(200):
        # A parameter that presses against its limit stays there for this step.
        moves = [
            free[k] and (point[k] > lower[k] if sums[1 + k] > 0 else point[k] < upper[k])
            for k in range(2)
        ]
        first, second = sums[3] * (1 + damping), sums[5] * (1 + damping)
        cross = sums[4] if moves[0] and moves[1] else 0.0
        step[0] = (cross * sums[2] - second * sums[1]) * moves[0] / (first * second - cross * cross)
        step[1] = (cross * sums[1] - first * sums[2]) * moves[1] / (first * second - cross * cross)
        longest = max(abs(step[0]), abs(step[1]))
        if longest < 1e-4:
            epsilon = math.exp(point[0]) if free[0] else epsilon
            return epsilon, math.exp(point[1]) if free[1] else alpha
        for k in range(2):
            if free[k]:
                trial[k] = min(max(point[k] + step[k] / max(1.0, longest), lower[k]), upper[k])
        tried = _normal_equations(trial, start, observed, pairs, height, width)
        if tried[0] < sums[0]:
            point[0], point[1], sums, damping = trial[0], trial[1], tried, damping / 3
        else:
            damping = max(10 * damping, 1e-4)
    return math.nan, math.nan
