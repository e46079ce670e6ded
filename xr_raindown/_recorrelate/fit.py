"""Fit the correction of one group to (site, day) series in mm."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xr_raindown._core.types import Array
from xr_raindown._recorrelate.correction import Correction
from xr_raindown._recorrelate.delta_mapping import raw_climate
from xr_raindown._recorrelate.options import (
    FITTED,
    MIN_DAYS,
    MODEL_TOO_DRY,
    NO_DATA,
    RARELY_WET,
    FitOptions,
)
from xr_raindown._recorrelate.quantile_mapping import (
    dry_fraction,
    fit_marginals,
)
from xr_raindown._recorrelate.series import sample_evenly, select_days, select_sites
from xr_raindown._recorrelate.smooth_models import SMOOTH_RIDGE, fit_smooth_model, is_too_smooth
from xr_raindown._recorrelate.spatial_fit import MIN_WET_DAYS, SpatialFitter, active_sites

#: A site is flagged if the model's dry fraction exceeds the observed one by more than this.
_MAX_EXCESS_DRY_FRACTION = 0.05

#: The ridges that cross-validation tries, the most cautious first.
_RIDGES = (0.015, 0.002)
#: Cross-validation tries up to this many updates.
_MAX_UPDATES = 8
#: Two folds give a noisy error, so a less cautious choice must cut it by this factor to win.
_REQUIRED_ERROR_RATIO = 0.99
_MAX_VALIDATION_SITES = 400


@dataclass(frozen=True)
class GroupFit:
    """A correction, with each site's flag and the settings that were used."""

    correction: Correction
    flags: Array
    ridge: float = np.nan
    updates: int = 0


def _fit_quantile_mapping(model: Array, observed: Array) -> GroupFit:
    """Fit the marginal distributions alone, and flag the sites."""
    model_days = (~np.isnan(model)).sum(axis=1)
    observed_days = (~np.isnan(observed)).sum(axis=1)
    lacks_data = np.minimum(model_days, observed_days) < MIN_DAYS

    observed_marginals = fit_marginals(observed)
    # A site with no days is mapped to NaN.
    observed_marginals.days[lacks_data] = 0
    observed_marginals.wet_days[lacks_data] = 0
    observed_dry = dry_fraction(observed_marginals)
    # Models drizzle, so the lightest rain is cut until they are dry as often as observed.
    model_marginals = fit_marginals(model, observed_dry)

    too_dry = dry_fraction(model_marginals) > observed_dry + _MAX_EXCESS_DRY_FRACTION
    never_wet = (model_marginals.wet_days == 0) & (observed_marginals.wet_days > 0)
    rarely_wet = np.minimum(observed_marginals.wet_days, model_marginals.wet_days) < MIN_WET_DAYS
    flags = np.select(
        [lacks_data, too_dry | never_wet, rarely_wet], [NO_DATA, MODEL_TOO_DRY, RARELY_WET], FITTED
    )
    correction = Correction(model=model_marginals, observed=observed_marginals)
    return GroupFit(correction=correction, flags=flags.astype(np.int8))


class _Fold(NamedTuple):
    """A fitter on half of the days, and the other half on which to test it."""

    fitter: SpatialFitter
    test_model: Array
    #: The correlations of the observed rain on the test days.
    test_correlations: Array

    def error(self, correction: Correction) -> float:
        """Return the RMS error of the corrected rain's correlations on the test days."""
        correlations = self.fitter.correlate(correction.apply(self.test_model)[self.fitter.active])
        return float(np.sqrt(np.mean((correlations - self.test_correlations) ** 2)))


def _split_days(series: Array) -> tuple[Array, Array]:
    """Cut a series into ten runs of days, and return the even runs and the odd runs."""
    n_days = series.shape[1]
    in_odd_run = np.arange(n_days) * 10 // n_days % 2 == 1
    return select_days(series, ~in_odd_run), select_days(series, in_odd_run)


