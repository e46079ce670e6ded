"""Fit the intermittent model to estimates and gauge depths in mm."""

from typing import NamedTuple

import numpy as np

from xr_raindown._core.types import Array
from xr_raindown._error_ensemble.fit import require_shared_steps
from xr_raindown._error_ensemble.intermittent.dependence import (
    Readings,
    fit_persistence,
    fit_spatial_copula,
    gain_from_neighbours,
)
from xr_raindown._error_ensemble.intermittent.depth_fit import fit_depths, undo_rounding
from xr_raindown._error_ensemble.intermittent.lookup import normal_scores
from xr_raindown._error_ensemble.intermittent.neighbourhood import trial_scales_km
from xr_raindown._error_ensemble.intermittent.parameters import Blend, DepthTable, Parameters
from xr_raindown._error_ensemble.options import FitOptions

#: A fit needs this many wet readings, and the estimate must be wet in this many of them.
_MIN_WET_READINGS, _MIN_WET_PAIRS = 20, 5
#: The shares of the neighbourhood that a fit tries, at each of its scales.
_TRIAL_WEIGHTS = (0.5, 0.8, 1.0)
#: A blend loses this much log likelihood times its weight, so that the estimate's own detail is
#: kept unless the gauges speak against it.
_BLEND_PENALTY = 5.0
#: The blend is chosen on at most this many readings, if this many of those are wet.
_MAX_TRIAL_READINGS, _MIN_TRIAL_WET = 200_000, 1000


class Record(NamedTuple):
    """What a fit knows of the estimate and the gauges, in mm."""

    #: (step, gauge), at the gauges' pixels.
    estimates: Array
    #: (step, scale, gauge) means of the estimate around those pixels, at `trial_scales_km`.
    surroundings: Array
    #: (step, gauge).
    depths: Array
    #: (gauge, 2): row and column.
    pixels: Array
    #: (step,): whether the next step starts as this one ends.
    has_next: Array

    def select(self, gauges: Array) -> "Record":
        """Return the record of these gauges."""
        return self._replace(
            estimates=self.estimates[:, gauges],
            surroundings=self.surroundings[..., gauges],
            depths=self.depths[:, gauges],
            pixels=self.pixels[gauges],
        )

    def blended(self, blend: Blend, pixel_km: tuple[float, float]) -> Array:
        """Return the (step, gauge) estimates after a blend at one of the trial scales."""
        around = self.surroundings[:, trial_scales_km(pixel_km).index(blend.scale_km)]
        return np.asarray(self.estimates + blend.weight * (around - self.estimates))


def _fit_marginal(
    record: Record, blend: Blend, options: FitOptions
) -> tuple[DepthTable, Readings, float]:
    """Return the table for this blend, the readings' scores in it, and its log likelihood."""
    estimates = record.blended(blend, options.pixel_km)
    usable = np.isfinite(estimates + record.depths)
    estimates, depths = estimates[usable], record.depths[usable]
    table, log_likelihood = fit_depths(
        estimates, depths, threshold=options.threshold, classes=options.classes
    )
    scores = np.full(usable.shape, np.nan)
    scores[usable] = normal_scores(table, estimates, depths)
    positions = record.pixels * options.pixel_km
    distance_km = np.linalg.norm(positions[:, None] - positions, axis=-1)
    return table, Readings(scores, record.depths <= 0, distance_km), log_likelihood


def _choose_blend(record: Record, options: FitOptions) -> Blend:
    """Return the blend under which the readings are likeliest, each given its nearest neighbour.

    The neighbour matters. A satellite's pixel may say which days are wet, and yet add only
    noise to the difference between two gauges on one day.
    """
    stride = 1 + record.depths.size // _MAX_TRIAL_READINGS
    steps = np.random.default_rng(0).permutation(len(record.depths))[::stride]
    thinned = record._replace(
        estimates=record.estimates[steps],
        surroundings=record.surroundings[steps],
        depths=record.depths[steps],
    )
    n_wet = (np.isfinite(thinned.estimates) & (thinned.depths > 0)).sum()
    trial = thinned if stride > 1 and n_wet >= _MIN_TRIAL_WET else record

    def merit(blend: Blend) -> float:
        _, readings, log_likelihood = _fit_marginal(trial, blend, options)
        return log_likelihood + gain_from_neighbours(readings) - _BLEND_PENALTY * blend.weight

    scales = trial_scales_km(options.pixel_km)
    blends = [Blend(weight, scale) for scale in scales for weight in _TRIAL_WEIGHTS]
    return max([Blend(0.0, scales[0]), *blends], key=merit)


def _require_rain(record: Record, threshold: float) -> None:
    """Refuse a record with too little rain. Rain that the estimate missed counts too."""
    estimates = record.estimates[np.isfinite(record.estimates) & (record.depths > 0)]
    n_seen = int((estimates >= threshold).sum())
    if len(estimates) < _MIN_WET_READINGS or n_seen < _MIN_WET_PAIRS:
        raise ValueError(
            f"Too few wet pairs to fit: the gauges are wet {len(estimates)} times, and the radar "
            f"has at least {threshold:.3g} mm in {n_seen} of those, where {_MIN_WET_READINGS} and "
            f"{_MIN_WET_PAIRS} are needed. Give a longer record or more gauges, or lower threshold."
        )


def fit_parameters(record: Record, options: FitOptions) -> Parameters:
    """Fit the blend, the depths, the copula unless the user gave one, and the persistence."""
    _require_rain(record, options.threshold)
    usable = np.isfinite(record.estimates + record.depths)
    bias = float(record.depths[usable].sum() / record.estimates[usable].sum())
    if options.fixed_copula is None:
        counts = usable.sum(axis=1)[(usable & (record.depths > 0)).any(axis=1)]
        require_shared_steps(int((counts * (counts - 1) // 2).sum()))

    record = record._replace(depths=undo_rounding(record.depths))
    blend = _choose_blend(record, options)
    table, readings, _ = _fit_marginal(record, blend, options)
    copula = options.fixed_copula or fit_spatial_copula(
        readings, is_gaussian=options.copula_kind == "gaussian", pixel_km=max(options.pixel_km)
    )
    return Parameters(
        table=table,
        blend=blend,
        copula=copula,
        persistence=fit_persistence(readings, copula, record.has_next),
        bias=bias,
        threshold=options.threshold,
    )
