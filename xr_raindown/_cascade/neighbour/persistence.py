"""Memory in time: each level's noise is a moving average of draws at earlier time stamps.

Those draws depend on the stamps alone, so no step needs the data of another.
"""

import numpy as np

from xr_raindown._core.types import Array

#: Steps in the average, at most.
MAX_MEMORY = 12
#: The lag-1 correlation that a flat average of that length has, less a little.
MAX_CORRELATION = 0.9


def moving_average(correlations: Array) -> Array:
    """Return (level, lag) geometric weights of unit norm, with these lag-1 correlations."""
    ratios = np.linspace(0, 1, 401)
    table = ratios[:, None] ** np.arange(MAX_MEMORY)
    table /= np.linalg.norm(table, axis=1, keepdims=True)
    ratio = np.interp(correlations, (table[:, 1:] * table[:, :-1]).sum(axis=1), ratios)
    weights = ratio[:, None] ** np.arange(MAX_MEMORY)
    weights[weights < 0.04] = 0
    weights = weights[:, : np.count_nonzero(weights, axis=1).max()]
    return np.asarray(weights / np.linalg.norm(weights, axis=1, keepdims=True), np.float32)
