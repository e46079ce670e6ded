"""Correlations between (site, day) series, by Pearson's formula or by censored likelihood.

Equation numbers are those of Bárdossy and Pegram (2012).
"""

import math

import numpy as np

from xr_raindown._core.numerics.jit import allocating_kernel, subkernel
from xr_raindown._core.numerics.statistics import normal_cdf, pearson_pair
from xr_raindown._core.parallel.threads import Spans, run_ranges, thread_count
from xr_raindown._core.types import Array

#: The correlation of two sites is unknown if they share fewer days than this.
_MIN_SHARED_DAYS = 10
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(20)
#: On days when one site of a pair is dry, the other's scores are counted in a histogram, so
#: that the likelihood need not loop over days. Its first bin is centred on a score of -5.
_N_BINS = 202
_BIN_WIDTH = 0.05
#: The censored estimate is sought between minus this and this.
_MAX_CORRELATION = 0.999


def pearson(series: Array) -> Array:
    """Return the matrix of correlations over each pair's shared days, or NaN where unknown."""
    known = ~np.isnan(series)
    means = np.sum(series, axis=1, where=known, dtype=float) / np.maximum(known.sum(axis=1), 1)
    centred = series - means[:, None]
    with np.errstate(invalid="ignore", divide="ignore"):
        if known.all():
            products = centred @ centred.T
            return np.asarray(products / np.sqrt(np.outer(np.diag(products), np.diag(products))))
        centred = np.where(known, centred, 0)
        present = known.astype(float)
        # Entry (i, j) of each matrix sums over the days on which both i and j have data.
        days = present @ present.T
        sums = centred @ present.T
        spread = days * (centred**2 @ present.T) - sums**2
        matrix = (days * (centred @ centred.T) - sums * sums.T) / np.sqrt(spread * spread.T)
    return np.where((days >= _MIN_SHARED_DAYS) & np.isfinite(matrix), matrix, np.nan)


@subkernel
def _bivariate_normal_cdf(h: float, k: float, r: float) -> float:
    """Return P(X < h, Y < k) at correlation `r`, by Sheppard's integral from 0 to asin(r)."""
    half_angle = math.asin(r) / 2
    total = 0.0
    for node in range(len(_GAUSS_NODES)):
        sine = math.sin(half_angle * (_GAUSS_NODES[node] + 1))
        total += _GAUSS_WEIGHTS[node] * math.exp(
            (2 * h * k * sine - h * h - k * k) / (2 - 2 * sine * sine)
        )
    return normal_cdf(h) * normal_cdf(k) + half_angle * total / (2 * math.pi)


@subkernel
def _log_likelihood(
    r: float, sums: tuple[float, ...], dry_limits: tuple[float, float], histograms: Array
) -> float:
    """Return the log of eq. 6, without the terms that do not depend on the correlation `r`.

    Row i of `histograms` counts the other site's scores on the days when only site i is dry.
    """
    both_wet, squares, products, both_dry = sums
    variance = 1 - r * r
    total = -0.5 * both_wet * math.log(variance) - (squares - 2 * r * products) / (2 * variance)
    if both_dry:
        probability = _bivariate_normal_cdf(dry_limits[0], dry_limits[1], r)
        total += both_dry * math.log(max(probability, 1e-300))
    for dry_site in range(2):
        for node in range(_N_BINS):
            if histograms[dry_site, node]:
                z = (dry_limits[dry_site] - r * (node * _BIN_WIDTH - 5)) / math.sqrt(variance)
                # Far in the tail the CDF underflows, so its log is continued by a parabola.
                log_cdf = math.log(normal_cdf(z)) if z > -30 else -z * z / 2 - 4.32
                total += histograms[dry_site, node] * log_cdf
    return total


