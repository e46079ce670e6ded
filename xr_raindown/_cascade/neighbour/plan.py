"""A neighbour model, resolved for one grid and one factor."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xr_raindown._cascade.neighbour.parameters import Parameters, symmetrised
from xr_raindown._core.types import Array

#: The number of coarse cells on each side that can affect a cell's pixels, at any factor.
HALO = 8
#: The cells along one axis from which a remapped parent is made.
N_SOURCES = 6


def child_widths(factor: int) -> Array:
    """Return the width in pixels of each halving's children.

    The last halving always makes the pixels themselves. If `factor` is no power of two, the
    level before it is remapped to cells of 2 x 2 pixels first.
    """
    n_levels = (factor - 1).bit_length()
    return np.append(factor / 2.0 ** np.arange(1, n_levels), 1.0)


def _stencils(phases: Array, width: float) -> Array:
    """Return (phase, source) weights for the mean over `width` cells, off centre by each phase.

    Plain interpolation blurs a parent that lies between two cells, and not one that lies on a
    cell, which shows as stripes. These weights are exact for a parabola, and otherwise as near
    as can be to one response for all phases.
    """
    offsets = np.arange(N_SOURCES) - (N_SOURCES // 2 - 1) - phases[:, None]
    frequencies = (np.arange(32) + 0.5) / 64
    # No shift by half a cell can pass the highest frequency, so no phase may.
    response = 1 - np.sin(np.pi * frequencies) ** 16
    response *= np.sinc(frequencies * width) / np.sinc(frequencies)
    angles = 2 * np.pi * frequencies[:, None, None] * offsets
    cosines = np.cos(angles[..., None] - angles[..., None, :]).mean(axis=0)
    powers = offsets[:, None] ** np.arange(3)[:, None]
    # Least squares over the frequencies, with Lagrange multipliers for the three moments.
    matrix = np.block([[cosines, powers.swapaxes(1, 2)], [powers, np.zeros((len(phases), 3, 3))]])
    moments = np.broadcast_to([1, 0, (width**2 - 1) / 12], (len(phases), 3))
    wanted = np.hstack([(response[:, None, None] * np.cos(angles)).mean(axis=0), moments])
    weights: Array = np.linalg.solve(matrix, wanted[..., None])[:, :N_SOURCES, 0]
    return weights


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
        """The cells along a coarse cell's side before any remapping and the last halving."""
        return 1 << (self.parameters.n_levels - 1)

    @cached_property
    def is_mirrored(self) -> bool:
        """Whether the law is its own mirror image, for which there are quicker kernels."""
        pairs = zip(self.parameters, symmetrised(self.parameters), strict=True)
        return all(np.abs(array - image).max() < 1e-7 for array, image in pairs)

    @cached_property
    def stencils(self) -> Array:
        """The (phase, source) weights that remap those cells to parents of 2 x 2 pixels.

        A parent's phase is how far its centre lies past a cell's, in steps of
        ``1 / (2 * factor)`` cells. There are none if the factor is a power of two.
        """
        if self.factor == 2 * self.side:
            return np.empty((0, N_SOURCES), np.float32)
        phases = np.arange(2 * self.factor) / (2 * self.factor)
        return _stencils(phases, 2 * self.side / self.factor).astype(np.float32)

    @cached_property
    def margins(self) -> Array:
        """For each halving but the last, the parents beyond a tile's edge that must be split."""
        # A halving reads two cells beyond those that it splits.
        needed = 2
        if len(self.stencils):
            # At an odd factor a parent lies across the tile's edge.
            farthest_centre = (2 if self.factor % 2 else 1.5) * 2 * self.side / self.factor
            needed = int(farthest_centre + 0.5) + N_SOURCES // 2
        margins = []
        for _ in range(self.parameters.n_levels - 1):
            margins.append((needed + 1) // 2)
            needed = margins[-1] + 2
        return np.array(margins[::-1], np.int64)
