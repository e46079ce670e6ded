"""The likelihood of pairs of readings under the v-copula, when most of them may be dry."""

import math

import numpy as np

from xr_raindown._core.numerics.jit import inline, kernel
from xr_raindown._core.numerics.statistics import normal_cdf
from xr_raindown._core.types import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
#: A latent value beyond this has no probability worth the work.
_FAR = 6.5
#: Added to each pair's likelihood, so that one outlier cannot dominate the sum of logs.
_FLOOR = 1e-6


@inline
def _excess_probability(a: float, b: float, rho: float) -> float:
    """Return the bivariate normal CDF at (a, b), less its value under independence.

    That is the density's integral over the correlation r. Putting r = 1 - t**2 removes the
    singularity at r = 1.
    """
    if abs(a) > _FAR or abs(b) > _FAR:
        return 0.0
    start = math.sqrt(1 - rho)
    total = 0.0
    for node in range(len(_NODES)):
        t = start + (1 - start) * (_NODES[node] + 1) / 2
        r = 1 - t * t
        exponent = (2 * r * a * b - a * a - b * b) / (2 * (1 - r * r))
        total += _WEIGHTS[node] * math.exp(exponent) / math.sqrt(1 + r)
    return total * (1 - start) / (2 * math.pi)


@inline
def _both_dry(first: Array, second: Array, rho: float) -> float:
    excess = (
        _excess_probability(first[0], second[0], rho)
        + _excess_probability(first[1], second[1], rho)
        - _excess_probability(first[0], second[1], rho)
        - _excess_probability(first[1], second[0], rho)
    )
    return max(0.0, 1 + excess / float(first[2] * second[2]))


@inline
def _given_latent(latent: float, second: Array, is_dry: bool, rho: float) -> float:
    """Return the second reading's likelihood given N at the first, over its marginal one."""
    std = math.sqrt(1 - rho * rho)
    a, b = (second[0] - rho * latent) / std, (second[1] - rho * latent) / std
    if is_dry:
        return (normal_cdf(b) - normal_cdf(a)) / float(second[2])
    total = 0.0
    if second[2] > 1e-9:
        total += second[2] * math.exp((second[0] ** 2 - a * a) / 2)
    if second[2] < 1 - 1e-9:
        total += (1 - second[2]) * math.exp((second[1] ** 2 - b * b) / 2)
    return total / std


@kernel
def sum_log_likelihoods(readings: Array, is_dry: Array, rho: Array, weights: Array) -> float:
    """Return the weighted sum over pairs of the log likelihood, less that under independence.

    `readings` is (pair, 2, 3). It holds N on the lower and the upper branch, and then the
    probability of the interval between for a dry gauge, or of the lower branch for a wet one.
    `is_dry` is (pair, 2), and a wet reading comes before a dry one.
    """
    total = 0.0
    for pair in range(len(rho)):
        first, second = readings[pair, 0], readings[pair, 1]
        if is_dry[pair, 0]:
            likelihood = _both_dry(first, second, rho[pair])
        else:
            likelihood = 0.0
            for branch in range(2):
                share = 1 - first[2] if branch else first[2]
                if share > 1e-9:
                    given = _given_latent(first[branch], second, is_dry[pair, 1], rho[pair])
                    likelihood += share * given
        total += weights[pair] * math.log(likelihood + _FLOOR)
    return total