@subkernel
def _censored_correlation(
    first: Array, second: Array, dry_limits: tuple[float, float], histograms: Array
) -> float:
    """Return the most likely correlation of two series of scores.

    A score up to its site's dry limit is censored. `histograms` is (2, bin) working space.
    """
    for node in range(_N_BINS):
        histograms[0, node] = histograms[1, node] = 0
    days = both_wet = squares = products = both_dry = 0.0
    for day in range(len(first)):
        a, b = np.float64(first[day]), np.float64(second[day])
        if a == a and b == b:  # Neither is NaN.
            days += 1
            if a > dry_limits[0] and b > dry_limits[1]:
                both_wet += 1
                squares = squares + a * a + b * b
                products += a * b
            elif a <= dry_limits[0] and b <= dry_limits[1]:
                both_dry += 1
            else:
                dry_site = int(a > dry_limits[0])
                wet_score = a if dry_site else b
                # The score is shared linearly between the two bins beside it.
                position = min(max((wet_score + 5) / _BIN_WIDTH, 0.0), _N_BINS - 2.0)
                histograms[dry_site, int(position)] += 1 - position % 1
                histograms[dry_site, int(position) + 1] += position % 1
    if days < _MIN_SHARED_DAYS:
        return np.nan
    sums = (both_wet, squares, products, both_dry)

    # A golden-section search for the maximum.
    golden = (math.sqrt(5) - 1) / 2
    low, high = -_MAX_CORRELATION, _MAX_CORRELATION
    left = high - golden * (high - low)
    right = low + golden * (high - low)
    at_left = _log_likelihood(left, sums, dry_limits, histograms)
    at_right = _log_likelihood(right, sums, dry_limits, histograms)
    while high - low > 2e-4:
        if at_left > at_right:
            high = right
            right, at_right = left, at_left
            left = high - golden * (high - low)
            at_left = _log_likelihood(left, sums, dry_limits, histograms)
        else:
            low = left
            left, at_left = right, at_right
            right = low + golden * (high - low)
            at_right = _log_likelihood(right, sums, dry_limits, histograms)
    return (low + high) / 2


@allocating_kernel
def _correlate_pairs(series: Array, dry_limits: Array, pairs: Array, out: Array) -> None:
    """Write the correlation of each pair of sites. It is Pearson's if `dry_limits` is empty."""
    histograms = np.empty((2, _N_BINS))
    for entry in range(len(pairs)):
        a, b = pairs[entry]
        if a == b:
            out[entry] = 1
        elif len(dry_limits):
            pair_limits = (dry_limits[a], dry_limits[b])
            out[entry] = _censored_correlation(series[a], series[b], pair_limits, histograms)
        else:
            out[entry] = pearson_pair(series[a], series[b], _MIN_SHARED_DAYS)


def _correlate_pair_by_pair(series: Array, sets: Array, dry_limits: Array) -> Array:
    """Return the matrices of all sets. Sets overlap, so each distinct pair is computed once."""
    first = sets[:, :, None].astype(np.int64)
    second = sets[:, None, :]
    pair_codes = np.minimum(first, second) * len(series) + np.maximum(first, second)
    distinct_codes, inverse = np.unique(pair_codes, return_inverse=True)
    pairs = np.stack(np.divmod(distinct_codes, len(series)), axis=1)
    correlations = np.empty(len(pairs))

    def work(spans: Spans) -> None:
        for start, stop in spans:
            _correlate_pairs(series, dry_limits, pairs[start:stop], correlations[start:stop])

    run_ranges(work, len(pairs), thread_count(), size=len(pairs) * series.shape[1])
    return correlations[inverse].reshape(pair_codes.shape)


def correlate_within_sets(series: Array, sets: Array, dry_limits: Array | None = None) -> Array:
    """Return a correlation matrix for each row of `sets`, which lists sites.

    The correlations are Pearson's, unless `dry_limits` gives the score up to which each site is
    dry: then they maximise the censored likelihood. An unknown one gets the mean of the rest.
    """
    if dry_limits is not None:
        matrices = _correlate_pair_by_pair(series, sets, dry_limits)
    elif len(sets) > 1:
        matrices = _correlate_pair_by_pair(series, sets, np.empty(0))
    else:
        matrices = pearson(series[sets[0]])[None]
    unknown = np.isnan(matrices)
    if unknown.any():
        diagonal = np.eye(sets.shape[1], dtype=bool)
        known_pairs = ~unknown & ~diagonal
        matrices[unknown] = matrices[known_pairs].mean() if known_pairs.any() else 0
        matrices[:, diagonal] = 1
    return matrices


def matrix_power(matrices: Array, power: float, min_eigenvalue: float) -> Array:
    """Return symmetric powers (eqs. 12 and 13), after raising eigenvalues to the minimum."""
    values, vectors = np.linalg.eigh(matrices)
    scaled = vectors * values.clip(min_eigenvalue)[..., None, :] ** power
    return np.asarray(scaled @ vectors.swapaxes(-1, -2))


def repair_correlations(matrices: Array, min_eigenvalue: float = 0.0) -> Array:
    """Return valid correlation matrices close to `matrices`.

    Eigenvalues are raised to the minimum, and the diagonal is then scaled back to 1.
    """
    covariances = matrix_power(matrices, 1, min_eigenvalue)
    std = np.sqrt(np.einsum("...ii->...i", covariances))
    return np.asarray(covariances / (std[..., None] * std[..., None, :]))
