"""Kernels for the fits that pool years: the censored Weibull of SMEV, and the GEV.

Both take a cell's largest values in falling order, the year that each came from, and how
many times each year counts. So one sort serves every resample.
"""

import math

import numpy as np

from xr_raindown._core.numerics.jit import allocating_kernel, inline, subkernel
from xr_raindown._core.types import Array
from xr_raindown._mevd.options import MIN_EVENTS
from xr_raindown._mevd.weibull import LEAST_SHAPE, MOST_SHAPE


@allocating_kernel
def falling(tail: Array) -> tuple[Array, Array]:
    """Return the values of (year, rank) that are not NaN, largest first, and their years.

    Give it a copy, so that it compiles once for read-only and for sliced arrays.
    """
    flat = tail.ravel()
    kept = np.flatnonzero(flat == flat)
    order = kept[np.argsort(-flat[kept], kind="mergesort")]
    return flat[order], order // tail.shape[1]


@subkernel
def tail_length(n_events: float, censor: float) -> int:
    """Return how many of the largest events are left after censoring."""
    return int(n_events - math.floor(censor * n_events + 1e-9))


@subkernel
def censored_weibull(
    values: Array, owners: Array, counts: Array, n_events: float, censor: float
) -> tuple[float, float]:
    """Return (C, w) by least squares on Weibull paper (Marra et al., 2019), or NaN.

    The censored events keep their weight in the plotting positions, but not their values.
    """
    wanted, rank = tail_length(n_events, censor), 0
    n = x = y = xx = xy = 0.0
    for entry in range(len(values)):
        if rank >= wanted or values[entry] <= 0:
            break
        for _ in range(min(int(counts[owners[entry]]), wanted - rank)):
            rank += 1
            reduced, depth = math.log(math.log((n_events + 1) / rank)), math.log(values[entry])
            n, x, y = n + 1, x + reduced, y + depth
            xx, xy = xx + reduced * reduced, xy + reduced * depth
    slope = (n * xy - x * y) / (n * xx - x * x)
    if n < MIN_EVENTS or not 1 / MOST_SHAPE <= slope <= 1 / LEAST_SHAPE:
        return math.nan, math.nan
    return math.exp((y - slope * x) / n), 1 / slope


@inline
def _growth(shape: float, log_base: float) -> float:
    """Return (base**shape - 1) / shape, which tends to ln(base) at zero."""
    return math.expm1(shape * log_base) / shape if abs(shape) > 1e-9 else log_base


@subkernel
def gev_by_l_moments(values: Array, owners: Array, counts: Array) -> tuple[float, float, float]:
    """Return location, scale and shape (Hosking, 1990), or NaN. A heavy tail has shape > 0."""
    n = b0 = b1 = b2 = 0.0
    for entry in range(len(values) - 1, -1, -1):
        for _ in range(int(counts[owners[entry]])):
            value = values[entry]
            b0, b1, b2, n = b0 + value, b1 + n * value, b2 + n * (n - 1) * value, n + 1
    b0, b1, b2 = b0 / n, b1 / (n * (n - 1)), b2 / (n * (n - 1) * (n - 2))
    spread = 2 * b1 - b0
    skewness = (6 * b2 - 6 * b1 + b0) / spread
    if n < 3 or not spread > 1e-9 * b0 or not abs(skewness) < 0.98:
        return math.nan, math.nan, math.nan
    low, high = -8.0, 1.0
    for _ in range(45):
        shape = (low + high) / 2
        if 2 * _growth(shape, math.log(3)) / _growth(shape, math.log(2)) - 3 < skewness:
            low = shape
        else:
            high = shape
    log_gamma = math.lgamma(1 - shape)
    scale = spread / (_growth(shape, math.log(2)) * math.exp(log_gamma))
    shift = math.expm1(log_gamma) / shape if abs(shape) > 1e-7 else np.euler_gamma
    return b0 - scale * shift, scale, shape


@inline
def gev_level(period: float, location: float, scale: float, shape: float) -> float:
    """Return the depth that is passed once in `period` years."""
    return location + scale * _growth(shape, -math.log(-math.log1p(-1 / period)))


@inline
def gev_exceedance(depth: float, location: float, scale: float, shape: float) -> float:
    """Return the chance that a year's maximum passes `depth`."""
    reduced = (depth - location) / scale
    if shape * reduced <= -1:
        return 1.0 if shape > 0 else 0.0
    gumbel = math.log1p(shape * reduced) / shape if abs(shape) > 1e-9 else reduced
    return -math.expm1(-math.exp(-gumbel))
