"""The MEVD for one cell in plain NumPy and SciPy: a check on the kernels, and their rival."""

import numpy as np
from scipy import optimize, special, stats


def yearly_weibull(years):
    """Return N, C and w for each year's daily rain in mm."""
    found = []
    for days in years:
        excess = np.sort(days[days >= 1] - 1.0)
        count, mean = len(excess), excess.mean()
        weighted = np.sum(excess * np.arange(count - 1, -1, -1)) / (count * (count - 1))
        shape = np.log(2) / np.log(mean / (2 * weighted))
        found.append((count, mean / special.gamma(1 + 1 / shape), shape))
    return np.transpose(found)


def levels(count, scale, shape, periods):
    def gap(excess, period):
        return np.mean((1 - np.exp(-((excess / scale) ** shape))) ** count) - 1 + 1 / period

    return 1 + np.array([optimize.brentq(gap, 1e-9, 1e6, (period,)) for period in periods])


def gev_level(maxima, period):
    """By L-moments along the last axis, with Hosking's approximation for the shape."""
    mean, spread, skewness = stats.lmoment(maxima, [1, 2, 3], axis=-1)
    c = 2 / (3 + skewness) - np.log(2) / np.log(3)
    shape = 7.8590 * c + 2.9554 * c**2
    scale = spread * shape / ((1 - 2**-shape) * special.gamma(1 + shape))
    location = mean - scale * (1 - special.gamma(1 + shape)) / shape
    return stats.genextreme.isf(1 / period, shape, location, scale)
