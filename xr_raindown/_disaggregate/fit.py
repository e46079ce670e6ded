"""Fit all the parameters to one or more records, starting from a prior."""

from collections.abc import Sequence

import numpy as np

from xr_raindown._core.rain.units import DAY, HOUR
from xr_raindown._core.types import Array
from xr_raindown._disaggregate.calibration import fit_order
from xr_raindown._disaggregate.parameters import GUIDE_TERMS, NOISE_TERMS, exactly, named
from xr_raindown._disaggregate.regression import fit_profiles
from xr_raindown._disaggregate.training import Training


def prior_spread(record: Training) -> Array:
    """Return how far each parameter may stray from its prior: 0 if the record cannot show it."""
    spread = np.where(named("constant", "count_track", "shape_track"), 0.5, 0.2)
    spread[exactly(*NOISE_TERMS)] = 0.7
    spread[exactly(*GUIDE_TERMS)] = 1.0
    if not record.has_seasons:
        spread[named("season", "climate")] = 0
    # One region cannot tell its latitude from its other traits.
    spread[named("latitude")] = 0
    # The chance timing of a few storms would be mistaken for a daily cycle, or for wet ends.
    wet_steps = len(np.unique(record.wet[0]))
    wet_days = wet_steps * record.scales.coarse_seconds / DAY
    spread[named("daily")] *= min(wet_days / 30, 1) * (record.scales.coarse_seconds >= 3 * HOUR)
    spread[exactly("edge", "rim", "lean", "edge_lean")] *= min(wet_steps / 100, 1)
    # Within a day, this term would stand for the daily cycle.
    if record.scales.coarse_seconds >= DAY:
        spread[exactly("rim")] = 0
    if not record.scales.farthest:
        spread[named("track")] = 0
    if not record.pairs[0].size:
        spread[named("reach")] = 0
    return spread


def fit_parameters(records: Sequence[Training], prior: Array, spread: Array) -> Array:
    """Return the likeliest parameters. Each record weighs the same."""
    return fit_order(records, fit_profiles(records, prior, spread), spread)
