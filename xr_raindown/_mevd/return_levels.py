"""Kernels for return levels: from a fit, from its resampled years, and from a part of them.

Each cell comes as `years`, whose columns are `COLUMNS`; `tail`, its largest values in each
year; and `constants`, whose entries are `CONSTANTS`. A cell that was not fitted has no N.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_raindown._core.numerics.jit import allocating_kernel
from xr_raindown._core.random.draws import subkey, uniform
from xr_raindown._core.types import Array
from xr_raindown._mevd import pooled, weibull
from xr_raindown._mevd.options import GEV, METHODS, MEVD, MIN_EVENTS, SMEV

COLUMNS = ("n_wet", "weibull_scale", "weibull_shape", "sample_size", "annual_maximum")
_N, _C, _W, _SAMPLE, _MAXIMUM = range(len(COLUMNS))
CONSTANTS = ("gev_location", "gev_scale", "gev_shape", "gamma", "beta")
_GAMMA, _BETA = 3, 4
_MEVD, _SMEV, _GEV = map(METHODS.index, (MEVD, SMEV, GEV))
#: Synthetic copies of each year, from which the effect of its parameters' noise is measured.
_COPIES = 16


class Rules(NamedTuple):
    """The fit's settings, as kernels take them."""

    method: int
    threshold: float
    censor: float
    periods_a_year: float


@allocating_kernel
def _usable(years: Array) -> Array:
    counts: Array = np.isfinite(years[:, _N]) * 1.0
    return counts


@allocating_kernel
def _mixture(years: Array, counts: Array, method: int) -> tuple[Array, Array]:
    """Return the rows N, ln C and w, and the weights, of years that count so many times."""
    terms, weights = np.empty((3, len(years))), counts / counts.sum()
    mean_count, last = 0.0, 0
    for year in range(len(years)):
        terms[0, year], terms[2, year] = years[year, _N], years[year, _W]
        terms[1, year] = np.log(years[year, _C])
        if counts[year] > 0:
            mean_count, last = mean_count + weights[year] * years[year, _N], year
    if method == _SMEV:
        terms[0, 0], terms[1, 0], terms[2, 0] = mean_count, terms[1, last], terms[2, last]
        return terms, np.ones(1)
    return terms, weights


@allocating_kernel
def fitted_levels(years: Array, constants: Array, out: Array, rules: Rules, periods: Array) -> None:
    """Write each cell's return levels, in mm."""
    for cell in range(len(years)):
        counts, given = _usable(years[cell]), constants[cell]
        terms, weights = _mixture(years[cell], counts, rules.method)
        for entry, period in enumerate(periods):
            if not counts.sum():
                out[cell, entry] = np.nan
            elif rules.method == _GEV:
                out[cell, entry] = max(pooled.gev_level(period, given[0], given[1], given[2]), 0.0)
            else:
                out[cell, entry] = rules.threshold + weibull.excess_at(period, terms, weights, 0.0)


@allocating_kernel
def fitted_periods(years: Array, constants: Array, out: Array, rules: Rules, depths: Array) -> None:
    """Write each cell's return periods, in years."""
    for cell in range(len(years)):
        counts, given = _usable(years[cell]), constants[cell]
        terms, weights = _mixture(years[cell], counts, rules.method)
        for entry, depth in enumerate(depths):
            if not counts.sum():
                chance = np.nan
            elif rules.method == _GEV:
                chance = pooled.gev_exceedance(depth, given[0], given[1], given[2])
            else:
                log_excess = math.log(max(depth - rules.threshold, 1e-300))
                chance = weibull.exceedance(log_excess, terms, weights)[0]
            out[cell, entry] = 1 / chance


@allocating_kernel
def _refitted_levels(
    years: Array,
    constants: Array,
    ranked: tuple[Array, Array],
    counts: Array,
    rules: Rules,
    periods: Array,
    levels: Array,
) -> None:
    """Replace `levels`, which serve as first guesses, by those of a fit to these years."""
    if rules.method == _GEV:
        location, scale, shape = pooled.gev_by_l_moments(ranked[0], ranked[1], counts)
        for entry, period in enumerate(periods):
            level = pooled.gev_level(period, location, scale, shape)
            levels[entry] = 0.0 if level < 0 else level
        return
    terms, weights = _mixture(years, counts, rules.method)
    if rules.method == _SMEV:
        n_events = 0.0
        for year in range(len(years)):
            n_events += counts[year] * years[year, _SAMPLE] if counts[year] else 0.0
        scale, shape = pooled.censored_weibull(ranked[0], ranked[1], counts, n_events, rules.censor)
        if math.isnan(shape):
            levels.fill(np.nan)
            return
        if not math.isnan(constants[_GAMMA]):
            wet = terms[0, 0] * constants[_BETA] / rules.periods_a_year
            scale, shape = weibull.rescale(scale, shape, constants[_GAMMA], constants[_BETA], wet)
        terms[1, 0], terms[2, 0] = math.log(scale), shape
    for entry, period in enumerate(periods):
        guess = levels[entry] - rules.threshold
        levels[entry] = rules.threshold + weibull.excess_at(period, terms, weights, guess)


