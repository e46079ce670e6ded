"""Fit a model whose rain is smoother than the observed, as an interpolated global model's is.

Its small patterns are faint, so they need a small ridge. And its heaviest days are heavy at all
sites at once, which right correlations do not cure: those days are damped.
"""

from dataclasses import replace

import numpy as np

from xr_raindown._core.types import Array
from xr_raindown._recorrelate.correction import (
    ALL_DRY_SCORE,
    NO_DAMPING,
    Correction,
    Damping,
    SpatialTransform,
    mean_over_sites,
)
from xr_raindown._recorrelate.correlation import correlate_within_sets, repair_correlations
from xr_raindown._recorrelate.quantile_mapping import from_probabilities, to_probabilities
from xr_raindown._recorrelate.series import sample_evenly
from xr_raindown._recorrelate.spatial_fit import SpatialFitter

SMOOTH_RIDGE = 0.002
#: A model is too smooth if close sites differ by less than this share of the observed difference.
_MAX_ROUGHNESS_RATIO = 0.92
_N_CLOSE_SITES = 4
#: With fewer days in either series, neither smoothness nor an areal tail can be told.
_MIN_DAYS = 400
#: The fraction of the remaining error that one update corrects. It is small, to stop in time.
_UPDATE_STEP = 0.35
_MAX_UPDATES = 8
#: Updates stop at this multiple of the observed correlations' standard error.
_NOISE_MULTIPLE = 1.2
_N_JACKKNIFE_RUNS = 10

#: The damping grows between these quantiles of the days' mean score.
_DAMPING_QUANTILES = (0.95, 0.99)
_MAX_DAMPING = 0.8
#: The damping matches the mean of these quantiles of the rain over all sites.
_TAIL_QUANTILES = np.linspace(0.985, 0.995, 5)
#: It leaves that this much above the observed, since too little rain is the worse mistake.
_TAIL_MARGIN = 1.01
#: The standard error and the damping are found on at most this many sites.
_MAX_SAMPLE_SITES = 400


def is_too_smooth(fitter: SpatialFitter) -> bool:
    """Return whether close sites are clearly more alike in the model than in the observations."""
    if min(fitter.model.shape[1], fitter.observed.shape[1]) < _MIN_DAYS:
        return False

    def roughness(correlations: Array) -> float:
        # The last of each sorted row is the site itself.
        return 1 - float(np.sort(correlations, axis=-1)[..., -1 - _N_CLOSE_SITES : -1].mean())

    observed = roughness(fitter.observed_correlations)
    return roughness(fitter.model_correlations) < _MAX_ROUGHNESS_RATIO * observed


def _standard_error(fitter: SpatialFitter) -> float:
    """Return the RMS sampling error of the observed correlations, by a block jackknife."""
    sets = fitter.site_sets.sets
    if len(sets) == 1:
        sets = sets[:, sample_evenly(sets.shape[1], _MAX_SAMPLE_SITES)]
    else:
        sets = sets[sample_evenly(len(sets), max(1, _MAX_SAMPLE_SITES // sets.shape[1]))]
    sites, renumbered = np.unique(sets, return_inverse=True)
    observed = fitter.observed[sites]
    runs = np.arange(observed.shape[1]) * _N_JACKKNIFE_RUNS // observed.shape[1]
    correlations = [
        correlate_within_sets(
            observed.compress(runs != run, axis=1), renumbered.reshape(sets.shape)
        )
        for run in range(_N_JACKKNIFE_RUNS)
    ]
    return float(np.sqrt((_N_JACKKNIFE_RUNS - 1) * np.var(correlations, axis=0).mean()))


def _areal_tail(rain: Array) -> float:
    """Return a high quantile of the mean over the sites, or NaN if too few days are known.

    Days that lack over a tenth of the sites are left out, since a mean of fewer has a longer tail.
    """
    n_known = (~np.isnan(rain)).sum(axis=0)
    is_covered = n_known >= 0.9 * len(rain)
    if is_covered.sum() < _MIN_DAYS:
        return np.nan
    means = np.nansum(rain, axis=0)[is_covered] / n_known[is_covered]
    return float(np.quantile(means, _TAIL_QUANTILES).mean())


def _fit_damping(fitter: SpatialFitter, transform: SpatialTransform) -> Damping:
    """Return the damping that brings the areal tail down to the observed, if it is above that."""
    sites = sample_evenly(len(fitter.active), _MAX_SAMPLE_SITES)
    scores = transform.restrained_scores(fitter.model_scores)
    mean_scores = mean_over_sites(scores)
    scores = scores[sites]
    scores[:, ~(fitter.model > 0).any(axis=0)] = ALL_DRY_SCORE
    scores[np.isnan(fitter.model[sites])] = np.nan
    start, stop = np.quantile(mean_scores, _DAMPING_QUANTILES).tolist()
    observed_marginals = fitter.observed_marginals.at_sites(sites)
    wanted_tail = _TAIL_MARGIN * _areal_tail(fitter.observed[sites])

    def excess(share: float) -> float:
        damped = scores - Damping(share, start, stop).shifts(mean_scores)
        probabilities = to_probabilities(damped, fitter.latent_marginals(damped, sites))
        return _areal_tail(from_probabilities(probabilities, observed_marginals)) - wanted_tail

    low, high = 0.0, _MAX_DAMPING
    at_low = excess(low)
    if not at_low > 0:
        return NO_DAMPING
    at_high = excess(high)
    if at_high >= 0:
        # The strongest damping is of use only if it lowers the tail.
        return Damping(high, start, stop) if at_high < at_low else NO_DAMPING
    # The excess is nearly linear in the share, so false position needs few steps.
    for _ in range(2):
        share = low + (high - low) * at_low / (at_low - at_high)
        if (at_share := excess(share)) > 0:
            low, at_low = share, at_share
        else:
            high, at_high = share, at_share
    return Damping(low + (high - low) * at_low / (at_low - at_high), start, stop)


def fit_smooth_model(fitter: SpatialFitter) -> tuple[Correction, int]:
    """Return the correction, and the number of updates that it took.

    Updates stop once the error is about that of the observed correlations themselves. Further
    ones would fit the chance weather of the two records.
    """
    tolerance = _NOISE_MULTIPLE * _standard_error(fitter)
    target = fitter.observed_correlations
    updates = 0
    while True:
        transform = fitter.transform_to(target, SMOOTH_RIDGE)
        transform = replace(transform, damping=_fit_damping(fitter, transform))
        correction, scores = fitter.correction_by(transform)
        if updates == _MAX_UPDATES:
            return correction, updates
        errors = fitter.correlation_errors(correction, scores)
        del scores
        if np.sqrt(np.mean(errors**2)) <= tolerance:
            return correction, updates
        target = repair_correlations(target - _UPDATE_STEP * errors)
        updates += 1
