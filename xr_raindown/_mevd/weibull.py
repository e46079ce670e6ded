"""Kernels for the Weibull distribution of ordinary events, and for the maxima that it implies.

An excess is a wet period's total less the threshold, in mm.
"""

import math

import numpy as np

from xr_raindown._core.numerics.jit import inline, subkernel
from xr_raindown._core.types import Array

#: A shape below this range means a sample of a few outliers, and one above it a near constant.
MIN_SHAPE, MAX_SHAPE = 0.1, 20.0
#: The rows of a `mixture`, which has a column for each year: N, ln C and w.
N_ROW, LOG_SCALE_ROW, SHAPE_ROW = range(3)


@inline
def shape_from_moments(total: float, rank_weighted: float, count: float) -> float:
    """Return w by probability weighted moments (Greenwood et al., 1979), or NaN.

    `total` is the sum of `count` values. `rank_weighted` is the sum of each value times the
    number of values larger than it.
    """
    if count < 2 or not 0 < 2 * rank_weighted < total * (count - 1):
        return math.nan
    shape = math.log(2) / math.log(total * (count - 1) / (2 * rank_weighted))
    return shape if MIN_SHAPE <= shape <= MAX_SHAPE else math.nan


@inline
def scale_from_mean(mean: float, shape: float) -> float:
    """Return C for a Weibull with this mean and shape."""
    return mean / math.gamma(1 + 1 / shape)


@inline
def _log_moment_ratio(shape: float) -> float:
    """Return the log of the mean square over the squared mean. It falls as w rises."""
    return math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape)


@subkernel
def rescale(
    scale: float, shape: float, gamma: float, beta: float, wet_fraction: float
) -> tuple[float, float]:
    """Return (C, w) at another spatial scale, by Zorzetto and Marani's eqs. 10 and 11.

    `wet_fraction` is that at the present scale. If the equations have no solution, w ends up at
    `MIN_SHAPE` or `MAX_SHAPE`.
    """
    ratio = (math.exp(_log_moment_ratio(shape)) + (gamma - 1) * wet_fraction) / (gamma * beta)
    target = math.log(max(ratio, 1.0))
    # Bisect in ln w.
    low, high = MIN_SHAPE, MAX_SHAPE
    for _ in range(42):
        middle = math.sqrt(low * high)
        if _log_moment_ratio(middle) > target:
            low = middle
        else:
            high = middle
    new_shape = low
    new_mean = beta * scale * math.gamma(1 + 1 / shape)
    return scale_from_mean(new_mean, new_shape), new_shape


@subkernel
def exceedance(log_excess: float, mixture: Array, weights: Array) -> tuple[float, float]:
    """Return the probability that a year's maximum passes an excess (eq. 18), and its slope.

    The years' `weights` sum to 1. The slope is with respect to `log_excess`.
    """
    probability = slope = 0.0
    for year in range(len(weights)):
        n_wet = mixture[N_ROW, year]
        shape = mixture[SHAPE_ROW, year]
        if weights[year] > 0 and n_wet > 0:
            # The reduced variate is (excess / C) ** w.
            reduced = math.exp(min(shape * (log_excess - mixture[LOG_SCALE_ROW, year]), 700.0))
            # The probabilities that one event passes the excess, and that any in the year does.
            p_one = min(math.exp(-reduced), 1 - 1e-16)
            p_any = -math.expm1(n_wet * math.log1p(-p_one))
            probability += weights[year] * p_any
            slope -= weights[year] * (1 - p_any) * n_wet * p_one / (1 - p_one) * reduced * shape
    return probability, slope


@subkernel
def excess_at(period: float, mixture: Array, weights: Array, guess: float) -> float:
    """Return the excess that is passed once in `period` years.

    The search starts from `guess` if that is positive, and otherwise from the mean of rough
    answers for the single years.
    """
    rainy_share = rough_log_excess = 0.0
    for year in range(len(weights)):
        if weights[year] > 0 and mixture[N_ROW, year] > 0:
            rainy_share += weights[year]
            if not guess > 0:
                reduced = math.log1p(mixture[N_ROW, year] * period)
                log_growth = math.log(reduced) / mixture[SHAPE_ROW, year]
                rough_log_excess += weights[year] * (mixture[LOG_SCALE_ROW, year] + log_growth)
    if rainy_share * period <= 1:
        # A year with any rain at all is rarer than the period.
        return 0.0

    # Newton's method on ln(-ln(1 - probability)), which is nearly linear in the log excess.
    # A step that would leave the bracket is replaced by bisection.
    log_excess = math.log(guess) if guess > 0 else rough_log_excess / rainy_share
    low, high = -40.0, 40.0
    target = math.log(-math.log1p(-1 / period))
    for _ in range(100):
        probability, slope = exceedance(log_excess, mixture, weights)
        if probability * period > 1:
            low = log_excess
        else:
            high = log_excess
        rate = -math.log1p(-min(probability, 1 - 1e-16))
        step = (target - np.log(rate)) * rate * (1 - probability) / slope
        if abs(step) < 1e-5:
            return math.exp(log_excess + step)
        log_excess = log_excess + step if low < log_excess + step < high else (low + high) / 2
    return math.exp(log_excess)
