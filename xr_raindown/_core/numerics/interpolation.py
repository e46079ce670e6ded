"""Local polynomial interpolation on evenly spaced nodes."""

import numpy as np

from xr_raindown._core.types import Array


def cubic_weights(positions: Array, size: int) -> tuple[Array, Array]:
    """Return the four nodes nearest each position, of `size`, and their Lagrange weights.

    With fewer than four nodes the degree drops. Positions past the ends are extrapolated.
    """
    order = min(4, size)
    first = np.clip(np.floor(positions).astype(np.int64) - 1, 0, size - order)
    nodes = first[:, None] + np.arange(order)
    weights = np.ones(nodes.shape)
    for node in range(order):
        for other in range(order):
            if other != node:
                weights[:, node] *= (positions - nodes[:, other]) / (node - other)
    return nodes, weights


def log_interpolation_weights(wanted: Array, known: Array) -> Array:
    """Return (known, wanted) weights that interpolate in the log, and hold past the ends."""
    order = np.argsort(known)
    rows = np.eye(len(known))[:, order]
    return np.array([np.interp(np.log2(wanted), np.log2(known[order]), row) for row in rows])
