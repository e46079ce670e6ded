"""Moments of (frame, y, x) rain against scale, and the cascade parameters that they imply."""

from typing import NamedTuple

import numpy as np

from xr_raindown._core.numerics.block_means import block_means
from xr_raindown._core.types import Array

#: The orders that decide where scaling ends, and the most that log2 of a moment may leave its line.
_ORDERS, _TOLERANCE = np.array([0, 0.5, 2, 3]), 0.1


class Scaling(NamedTuple):
    """What the moments show. Levels count halvings above the pixel."""

    #: (level, order): the mean of depth**order, in which 0**0 is 0.
    moments: Array
    reference_level: int
    tau: Array
    beta: float
    eps: float


def whole_blocks(fields: Array, n_levels: int) -> Array:
    """Crop to blocks of 2**n_levels, and blank those with a gap, so all levels share one area."""
    side = 2**n_levels
    complete = np.isfinite(block_means(fields, side)).repeat(side, 1).repeat(side, 2)
    return np.where(complete, fields[:, : complete.shape[1], : complete.shape[2]], np.nan)


def analyse(fields: Array, n_levels: int, orders: Array, reference_level: int | None) -> Scaling:
    """Find tau(q) up to the reference level, which by default is where the moments stop scaling."""
    fields, for_eps = whole_blocks(fields, n_levels), np.array([1, 2, 3])
    wanted, rows = np.concatenate([_ORDERS, for_eps, orders]), []
    for _ in range(n_levels + 1):
        logs, count = np.log(fields[fields > 0], dtype=float), np.isfinite(fields).sum()
        if not len(logs):
            raise ValueError(
                f"Too little rain: no complete block of {2**n_levels} x {2**n_levels} pixels is "
                "wet. Give more wet time steps, or a smaller factor."
            )
        rows.append([np.exp(order * logs).sum() / count for order in wanted])
        fields = block_means(fields, 2)
    logs = np.log2(rows)

    def line(top: int) -> tuple[Array, float]:
        levels = np.arange(top + 1)
        slope, offset = np.polyfit(levels, logs[: top + 1], 1)
        misses = logs[: top + 1] - np.outer(levels, slope) - offset
        return slope, float(np.abs(misses[:, : len(_ORDERS)]).max())

    if reference_level is None:
        reference_level = 1
        while reference_level < n_levels and line(reference_level + 1)[1] <= _TOLERANCE:
            reference_level += 1
    # Eq. 9's moments are sums of masses, not means of depths, which shifts the slope.
    tau = -line(reference_level)[0] - 2 * (wanted - 1)
    first, second, third = tau[len(_ORDERS) : len(_ORDERS) + 3]
    eps = np.sqrt(max(first - 2 * second + third, 0) / (2 * np.log(4)))
    asked = len(wanted) - len(orders)
    return Scaling(
        np.array(rows)[:, asked:], reference_level, tau[asked:], float(1 - tau[0] / 2), float(eps)
    )
