"""Estimate the Kang and Ramírez parameters from fine rain.

Throughout, `fields` is (frame, y, x) rain in mm with y and x increasing, and `follows` marks the
frames that come directly after the one before.
"""

import numpy as np

from xr_raindown._cascade.kang_ramirez.parameters import Fit, Intermittency, SpaceTimeLevel
from xr_raindown._cascade.moment_scaling import fit_moment_scaling, whole_blocks
from xr_raindown._core.numerics.block_means import block_means
from xr_raindown._core.types import Array

#: The number of parents with four wet children that a space-time level needs.
_MIN_PARENTS = 30
#: Beta is estimated in classes of background rain: at most this many, of at least this size.
_MAX_CLASSES, _MIN_CLASS_SIZE = 8, 30
#: A fitted A is shrunk until no eigenvalue is larger than this, so that the ratios are stationary.
_MAX_EIGENVALUE = 0.98


def fit_kang_ramirez(
    fields: Array, follows: Array, n_levels: int, reference_level: int | None
) -> Fit:
    """Fit `n_levels` halvings. With no `reference_level`, it is found from the moments."""
    scaling = fit_moment_scaling(fields, n_levels, np.empty(0), reference_level)
    log_depths, beta = _fit_beta(fields, scaling.reference_level)
    levels = []
    for level in range(scaling.reference_level, n_levels):
        children = block_means(whole_blocks(fields, n_levels), 2**level)
        levels.append(_fit_space_time_level(children, follows))
    return Fit(
        levels=levels,
        intermittency=Intermittency(log_depths=log_depths, beta=beta, eps=scaling.eps),
        reference_pixels=2**scaling.reference_level,
    )


def _fit_beta(fields: Array, reference_level: int) -> tuple[Array, Array]:
    """Return the mean log of the background rain in classes of equal size, and each one's beta.

    A wet cell of n pixels has an expected wet fraction of ``n**-beta``.
    """
    side = 2**reference_level
    complete = whole_blocks(fields, reference_level)
    background = block_means(complete, side)
    is_wet = background > 0
    wet_fractions = block_means((complete > 0).astype(float), side)[is_wet]
    log_background = np.log(background[is_wet], dtype=float)

    n_classes = int(np.clip(len(log_background) // _MIN_CLASS_SIZE, 1, _MAX_CLASSES))
    classes = np.array_split(np.argsort(log_background), n_classes)
    class_means = [log_background[cells].mean() for cells in classes]
    beta = np.array([-np.log(wet_fractions[cells].mean()) / np.log(side**2) for cells in classes])
    # Beta is interpolated between the classes, so classes with equal means are kept only once.
    log_depths, distinct = np.unique(class_means, return_index=True)
    return log_depths, beta[distinct]


def _fit_space_time_level(children: Array, follows: Array) -> SpaceTimeLevel:
    """Estimate A, B and C from covariances, as in the paper's Appendix A."""
    corners = [children[:, y::2, x::2] for y in (0, 1) for x in (0, 1)]
    siblings = np.stack(corners, axis=-1).astype(float)
    siblings[~(siblings > 0).all(axis=-1)] = np.nan
    log_parents = np.log(siblings.mean(axis=-1))
    log_ratios = np.log(siblings) - log_parents[..., None]
    is_wet = np.isfinite(log_parents)
    if is_wet.sum() < _MIN_PARENTS:
        raise ValueError(
            f"Too little rain to fit above the reference scale: {is_wet.sum()} cells with four wet "
            f"children, where {_MIN_PARENTS} are needed. Give more time steps, a smaller factor "
            "or a larger reference_scale."
        )
    mean_log_ratio = log_ratios[is_wet].mean()
    mean_log_parent = log_parents[is_wet].mean()

    current = log_ratios - mean_log_ratio
    previous = np.roll(log_ratios, 1, axis=0) - mean_log_ratio
    previous[~follows] = np.nan
    is_used = is_wet & np.isfinite(previous[..., 0])
    if is_used.sum() < _MIN_PARENTS:
        # Too few parents are wet in two steps running. With X at zero, A comes out as zero.
        is_used = is_wet
        previous = np.zeros_like(previous)

    # Regress Z, the first four columns, on X and Y, the last five.
    samples = np.column_stack([current[is_used], previous[is_used], log_parents[is_used]])
    covariance = np.cov(samples.T)
    # Conservation ties the four ratios together, so the covariances are nearly singular.
    precision = np.linalg.pinv(covariance[4:, 4:], rcond=1e-6, hermitian=True)
    coefficients = covariance[:4, 4:] @ precision
    residual_covariance = covariance[:4, :4] - coefficients @ covariance[4:, :4]
    variances, vectors = np.linalg.eigh(residual_covariance)
    largest_eigenvalue = np.abs(np.linalg.eigvals(coefficients[:, :4])).max()
    return SpaceTimeLevel(
        autoregression=coefficients[:, :4] / max(1.0, largest_eigenvalue / _MAX_EIGENVALUE),
        parent_slope=coefficients[:, 4],
        noise_loading=(vectors * np.sqrt(variances.clip(0))) @ vectors.T,
        mean_log_ratio=mean_log_ratio,
        mean_log_parent=mean_log_parent,
        max_anomaly=np.abs(log_parents[is_wet] - mean_log_parent).max(),
    )
