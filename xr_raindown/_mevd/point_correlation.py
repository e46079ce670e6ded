"""The correlation of rain at a point, and of its averages over pixels (eqs. 12 to 16).

Two points at a distance d have the correlation exp(-alpha d / epsilon) up to d = epsilon, and
(epsilon / (e d)) ** alpha beyond it.
"""

import math

import numpy as np

from xr_raindown._core.numerics.jit import allocating_kernel, subkernel
from xr_raindown._core.types import Array

#: Two pixels of a 3 x 3 lattice are 0 to 2 rows and 0 to 2 columns apart. Their offset is
#: numbered 3 * rows + columns.
N_OFFSETS = 9


def _quadrature(order: int) -> tuple[Array, Array]:
    """Return nodes u on [-1, 1], and weights that include the factor 1 - |u|.

    The correlation has a cusp at zero distance, which falls on u = -1 or u = 0. So each half of
    the interval has its own Gauss-Legendre nodes, which are moved closer to its ends.
    """
    nodes, weights = np.polynomial.legendre.leggauss(order)
    t = (nodes + 1) / 2
    u = t**2 * (3 - 2 * t)
    weights = weights * 3 * t * (1 - t) * (1 - u)
    return np.concatenate([-u, u]), np.concatenate([weights, weights])


_NODES, _WEIGHTS = _quadrature(24)
#: Limits on the logs of epsilon, in pixels, and of alpha. An epsilon far below a pixel no longer
#: changes the pixels' correlations, but gamma0 would keep falling with it.
_LOG_LOWER = np.log([0.1, 1e-4])
_LOG_UPPER = np.log([1e3, 10.0])
#: If all distances are under epsilon, the data fix only alpha / epsilon. A weak penalty on the
#: distance from the starting values, one pixel and `_START_ALPHA`, then makes the answer unique.
_PENALTY = 1e-6
_START_ALPHA = 0.3
#: What `_normal_equations` returns: the cost, its gradient and its Gauss-Newton curvatures, with
#: respect to ln epsilon (E) and ln alpha (A). The derivatives are all halved.
_COST, _SLOPE_E, _SLOPE_A, _CURVATURE_EE, _CURVATURE_EA, _CURVATURE_AA = range(6)


@subkernel
def covariance(
    dy: float, dx: float, height: float, width: float, epsilon: float, alpha: float
) -> tuple[float, float, float]:
    """Return two pixels' covariance over a point's variance, and two slopes of that ratio.

    The slopes are with respect to ln epsilon and ln alpha. At zero offset the ratio is gamma0.

    Parameters
    ----------
    dy, dx : float
        The offset between the pixels' centres, in km.
    height, width : float
        The sides of a pixel, in km.
    epsilon, alpha : float
        The point correlation's distance in km, and its exponent.
    """
    total = slope_epsilon = slope_alpha = 0.0
    # With no offset along an axis the integrand is symmetric, so half of the nodes are enough.
    n_rows = len(_NODES) // 2 if dy == 0 else len(_NODES)
    n_columns = len(_NODES) // 2 if dx == 0 else len(_NODES)
    for row in range(n_rows):
        y = (dy + _NODES[row] * height) / epsilon
        for column in range(n_columns):
            x = (dx + _NODES[column] * width) / epsilon
            squared = x * x + y * y
            # The distance in units of epsilon, up to 1. The correlation is exp(-decay).
            capped_distance = math.sqrt(squared) if squared < 1 else 1.0
            decay = alpha * (capped_distance if squared < 1 else 1 + 0.5 * math.log(squared))
            term = _WEIGHTS[row] * _WEIGHTS[column] * math.exp(-decay)
            total += term
            slope_epsilon += term * alpha * capped_distance
            slope_alpha -= term * decay
    symmetry = len(_NODES) ** 2 / (n_rows * n_columns)
    return symmetry * total, symmetry * slope_epsilon, symmetry * slope_alpha


