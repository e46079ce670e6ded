"""Kernels for the return levels and return periods of a fit.

A fit comes as two arrays: `years`, which is (cell, year, column) with the `YEAR_COLUMNS`, and
`constants`, which is (cell, constant) with the `CELL_CONSTANTS`. N is NaN in a year that is not
to be used, and in every year of a cell that has no fit.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_raindown._core.numerics.jit import allocating_kernel
from xr_raindown._core.types import Array
from xr_raindown._mevd import pooled, weibull
from xr_raindown._mevd.options import GEV, METHODS, MEVD, SMEV
from xr_raindown._mevd.weibull import LOG_SCALE_ROW, N_ROW, SHAPE_ROW

#: These two name keys of the model's `STORED_VARIABLES`.
YEAR_COLUMNS = ("n_wet", "weibull_scale", "weibull_shape", "sample_size", "annual_maximum")
CELL_CONSTANTS = ("gev_location", "gev_scale", "gev_shape", "gamma", "beta")
N_WET, SCALE, SHAPE, SAMPLE_SIZE, MAXIMUM = range(len(YEAR_COLUMNS))
GEV_LOCATION, GEV_SCALE, GEV_SHAPE, GAMMA, BETA = range(len(CELL_CONSTANTS))
MEVD_CODE, SMEV_CODE, GEV_CODE = map(METHODS.index, (MEVD, SMEV, GEV))


class KernelSettings(NamedTuple):
    """The fit's settings, as numbers that kernels can take."""

    #: The method's index in `METHODS`.
    method: int
    #: The least wet total, in mm.
    threshold: float
    censor: float
    periods_per_year: float


@allocating_kernel
def usable_year_counts(years: Array) -> Array:
    """Return 1.0 for each of a cell's years that can be used, and 0.0 for the others."""
    year_counts: Array = np.isfinite(years[:, N_WET]) * 1.0
    return year_counts


@allocating_kernel
def weibull_mixture(years: Array, year_counts: Array, method: int) -> tuple[Array, Array]:
    """Return a cell's mixture and weights for `weibull`, with each year counted so many times."""
    mixture = np.empty((3, len(years)))
    weights = year_counts / year_counts.sum()
    mean_n_wet = 0.0
    last_used = 0
    for year in range(len(years)):
        mixture[N_ROW, year] = years[year, N_WET]
        mixture[LOG_SCALE_ROW, year] = np.log(years[year, SCALE])
        mixture[SHAPE_ROW, year] = years[year, SHAPE]
        if year_counts[year] > 0:
            mean_n_wet += weights[year] * years[year, N_WET]
            last_used = year
    if method == SMEV_CODE:
        # SMEV has one component: the mean N, with the Weibull that all usable years share.
        mixture[N_ROW, 0] = mean_n_wet
        mixture[LOG_SCALE_ROW, 0] = mixture[LOG_SCALE_ROW, last_used]
        mixture[SHAPE_ROW, 0] = mixture[SHAPE_ROW, last_used]
        return mixture, np.ones(1)
    return mixture, weights


@allocating_kernel
def fitted_levels(
    years: Array, constants: Array, out: Array, settings: KernelSettings, periods: Array
) -> None:
    """Write the (cell, period) return levels in mm, for return `periods` in years."""
    for cell in range(len(years)):
        year_counts = usable_year_counts(years[cell])
        mixture, weights = weibull_mixture(years[cell], year_counts, settings.method)
        gev = constants[cell]
        for index, period in enumerate(periods):
            if not year_counts.sum():
                out[cell, index] = np.nan
            elif settings.method == GEV_CODE:
                level = pooled.gev_level(period, gev[GEV_LOCATION], gev[GEV_SCALE], gev[GEV_SHAPE])
                out[cell, index] = max(level, 0.0)
            else:
                excess = weibull.excess_at(period, mixture, weights, 0.0)
                out[cell, index] = settings.threshold + excess


@allocating_kernel
def fitted_periods(
    years: Array, constants: Array, out: Array, settings: KernelSettings, depths: Array
) -> None:
    """Write the (cell, depth) return periods in years, for `depths` in mm."""
    for cell in range(len(years)):
        year_counts = usable_year_counts(years[cell])
        mixture, weights = weibull_mixture(years[cell], year_counts, settings.method)
        gev = constants[cell]
        for index, depth in enumerate(depths):
            if not year_counts.sum():
                probability = np.nan
            elif settings.method == GEV_CODE:
                probability = pooled.gev_exceedance(
                    depth, gev[GEV_LOCATION], gev[GEV_SCALE], gev[GEV_SHAPE]
                )
            else:
                log_excess = math.log(max(depth - settings.threshold, 1e-300))
                probability = weibull.exceedance(log_excess, mixture, weights)[0]
            out[cell, index] = 1 / probability
