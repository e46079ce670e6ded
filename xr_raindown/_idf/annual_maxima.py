"""Levels from annual maxima, by a Gumbel or a GEV law fitted by L-moments (Hosking, 1990).

A level is the mean plus a frequency factor times the L-scale. The limits come from the factors
that simulated records would have needed, which is exact for the Gumbel. For the GEV each simulated
record takes the shape that gives it the observed L-skewness.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from xr_raindown._core.types import Array
from xr_raindown._idf.options import Settings
from xr_raindown._idf.sample import Sample, yearly_rates

_N_SIMULATED = 2000
#: Where the simulations are tabulated. A heavy tail has a shape above 0.
_SHAPES = np.linspace(-3, 2, 51)
_SKEWNESSES = np.linspace(-0.98, 0.98, 50)


def l_moments(ascending: Array) -> tuple[Array, Array, Array]:
    """Return the mean, the L-scale and the L-skewness along the last axis."""
    n = ascending.shape[-1]
    below = np.arange(n)
    weights = np.ones(n), below / (n - 1), below * (below - 1) / ((n - 1) * (n - 2))
    b0, b1, b2 = ((ascending * weight).mean(axis=-1) for weight in weights)
    l_scale = np.where(2 * b1 - b0 > 1e-9 * np.abs(b0), 2 * b1 - b0, np.nan)
    return b0, l_scale, (6 * b2 - 6 * b1 + b0) / l_scale


def annual_levels(sample: Sample, settings: Settings) -> Array:
    """Return (row, return period, 3) levels in mm, with their lower and upper limits or NaN."""
    rates, is_gev = yearly_rates(settings.return_periods), settings.method == "gev"
    out = np.full((len(sample.maxima), len(rates), 3), np.nan)
    for n_years in np.unique(sample.n_years).tolist():
        rows = sample.n_years == n_years
        mean, l_scale, skewness = l_moments(np.sort(sample.maxima[rows])[:, :n_years])
        factors = np.full_like(out[rows], np.nan)
        shape = _gev_shape(skewness) if is_gev else np.zeros(len(mean))
        factors[..., 0] = _frequency_factors(shape[:, None], rates)
        if settings.confidence is not None:
            table = _simulated_factors(n_years, tuple(rates), settings.confidence, is_gev)
            for period, side in np.ndindex(table.shape[1:]):
                column = table[:, period, side]
                factors[:, period, 1 + side] = np.interp(skewness, _SKEWNESSES, column)
        out[rows] = mean[:, None, None] + l_scale[:, None, None] * factors
    return out


def _gev_shape(skewness: Array) -> Array:
    """Bisect for the shape that has this L-skewness. It is NaN where hardly any has."""
    low, high = np.full_like(skewness, -8), np.ones_like(skewness)
    for _ in range(45):
        shape = (low + high) / 2
        is_low = 2 * special.boxcox(3, shape) / special.boxcox(2, shape) - 3 < skewness
        low, high = np.where(is_low, shape, low), np.where(is_low, high, shape)
    return np.where(np.abs(skewness) < 0.98, low, np.nan)


def _frequency_factors(shape: Array, rates: Array) -> Array:
    """Return the L-scales by which a GEV's levels lie above its mean."""
    log_gamma, is_gumbel = special.gammaln(1 - shape), np.abs(shape) < 1e-7
    mean = np.where(is_gumbel, np.euler_gamma, np.expm1(log_gamma) / np.where(is_gumbel, 1, shape))
    l_scale = np.exp(log_gamma) * special.boxcox(2, shape)
    return np.asarray((special.boxcox(1 / rates, shape) - mean) / l_scale)


@lru_cache(maxsize=256)
def _simulated_factors(
    n_years: int, rates: tuple[float, ...], confidence: float, is_gev: bool
) -> Array:
    """Return the (skewness, return period, 2) factors of the two limits."""
    records = np.sort(1 / np.random.default_rng(0).exponential(size=(_N_SIMULATED, n_years)))
    shapes = _SHAPES if is_gev else np.zeros(1)
    # These are (shape, record), and the factors have a further axis of return periods.
    by_shape = [l_moments(special.boxcox(records, shape)) for shape in shapes]
    mean, l_scale, skewness = np.moveaxis(np.array(by_shape), 1, 0)
    true_levels = special.boxcox(1 / np.array(rates), shapes[:, None, None])
    factors = (true_levels - mean[..., None]) / l_scale[..., None]

    record, table = np.arange(_N_SIMULATED), []
    for observed in _SKEWNESSES:
        needed = factors[0]
        if is_gev:
            above = (skewness < observed).sum(axis=0).clip(1, len(shapes) - 1)
            low, high = skewness[above - 1, record], skewness[above, record]
            share = ((observed - low) / np.maximum(high - low, 1e-12)).clip(0, 1)[:, None]
            needed = (1 - share) * factors[above - 1, record] + share * factors[above, record]
        table.append(np.quantile(needed, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0).T)
    return np.array(table)
