"""Small statistical kernels that several methods use."""

import math

import numpy as np

from xr_raindown._core.numerics.jit import inline, reduction
from xr_raindown._core.types import Array


@reduction
def _sums(first: Array, second: Array) -> tuple[float, ...]:
    count = x = y = xx = yy = xy = 0.0
    for day in range(len(first)):
        both = (first[day] == first[day]) & (second[day] == second[day])
        a, b = np.float64(first[day] if both else 0), np.float64(second[day] if both else 0)
        count, x, y = count + both, x + a, y + b
        xx, yy, xy = xx + a * a, yy + b * b, xy + a * b
    return count, x, y, xx, yy, xy


@inline
def pearson_pair(first: Array, second: Array, min_days: int) -> float:
    """Return the correlation over the days that both have, or NaN for fewer than `min_days`."""
    count, x, y, xx, yy, xy = _sums(first, second)
    spread = (count * xx - x * x) * (count * yy - y * y)
    return (count * xy - x * y) / np.sqrt(spread) if count >= min_days and spread > 0 else np.nan


@inline
def normal_cdf(score: float) -> float:
    """Return the standard normal distribution function."""
    return 0.5 * math.erfc(-score / math.sqrt(2))
