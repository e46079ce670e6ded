"""Persistence in time: each level's noise is a moving average of the draws of earlier steps.

Those draws depend only on the time stamps, so no step needs the data of another.
"""

import numpy as np

from xr_raindown._core.types import Array

#: The largest number of steps in the moving average, counting the current one.
MAX_LAGS = 12
#: Just under the lag-1 correlation of an equally weighted average of that length.
MAX_CORRELATION = 0.9
#: Weights below this share of the first are dropped, to save their draws.
_MIN_WEIGHT = 0.04


def moving_average(correlations: Array) -> Array:
    """Return (level, lag) geometric weights of unit norm, with these lag-1 correlations."""
    # Tabulate the correlation against the ratio of successive weights, and invert the table.
    trial_ratios = np.linspace(0, 1, 401)
    trial_weights = trial_ratios[:, None] ** np.arange(MAX_LAGS)
    trial_weights /= np.linalg.norm(trial_weights, axis=1, keepdims=True)
    trial_correlations = (trial_weights[:, 1:] * trial_weights[:, :-1]).sum(axis=1)
    ratios = np.interp(correlations, trial_correlations, trial_ratios)

    weights = ratios[:, None] ** np.arange(MAX_LAGS)
    weights[weights < _MIN_WEIGHT] = 0
    n_lags = np.count_nonzero(weights, axis=1).max()
    weights = weights[:, :n_lags]
    return np.asarray(weights / np.linalg.norm(weights, axis=1, keepdims=True), np.float32)
