"""Kernels that refit to other samples of a cell's years: the bootstrap, and cross-validation.

`years` and `constants` are laid out as in `return_levels`.
"""

import math

import numpy as np

from xr_raindown._core.numerics.jit import allocating_kernel
from xr_raindown._core.random.draws import subkey, uniform
from xr_raindown._core.types import Array
from xr_raindown._mevd import pooled, weibull
from xr_raindown._mevd.options import MIN_EVENTS
from xr_raindown._mevd.return_levels import (
    BETA,
    GAMMA,
    GEV_CODE,
    MAXIMUM,
    MEVD_CODE,
    N_WET,
    SAMPLE_SIZE,
    SCALE,
    SHAPE,
    SMEV_CODE,
    KernelSettings,
    usable_year_counts,
    weibull_mixture,
)
from xr_raindown._mevd.weibull import LOG_SCALE_ROW, N_ROW, SHAPE_ROW

#: How many synthetic copies of each year measure the effect of noise in its parameters.
_COPIES = 16


@allocating_kernel
def _refitted_levels(
    years: Array,
    constants: Array,
    sorted_tail: tuple[Array, Array],
    year_counts: Array,
    settings: KernelSettings,
    periods: Array,
    levels: Array,
) -> None:
    """Write one cell's return levels from a fit to a sample of its years.

    Parameters
    ----------
    years : (year, column) float64
        The cell's yearly parameters.
    constants : (constant,) float64
        The cell's other parameters.
    sorted_tail : tuple of (value,) float64 and (value,) int64
        The cell's largest values in mm and their years, from `pooled.sort_descending`.
    year_counts : (year,) float64
        The number of times that each year is in the sample.
    settings : KernelSettings
        The fit's settings.
    periods : (period,) float64
        Return periods, in years.
    levels : (period,) float64
        First guesses in mm, which are replaced by the result. It is NaN if the fit fails.
    """
    values, source_years = sorted_tail
    if settings.method == GEV_CODE:
        location, scale, shape = pooled.gev_by_l_moments(values, source_years, year_counts)
        for index, period in enumerate(periods):
            level = pooled.gev_level(period, location, scale, shape)
            levels[index] = 0.0 if level < 0 else level
        return
    mixture, weights = weibull_mixture(years, year_counts, settings.method)
    if settings.method == SMEV_CODE:
        n_events = 0.0
        for year in range(len(years)):
            if year_counts[year]:
                n_events += year_counts[year] * years[year, SAMPLE_SIZE]
        scale, shape = pooled.censored_weibull(
            values, source_years, year_counts, n_events, settings.censor
        )
        if math.isnan(shape):
            levels.fill(np.nan)
            return
        gamma, beta = constants[GAMMA], constants[BETA]
        if not math.isnan(gamma):
            # The tail is at the pixel's scale, but N is at the target's already.
            pixel_wet_fraction = mixture[N_ROW, 0] * beta / settings.periods_per_year
            scale, shape = weibull.rescale(scale, shape, gamma, beta, pixel_wet_fraction)
        mixture[LOG_SCALE_ROW, 0] = math.log(scale)
        mixture[SHAPE_ROW, 0] = shape
    for index, period in enumerate(periods):
        guess = levels[index] - settings.threshold
        levels[index] = settings.threshold + weibull.excess_at(period, mixture, weights, guess)


@allocating_kernel
def _with_sampling_noise(years: Array, key: np.uint64) -> Array:
    """Return `_COPIES` of each year, each refitted to a sample drawn from the year's Weibull."""
    copies = np.empty((_COPIES * len(years), years.shape[1]))
    for copy in range(len(copies)):
        year = years[copy % len(years)]
        stream = subkey(key, copy)
        for column in range(len(year)):
            copies[copy, column] = year[column]
        if not (year[N_WET] > 0 and year[SAMPLE_SIZE] >= MIN_EVENTS):
            continue
        size = int(year[SAMPLE_SIZE])
        exponential = total = rank_weighted = 0.0
        for rank in range(size):
            # Rényi's representation gives exponential draws in ascending order, with no sort.
            exponential -= math.log(uniform(stream, rank)) / (size - rank)
            rank_weighted += total
            total += year[SCALE] * exponential ** (1 / year[SHAPE])
        shape = weibull.shape_from_moments(total, rank_weighted, size)
        if not math.isnan(shape):
            copies[copy, SCALE] = weibull.scale_from_mean(total / size, shape)
            copies[copy, SHAPE] = shape
    return copies


