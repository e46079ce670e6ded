"""A neighbour model, resolved for one grid and one factor."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xr_raindown._cascade.neighbour.parameters import Parameters
from xr_raindown._core.numerics.interpolation import cubic_weights
from xr_raindown._core.types import Array

#: The number of coarse cells on each side that can affect a cell's pixels, at any factor.
HALO = 7


def count_levels(factor: int) -> int:
    """Return the number of halvings that `factor` needs.

    Remapping between grids of nearly equal size blurs some pixels and not others, which
    shows as stripes. So a factor just under a power of two goes one level further.
    """
    n_levels = (factor - 1).bit_length()
    if 1 < 2**n_levels / factor < 1.3:
        return n_levels + 1
    return n_levels


class Climatology(NamedTuple):
    """Weights that steer the rain: one map for the whole year, or one for each month.

    Each map has a mean of about 1, and its rows and columns are in the data's order.
    """

    #: (map, fine y, fine x): the weights.
    fine: Array
    #: (map, y, x): their means over the coarse cells.
    coarse: Array


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What the kernels need to know of the model and of the whole grid."""

    factor: int
    parameters: Parameters
    #: The smallest wet depth, in mm.
    trace: float
    #: The numbers of rows and columns in the whole coarse grid.
    shape: tuple[int, int]
    #: (coarse row, fine row): one pixel's share of its coarse cell's area.
    area_shares: Array
    #: The global indices of the cell at the lowest y and x. The noise is keyed on them.
    origin: tuple[int, int] = (0, 0)
    #: Whether x goes round the globe.
    periodic: bool = False
    #: Whether y and x descend in the data. The kernels work with both increasing.
    flip_y: bool = False
    flip_x: bool = False
    #: (level, lag): the weights of the noise's moving average in time, if it has persistence.
    lag_weights: Array | None = None
    climatology: Climatology | None = None

    @property
    def side(self) -> int:
        """The cells of the last level along a coarse cell's side: `factor`, or more."""
        return 1 << self.parameters.n_levels

    @cached_property
    def remap(self) -> tuple[Array, Array]:
        """The stencils that remap the last level to `factor` pixels along a coarse cell.

        Each pixel has the index of its first source cell, and the weights of six sources.
        They come from interpolating the cumulative water by cubics and differencing it. That is
        conservative, and unlike sharing by overlap it blurs all pixels nearly alike.
        """
        side = self.side
        pixel_edges = np.arange(self.factor + 1) * side / self.factor
        nodes, node_weights = cubic_weights(pixel_edges + 1, side + 4)
        sources = np.arange(-1, side + 5)
        is_before_node = nodes[..., None] - 1 > sources
        cumulative_weights = np.einsum("en,ens->es", node_weights, is_before_node)
        all_weights = np.diff(cumulative_weights, axis=0) * self.factor / side
        first = np.minimum(nodes[:-1, 0], side - 1)
        weights = np.take_along_axis(all_weights, first[:, None] + np.arange(6), axis=1)
        return first - 1, weights.astype(np.float32)