def _make_folds(
    model: Array, observed: Array, positions: Array | None, options: FitOptions
) -> list[_Fold]:
    """Return two folds on a sample of the sites, or none if the data are too few."""
    if min(model.shape[1], observed.shape[1]) < 6 * MIN_DAYS:
        return []
    sample = sample_evenly(len(model), _MAX_VALIDATION_SITES)
    model_halves = _split_days(model[sample])
    observed_halves = _split_days(observed[sample])
    folds = []
    for train, test in ((0, 1), (1, 0)):
        mapping = _fit_quantile_mapping(model_halves[train], observed_halves[train]).correction
        if len(active_sites(mapping)) < 2:
            return []
        fitter = SpatialFitter(
            model_halves[train],
            observed_halves[train],
            positions=None if positions is None else positions[sample],
            quantile_mapping=mapping,
            options=options,
        )
        test_correlations = fitter.correlate(observed_halves[test][fitter.active])
        folds.append(_Fold(fitter, model_halves[test], test_correlations))
    return folds


def _cross_validate(folds: list[_Fold], options: FitOptions) -> tuple[float, int]:
    """Return the ridge and the number of updates that do best on the days left out.

    A value that the user gave is kept. With no folds the choice is the most cautious one.
    """
    ridges = _RIDGES if options.ridge is None else (options.ridge,)
    min_updates = options.updates or 1
    max_updates = options.updates or _MAX_UPDATES
    best = (ridges[0], min_updates)
    if not folds:
        return best
    best_error = np.inf
    for ridge in ridges:
        sequences = [fold.fitter.corrections(ridge) for fold in folds]
        previous_error = np.inf
        for updates in range(max_updates + 1):
            corrections = [next(sequence) for sequence in sequences]
            if updates < min_updates:
                continue
            error = 0.0
            for fold, correction in zip(folds, corrections, strict=True):
                error += fold.error(correction)
            if error < _REQUIRED_ERROR_RATIO * best_error:
                best = (ridge, updates)
                best_error = error
            if error > _REQUIRED_ERROR_RATIO * previous_error:
                break
            previous_error = error
    return best


def _choose_ridge_and_updates(
    model: Array, observed: Array, positions: Array | None, active: Array, options: FitOptions
) -> tuple[float, int]:
    """Return the user's ridge and updates, and choose those that were left open."""
    if options.match == "normal_scores":
        if options.ridge is not None:
            return options.ridge, 0
        # The paper has no ridge. Matrices need one if they come from few days or pair by pair.
        has_enough_days = model.shape[1] >= 5 * options.matrix_size(len(active))
        needs_ridge = options.estimator == "censored" or not has_enough_days
        return (_RIDGES[0] if needs_ridge else 0.0), 0
    if options.ridge is not None and options.updates is not None:
        return options.ridge, options.updates
    folds = _make_folds(
        select_sites(model, active),
        select_sites(observed, active),
        None if positions is None else positions[active],
        options,
    )
    return _cross_validate(folds, options)


def fit_group(
    model: Array, observed: Array, positions: Array | None, options: FitOptions
) -> GroupFit:
    """Fit the quantile mapping and, unless the method is "none", the change of correlation."""
    fit = _fit_quantile_mapping(model, observed)
    fit = replace(fit, correction=replace(fit.correction, raw=raw_climate(model)))
    active = active_sites(fit.correction)
    if options.method == "none" or len(active) < 2:
        return fit
    fitter = SpatialFitter(
        model, observed, positions=positions, quantile_mapping=fit.correction, options=options
    )
    is_left_open = options.match == "rainfall" and options.ridge is None and options.updates is None
    if is_left_open and is_too_smooth(fitter):
        correction, updates = fit_smooth_model(fitter)
        return replace(fit, correction=correction, ridge=SMOOTH_RIDGE, updates=updates)
    ridge, updates = _choose_ridge_and_updates(model, observed, positions, active, options)
    corrections = fitter.corrections(ridge)
    for _ in range(updates):
        next(corrections)
    return replace(fit, correction=next(corrections), ridge=ridge, updates=updates)
