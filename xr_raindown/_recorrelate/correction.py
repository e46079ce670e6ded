"""One group's fitted correction, on (site, day) series in mm."""

from dataclasses import dataclass

import numpy as np

from xr_raindown._core.numerics.jit import allocating_kernel
from xr_raindown._core.types import Array
from xr_raindown._recorrelate.mixing import Weights, fill, mix
from xr_raindown._recorrelate.quantile_mapping import (
    Margins,
    from_chances,
    normal_scores,
    to_chances,
)

#: Stands for the score of a day that is dry everywhere, and must stay so.
ALL_DRY = -1e30
#: No result is more than this many times the site's wettest observed day.
MAX_GROWTH = 2.0


@allocating_kernel
def _mean_square(scores: Array) -> Array:
    """Average over sites in a fixed order, so that a day's result does not depend on its chunk."""
    total = np.zeros(scores.shape[1])
    for site in range(len(scores)):
        for day in range(scores.shape[1]):
            total[day] += scores[site, day] ** 2
    return total / len(scores)


@dataclass(frozen=True)
class Spatial:
    """The change of correlation, among the `active` sites only."""

    active: Array
    mean: Array
    deviation: Array
    stand_ins: Array
    weights: Weights
    #: From 0 to 1: how far each day is scaled back to the spread that its scores had.
    restraint: float = 0.0

    def mixed(self, scores: Array) -> tuple[Array, Array]:
        """Return the mixed scores, and the factor that would give each day its old spread."""
        standard = scores - self.mean[:, None]
        standard /= self.deviation[:, None]
        fill(standard, self.stand_ins)
        mixed = mix(standard, self.weights)
        return mixed, np.sqrt((_mean_square(standard) + 0.05) / (_mean_square(mixed) + 0.05))

    def latent(self, rain: Array, scores: Array) -> Array:
        """Return the recorrelated scores of the active sites, given their own."""
        mixed, factors = self.mixed(scores)
        # The mix magnifies large patterns. A future with more of them would get a wider
        # spread of scores, and so more rain than the model projects.
        mixed *= (factors**self.restraint).astype(np.float32)
        mixed[:, ~(rain > 0).any(axis=0)] = ALL_DRY
        mixed[np.isnan(scores)] = np.nan
        return mixed


@dataclass(frozen=True)
class Correction:
    """Everything needed to correct a series of the model."""

    model: Margins
    observed: Margins
    spatial: Spatial | None = None
    #: The distribution of the recorrelated scores in the control period.
    latent: Margins | None = None

    def apply(self, rain: Array) -> Array:
        """Return the corrected series."""
        chances = to_chances(rain, self.model)
        if self.spatial is not None and self.latent is not None:
            active = self.spatial.active
            scores = normal_scores(chances, self.model)[active]
            chances[active] = to_chances(self.spatial.latent(rain[active], scores), self.latent)
        corrected = from_chances(chances, self.observed)

        record = np.where(self.model.wet_days > 0, self.model.table[:, 0], np.inf)[:, None]
        days = np.flatnonzero((rain > record).any(axis=0))
        growth = np.fmax(rain[:, days] / record, 1).clip(max=MAX_GROWTH)
        if self.spatial is not None:
            # Shared with the closest sites, or it would undo their recorrelation.
            own = growth[self.spatial.active]
            growth[self.spatial.active] = sum(own[other] for other in self.spatial.stand_ins.T)
            growth[self.spatial.active] /= self.spatial.stand_ins.shape[1]
        corrected[:, days] *= growth
        return corrected