@allocating_kernel
def _normal_equations(
    estimate: Array, start: Array, observed: Array, n_pairs: Array, height: float, width: float
) -> Array:
    """Return the penalised squared error (eq. 16), its two slopes and its three curvatures.

    Parameters
    ----------
    estimate, start : (2,) float64
        The logs of epsilon (km) and alpha: the values to evaluate, and those of no penalty.
    observed : (offset,) float64
        The mean correlation of pixels at each offset.
    n_pairs : (offset,) float64
        The number of pairs in each mean, which is its weight.
    height, width : float
        The sides of a pixel, in km.
    """
    epsilon, alpha = math.exp(estimate[0]), math.exp(estimate[1])
    variance, variance_slope_e, variance_slope_a = covariance(
        0.0, 0.0, height, width, epsilon, alpha
    )
    shift_e = estimate[0] - start[0]
    shift_a = estimate[1] - start[1]
    sums = np.zeros(6)
    sums[_COST] = _PENALTY * (shift_e**2 + shift_a**2)
    sums[_SLOPE_E] = _PENALTY * shift_e
    sums[_SLOPE_A] = _PENALTY * shift_a
    sums[_CURVATURE_EE] = _PENALTY
    sums[_CURVATURE_AA] = _PENALTY
    for offset in range(1, N_OFFSETS):
        if n_pairs[offset] > 0:
            dy, dx = offset // 3 * height, offset % 3 * width
            pair, pair_slope_e, pair_slope_a = covariance(dy, dx, height, width, epsilon, alpha)
            correlation = pair / variance
            slope_e = (pair_slope_e - correlation * variance_slope_e) / variance
            slope_a = (pair_slope_a - correlation * variance_slope_a) / variance
            error = correlation - observed[offset]
            weight = n_pairs[offset]
            sums[_COST] += weight * (error * error)
            sums[_SLOPE_E] += weight * (error * slope_e)
            sums[_SLOPE_A] += weight * (error * slope_a)
            sums[_CURVATURE_EE] += weight * (slope_e * slope_e)
            sums[_CURVATURE_EA] += weight * (slope_e * slope_a)
            sums[_CURVATURE_AA] += weight * (slope_a * slope_a)
    return sums


@allocating_kernel
def fit_correlation(
    observed: Array, n_pairs: Array, height: float, width: float, epsilon: float, alpha: float
) -> tuple[float, float]:
    """Return (epsilon, alpha) by Levenberg-Marquardt in their logs, or NaN without convergence.

    Parameters
    ----------
    observed : (offset,) float64
        The mean correlation of pixels at each offset.
    n_pairs : (offset,) float64
        The number of pairs in each mean, which is its weight.
    height, width : float
        The sides of a pixel, in km.
    epsilon, alpha : float
        The point correlation's distance in km, and its exponent. Only one that is NaN is fitted.
    """
    is_free = (math.isnan(epsilon), math.isnan(alpha))
    log_pixel_km = math.log(math.sqrt(height * width))
    lower = (_LOG_LOWER[0] + log_pixel_km, _LOG_LOWER[1])
    upper = (_LOG_UPPER[0] + log_pixel_km, _LOG_UPPER[1])
    start = np.empty(2)
    start[0] = log_pixel_km if is_free[0] else math.log(epsilon)
    start[1] = math.log(_START_ALPHA if is_free[1] else alpha)

    estimate = start.copy()
    trial = start.copy()
    step = np.zeros(2)
    damping = 1e-3
    sums = _normal_equations(estimate, start, observed, n_pairs, height, width)
    for _ in range(200):
        # A parameter is held for this step if it is at a limit and downhill leads past that.
        can_move = [
            is_free[k]
            and (estimate[k] > lower[k] if sums[_SLOPE_E + k] > 0 else estimate[k] < upper[k])
            for k in range(2)
        ]
        # Solve the damped 2 x 2 system by Cramer's rule.
        slope_e, slope_a = sums[_SLOPE_E], sums[_SLOPE_A]
        curvature_e = sums[_CURVATURE_EE] * (1 + damping)
        curvature_a = sums[_CURVATURE_AA] * (1 + damping)
        cross = sums[_CURVATURE_EA] if can_move[0] and can_move[1] else 0.0
        determinant = curvature_e * curvature_a - cross * cross
        # The factor can_move makes the step of a held parameter zero.
        step[0] = (cross * slope_a - curvature_a * slope_e) * can_move[0] / determinant
        step[1] = (cross * slope_e - curvature_e * slope_a) * can_move[1] / determinant
        longest = max(abs(step[0]), abs(step[1]))
        if longest < 1e-4:
            if is_free[0]:
                epsilon = math.exp(estimate[0])
            if is_free[1]:
                alpha = math.exp(estimate[1])
            return epsilon, alpha

        for k in range(2):
            if is_free[k]:
                # No step changes a parameter by more than a factor of e.
                moved = estimate[k] + step[k] / max(1.0, longest)
                trial[k] = min(max(moved, lower[k]), upper[k])
        trial_sums = _normal_equations(trial, start, observed, n_pairs, height, width)
        if trial_sums[_COST] < sums[_COST]:
            estimate[0], estimate[1] = trial[0], trial[1]
            sums = trial_sums
            damping /= 3
        else:
            damping = max(10 * damping, 1e-4)
    return math.nan, math.nan
