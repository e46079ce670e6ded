"""Fit an error model to radar and gauge depths, each (step, gauge) in mm."""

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


def fit_errors(
    radar: Array, gauge: Array, pixels: Array, options: FitOptions
) -> tuple[ErrorDistribution, VCopula]:
    """Fit the errors' distribution, and their copula unless the user gave one.

    `pixels` is the (gauge, 2) row and column of each gauge.
    """
    usable = (radar >= options.threshold) & np.isfinite(gauge)
    n_wet = int((gauge[usable] > 0).sum())
    if n_wet < _MIN_PAIRS:
        raise ValueError(
            f"Too few wet pairs to fit: {n_wet} in which the gauge is wet and the radar has at "
            f"least {options.threshold:g} mm, where {_MIN_PAIRS} are needed. Give a longer record "
            "or more gauges, or lower threshold."
        )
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
    n_pairs = len(pairs.distance_km)
    if n_pairs < _MIN_PAIRS:
        raise ValueError(
            f"Too few pairs to fit the errors' correlation: two gauges share a rainy step "
            f"{n_pairs} times, where {_MIN_PAIRS} are needed. Give more gauges, or the "
            "copula by hand with parameters=...."
        )
    copula = fit_copula(
        pairs,
        is_gaussian=options.copula_kind == "gaussian",
        min_range_km=min(options.pixel_km),
        max_range_km=options.max_range_km,
    )
    return distribution, copula
