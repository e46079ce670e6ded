"""Fit the change of correlation, for a given ridge and number of updates."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from xr_raindown._core.types import Array
from xr_raindown._recorrelate.correction import ALL_DRY_FLOOR, Correction, SpatialTransform
from xr_raindown._recorrelate.correlation import correlate_within_sets, repair_correlations
from xr_raindown._recorrelate.mixing import SiteSets, find_substitutes
from xr_raindown._recorrelate.options import FitOptions
from xr_raindown._recorrelate.quantile_mapping import (
    Marginals,
    dry_fraction,
    fit_marginals,
    from_probabilities,
    normal_scores,
    to_probabilities,
)
from xr_raindown._recorrelate.series import select_sites

#: A site needs this many wet days in both series to be recorrelated.
MIN_WET_DAYS = 5
#: The fraction of the remaining error in rainfall correlation that one update corrects.
_UPDATE_STEP = 0.7
#: Scaling each day back to its former spread distorts the dependence if the factors vary
#: much from day to day. It is weakened when the standard deviation of their log exceeds this.
_MAX_LOG_FACTOR_STD = 0.15


def _can_correlate(marginals: Marginals) -> Array:
    """Return whether each site has enough wet days, and is not constant."""
    varies = (marginals.wet_days < marginals.days) | (np.ptp(marginals.table, axis=1) > 0)
    return np.asarray((marginals.wet_days >= MIN_WET_DAYS) & varies)


def active_sites(correction: Correction) -> Array:
    """Return the indices of the sites that can be recorrelated."""
    return np.flatnonzero(_can_correlate(correction.model) & _can_correlate(correction.observed))


def _scores_and_correlations(
    series: Array, marginals: Marginals, sets: Array, estimator: str
) -> tuple[Array, Array]:
    """Return the normal scores of `series`, and their correlation matrix in each set of sites."""
    scores = normal_scores(to_probabilities(series, marginals), marginals)
    dry_limits = None
    if estimator == "censored":
        # The limit lies halfway between the ranks of the last dry day and the first wet one.
        dry_days = marginals.days - marginals.wet_days
        dry_limits = special.ndtri((dry_days + 0.5) / (marginals.days + 1))
    return scores, repair_correlations(correlate_within_sets(scores, sets, dry_limits))


class SpatialFitter:
    """Adds a spatial transform to a quantile mapping, for any ridge and number of updates.

    It holds what those trials share: the series of the active sites, and their correlations.
    """

    def __init__(
        self,
        model: Array,
        observed: Array,
        *,
        positions: Array | None,
        quantile_mapping: Correction,
        options: FitOptions,
    ) -> None:
        self.quantile_mapping = quantile_mapping
        self.matches_rainfall = options.match == "rainfall"
        self.active = active_sites(quantile_mapping)
        self.model = select_sites(model, self.active)
        self.observed = select_sites(observed, self.active)
        self.observed_marginals = quantile_mapping.observed.at_sites(self.active)
        model_marginals = quantile_mapping.model.at_sites(self.active)

        if positions is not None:
            positions = positions[self.active]
        if options.method == "sequential" and positions is not None:
            self.site_sets = SiteSets.along_path(positions, options.neighbours, options.path_key)
        else:
            self.site_sets = SiteSets.all_together(len(self.active))

        self.observed_correlations = _scores_and_correlations(
            self.observed, self.observed_marginals, self.site_sets.sets, options.estimator
        )[1]
        self.model_scores, self.model_correlations = _scores_and_correlations(
            self.model, model_marginals, self.site_sets.sets, options.estimator
        )
        self.unweighted_transform = SpatialTransform(
            active=self.active,
            mean=np.nanmean(self.model_scores, axis=1, dtype=float).astype(np.float32),
            std=np.nanstd(self.model_scores, axis=1, dtype=float).astype(np.float32),
            substitutes=find_substitutes(self.site_sets, self.model_correlations, positions),
            weights={},
        )

    def correlate(self, series: Array) -> Array:
        """Return Pearson's correlations of the active sites' `series`, in each set of sites."""
        return correlate_within_sets(series, self.site_sets.sets)

    def transform_to(self, target: Array, ridge: float) -> SpatialTransform:
        """Return the transform that gives the model's scores the `target` correlations."""
        weights = self.site_sets.weights(self.model_correlations, target, ridge)
        transform = replace(self.unweighted_transform, weights=weights)
        if not self.matches_rainfall:
            return transform
        spread_factors = transform.mix_scores(self.model_scores)[1]
        log_std = float(np.log(spread_factors).std())
        return replace(transform, restraint=min(1.0, (_MAX_LOG_FACTOR_STD / (log_std + 1e-9)) ** 2))

    def latent_marginals(self, scores: Array, sites: Array | None = None) -> Marginals:
        """Tabulate recorrelated scores, of all active sites or of those at the indices `sites`."""
        dry = dry_fraction(self.observed_marginals)
        return fit_marginals(scores, dry if sites is None else dry[sites], floor=ALL_DRY_FLOOR)

    @cached_property
    def rain_correlations(self) -> Array:
        """The correlations of the observed rain, in each set of sites."""
        return self.correlate(self.observed)

    def correction_by(self, transform: SpatialTransform) -> tuple[Correction, Array]:
        """Return the correction that has this transform, and its scores in the control period."""
        scores = transform.latent_scores(self.model, self.model_scores)
        latent = self.latent_marginals(scores)
        return replace(self.quantile_mapping, spatial=transform, latent=latent), scores

    def corrections(self, ridge: float) -> Iterator[Correction]:
        """Yield the correction with no update, and then the one after each update, without end.

        The first aims at the observed correlations of the normal scores, as in the paper. Each
        update moves that target so that the corrected rain is correlated more as observed.
        """
        target = self.observed_correlations
        while True:
            correction, series = self.correction_by(self.transform_to(target, ridge))
            yield correction
            errors = self.correlation_errors(correction, series)
            target = repair_correlations(target - _UPDATE_STEP * errors)
            del series

    def correlation_errors(self, correction: Correction, scores: Array) -> Array:
        """Return the corrected rain's correlations less the observed. This overwrites `scores`."""
        assert correction.latent is not None
        # One array is reused, so that few of this size are held at a time.
        scores[:] = to_probabilities(scores, correction.latent)
        scores[:] = from_probabilities(scores, self.observed_marginals)
        return np.asarray(self.correlate(scores) - self.rain_correlations)
