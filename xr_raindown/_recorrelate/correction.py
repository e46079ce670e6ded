"""The fitted correction of one group, which acts on (site, day) series in mm."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xr_raindown._core.numerics.jit import allocating_kernel
from xr_raindown._core.types import Array
from xr_raindown._recorrelate.mixing import Weights, fill_missing, mix
from xr_raindown._recorrelate.quantile_mapping import (
    Marginals,
    from_probabilities,
    normal_scores,
    to_probabilities,
)
from xr_raindown._recorrelate.series import select_sites

#: The score of a day that is dry at every site. It is so low that the day stays dry.
ALL_DRY_SCORE = -1e30
#: Scores up to this are of such days, however they were scaled or shifted.
ALL_DRY_FLOOR = ALL_DRY_SCORE / 10
#: No result is more than this many times the site's wettest observed day.
_MAX_GROWTH = 2.0
#: Added to both mean squares in their ratio, which is otherwise unstable when they are near 0.
_MEAN_SQUARE_OFFSET = 0.05


@allocating_kernel
def _mean_square(scores: Array) -> Array:
    """Return each day's mean square over the sites.

    The sum has a fixed order, so that a day's result does not depend on its chunk.
    """
    total = np.zeros(scores.shape[1])
    for site in range(len(scores)):
        for day in range(scores.shape[1]):
            total[day] += scores[site, day] ** 2
    return total / len(scores)


def mean_over_sites(scores: Array) -> Array:
    """Return each day's mean of scores that have no gaps, with sums in a fixed order."""
    total = np.zeros(scores.shape[1])
    for row in scores:
        total += row
    return total / len(scores)


class Damping(NamedTuple):
    """Lowers all the scores of a day on which it rains hard everywhere."""

    #: The share that is removed of the excess of the day's mean score over `start`.
    share: float = 0.0
    start: float = 0.0
    #: The excess counts up to this score. Rarer days keep their lead over the others.
    stop: float = 0.0

    def shifts(self, mean_scores: Array) -> Array:
        """Return what to subtract on days that have these mean scores."""
        return np.asarray(
            self.share * (mean_scores.clip(self.start, self.stop) - self.start), np.float32
        )


NO_DAMPING = Damping()


class RawClimate(NamedTuple):
    """The uncorrected model's rain at each site, drizzle included, in mm."""

    mean: Array
    #: A typical depth of the days that bring the water. Dry days and drizzle hardly move it.
    intensity: Array


@dataclass(frozen=True)
class SpatialTransform:
    """The change of correlation. Its arrays cover only the `active` sites."""

    #: The indices of the sites that are recorrelated.
    active: Array
    #: The mean and the standard deviation of each site's scores in the control period.
    mean: Array
    std: Array
    #: (site, substitute) indices of the closest sites, as from `find_substitutes`.
    substitutes: Array
    weights: Weights
    #: How far each day's scores are scaled back to their spread before mixing, from 0 to 1.
    restraint: float = 0.0
    damping: Damping = NO_DAMPING

    def mix_scores(self, scores: Array) -> tuple[Array, Array]:
        """Return the mixed scores, and the factor that would restore each day's spread."""
        standardised = scores - self.mean[:, None]
        standardised /= self.std[:, None]
        fill_missing(standardised, self.substitutes)
        mixed = mix(standardised, self.weights)
        before = _mean_square(standardised) + _MEAN_SQUARE_OFFSET
        after = _mean_square(mixed) + _MEAN_SQUARE_OFFSET
        return mixed, np.sqrt(before / after)

    def restrained_scores(self, scores: Array) -> Array:
        """Return the mixed scores, scaled back towards each day's former spread."""
        mixed, spread_factors = self.mix_scores(scores)
        # Mixing magnifies large patterns. A future with more of them would get a wider
        # spread of scores, and so more rain than the model projects.
        mixed *= (spread_factors**self.restraint).astype(np.float32)
        return mixed

    def latent_scores(self, rain: Array, scores: Array) -> Array:
        """Return the recorrelated scores, from the active sites' rain and normal scores."""
        mixed = self.restrained_scores(scores)
        if self.damping.share:
            mixed -= self.damping.shifts(mean_over_sites(mixed))
        mixed[:, ~(rain > 0).any(axis=0)] = ALL_DRY_SCORE
        mixed[np.isnan(scores)] = np.nan
        return mixed


@dataclass(frozen=True)
class Correction:
    """A quantile mapping from the model to the observations, and any change of correlation."""

    model: Marginals
    observed: Marginals
    spatial: SpatialTransform | None = None
    #: The distribution of the recorrelated scores in the control period, at the active sites.
    latent: Marginals | None = None
    #: The control period. Models of release 0.1.0 lack it.
    raw: RawClimate | None = None

    def apply(self, rain: Array) -> Array:
        """Return the corrected series."""
        probabilities = to_probabilities(rain, self.model)
        if self.spatial is not None and self.latent is not None:
            active = self.spatial.active
            scores = normal_scores(probabilities, self.model)[active]
            scores = self.spatial.latent_scores(rain[active], scores)
            probabilities[active] = to_probabilities(scores, self.latent)
        corrected = from_probabilities(probabilities, self.observed)
        days, growth = self._growth_beyond_fit(rain)
        corrected[:, days] *= growth
        return corrected

    def ranking(self, rain: Array) -> Array:
        """Return values that put each site's days in the order of their corrected depths.

        Unlike those depths, they also order the days that come out dry. A day that must stay dry
        has a value below `ALL_DRY_FLOOR`.
        """
        if self.spatial is None:
            return _without_dry_days(rain)
        active = self.spatial.active
        scores = normal_scores(to_probabilities(rain, self.model), self.model)
        scores = self.spatial.latent_scores(
            select_sites(rain, active), select_sites(scores, active)
        )
        # All depths beyond the control's record have one score, so their growth tells them apart.
        days, growth = self._growth_beyond_fit(rain)
        scores[:, days] += np.log(growth[active])
        if len(active) == len(rain):
            return scores
        ranking = _without_dry_days(rain)
        ranking[active] = scores
        return ranking

    def _growth_beyond_fit(self, rain: Array) -> tuple[Array, Array]:
        """Return the days on which a site exceeds its control period, and (site, day) factors.

        The tables end at the wettest fitted day, so heavier rain is scaled up in proportion.
        """
        wettest = np.where(self.model.wet_days > 0, self.model.table[:, 0], np.inf)[:, None]
        days = np.flatnonzero((rain > wettest).any(axis=0))
        growth = np.fmax(rain[:, days] / wettest, 1).clip(max=_MAX_GROWTH)
        if self.spatial is not None:
            # Growth at one site alone would undo the recorrelation, so close sites share it.
            active, substitutes = self.spatial.active, self.spatial.substitutes
            own_growth = growth[active]
            growth[active] = sum(own_growth[sites] for sites in substitutes.T)
            growth[active] /= substitutes.shape[1]
        return days, growth


def _without_dry_days(rain: Array) -> Array:
    return np.where(rain == 0, np.float32(ALL_DRY_SCORE), rain)
