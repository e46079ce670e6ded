"""Kernels for the fits that pool years: the censored Weibull of SMEV, and the GEV.

Both take a cell's largest `values` in descending order, the `source_years` that they came from,
and `year_counts`, the number of times that each year is in the sample. A resample changes only
the counts, so one sort serves all resamples.
"""

import math

import numpy as np

from xr_raindown._core.numerics.jit import allocating_kernel, inline, subkernel
from xr_raindown._core.types import Array
from xr_raindown._mevd.options import MIN_EVENTS
from xr_raindown._mevd.weibull import MAX_SHAPE, MIN_SHAPE


@allocating_kernel
def sort_descending(tail: Array) -> tuple[Array, Array]:
    """Return the values of (year, rank) that are not NaN, largest first, and their years.

    Pass a copy. Otherwise numba compiles this again for read-only and for sliced arrays.
    """
    values, years = np.empty(tail.size), np.empty(tail.size, np.int64)
    count = 0
    for year in range(len(tail)):
        for value in tail[year]:
            if not math.isnan(value):
                values[count], years[count] = value, year
                count += 1
    # A merge sort, which keeps ties in order. numba's own takes seconds to compile.
    merged_values, merged_years = values.copy(), years.copy()
    width = 1
    while width < count:
        for start in range(0, count, 2 * width):
            middle, stop = min(start + width, count), min(start + 2 * width, count)
            left, right = start, middle
            for place in range(start, stop):
                from_left = right == stop or (left < middle and values[left] >= values[right])
                source = left if from_left else right
                merged_values[place], merged_years[place] = values[source], years[source]
                left += from_left
                right += not from_left
        values, merged_values = merged_values, values
        years, merged_years = merged_years, years
        width *= 2
    return values[:count], years[:count]


@subkernel
def tail_length(n_events: float, censor: float) -> int:
    """Return how many of the largest events are left after censoring."""
    return int(n_events - math.floor(censor * n_events + 1e-9))


@subkernel
def censored_weibull(
    values: Array, source_years: Array, year_counts: Array, n_events: float, censor: float
) -> tuple[float, float]:
    """Return (C, w) by least squares on Weibull paper (Marra et al., 2019), or NaN.

    The censored events count in the plotting positions, but their values are not fitted.
    """
    n_tail = tail_length(n_events, censor)
    rank = 0
    n = sum_x = sum_y = sum_xx = sum_xy = 0.0
    for index in range(len(values)):
        if rank >= n_tail or values[index] <= 0:
            break
        for _ in range(min(int(year_counts[source_years[index]]), n_tail - rank)):
            rank += 1
            # On these axes a Weibull is the line y = ln C + x / w.
            x = math.log(math.log((n_events + 1) / rank))
            y = math.log(values[index])
            n += 1
            sum_x += x
            sum_y += y
            sum_xx += x * x
            sum_xy += x * y
    slope = (n * sum_xy - sum_x * sum_y) / (n * sum_xx - sum_x * sum_x)
    if n < MIN_EVENTS or not 1 / MAX_SHAPE <= slope <= 1 / MIN_SHAPE:
        return math.nan, math.nan
    return math.exp((sum_y - slope * sum_x) / n), 1 / slope


@inline
def _box_cox(shape: float, log_base: float) -> float:
    """Return (base**shape - 1) / shape, which tends to ln(base) as the shape tends to zero."""
    return math.expm1(shape * log_base) / shape if abs(shape) > 1e-9 else log_base


@subkernel
def gev_by_l_moments(
    values: Array, source_years: Array, year_counts: Array
) -> tuple[float, float, float]:
    """Return location, scale and shape (Hosking, 1990), or NaN. A heavy tail has shape > 0."""
    # b0, b1 and b2 are the probability weighted moments, summed from the smallest value up.
    n = b0 = b1 = b2 = 0.0
    for index in range(len(values) - 1, -1, -1):
        for _ in range(int(year_counts[source_years[index]])):
            value = values[index]
            b0 += value
            b1 += n * value
            b2 += n * (n - 1) * value
            n += 1
    b0 /= n
    b1 /= n * (n - 1)
    b2 /= n * (n - 1) * (n - 2)
    l_scale = 2 * b1 - b0
    l_skewness = (6 * b2 - 6 * b1 + b0) / l_scale
    if n < 3 or not l_scale > 1e-9 * b0 or not abs(l_skewness) < 0.98:
        return math.nan, math.nan, math.nan

    # Bisect for the shape that has this L-skewness.
    low, high = -8.0, 1.0
    for _ in range(45):
        shape = (low + high) / 2
        if 2 * _box_cox(shape, math.log(3)) / _box_cox(shape, math.log(2)) - 3 < l_skewness:
            low = shape
        else:
            high = shape
    log_gamma = math.lgamma(1 - shape)
    scale = l_scale / (_box_cox(shape, math.log(2)) * math.exp(log_gamma))
    standard_mean = math.expm1(log_gamma) / shape if abs(shape) > 1e-7 else np.euler_gamma
    return b0 - scale * standard_mean, scale, shape


@inline
def gev_level(period: float, location: float, scale: float, shape: float) -> float:
    """Return the depth that is passed once in `period` years."""
    return location + scale * _box_cox(shape, -math.log(-math.log1p(-1 / period)))


@inline
def gev_exceedance(depth: float, location: float, scale: float, shape: float) -> float:
    """Return the probability that a year's maximum passes `depth`."""
    reduced = (depth - location) / scale
    if shape * reduced <= -1:
        # The depth is below the lower end of a heavy tail, or above the upper end of a light one.
        return 1.0 if shape > 0 else 0.0
    gumbel = math.log1p(shape * reduced) / shape if abs(shape) > 1e-9 else reduced
    return -math.expm1(-math.exp(-gumbel))
