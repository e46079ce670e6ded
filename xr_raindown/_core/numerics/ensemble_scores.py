"""Scores of an ensemble against an observation, on bare arrays."""

import numpy as np

from xr_raindown._core.types import Array


def fair_crps(members: Array, truth: Array | float) -> Array:
    """Return the CRPS of (..., member) that an endless ensemble would be expected to have.

    A single member has no spread to estimate, and gives its absolute error.
    """
    count = members.shape[-1]
    error = np.abs(members - np.expand_dims(truth, -1)).mean(axis=-1, dtype=float)
    # In sorted order, the sum over pairs of their distance is linear in the values.
    by_rank = (2 * np.arange(count) - count + 1) / max(1, count * (count - 1))
    return np.asarray(error - np.einsum("...m,m->...", np.sort(members), by_rank))


def rank_counts(members: Array, truth: Array) -> Array:
    """Count the truth's ranks among (case, member). A tie is shared among its ranks."""
    size = members.shape[-1] + 2
    lowest = (members < truth[:, None]).sum(axis=1)
    beyond = (members <= truth[:, None]).sum(axis=1) + 1
    share = 1 / (beyond - lowest)
    changes = np.bincount(lowest, share, size) - np.bincount(beyond, share, size)
    return np.asarray(np.cumsum(changes)[:-1].clip(0))
