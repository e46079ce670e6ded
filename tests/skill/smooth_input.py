"""Downscale a stand-in for a model's rain: coarsened radar, smoothed by a Gaussian of one cell."""

from functools import cache

import numpy as np
from scipy import ndimage

from tests.helpers import reference

#: Each file's label and factor.
RADARS = {"radar_germany_5min": ("Germany", 16), "radar_iowa_hourly": ("Iowa", 8)}


@cache
def hours(name):
    """Return hourly radar in whole cells, its cells' means, and those smoothed."""
    rain, factor = reference.load_rain(name), RADARS[name][1]
    rain = rain[:, : rain.shape[1] // factor * factor, : rain.shape[2] // factor * factor]
    if name == "radar_germany_5min":
        rain = rain.rain.coarsen_mass(time="1h", boundary="trim")
    coarse = rain.rain.coarsen_mass(factor)
    total, weight = (
        ndimage.gaussian_filter(np.float32(values), (0, 1, 1))
        for values in (coarse.fillna(0), coarse.notnull())
    )
    smooth = coarse.copy(data=total / weight.clip(1e-9)).where(coarse.notnull())
    return rain, coarse, smooth


def days(rain, parity):
    return rain[np.arange(len(rain)) // 24 % 2 == parity]


def ratios(name, method, members=4, **options):
    """Return the 99.99th percentile and the wet area on odd days, over the radar's.

    `method` is that of a correction fitted on even days, or "raw" or "observed" for none.
    """
    rain, coarse, smooth = hours(name)
    source = days(coarse if method == "observed" else smooth, 1)
    if method not in ("raw", "observed"):
        model = days(smooth, 0).rain.fit_recorrelation(days(coarse, 0), method=method, seed=1)
        source = source.rain.recorrelate(model=model)
    fine = source.rain.cascade(RADARS[name][1], members=members, seed=1, **options).values
    truth = days(rain, 1).values
    known = np.isfinite(fine[0] + truth)
    fine, truth = fine[:, known], truth[known]
    extreme = np.quantile(fine, 0.9999) / np.quantile(truth, 0.9999)
    return extreme, np.mean(fine >= 0.1) / np.mean(truth >= 0.1)
