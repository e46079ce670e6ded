"""Kernels for the Weibull distribution of ordinary events, and for the maxima that it implies."""

import math

import numpy as np

from xr_raindown._core.numerics.jit import inline, subkernel
from xr_raindown._core.types import Array

#: Shapes are kept within these. Beyond them a sample is a few outliers, or nearly constant.
LEAST_SHAPE, MOST_SHAPE = 0.1, 20.0


@inline
def shape_from_moments(total: float, ranked: float, count: float) -> float:
    """Return w by probability weighted moments (Greenwood et al., 1979), or NaN.

    `ranked` sums each value times the number of values larger than it.
    """
    if count < 2 or not 0 < 2 * ranked < total * (count - 1):
        return math.nan
    shape = math.log(2) / math.log(total * (count - 1) / (2 * ranked))
    return shape if LEAST_SHAPE <= shape <= MOST_SHAPE else math.nan


@inline
def scale_from_mean(mean: float, shape: float) -> float:
    """Return C."""
    return mean / math.gamma(1 + 1 / shape)


@inline
def _log_moment_ratio(shape: float) -> float:
    """Return the log of the mean square over the squared mean. It falls as w rises."""
    return math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape)


@subkernel
def rescale(
    scale: float, shape: float, gamma: float, beta: float, wet: float
) -> tuple[float, float]:
    """Return (C, w) at another spatial scale, by Zorzetto and Marani's eqs. 10 and 11.

    `wet` is the wet fraction at the present scale. With no solution, w is at a limit.
    """
    ratio = (math.exp(_log_moment_ratio(shape)) + (gamma - 1) * wet) / (gamma * beta)
    target, low, high = math.log(max(ratio, 1.0)), LEAST_SHAPE, MOST_SHAPE
    for _ in range(42):
        middle = math.sqrt(low * high)
        if _log_moment_ratio(middle) > target:
            low = middle
        else:
            high = middle
    return scale_from_mean(beta * scale * math.gamma(1 + 1 / shape), low), low


@subkernel
def exceedance(log_excess: float, years: Array, weights: Array) -> tuple[float, float]:
    """Return the chance that a year's maximum passes an excess (eq. 18), and its slope.

    The rows of `years` are N, ln C and w. `weights` sums to 1. The slope is in the log.
    """
    chance = slope = 0.0
    for year in range(len(weights)):
        count, shape = years[0, year], years[2, year]
        if weights[year] > 0 and count > 0:
            reduced = math.exp(min(shape * (log_excess - years[1, year]), 700.0))
            single = min(math.exp(-reduced), 1 - 1e-16)
            any_of = -math.expm1(count * math.log1p(-single))
            chance += weights[year] * any_of
            slope -= weights[year] * (1 - any_of) * count * single / (1 - single) * reduced * shape
    return chance, slope


@subkernel
def excess_at(period: float, years: Array, weights: Array, guess: float) -> float:
    """Return the excess that is passed once in `period` years, starting from `guess` if finite.

    Newton's steps on the Gumbel-like scale are nearly exact, and a bracket guards them.
    """
    wet = typical = 0.0
    for year in range(len(weights)):
        if weights[year] > 0 and years[0, year] > 0:
            wet += weights[year]
            if not guess > 0:
                reduced = math.log1p(years[0, year] * period)
                typical += weights[year] * (years[1, year] + math.log(reduced) / years[2, year])
    if wet * period <= 1:
        return 0.0
    here, low, high = math.log(guess) if guess > 0 else typical / wet, -40.0, 40.0
    target = math.log(-math.log1p(-1 / period))
    for _ in range(100):
        chance, slope = exceedance(here, years, weights)
        if chance * period > 1:
            low = here
        else:
            high = here
        rate = -math.log1p(-min(chance, 1 - 1e-16))
        step = (target - np.log(rate)) * rate * (1 - chance) / slope
        if abs(step) < 1e-5:
            return math.exp(here + step)
        here = here + step if low < here + step < high else (low + high) / 2
    return math.exp(here)
