"""The parameters of the two Kang and Ramírez submodels, as bare arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xr_raindown._core.arguments import check_number
from xr_raindown._core.types import Array


class SpaceTimeLevel(NamedTuple):
    """One halving above the reference scale: Z = A X + B Y + C W (eq. 6).

    Z holds the log ratios of the four children to their parent, and X those of the previous
    time step. Y is the parent's log anomaly, and W is standard normal. Children run south-west,
    south-east, north-west, north-east.
    """

    #: A: (child, earlier child).
    autoregression: Array
    #: B: (child,).
    parent_slope: Array
    #: C: (child, noise).
    noise_loading: Array
    #: The mean of the log ratios, from which Z and X are measured.
    mean_log_ratio: float
    #: The mean log of the parent's depth in mm, from which Y is measured.
    mean_log_parent: float
    #: Y is clipped to plus or minus this, so that B is not extrapolated.
    max_anomaly: float


class Intermittency(NamedTuple):
    """The beta-lognormal cascade below the reference scale."""

    #: The logs of the background rain at which `beta` is given. The background rain is the depth
    #: in mm at the reference scale.
    log_depths: Array
    #: A child is dry with probability ``1 - 4**-beta``.
    beta: Array
    #: The log of a wet child's weight has the standard deviation ``eps * log(4)``.
    eps: float


class Fit(NamedTuple):
    """Everything that is estimated from fine rain."""

    #: The levels above the reference scale, finest first.
    levels: list[SpaceTimeLevel]
    intermittency: Intermittency
    #: The reference scale, in pixels of the fine rain.
    reference_pixels: int


def _check_matrix(name: str, value: ArrayLike | None, shape: tuple[int, ...]) -> Array:
    """Return the user's matrix as floats, or zeros if it was left out."""
    matrix = np.zeros(shape) if value is None else np.asarray(value, float)
    if matrix.shape != shape or not np.isfinite(matrix).all():
        raise ValueError(f"{name} must be finite and of shape {shape}, not {matrix.shape}.")
    return matrix


def level_from_matrices(
    A: ArrayLike | None, B: ArrayLike | None, C: ArrayLike | None, mean_depth: float
) -> SpaceTimeLevel:
    """Check the arguments of `kang_ramirez_model`, and return the level that they describe."""
    from scipy.linalg import solve_discrete_lyapunov

    autoregression = _check_matrix("A", A, (4, 4))
    parent_slope = _check_matrix("B", B, (4,))
    noise_loading = _check_matrix("C", C, (4, 4))
    if np.abs(np.linalg.eigvals(autoregression)).max() >= 1:
        raise ValueError(
            "A has an eigenvalue of size 1 or more, so the ratios would blow up. Shrink it."
        )
    stationary_covariance = solve_discrete_lyapunov(autoregression, noise_loading @ noise_loading.T)
    return SpaceTimeLevel(
        autoregression=autoregression,
        parent_slope=parent_slope,
        noise_loading=noise_loading,
        # Minus half the four children's mean variance gives a lognormal ratio an expectation of 1.
        mean_log_ratio=-np.trace(stationary_covariance) / 8,
        mean_log_parent=np.log(check_number("mean_depth", mean_depth, 1e-6, 1e6)),
        # No real anomaly is this large, so nothing is clipped.
        max_anomaly=30.0,
    )
