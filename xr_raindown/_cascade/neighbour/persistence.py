"""Persistence in time: each level's noise is a moving average of the draws of earlier steps.

Those draws depend only on the time stamps, so no step needs the data of another.
"""

import numpy as np

from xr_raindown._core.types import Array

#: The largest number of steps in the moving average, counting the current one.
MAX_LAGS = 12
#: No weights of that length have a higher lag-1 correlation than a sine arch, at 0.971.
MAX_CORRELATION = 0.97
#: Weights below this share of the largest are dropped, to save their draws.
_MIN_WEIGHT = 0.04


def _weights(shapes: Array) -> Array:
    """Return (shape, lag) weights whose correlation rises with `shapes`.

    From 0 to 1 they are geometric, with that ratio. From 1 to 2 they bend from flat to an arch.
    """
    lags = np.arange(MAX_LAGS)
    arch = np.sin(np.pi * (lags + 1) / (MAX_LAGS + 1))
    weights: Array = shapes.clip(max=1)[:, None] ** lags * arch ** (shapes - 1).clip(0)[:, None]
    return weights


def moving_average(correlations: Array) -> Array:
    """Return (level, lag) weights of unit norm, with these lag-1 correlations."""
    # Tabulate the correlation against the weights' shape, and invert the table.
    trial_shapes = np.linspace(0, 2, 801)
    trial_weights = _weights(trial_shapes)
    trial_weights /= np.linalg.norm(trial_weights, axis=1, keepdims=True)
    trial_correlations = (trial_weights[:, 1:] * trial_weights[:, :-1]).sum(axis=1)
    weights = _weights(np.interp(correlations, trial_correlations, trial_shapes))

    weights[weights < _MIN_WEIGHT] = 0
    n_lags = np.count_nonzero(weights, axis=1).max()
    weights = weights[:, :n_lags]
    return np.asarray(weights / np.linalg.norm(weights, axis=1, keepdims=True), np.float32)
