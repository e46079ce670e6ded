"""Kernels that turn each cell's yearly statistics into parameters and a flag.

`statistics` is (cell, year, statistic), with the columns of `yearly_statistics`.
"""

import math

import numpy as np

from xr_raindown._core.numerics.jit import allocating_kernel, kernel
from xr_raindown._core.types import Array
from xr_raindown._mevd import pooled, weibull
from xr_raindown._mevd.options import FITTED, MIN_EVENTS, NO_CONVERGENCE, TOO_DRY, TOO_FEW_YEARS
from xr_raindown._mevd.yearly_statistics import (
    MAXIMUM,
    MEAN_EXCESS,
    N_WET,
    SAMPLE_SIZE,
    SHAPE,
    TAIL,
)


@kernel
def fit_mevd_years(statistics: Array, scales: Array, shapes: Array, flags: Array) -> None:
    """Write each year's Weibull, as (cell, year) scales in mm and shapes.

    A year that gives no reliable shape takes the mean of the other years', weighted by N.
    """
    for cell in range(len(statistics)):
        years = statistics[cell]
        # Each of these counts a subset of the years in the one before it.
        n_usable = n_rainy = n_well_sampled = n_with_shape = 0
        total_weight = weighted_shapes = 0.0
        for year in years:
            if not math.isnan(year[N_WET]):
                n_usable += 1
                n_rainy += year[N_WET] > 0
                if year[N_WET] > 0 and year[SAMPLE_SIZE] >= MIN_EVENTS:
                    n_well_sampled += 1
                    if not math.isnan(year[SHAPE]):
                        n_with_shape += 1
                        total_weight += year[N_WET]
                        weighted_shapes += year[N_WET] * year[SHAPE]
        flag = FITTED
        if n_usable < 2:
            flag = TOO_FEW_YEARS
        elif n_well_sampled < max(1, n_rainy / 2):
            flag = TOO_DRY
        elif n_with_shape < n_rainy / 2:
            flag = NO_CONVERGENCE
        flags[cell] = flag
        for index, year in enumerate(years):
            shape = year[SHAPE]
            if year[SAMPLE_SIZE] < MIN_EVENTS or math.isnan(shape):
                shape = weighted_shapes / total_weight
            if flag != FITTED or not year[N_WET] > 0:
                shape = math.nan
            # The mean excess is zero if every wet day equals the threshold, but C must be positive.
            scales[cell, index] = weibull.scale_from_mean(max(year[MEAN_EXCESS], 1e-9), shape)
            shapes[cell, index] = shape


@allocating_kernel
def fit_smev(statistics: Array, scales: Array, shapes: Array, flags: Array, censor: float) -> None:
    """Fit one Weibull to the upper tail of all years, and write it for each usable year."""
    for cell in range(len(statistics)):
        years = statistics[cell]
        usable = np.isfinite(years[:, N_WET])
        n_events = years[:, SAMPLE_SIZE].sum()
        n_tail = pooled.tail_length(n_events, censor)
        values, source_years = pooled.sort_descending(years[:, TAIL:].copy())
        scale, shape = pooled.censored_weibull(values, source_years, usable * 1.0, n_events, censor)
        flag = NO_CONVERGENCE if math.isnan(shape) else FITTED
        for year in years:
            # If the smallest value kept for a year is still inside the pooled tail, the values
            # that were cut off may belong there too, and the fit would be wrong without them.
            was_cut = year[SAMPLE_SIZE] > len(year) - TAIL
            if was_cut and year[-1] > values[min(n_tail, len(values)) - 1]:
                flag = NO_CONVERGENCE
        if usable.sum() < 2:
            flag = TOO_FEW_YEARS
        elif n_tail < MIN_EVENTS:
            flag = TOO_DRY
        flags[cell] = flag
        for index in range(len(years)):
            has_fit = usable[index] and flag == FITTED
            scales[cell, index] = scale if has_fit else np.nan
            shapes[cell, index] = shape if has_fit else np.nan


@allocating_kernel
def fit_gev(statistics: Array, parameters: Array, flags: Array) -> None:
    """Write each cell's GEV of annual maxima: location (mm), scale (mm) and shape."""
    each_year_once = np.ones(statistics.shape[1])
    for cell in range(len(statistics)):
        years = statistics[cell]
        maxima, source_years = pooled.sort_descending(years[:, MAXIMUM : MAXIMUM + 1].copy())
        gev = pooled.gev_by_l_moments(maxima, source_years, each_year_once)
        n_rainy = (years[:, N_WET] > 0).sum()
        flag = FITTED
        if len(maxima) < 3:
            flag = TOO_FEW_YEARS
        elif n_rainy < len(maxima) / 2:
            flag = TOO_DRY
        elif math.isnan(gev[2]):
            flag = NO_CONVERGENCE
        flags[cell] = flag
        for index in range(3):
            parameters[cell, index] = gev[index] if flag == FITTED else np.nan


@allocating_kernel
def rescale_years(
    n_wet: Array,
    scales: Array,
    shapes: Array,
    gammas: Array,
    betas: Array,
    new_scales: Array,
    new_shapes: Array,
    flags: Array,
    days_per_year: float,
) -> None:
    """Write each year's Weibull at another spatial scale.

    Parameters
    ----------
    n_wet, scales, shapes : (cell, year) float64
        N, C (mm) and w at the scale of the pixel.
    gammas, betas : (cell,) float64
        The pixel's variance and wet fraction, over those at the target scale.
    new_scales, new_shapes : (cell, year) float64
        Output: C (mm) and w at the target scale.
    flags : (cell,) float64
        Output: `NO_CONVERGENCE` if at least half of the years have no solution.
    days_per_year : float
        The mean length of a year, in days.
    """
    for cell in range(len(scales)):
        n_tried = n_unsolved = 0
        wet_fraction = np.nanmean(n_wet[cell]) / days_per_year
        for year in range(scales.shape[1]):
            scale = shape = math.nan
            if not math.isnan(shapes[cell, year] + gammas[cell] + betas[cell]):
                scale, shape = weibull.rescale(
                    scales[cell, year], shapes[cell, year], gammas[cell], betas[cell], wet_fraction
                )
                n_tried += 1
                if not 1.001 * weibull.MIN_SHAPE < shape < 0.999 * weibull.MAX_SHAPE:
                    n_unsolved += 1
            new_scales[cell, year] = scale
            new_shapes[cell, year] = shape
        flags[cell] = NO_CONVERGENCE if n_unsolved >= n_tried / 2 else FITTED
