"""Everything that a block of the cascade needs besides its own data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xr_raindown._cascade.neighbour.climatology import Steering
from xr_raindown._cascade.neighbour.parameters import Rules
from xr_raindown._core.numerics.interpolation import cubic_weights
from xr_raindown._core.types import Array

#: Coarse cells on each side that can affect a cell's pixels, at any factor.
HALO = 7


def count_levels(factor: int) -> int:
    """Return the number of halvings that `factor` needs.

    Remapping between grids of nearly equal size blurs some pixels and not others, which
    shows as stripes. So a factor just under a power of two goes one level further.
    """
    levels = (factor - 1).bit_length()
    return levels + int(1 < 2**levels / factor < 1.3)


@dataclass(frozen=True)
class Plan:
    """A model fitted to one grid and factor."""

    factor: int
    #: One level for each halving, coarsest first.
    rules: Rules
    #: The least wet depth, in mm.
    trace: float
    #: Rows and columns of the whole coarse grid.
    shape: tuple[int, int]
    #: (coarse row, fine row): one pixel's share of its coarse cell's area.
    areas: Array
    #: The place of the lowest y and x, which keys the noise.
    origin: tuple[int, int] = (0, 0)
    periodic: bool = False
    flip_y: bool = False
    flip_x: bool = False
    #: (level, lag): the noise's moving average in time.
    memory: Array | None = None
    steering: Steering | None = None

    @cached_property
    def remap(self) -> tuple[Array, Array]:
        """For each pixel along a cell, its first source in the last level, and six weights.

        The running total of water is interpolated by cubics and differenced. That is
        conservative, and unlike sharing by overlap it blurs all pixels nearly alike.
        """
        side = 1 << len(self.rules.taps)
        edges = np.arange(self.factor + 1) * side / self.factor
        nodes, weights = cubic_weights(edges + 1, side + 4)
        sources = np.arange(-1, side + 5)
        totals = np.einsum("en,ens->es", weights, nodes[..., None] - 1 > sources)
        shares = np.diff(totals, axis=0) * self.factor / side
        first = np.minimum(nodes[:-1, 0], side - 1)
        taps = np.take_along_axis(shares, first[:, None] + np.arange(6), axis=1)
        return first - 1, taps.astype(np.float32)
