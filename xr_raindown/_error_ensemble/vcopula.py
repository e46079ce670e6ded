"""The v-copula of AghaKouchak et al. (2010).

It is the copula of X, which folds a latent Gaussian field N at the value m. On the upper branch,
where N >= m, X = k (N - m). On the lower branch X = m - N.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from xr_raindown._core.arguments import check_number
from xr_raindown._core.types import Array
from xr_raindown._error_ensemble.options import MAX_RANGE_KM

#: With this m the lower branch is never reached, and the copula is Gaussian.
GAUSSIAN_M = -8.0
#: The keys of a user's `parameters`, and the values that each may take.
_PARAMETER_BOUNDS = {
    "s0": (0, 1e6),
    "s1": (0, 1e6),
    "s2": (0, 1e6),
    "r1": (1e-3, MAX_RANGE_KM),
    "r2": (1e-3, MAX_RANGE_KM),
    "k": (0.01, 100),
    "m": (-8, 8),
}


class VCopula(NamedTuple):
    """The parameters of the copula, with the symbols of the paper's Table 2."""

    #: The nugget, and the sills of two spherical structures. Only their proportions matter.
    s0: float
    s1: float
    s2: float
    #: The ranges of the two structures in km.
    r1: float
    r2: float
    #: The slope of the upper branch.
    k: float
    #: The value of N at the fold.
    m: float

    @property
    def range_km(self) -> float:
        """The distance past which errors are independent."""
        return max(self.r1, self.r2)

    @property
    def nugget(self) -> float:
        """The share of the variance of N that no two pixels have in common."""
        return self.s0 / (self.s0 + self.s1 + self.s2)

    def correlation(self, distance_km: Array) -> Array:
        """Return the correlation of N: one minus the variogram (eq. 7) over the total sill."""
        covariance = self.s0 * (distance_km == 0)
        for sill, range_km in ((self.s1, self.r1), (self.s2, self.r2)):
            h = np.minimum(distance_km / range_km, 1)
            covariance = covariance + sill * (1 - h) ** 2 * (1 + h / 2)
        return np.asarray(covariance / (self.s0 + self.s1 + self.s2))

    def probability(self, latent: Array) -> Array:
        """Turn values of N into X, and return the CDF of X there."""
        x = np.where(latent >= self.m, self.k * (latent - self.m), self.m - latent)
        return np.asarray(special.ndtr(self.m + x / self.k) - special.ndtr(self.m - x))

    def pre_images(self, probabilities: Array) -> tuple[Array, Array]:
        """Invert `probability`, and return the values of N on the lower and the upper branch.

        Any value between the two has a smaller probability.
        """
        # The grid of X follows both branches, since either may hold nearly all the probability.
        latent = np.linspace(-6, 6, 1201)
        branches = np.concatenate([[0], self.m - latent, self.k * (latent - self.m)])
        x_grid = np.unique(branches.clip(0))
        x = np.interp(probabilities, self.probability(self.m - x_grid), x_grid)
        return self.m - x, self.m + x / self.k


def copula_from_parameters(parameters: Mapping[str, Any], copula_kind: str) -> VCopula:
    """Check a user's parameters. A Gaussian copula needs no k or m, and ignores any."""
    values = dict(parameters)
    if copula_kind == "gaussian":
        values |= {"k": 1.0, "m": GAUSSIAN_M}
    if set(values) != set(_PARAMETER_BOUNDS):
        raise ValueError(
            f"parameters must have the keys {tuple(_PARAMETER_BOUNDS)}, not {tuple(parameters)}."
        )
    checked = {}
    for key, value in values.items():
        label = f"{key}, in km," if key in ("r1", "r2") else key
        checked[key] = check_number(label, value, *_PARAMETER_BOUNDS[key])
    copula = VCopula(**checked)
    if copula.s0 + copula.s1 + copula.s2 == 0:
        raise ValueError("The sills s0, s1 and s2 are all zero. Make one of them positive.")
    return copula
