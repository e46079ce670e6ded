"""Levels from the peaks over a threshold, by a generalised Pareto law with a prior on its shape.

The posterior is taken on a grid of shapes and scales. The level is the predictive one: it is
passed once in the return period when the doubt about the parameters is counted too.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from xr_raindown._core.types import Array
from xr_raindown._idf.options import Settings
from xr_raindown._idf.sample import MIN_PEAKS, Sample, yearly_rates


class Prior(NamedTuple):
    """A normal law for the shape, and the grid of shapes that covers it. No grid holds 0."""

    mean: float
    deviation: float
    shapes: Array


#: This was chosen on other gauges than the scored ones.
LEVEL_PRIOR = Prior(0.08, 0.06, np.linspace(-0.19, 0.45, 17))
#: An interval must hold at an unusual place too, so it leans far less on the usual shape.
INTERVAL_PRIOR = Prior(0.08, 0.2, np.linspace(-0.43, 0.77, 31))
_PEAKS_A_YEAR, _LEAST_A_SEASON = 5, 2
#: The grid's scales, in standard errors about the likeliest for each shape.
_SCALE_STEPS = np.linspace(-4.5, 4.5, 13)
#: Equally likely values of a standard normal, for the doubt about the number of peaks a year.
_RATE_STEPS = special.ndtri((np.arange(5) + 0.5) / 5) / 0.8757


class Posterior(NamedTuple):
    """Each is (row, 1, node), or broadcasts to that. The middle axis is for return periods."""

    threshold: Array
    n_peaks: Array
    exposure: Array
    shape: Array
    scale: Array
    weight: Array

    def levels_at(self, rates: Array) -> Array:
        """Return each node's depth that is passed so many times a year."""
        growth = special.boxcox(self.n_peaks / self.exposure / rates, self.shape)
        return np.asarray(self.threshold + self.scale * growth)


def peak_levels(sample: Sample, settings: Settings) -> Array:
    """Return (row, return period, 3) levels in mm, with their lower and upper limits or NaN."""
    per_year = max(_PEAKS_A_YEAR * math.sqrt(len(settings.months) / 12), _LEAST_A_SEASON)
    # In a dry climate, the common storms would say little about the rare ones.
    counts = np.minimum(per_year * sample.n_years, sample.n_storms / 3)
    counts = np.minimum(np.maximum(counts, MIN_PEAKS).astype(int), sample.peaks.shape[1] - 1)
    # About so many peaks lie above these depths, and above them none is lost.
    cutoffs = np.maximum(sample.peaks[np.arange(len(counts)), counts], sample.complete_above)
    # Every row has one length whatever its neighbours in the batch, so that it rounds alike.
    longest = int(max(per_year * sample.maxima.shape[1], MIN_PEAKS))
    peaks = sample.peaks[:, :longest]
    # A gauge that resolves little can have most of its peaks tied.
    rows = (peaks > cutoffs[:, None]).sum(axis=1) >= MIN_PEAKS / 2

    out = np.full((len(rows), len(settings.return_periods), 3), np.nan)
    evidence = peaks[rows], cutoffs[rows], sample.exposure[rows]
    rates = yearly_rates(settings.return_periods)[:, None]
    out[rows, :, 0] = _predictive_levels(_find_posterior(*evidence, LEVEL_PRIOR), rates)
    if settings.confidence is not None:
        posterior = _find_posterior(*evidence, INTERVAL_PRIOR)
        out[rows, :, 1:] = _limits(posterior, rates, settings.confidence)
    # The law says nothing below its threshold, where there are storms enough to count.
    ranks = sample.exposure[:, None] * rates[:, 0]
    is_common = ranks > (peaks > cutoffs[:, None]).sum(axis=1, keepdims=True)
    for row in np.flatnonzero(rows & is_common.any(axis=1)):
        own = is_common[row]
        out[row, own] = _counted_levels(sample.peaks[row], ranks[row, own], settings.confidence)
    return out


def _counted_levels(peaks: Array, ranks: Array, confidence: float | None) -> Array:
    """Return the (rank, 3) depths that so many of the descending `peaks` pass, with limits."""
    spread = np.sqrt(ranks) * (
        np.nan if confidence is None else special.ndtri((1 + confidence) / 2)
    )
    places = np.column_stack([ranks, ranks + spread, ranks - spread])
    return np.asarray(np.interp(places, np.arange(len(peaks)) + 0.5, peaks))


