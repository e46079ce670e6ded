"""Fit the paper's error model to radar and gauge depths, each (step, gauge) in mm."""

import numpy as np

from xr_raindown._core.types import Array
from xr_raindown._error_ensemble.error_distribution import ErrorDistribution, fit_distribution
from xr_raindown._error_ensemble.likelihood import fit_copula, form_pairs
from xr_raindown._error_ensemble.options import FitOptions
from xr_raindown._error_ensemble.vcopula import VCopula

#: A fit needs this many wet pairs of radar and gauge, and as many pairs of simultaneous gauges.
_MIN_PAIRS = 20
#: Each reading needs a whole table of quantiles, so only this many are converted at once.
_READINGS_PER_BATCH = 10_000


def require_wet_pairs(radar: Array, gauge: Array, threshold: float) -> None:
    """Refuse a record in which radar and gauge are seldom both wet."""
    n_wet = int(((radar >= threshold) & (gauge > 0)).sum())
    if n_wet < _MIN_PAIRS:
        raise ValueError(
            f"Too few wet pairs to fit: {n_wet} in which the gauge is wet and the radar has at "
            f"least {threshold:.3g} mm, where {_MIN_PAIRS} are needed. Give a longer record "
            "or more gauges, or lower threshold."
        )


def require_shared_steps(n_pairs: int) -> None:
    """Refuse a record with too few pairs of gauges in one rainy step."""
    if n_pairs < _MIN_PAIRS:
        raise ValueError(
            f"Too few pairs to fit the errors' correlation: two gauges share a rainy step "
            f"{n_pairs} times, where {_MIN_PAIRS} are needed. Give more gauges, or the "
            "copula by hand with parameters=...."
        )


def fit_errors(
    radar: Array, gauge: Array, pixels: Array, options: FitOptions
) -> tuple[ErrorDistribution, VCopula]:
    """Fit the errors' distribution, and their copula unless the user gave one.

    `pixels` is the (gauge, 2) row and column of each gauge.
    """
    usable = (radar >= options.threshold) & np.isfinite(gauge)
    require_wet_pairs(radar, gauge, options.threshold)
    distribution = fit_distribution(
        radar[usable], gauge[usable], options.threshold, options.classes
    )
    if options.fixed_copula is not None:
        return distribution, options.fixed_copula

    probabilities = np.full(radar.shape, np.nan)
    is_dry = np.zeros(radar.shape, bool)
    n_batches = 1 + usable.sum() // _READINGS_PER_BATCH
    for indices in np.array_split(np.argwhere(usable), n_batches):
        batch = tuple(indices.T)
        probabilities[batch], is_dry[batch] = distribution.probabilities(radar[batch], gauge[batch])
    pairs = form_pairs(probabilities, is_dry, pixels * options.pixel_km)
    require_shared_steps(len(pairs.distance_km))
    copula = fit_copula(
        pairs,
        is_gaussian=options.copula_kind == "gaussian",
        min_range_km=min(options.pixel_km),
        max_range_km=options.max_range_km,
    )
    return distribution, copula
