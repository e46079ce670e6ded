"""The v-copula: X = k (N - m) where N >= m and m - N elsewhere, for a Gaussian field N."""

from typing import NamedTuple

import numpy as np
from scipy import special

from xr_raindown._core.types import Array

#: With this m the lower branch is never reached, and the copula is Gaussian.
GAUSSIAN_M = -8.0


class Dependence(NamedTuple):
    """The parameters of the paper's Table 2. Sills count by their shares, and ranges are km."""

    s0: float
    s1: float
    s2: float
    r1: float
    r2: float
    k: float
    m: float

    @property
    def reach(self) -> float:
        """The distance past which errors are independent."""
        return max(self.r1, self.r2)

    def correlation(self, km: Array) -> Array:
        """Return one minus the variogram (eq. 7) over the total sill."""
        total = self.s0 * (km == 0)
        for sill, size in ((self.s1, self.r1), (self.s2, self.r2)):
            share = np.minimum(km / size, 1)
            total = total + sill * (1 - share) ** 2 * (1 + share / 2)
        return np.asarray(total / (self.s0 + self.s1 + self.s2))

    def chance(self, latent: Array) -> Array:
        """Return the chance in X's distribution of the X that these values of N give."""
        x = np.where(latent >= self.m, self.k * (latent - self.m), self.m - latent)
        return np.asarray(special.ndtr(self.m + x / self.k) - special.ndtr(self.m - x))

    def pre_images(self, chances: Array) -> tuple[Array, Array]:
        """Return the two values of N that have these chances. All between have less."""
        # Nodes follow both branches, since either may hold nearly all of the probability.
        nodes = np.linspace(-6, 6, 1201)
        x = np.unique(np.concatenate([[0], self.m - nodes, self.k * (nodes - self.m)]).clip(0))
        x = np.interp(chances, self.chance(self.m - x), x)
        return self.m - x, self.m + x / self.k
