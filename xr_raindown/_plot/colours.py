"""The colour scale of rain, as bare arrays."""

import numpy as np

from xr_raindown._core.types import Array

DRY, MISSING = "#ffffff", "#b0b0b0"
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


#: Round numbers in a decade, from sparse to dense.
_SERIES = ((1, 2, 5), (1, 1.5, 2, 3, 5, 7), (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8))


def class_edges(heaviest: float, light: float = 0.0) -> Array:
    """Return round depths between `CLASSES`: the closest that reach from `heaviest` to `light`."""
    count, choices = len(CLASSES) - 1, []
    for steps in _SERIES:
        series = np.outer(10.0 ** np.arange(-20, 12), steps).ravel()
        stop = max(count, int(np.searchsorted(series, heaviest if heaviest > 0 else 50)))
        choices.append(series[stop - count : stop])
    return next((edges for edges in reversed(choices) if edges[0] <= light), choices[0])


def classify(depths: Array, edges: Array) -> Array:
    """Return 0 where it is dry, and else the class from 1. Missing values stay NaN."""
    # The slack keeps a depth that is on an edge in its class after packing.
    classes = 1 + np.searchsorted(edges * (1 - 1e-6), depths, side="right")
    return np.where(depths > 0, classes, 0 * depths)