@allocating_kernel
def _with_sampling_noise(years: Array, key: np.uint64) -> Array:
    """Return `_COPIES` of each year, each refitted to a sample drawn from its own Weibull."""
    copies = np.empty((_COPIES * len(years), years.shape[1]))
    for copy in range(len(copies)):
        year, stream = years[copy % len(years)], subkey(key, copy)
        for column in range(len(year)):
            copies[copy, column] = year[column]
        if not (year[_N] > 0 and year[_SAMPLE] >= MIN_EVENTS):
            continue
        size, reduced, total, ranked = int(year[_SAMPLE]), 0.0, 0.0, 0.0
        for rank in range(size):
            # Rényi's representation gives exponential draws already in order.
            reduced -= math.log(uniform(stream, rank)) / (size - rank)
            ranked += total
            total += year[_C] * reduced ** (1 / year[_W])
        shape = weibull.shape_from_moments(total, ranked, size)
        if not math.isnan(shape):
            copies[copy, _C], copies[copy, _W] = weibull.scale_from_mean(total / size, shape), shape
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
    units: Array,
    rules: Rules,
    periods: Array,
    key: np.uint64,
) -> None:
    """Write (cell, period, resample) levels, from windows of years drawn with replacement.

    `inflation` is the factor by which noise in the yearly parameters raises an MEVD level,
    and `units` is the number of windows.
    """
    for cell in range(len(years)):
        usable = _usable(years[cell])
        samples[cell].fill(np.nan)
        inflation[cell].fill(1.0)
        # Windows rise with the years. An empty list needs a type for numba.
        choices = [0] * 0
        for year in range(len(usable)):
            if usable[year] and (not choices or choices[-1] != windows[cell, year]):
                choices.append(int(windows[cell, year]))
        units[cell] = len(choices)
        if len(choices) < 2:
            continue
        ranked, counts = pooled.falling(tail[cell].copy()), np.empty(len(usable))
        for resample in range(samples.shape[2]):
            stream, drawn = subkey(key, resample), np.zeros(choices[-1] + 1)
            for draw in range(len(choices)):
                drawn[choices[int(uniform(stream, draw) * len(choices))]] += 1
            for year in range(len(usable)):
                counts[year] = drawn[int(windows[cell, year])] if usable[year] else 0.0
            found = levels[cell].copy()
            _refitted_levels(years[cell], constants[cell], ranked, counts, rules, periods, found)
            for entry in range(len(periods)):
                samples[cell, entry, resample] = found[entry]
        if rules.method == _MEVD:
            copies, noisy = _with_sampling_noise(years[cell], subkey(key, -1)), levels[cell].copy()
            _refitted_levels(
                copies, constants[cell], ranked, _usable(copies), rules, periods, noisy
            )
            for entry in range(len(periods)):
                inflation[cell, entry] = max(1.0, noisy[entry] / levels[cell, entry])


@allocating_kernel
def cross_validate(
    years: Array,
    constants: Array,
    tail: Array,
    out: Array,
    rules: Rules,
    n_fit: int,
    resamples: int,
    key: np.uint64,
) -> None:
    """Write (cell, rank): the fractional error (eq. 19), the bias and the return period."""
    for cell in range(len(years)):
        out[cell].fill(np.nan)
        usable = np.flatnonzero(_usable(years[cell]))
        n_test = len(usable) - n_fit
        if n_test < 1:
            continue
        ranked, periods = pooled.falling(tail[cell].copy()), (n_test + 1) / np.arange(1, n_test + 1)
        maxima, owners = pooled.falling(years[cell][:, _MAXIMUM:].copy())
        sums, levels = np.zeros((3, n_test)), np.zeros(n_test)
        for resample in range(resamples):
            stream, order, counts = subkey(key, resample), usable.copy(), np.zeros(years.shape[1])
            for draw in range(n_fit):
                pick = draw + int(uniform(stream, draw) * (len(order) - draw))
                order[draw], order[pick] = order[pick], order[draw]
                counts[order[draw]] = 1
            _refitted_levels(years[cell], constants[cell], ranked, counts, rules, periods, levels)
            rank = 0
            for entry in range(len(maxima)):
                if counts[owners[entry]] == 0:
                    error = levels[rank] / maxima[entry] - 1
                    if math.isfinite(error):
                        sums[0, rank], sums[1, rank] = sums[0, rank] + 1, sums[1, rank] + error
                        sums[2, rank] += error * error
                    rank += 1
        for rank in range(n_test):
            out[cell, rank, 0] = math.sqrt(sums[2, rank] / sums[0, rank])
            out[cell, rank, 1], out[cell, rank, 2] = sums[1, rank] / sums[0, rank], periods[rank]
