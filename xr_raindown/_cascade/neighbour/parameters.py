"""The neighbour cascade's parameters as bare arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xr_raindown._core.types import Array

#: The 24 neighbours in a 5 x 5 window form 12 opposite pairs. This is (dy, dx) of one of each.
OFFSETS = np.array([(0, 1), (0, 2), *((dy, dx) for dy in (1, 2) for dx in range(-2, 3))])
#: The same for the noise's 3 x 3 window. The centre is its own opposite, so it counts twice.
NOISE_OFFSETS = np.array([(0, 0), (0, 1), (1, -1), (1, 0), (1, 1)])


def constants(values: Sequence[int]) -> Array:
    """Return integers for kernels to pass to their helpers.

    numba compiles a function again for each literal integer that it is passed, but only once for
    NumPy's integers, which are still constants to LLVM.
    """
    return np.array(values, np.int64)


#: The indices of the pairs in either window.
PAIRS = constants(range(len(OFFSETS)))


class Parameters(NamedTuple):
    """How a parent cell is split into four children, at each level of the cascade.

    Every array has a leading level axis, coarsest first, except in the result of `fit_level`.
    A "detail" is one of the three Haar differences between the children: along x, along y and
    diagonal. "Stretch" and "shear" are the two terms of the rain's local anisotropy.
    """

    #: (detail, term, offset): the weights of the neighbours in each expected detail. The three
    #: terms are a constant and the coefficients of stretch and shear.
    neighbour_weights: Array
    #: (detail, noise, offset): the 3 x 3 filter that correlates the noise in space.
    noise_filter: Array
    #: (5,): the regression for log2 of the noise's size: an intercept and four coefficients.
    noise_size: Array
    #: (3,): the relative size of the diagonal noise, and the noise's response to stretch and shear.
    noise_shape: Array
    #: (2,): lower limits on a cell's slope and curvature, relative to the square root of its depth.
    roughness_floors: Array
    #: (3,): the slopes of log2 of the noise's size against the coarse field's peakedness,
    #: contrast and wetness, which `surroundings` defines.
    kind_slopes: Array

    @property
    def n_levels(self) -> int:
        """The number of halvings."""
        return len(self.neighbour_weights)


class Fit(NamedTuple):
    """Everything that is estimated from fine rain."""

    parameters: Parameters
    #: The smallest wet depth, in mm.
    trace: float
    #: (level,): the number of wet parents in the training data.
    wet_parents: Array | None = None
    #: (level,): the noise's correlation from one time step to the next, if it was fitted.
    persistence: Array | None = None


def stack_levels(levels: Sequence[Parameters]) -> Parameters:
    """Join the parameters of single halvings, coarsest first, along a new level axis."""
    return Parameters(*(np.array(arrays, np.float32) for arrays in zip(*levels, strict=True)))


def _mirror_pairs(weights: Array, offsets: Array, opposite_signs: Array) -> Array:
    """Move each pair's weights to the pair's image in the y axis.

    The image of a neighbour on the x axis is its own opposite, whose weights have those signs.
    """
    pairs = offsets.tolist()
    images = [pairs.index([dy, -dx if dy else dx]) for dy, dx in pairs]
    on_x_axis = (offsets[:, 0] == 0) & (offsets[:, 1] != 0)
    mirrored: Array = weights[..., images] * np.where(on_x_axis, opposite_signs[..., None], 1)
    return mirrored


def symmetrised(parameters: Parameters) -> Parameters:
    """Return the mean of a law and its mirror image."""
    # Mirroring negates the detail along x, the diagonal one and the shear.
    details, terms = np.array([-1, 1, -1]), np.array([1, 1, -1])
    half_turn = np.array([-1, -1, 1])
    weights = _mirror_pairs(parameters.neighbour_weights, OFFSETS, half_turn[:, None])
    weights *= np.outer(details, terms)[..., None]
    noise = _mirror_pairs(parameters.noise_filter, NOISE_OFFSETS, np.outer(half_turn, half_turn))
    noise *= np.outer(details, details)[..., None]
    # The centre is its own opposite, so the kernels cancel its weights that half a turn negates.
    noise_filter = (parameters.noise_filter + noise) / 2
    noise_filter[..., 0] *= np.eye(3)
    return parameters._replace(
        neighbour_weights=((parameters.neighbour_weights + weights) / 2).astype(np.float32),
        noise_filter=noise_filter.astype(np.float32),
    )
