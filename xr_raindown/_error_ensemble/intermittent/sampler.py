"""Draw the latent values at the gauges, when many are dry and closely correlated."""

import math

import numpy as np

from xr_raindown._core.numerics.jit import allocating_kernel, inline, subkernel
from xr_raindown._core.random.draws import subkey, uniform
from xr_raindown._core.types import Array
from xr_raindown._error_ensemble.conditioning import flip_clusters, set_latent

#: Sweeps before the first draw. Each later sweep gives one more.
_BURN_IN = 30
#: After each sweep the dry gauges move together, along this many directions.
_JOINT_MOVES = 8
#: Where every gauge has a branch beyond this, no cluster would ever change to it.
_FAR = 6.0


@subkernel
def _truncated_normal(low: float, high: float, key: np.uint64) -> float:
    """Draw a standard normal value between `low` and `high`, by rejection (Robert, 1995)."""
    sign = -1.0 if low + high < 0 else 1.0
    low, high = (-high, -low) if sign < 0 else (low, high)
    peak = max(low, 0.0)
    rate = (low + math.sqrt(low * low + 4)) / 2
    for attempt in range(0, 200, 2):
        first, second = uniform(key, attempt), uniform(key, attempt + 1)
        if (high - low) * max(peak, 1.0) < 2:
            value = low + first * (high - low)
            if second < math.exp((peak * peak - value * value) / 2):
                return sign * value
        elif low < -0.4:
            value = math.sqrt(-2 * math.log(first)) * math.cos(2 * math.pi * second)
            if low <= value <= high:
                return sign * value
        else:
            value = low - math.log(first) / rate
            if value <= high and second < math.exp(-((value - rate) ** 2) / 2):
                return sign * value
    return sign * peak


@inline
def _move_together(
    latent: Array, gradient: Array, limits: Array, direction: Array, key: np.uint64
) -> None:
    """Make a Gibbs step along ``direction[0]``, whose product with the precision is the other."""
    low, high, slope, curvature = -np.inf, np.inf, 0.0, 0.0
    for gauge in range(len(latent)):
        step = direction[0, gauge]
        slope += step * gradient[gauge]
        curvature += step * direction[1, gauge]
        if abs(step) > 1e-12:
            a = (limits[0, gauge] - latent[gauge]) / step
            b = (limits[1, gauge] - latent[gauge]) / step
            low, high = max(low, min(a, b)), min(high, max(a, b))
    if low < high and curvature > 0:
        mean, std = -slope / curvature, 1 / math.sqrt(curvature)
        distance = mean + std * _truncated_normal((low - mean) / std, (high - mean) / std, key)
        for gauge in range(len(latent)):
            latent[gauge] += distance * direction[0, gauge]
            gradient[gauge] += distance * direction[1, gauge]


@allocating_kernel
def sample_chain(
    limits: Array,
    is_dry: Array,
    precision: Array,
    directions: Array,
    nearest: Array,
    k: float,
    key: np.uint64,
    out: Array,
) -> None:
    """Write successive draws of one Markov chain.

    One gauge at a time can hardly move when its neighbours are close. So each sweep is followed
    by moves of all the dry gauges at once, and by flips of clusters between the branches.

    Parameters
    ----------
    limits : (2, gauge) float64
        The latent values on the lower and the upper branch, in standard deviations. A wet gauge
        takes one of them, and a dry gauge any value between.
    is_dry : (gauge,) bool
        Whether the gauge had no rain.
    precision : (gauge, gauge) float64
        The inverse of the latent values' correlation matrix. It has no unit.
    directions : (dry gauge, 2, gauge) float64
        Each dry gauge's covariance with all gauges given the wet ones, and that times `precision`.
    nearest : (gauge, gauge) int
        Each row lists all gauges by their distance from that one, nearest first.
    k : float
        The slope of the copula's upper branch. It has no unit.
    key : uint64
        The random key of this chain.
    out : (draw, gauge) float64
        Receives the latent values, in standard deviations.
    """
    lower, upper = limits[0], limits[1]
    n_gauges = len(lower)
    latent, gradient = np.zeros(n_gauges), np.zeros(n_gauges)
    is_folded = False
    for gauge in range(n_gauges):
        is_folded |= lower[gauge] > -_FAR and upper[gauge] < _FAR
        if not is_dry[gauge]:
            # The wet gauges start on one branch, since close ones seldom differ.
            odds = k * math.exp(min((upper[gauge] ** 2 - lower[gauge] ** 2) / 2, 600.0))
            value = upper[gauge] if uniform(key, -1) * (1 + odds) < 1 else lower[gauge]
            set_latent(gauge, value, latent, gradient, precision)
    # The dry gauges start at their mean given the wet ones, as far as their limits allow.
    start = np.zeros(n_gauges)
    number = 0
    for gauge in range(n_gauges):
        if is_dry[gauge]:
            for other in range(n_gauges):
                start[gauge] -= directions[number, 0, other] * gradient[other]
            number += 1
    for gauge in range(n_gauges):
        if is_dry[gauge]:
            value = min(max(start[gauge], lower[gauge]), upper[gauge])
            set_latent(gauge, value, latent, gradient, precision)

    for sweep in range(_BURN_IN + len(out)):
        sweep_key = subkey(key, sweep)
        for gauge in range(n_gauges):
            root = math.sqrt(precision[gauge, gauge])
            mean = latent[gauge] - gradient[gauge] / precision[gauge, gauge]
            a, b = (lower[gauge] - mean) * root, (upper[gauge] - mean) * root
            if is_dry[gauge]:
                value = mean + _truncated_normal(a, b, subkey(sweep_key, gauge)) / root
            else:
                odds = k * math.exp(min((b * b - a * a) / 2, 600.0))
                value = upper[gauge] if uniform(sweep_key, gauge) * (1 + odds) < 1 else lower[gauge]
            set_latent(gauge, value, latent, gradient, precision)
        for move in range(min(_JOINT_MOVES, len(directions))):
            move_key = subkey(sweep_key, n_gauges + move)
            direction = directions[int(uniform(move_key, -1) * len(directions))]
            _move_together(latent, gradient, limits, direction, move_key)
        if is_folded:
            flip_clusters(lower, upper, is_dry, precision, nearest, k, sweep_key, latent, gradient)
        if sweep >= _BURN_IN:
            for gauge in range(n_gauges):
                out[sweep - _BURN_IN, gauge] = latent[gauge]
