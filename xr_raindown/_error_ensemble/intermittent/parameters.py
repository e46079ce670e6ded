"""The fitted numbers of the intermittent model."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xr_raindown._core.types import Array
from xr_raindown._error_ensemble.vcopula import VCopula

#: The normal scores at which a gauge's depth is tabulated. They reach far into the tail, where
#: all the rain under a dry estimate may lie.
SCORES = np.linspace(-4, 4, 201)
#: The most persistence in a step: just under what the longest moving average of noise can have.
MAX_CORRELATION = 0.98


class Blend(NamedTuple):
    """How a pixel's estimate is mixed with those around it, since rain is often misplaced."""

    #: The share of the neighbourhood's mean.
    weight: float
    #: The standard deviation of the neighbourhood's Gaussian weights.
    scale_km: float


class Persistence(NamedTuple):
    """How the latent errors carry over in time."""

    #: The correlation of the field's error from one step to the next.
    field: float
    #: That of the part of a gauge's mismatch that changes.
    mismatch: float
    #: The share of the mismatch's variance that never changes, as at a sheltered gauge.
    lasting_share: float


@dataclass(frozen=True)
class DepthTable:
    """The distribution of a gauge's depth, given the blended estimate.

    Depths are linear in the estimate between rows, and in proportion to it past the last row.
    """

    #: (row,) rising estimates in mm. The first is 0.
    estimates: Array
    #: (row, score) quantiles in mm, at `SCORES`.
    depths: Array

    def locate(self, estimates: Array) -> tuple[Array, Array]:
        """Return each estimate's fractional row, and the factor on that row's depths."""
        positions = np.interp(estimates, self.estimates, np.arange(len(self.estimates)))
        # A missing estimate reads the first row, and its factor keeps it missing.
        return np.nan_to_num(positions), np.maximum(estimates / self.estimates[-1], 1.0)


@dataclass(frozen=True)
class Parameters:
    """A whole model. The copula's nugget is a gauge's mismatch with its pixel."""

    table: DepthTable
    blend: Blend
    copula: VCopula
    persistence: Persistence
    #: The gauges' total over the estimate's. The table already includes it.
    bias: float
    #: The least wet depth in mm.
    threshold: float