@allocating_kernel
def bootstrap(
    years: Array,
    constants: Array,
    tail: Array,
    windows: Array,
    levels: Array,
    samples: Array,
    inflation: Array,
    n_windows: Array,
    settings: KernelSettings,
    periods: Array,
    key: np.uint64,
) -> None:
    """Write the return levels of fits to windows of years that are drawn with replacement.

    Parameters
    ----------
    years : (cell, year, column) float64
        The yearly parameters.
    constants : (cell, constant) float64
        The other parameters.
    tail : (cell, year, rank) float64
        Each year's largest excesses for SMEV, and otherwise its maximum, in mm.
    windows : (cell, year) float64
        The number of each year's window. It never falls from one year to the next.
    levels : (cell, period) float64
        The return levels of the whole record, in mm.
    samples : (cell, period, resample) float64
        Output: each resample's levels in mm, or NaN where it could not be fitted.
    inflation : (cell, period) float64
        Output: the factor by which noise in the yearly parameters raises an MEVD level.
        It is 1 for the other methods.
    n_windows : (cell,) float64
        Output: the number of windows that have a usable year.
    settings : KernelSettings
        The fit's settings.
    periods : (period,) float64
        Return periods, in years.
    key : uint64
        The random key, which all cells share.
    """
    for cell in range(len(years)):
        usable = usable_year_counts(years[cell])
        samples[cell].fill(np.nan)
        inflation[cell].fill(1.0)
        # An empty list, written so that numba knows that it holds integers.
        candidates = [0] * 0
        for year in range(len(usable)):
            if usable[year] and (not candidates or candidates[-1] != windows[cell, year]):
                candidates.append(int(windows[cell, year]))
        n_windows[cell] = len(candidates)
        if len(candidates) < 2:
            continue

        sorted_tail = pooled.sort_descending(tail[cell].copy())
        year_counts = np.empty(len(usable))
        for resample in range(samples.shape[2]):
            stream = subkey(key, resample)
            window_counts = np.zeros(candidates[-1] + 1)
            for draw in range(len(candidates)):
                pick = int(uniform(stream, draw) * len(candidates))
                window_counts[candidates[pick]] += 1
            for year in range(len(usable)):
                year_counts[year] = window_counts[int(windows[cell, year])] if usable[year] else 0.0
            refitted = levels[cell].copy()
            _refitted_levels(
                years[cell], constants[cell], sorted_tail, year_counts, settings, periods, refitted
            )
            for index in range(len(periods)):
                samples[cell, index, resample] = refitted[index]

        if settings.method == MEVD_CODE:
            copies = _with_sampling_noise(years[cell], subkey(key, -1))
            copy_counts = usable_year_counts(copies)
            noisy_levels = levels[cell].copy()
            _refitted_levels(
                copies, constants[cell], sorted_tail, copy_counts, settings, periods, noisy_levels
            )
            for index in range(len(periods)):
                inflation[cell, index] = max(1.0, noisy_levels[index] / levels[cell, index])


@allocating_kernel
def cross_validate(
    years: Array,
    constants: Array,
    tail: Array,
    out: Array,
    settings: KernelSettings,
    n_fit: int,
    resamples: int,
    key: np.uint64,
) -> None:
    """Score fits to random years against the ranked maxima of the other years.

    Parameters
    ----------
    years : (cell, year, column) float64
        The yearly parameters.
    constants : (cell, constant) float64
        The other parameters.
    tail : (cell, year, rank) float64
        Each year's largest excesses for SMEV, and otherwise its maximum, in mm.
    out : (cell, rank, 3) float64
        Output: the fractional error (eq. 19), the relative bias and the return period in years.
    settings : KernelSettings
        The fit's settings.
    n_fit : int
        The number of years in each fit.
    resamples : int
        The number of random splits.
    key : uint64
        The random key, which all cells share.
    """
    for cell in range(len(years)):
        out[cell].fill(np.nan)
        usable = np.flatnonzero(usable_year_counts(years[cell]))
        n_test = len(usable) - n_fit
        if n_test < 1:
            continue
        sorted_tail = pooled.sort_descending(tail[cell].copy())
        maxima, source_years = pooled.sort_descending(years[cell][:, MAXIMUM:].copy())
        periods = (n_test + 1) / np.arange(1, n_test + 1)
        # Each split's levels are the first guesses for the next.
        levels = np.zeros(n_test)
        n_errors = np.zeros(n_test)
        error_sums = np.zeros(n_test)
        square_sums = np.zeros(n_test)
        for resample in range(resamples):
            # A partial Fisher-Yates shuffle picks the years to fit.
            stream = subkey(key, resample)
            order = usable.copy()
            year_counts = np.zeros(years.shape[1])
            for draw in range(n_fit):
                pick = draw + int(uniform(stream, draw) * (len(order) - draw))
                order[draw], order[pick] = order[pick], order[draw]
                year_counts[order[draw]] = 1
            _refitted_levels(
                years[cell], constants[cell], sorted_tail, year_counts, settings, periods, levels
            )
            rank = 0
            for index in range(len(maxima)):
                if year_counts[source_years[index]] == 0:
                    error = levels[rank] / maxima[index] - 1
                    if math.isfinite(error):
                        n_errors[rank] += 1
                        error_sums[rank] += error
                        square_sums[rank] += error * error
                    rank += 1
        for rank in range(n_test):
            out[cell, rank, 0] = math.sqrt(square_sums[rank] / n_errors[rank])
            out[cell, rank, 1] = error_sums[rank] / n_errors[rank]
            out[cell, rank, 2] = periods[rank]
