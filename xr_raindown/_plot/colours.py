"""The colour scale of rain, on NumPy arrays."""

import numpy as np

from xr_raindown._core.types import Array

DRY = "#ffffff"
MISSING = "#b0b0b0"
#: From the lightest class to the heaviest. They darken steadily until the last two.
CLASSES = (
    "#f1f7d8",
    "#cfeab8",
    "#94d6b6",
    "#52bcc3",
    "#2496c2",
    "#2266ac",
    "#263896",
    "#7d2a99",
    "#ec4a88",
)

#: Round numbers within a decade, from the widest spacing to the closest.
_ROUND_NUMBERS = ((1, 2, 5), (1, 1.5, 2, 3, 5, 7), (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8))


def class_edges(heaviest: float, lightest: float = 0.0) -> Array:
    """Return the round depths that separate `CLASSES`, with `heaviest` in the top class.

    The spacing is the closest whose first edge is at most `lightest`, or else the widest.
    """
    n_edges = len(CLASSES) - 1
    if not heaviest > 0:
        heaviest = 50  # A dry map still needs a scale.
    candidates = []
    for multiples in _ROUND_NUMBERS:
        depths = np.outer(10.0 ** np.arange(-20, 12), multiples).ravel()
        stop = max(n_edges, int(np.searchsorted(depths, heaviest)))
        candidates.append(depths[stop - n_edges : stop])
    for edges in reversed(candidates):
        if edges[0] <= lightest:
            return edges
    return candidates[0]


def classify(depths: Array, edges: Array) -> Array:
    """Return 0 where it is dry, and elsewhere the class from 1. Missing values stay NaN."""
    # The tolerance keeps a depth that lies on an edge in the upper class after packing.
    classes = 1 + np.searchsorted(edges * (1 - 1e-6), depths, side="right")
    zero_or_nan = 0 * depths
    return np.where(depths > 0, classes, zero_or_nan)
