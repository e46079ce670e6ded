"""Kernels that turn each cell's yearly statistics into parameters and a flag."""

import math

import numpy as np

from xr_raindown._core.numerics.jit import allocating_kernel, kernel
from xr_raindown._core.types import Array
from xr_raindown._mevd import pooled, weibull
from xr_raindown._mevd.blocks import COUNT, MAXIMUM, MEAN, SAMPLE, SHAPE, TAIL
from xr_raindown._mevd.options import MIN_EVENTS, NO_CONVERGENCE, TOO_DRY, TOO_FEW_YEARS


@kernel
def fit_yearly(statistics: Array, scales: Array, shapes: Array, flags: Array) -> None:
    """Write each year's Weibull. A year too dry for a shape borrows the others' mean one."""
    for cell in range(len(statistics)):
        years = statistics[cell]
        usable = rainy = full = good = 0
        weight = weighted = 0.0
        for year in years:
            if year[COUNT] == year[COUNT]:
                usable, rainy = usable + 1, rainy + (year[COUNT] > 0)
                if year[COUNT] > 0 and year[SAMPLE] >= MIN_EVENTS:
                    full += 1
                    if year[SHAPE] == year[SHAPE]:
                        good, weight = good + 1, weight + year[COUNT]
                        weighted += year[COUNT] * year[SHAPE]
        flag = 0
        if usable < 2:
            flag = TOO_FEW_YEARS
        elif full < max(1, rainy / 2):
            flag = TOO_DRY
        elif good < rainy / 2:
            flag = NO_CONVERGENCE
        flags[cell] = flag
        for index, year in enumerate(years):
            shape = year[SHAPE]
            if year[SAMPLE] < MIN_EVENTS or math.isnan(shape):
                shape = weighted / weight
            if flag or not year[COUNT] > 0:
                shape = math.nan
            # A year whose wet days all sit on the threshold has no excess at all.
            scales[cell, index] = weibull.scale_from_mean(max(year[MEAN], 1e-9), shape)
            shapes[cell, index] = shape


@allocating_kernel
def fit_censored(
    statistics: Array, scales: Array, shapes: Array, flags: Array, censor: float
) -> None:
    """Write one Weibull for all years, fitted to the upper tail."""
    for cell in range(len(statistics)):
        years = statistics[cell]
        usable = np.isfinite(years[:, COUNT])
        n_events = years[:, SAMPLE].sum()
        wanted = pooled.tail_length(n_events, censor)
        values, owners = pooled.falling(years[:, TAIL:].copy())
        scale, shape = pooled.censored_weibull(values, owners, usable * 1.0, n_events, censor)
        flag = NO_CONVERGENCE if math.isnan(shape) else 0
        for year in years:
            # This year alone had more of the tail than was kept for it.
            if year[SAMPLE] > len(year) - TAIL and year[-1] > values[min(wanted, len(values)) - 1]:
                flag = NO_CONVERGENCE
        flags[cell] = (
            TOO_FEW_YEARS if usable.sum() < 2 else TOO_DRY if wanted < MIN_EVENTS else flag
        )
        for index in range(len(years)):
            known = usable[index] and not flags[cell]
            scales[cell, index], shapes[cell, index] = (scale, shape) if known else (np.nan, np.nan)


@allocating_kernel
def fit_gev(statistics: Array, parameters: Array, flags: Array) -> None:
    """Write location, scale and shape."""
    ones = np.ones(statistics.shape[1])
    for cell in range(len(statistics)):
        years = statistics[cell]
        values, owners = pooled.falling(years[:, MAXIMUM : MAXIMUM + 1].copy())
        found = pooled.gev_by_l_moments(values, owners, ones)
        flag = NO_CONVERGENCE if math.isnan(found[2]) else 0
        is_dry = (years[:, COUNT] > 0).sum() < len(values) / 2
        flags[cell] = TOO_FEW_YEARS if len(values) < 3 else TOO_DRY if is_dry else flag
        for entry in range(3):
            parameters[cell, entry] = np.nan if flags[cell] else found[entry]


@allocating_kernel
def rescale_years(
    counts: Array,
    scales: Array,
    shapes: Array,
    gammas: Array,
    betas: Array,
    new_scales: Array,
    new_shapes: Array,
    flags: Array,
    days_a_year: float,
) -> None:
    """Write each year's Weibull at another scale. It fails if half of them have no solution."""
    for cell in range(len(scales)):
        tried = stuck = 0
        wet = np.nanmean(counts[cell]) / days_a_year
        for year in range(scales.shape[1]):
            scale = shape = math.nan
            if not math.isnan(shapes[cell, year] + gammas[cell] + betas[cell]):
                scale, shape = weibull.rescale(
                    scales[cell, year], shapes[cell, year], gammas[cell], betas[cell], wet
                )
                tried += 1
                stuck += not 1.001 * weibull.LEAST_SHAPE < shape < 0.999 * weibull.MOST_SHAPE
            new_scales[cell, year], new_shapes[cell, year] = scale, shape
        flags[cell] = NO_CONVERGENCE if stuck >= tried / 2 else 0
