"""Correlations between (site, day) series, by Pearson's formula or by censored likelihood."""

import math

import numpy as np

from xr_raindown._core.numerics.jit import allocating_kernel, subkernel
from xr_raindown._core.numerics.statistics import normal_cdf, pearson_pair
from xr_raindown._core.parallel.threads import Spans, run_ranges, thread_count
from xr_raindown._core.types import Array

#: Days in common below which a pair's correlation is unknown.
_MIN_OVERLAP = 10
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)
#: Wet scores beside a dry day are gathered on this many nodes, this far apart, from -5 up.
_N_BINS, _BIN = 202, 0.05
_LIMIT = 0.999


def pearson(series: Array) -> Array:
    """Return the matrix of correlations over shared days. It is NaN where there is none."""
    known = ~np.isnan(series)
    means = np.sum(series, axis=1, where=known, dtype=float) / np.maximum(known.sum(axis=1), 1)
    centred = series - means[:, None]
    with np.errstate(invalid="ignore", divide="ignore"):
        if known.all():
            products = centred @ centred.T
            return np.asarray(products / np.sqrt(np.outer(np.diag(products), np.diag(products))))
        centred, shared = np.where(known, centred, 0), known.astype(float)
        days, sums = shared @ shared.T, centred @ shared.T
        spread = days * (centred**2 @ shared.T) - sums**2
        matrix = (days * (centred @ centred.T) - sums * sums.T) / np.sqrt(spread * spread.T)
    return np.where((days >= _MIN_OVERLAP) & np.isfinite(matrix), matrix, np.nan)


@subkernel
def _both_below(h: float, k: float, r: float) -> float:
    """Return the bivariate normal CDF, by Sheppard's integral over the arcsine of `r`."""
    span, total = math.asin(r) / 2, 0.0
    for node in range(len(_NODES)):
        sine = math.sin(span * (_NODES[node] + 1))
        total += _WEIGHTS[node] * math.exp(
            (2 * h * k * sine - h * h - k * k) / (2 - 2 * sine * sine)
        )
    return normal_cdf(h) * normal_cdf(k) + span * total / (2 * math.pi)


@subkernel
def _log_likelihood(
    r: float, sums: tuple[float, ...], limits: tuple[float, float], bins: Array
) -> float:
    """Return the log of eq. 6, less its terms that do not depend on `r`."""
    both_wet, squares, products, both_dry = sums
    rest = 1 - r * r
    total = -0.5 * both_wet * math.log(rest) - (squares - 2 * r * products) / (2 * rest)
    if both_dry:
        total += both_dry * math.log(max(_both_below(limits[0], limits[1], r), 1e-300))
    for dry in range(2):
        for node in range(_N_BINS):
            if bins[dry, node]:
                score = (limits[dry] - r * (node * _BIN - 5)) / math.sqrt(rest)
                tail = math.log(normal_cdf(score)) if score > -30 else -score * score / 2 - 4.32
                total += bins[dry, node] * tail
    return total


@subkernel
def _censored_pair(first: Array, second: Array, limits: tuple[float, float], bins: Array) -> float:
    """Maximise the likelihood of two series of scores, in which up to `limits` means dry."""
    for node in range(_N_BINS):
        bins[0, node] = bins[1, node] = 0
    days = both_wet = squares = products = both_dry = 0.0
    for day in range(len(first)):
        a, b = np.float64(first[day]), np.float64(second[day])
        if a == a and b == b:
            days += 1
            if a > limits[0] and b > limits[1]:
                both_wet, squares, products = (
                    both_wet + 1,
                    squares + a * a + b * b,
                    products + a * b,
                )
            elif a <= limits[0] and b <= limits[1]:
                both_dry += 1
            else:
                dry = int(a > limits[0])
                place = min(max(((a if dry else b) + 5) / _BIN, 0.0), _N_BINS - 2.0)
                bins[dry, int(place)] += 1 - place % 1
                bins[dry, int(place) + 1] += place % 1
    if days < _MIN_OVERLAP:
        return np.nan
    sums, golden = (both_wet, squares, products, both_dry), (math.sqrt(5) - 1) / 2
    low, high = -_LIMIT, _LIMIT
    left, right = high - golden * (high - low), low + golden * (high - low)
    at_left, at_right = (
        _log_likelihood(left, sums, limits, bins),
        _log_likelihood(right, sums, limits, bins),
    )
    while high - low > 2e-4:
        if at_left > at_right:
            high, right, at_right = right, left, at_left
            left = high - golden * (high - low)
            at_left = _log_likelihood(left, sums, limits, bins)
        else:
            low, left, at_left = left, right, at_right
            right = low + golden * (high - low)
            at_right = _log_likelihood(right, sums, limits, bins)
    return (low + high) / 2


@allocating_kernel
def _correlate_pairs(series: Array, limits: Array, pairs: Array, out: Array) -> None:
    bins = np.empty((2, _N_BINS))
    for entry in range(len(pairs)):
        a, b = pairs[entry]
        if a == b:
            out[entry] = 1
        elif len(limits):
            out[entry] = _censored_pair(series[a], series[b], (limits[a], limits[b]), bins)
        else:
            out[entry] = pearson_pair(series[a], series[b], _MIN_OVERLAP)


def within_sets(series: Array, sets: Array, limits: Array | None = None) -> Array:
    """Return a matrix for each row of `sets`, which lists sites. Unknown pairs get the mean.

    With `limits`, each site's score for its dry share, the likelihood is maximised.
    """
    if limits is None and len(sets) == 1:
        matrices = pearson(series[sets[0]])[None]
    else:
        # Sets overlap, so each distinct pair is worked out once.
        first, second = sets[:, :, None].astype(np.int64), sets[:, None, :]
        codes = np.minimum(first, second) * len(series) + np.maximum(first, second)
        distinct, inverse = np.unique(codes, return_inverse=True)
        pairs, values = np.stack(np.divmod(distinct, len(series)), axis=1), np.empty(len(distinct))
        cuts = np.empty(0) if limits is None else limits

        def work(spans: Spans) -> None:
            for start, stop in spans:
                _correlate_pairs(series, cuts, pairs[start:stop], values[start:stop])

        run_ranges(work, len(pairs), thread_count(), size=len(pairs) * series.shape[1])
        matrices = values[inverse].reshape(codes.shape)
    unknown = np.isnan(matrices)
    if unknown.any():
        others = ~unknown & ~np.eye(sets.shape[1], dtype=bool)
        matrices[unknown] = matrices[others].mean() if others.any() else 0
        matrices[:, np.eye(sets.shape[1], dtype=bool)] = 1
    return matrices


def matrix_power(matrices: Array, power: float, least: float) -> Array:
    """Return symmetric powers (eqs. 12 and 13), with eigenvalues raised to `least` first."""
    values, vectors = np.linalg.eigh(matrices)
    result: Array = (vectors * values.clip(least)[..., None, :] ** power) @ vectors.swapaxes(-1, -2)
    return result


def repaired(matrices: Array, least: float = 0.0) -> Array:
    """Return nearby correlation matrices with no eigenvalue much under `least`."""
    fixed = matrix_power(matrices, 1, least)
    deviations = np.sqrt(np.einsum("...ii->...i", fixed))
    result: Array = fixed / (deviations[..., None] * deviations[..., None, :])
    return result