def _find_posterior(peaks: Array, cutoffs: Array, exposure: Array, prior: Prior) -> Posterior:
    """Weigh the grid by the (row, rank) peaks above `cutoffs`. Log scale has a flat prior."""
    is_above = peaks > cutoffs[:, None]
    n_peaks = is_above.sum(axis=1)[:, None, None]
    # Halfway to the next peak is right for rounded depths too.
    threshold = (cutoffs + peaks.min(axis=1, where=is_above, initial=np.inf)) / 2
    excess = ((peaks - threshold[:, None]) * is_above)[:, None]

    # These are (row, shape, 1). A bounded tail must reach past the largest peak.
    shapes = prior.shapes[:, None]
    least = -1.05 * shapes * excess[..., :1]
    likeliest = np.maximum(excess.sum(axis=-1, keepdims=True) / n_peaks * (1 - shapes), least)
    for _ in range(3):
        score = ((1 + shapes) * excess / (likeliest + shapes * excess)).sum(axis=-1, keepdims=True)
        likeliest = np.maximum(likeliest * np.sqrt(score / n_peaks), least)
    standard_error = np.sqrt(np.maximum(1 + 2 * shapes, 0.5) / n_peaks)
    scales = likeliest * np.exp(_SCALE_STEPS * standard_error)

    log_weight = np.log(standard_error) - n_peaks * np.log(scales)
    log_weight -= ((shapes - prior.mean) / prior.deviation) ** 2 / 2
    for index, shape in enumerate(prior.shapes):
        bases = np.maximum(1 + shape / scales[:, index, :, None] * excess, 1e-300)
        log_weight[:, index] -= (1 + 1 / shape) * np.log(bases).sum(axis=-1)
    by_node = (len(peaks), 1, len(prior.shapes) * len(_SCALE_STEPS))
    return Posterior(
        threshold=threshold[:, None, None],
        n_peaks=n_peaks,
        exposure=exposure[:, None, None],
        shape=np.repeat(prior.shapes, len(_SCALE_STEPS)),
        scale=scales.reshape(by_node),
        weight=special.softmax(log_weight.reshape(by_node), axis=-1),
    )


def _predictive_levels(posterior: Posterior, rates: Array) -> Array:
    """Solve for the levels by Newton's method, on the log of the rate at which they are passed."""
    threshold, n_peaks, exposure, shape, scale, weight = posterior
    levels = (weight * posterior.levels_at(rates)).sum(axis=-1, keepdims=True)
    for _ in range(8):
        bases = np.maximum(1 + shape * (levels - threshold) / scale, 1e-3)
        share = np.exp(-np.log(bases) / shape) / exposure
        # The yearly number of peaks has a gamma posterior, which sums to this closed form.
        passes = -np.expm1(-n_peaks * np.log1p(share))
        density = (1 - passes) * n_peaks * share / ((1 + share) * scale * bases)
        passed, slope = ((weight * each).sum(axis=-1, keepdims=True) for each in (passes, density))
        rate = -np.log1p(-passed)
        levels = levels + np.log(rate / rates) * rate * (1 - passed) / slope
    return np.asarray(levels[..., 0])


def _limits(posterior: Posterior, rates: Array, confidence: float) -> Array:
    """Return the (row, return period, 2) central interval of the true level's posterior."""
    spread = np.sqrt(posterior.n_peaks)
    by_rate = [posterior.levels_at(rates * np.exp(step / spread)) for step in _RATE_STEPS]
    levels = np.concatenate(by_rate, axis=-1)
    order = levels.argsort(axis=-1)
    levels = np.take_along_axis(levels, order, -1)
    weights = np.take_along_axis(np.tile(posterior.weight, len(by_rate)), order, -1)
    below = np.cumsum(weights, axis=-1) / len(by_rate)
    ranks = [(below < (1 + side * confidence) / 2).sum(axis=-1) for side in (-1, 1)]
    return np.take_along_axis(levels, np.stack(ranks, axis=-1), -1)
