"""Moments of (frame, y, x) rain against scale, and the cascade parameters that they imply.

Here levels count upwards: level 0 is the pixel, and level n a block of 2**n pixels a side.
"""

from typing import NamedTuple

import numpy as np

from xr_raindown._core.numerics.block_means import block_means
from xr_raindown._core.types import Array

#: Scaling ends where log2 of a moment of these orders leaves its line by more than the tolerance.
_TEST_ORDERS = np.array([0, 0.5, 2, 3])
_TOLERANCE = 0.1
#: Eps comes from the second difference of tau over these orders.
_EPS_ORDERS = np.array([1, 2, 3])


class Scaling(NamedTuple):
    """The moments of rain, and the beta-lognormal cascade that would give them."""

    #: (level, order): the mean of depth**order, in which 0**0 is 0.
    moments: Array
    #: The highest level that the slopes were fitted to.
    reference_level: int
    #: (order,): the scaling exponents of eq. 9 of Kang and Ramírez (2010).
    tau: Array
    beta: float
    eps: float


def whole_blocks(fields: Array, n_levels: int) -> Array:
    """Crop to whole blocks of 2**n_levels pixels a side, and set any block with a gap to NaN.

    Every level then covers the same area.
    """
    side = 2**n_levels
    is_complete = np.isfinite(block_means(fields, side)).repeat(side, 1).repeat(side, 2)
    _, height, width = is_complete.shape
    return np.where(is_complete, fields[:, :height, :width], np.nan)


def _moments(fields: Array, n_levels: int, orders: Array) -> Array:
    """Return the (level, order) moments, for levels 0 to `n_levels`."""
    fields = whole_blocks(fields, n_levels)
    moments = []
    for _ in range(n_levels + 1):
        log_depths = np.log(fields[fields > 0], dtype=float)
        if not len(log_depths):
            raise ValueError(
                f"Too little rain: no complete block of {2**n_levels} x {2**n_levels} pixels is "
                "wet. Give more wet time steps, or a smaller factor."
            )
        n_cells = np.isfinite(fields).sum()
        moments.append([np.exp(order * log_depths).sum() / n_cells for order in orders])
        fields = block_means(fields, 2)
    return np.array(moments)


def _fit_lines(log_moments: Array, top_level: int) -> tuple[Array, Array]:
    """Regress each order's log moments on the levels up to `top_level`: slopes and residuals."""
    levels = np.arange(top_level + 1)
    observed = log_moments[: top_level + 1]
    slopes, intercepts = np.polyfit(levels, observed, 1)
    return slopes, observed - np.outer(levels, slopes) - intercepts


def _end_of_scaling(log_moments: Array) -> int:
    """Return the highest level up to which the first columns, `_TEST_ORDERS`, stay on a line."""
    level = 1
    while level + 1 < len(log_moments):
        _, residuals = _fit_lines(log_moments, level + 1)
        if not np.abs(residuals[:, : len(_TEST_ORDERS)]).max() <= _TOLERANCE:
            break
        level += 1
    return level


def fit_moment_scaling(
    fields: Array, n_levels: int, orders: Array, reference_level: int | None
) -> Scaling:
    """Fit tau(q) up to the reference level, which by default is where the moments stop scaling."""
    all_orders = np.concatenate([_TEST_ORDERS, _EPS_ORDERS, orders])
    n_internal = len(_TEST_ORDERS) + len(_EPS_ORDERS)
    moments = _moments(fields, n_levels, all_orders)
    log_moments = np.log2(moments)
    if reference_level is None:
        reference_level = _end_of_scaling(log_moments)
    slopes, _ = _fit_lines(log_moments, reference_level)
    # The moments of eq. 9 are sums of masses and not means of depths, which shifts the slope.
    tau = -slopes - 2 * (all_orders - 1)
    # Eq. 11 gives tau(0) = 2 (1 - beta), and a second derivative of 2 eps**2 log(4).
    tau_1, tau_2, tau_3 = tau[len(_TEST_ORDERS) : n_internal]
    curvature = max(tau_1 - 2 * tau_2 + tau_3, 0)
    return Scaling(
        moments=moments[:, n_internal:],
        reference_level=reference_level,
        tau=tau[n_internal:],
        beta=float(1 - tau[0] / 2),
        eps=float(np.sqrt(curvature / (2 * np.log(4)))),
    )
