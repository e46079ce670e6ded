"""The neighbour cascade's parameters as bare arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xr_raindown._core.types import Array

#: (dy, dx) of one neighbour from each of the 12 opposite pairs in a 5 x 5 window.
OFFSETS = np.array([(0, 1), (0, 2), *((dy, dx) for dy in (1, 2) for dx in range(-2, 3))])
#: The same for the noise's 3 x 3 window. The centre is its own opposite, and counts twice.
NOISE_OFFSETS = np.array([(0, 0), (0, 1), (1, -1), (1, 0), (1, 1)])


class Rules(NamedTuple):
    """How to halve a cell. The first axis of every array is the level."""

    #: (detail, grain term, offset): weights of the neighbours in the prediction.
    taps: Array
    #: (detail, noise, offset): the 3 x 3 filter that correlates the noise.
    mixing: Array
    #: log2 of the noise's size: a constant and the weights of four predictors.
    spread: Array
    #: The diagonal detail's share of noise, and its lean with the grain's two terms.
    shape: Array
    #: The least slope and curvature credited to a cell, over the root of its depth.
    floors: Array


def stack_levels(levels: Sequence[Rules]) -> Rules:
    """Join rules that have no level axis, coarsest first."""
    return Rules(*(np.array(parts, np.float32) for parts in zip(*levels, strict=True)))
