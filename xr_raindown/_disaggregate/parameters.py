"""The parameters of a disaggregation, as one vector, and where each lies in it.

Two regressions give the profile of a wet step: how many of its fine steps are wet, and how
peaked their depths are. The ordering parameters then say where in the step they fall.
"""

import numpy as np

from xr_raindown._core.rain.units import HOUR
from xr_raindown._core.types import Array

#: What the regressions know of a step. The last two are known only once the count is drawn.
PREDICTORS = (
    "constant",
    "depth",
    "depth_past_light",
    "depth_past_moderate",
    "depth_past_heavy",
    "neighbours",
    "neighbours_product",
    "neighbours_by_depth",
    "track_contrast",
    "track_mean",
    "climate_depth",
    "climate_persistence",
    "climate_by_depth",
    # These are 0 where the latitude is unknown.
    "latitude_known",
    "latitude_known_by_climate",
    "latitude_warmth",
    "latitude_heat",
    "latitude_warmth_by_depth",
    "season_cos",
    "season_sin",
    "season_cos_by_depth",
    "season_sin_by_depth",
    "room",
    "log_count",
    "inverse_count",
)
#: What the logarithm of a regression's standard deviation is linear in.
SPREAD_PREDICTORS = PREDICTORS[:4]
#: Three terms follow the coarse rain. The other two keep the ends of a step as wet as its middle.
GUIDE_TERMS = ("track", "lean", "edge_lean", "edge", "rim")
DAILY_TERMS = tuple(
    f"daily_{wave}{season}"
    for wave, season in (
        *((wave, "") for wave in ("cos", "sin", "cos2", "sin2")),
        *((wave, season) for season in ("_season_cos", "_season_sin") for wave in ("cos", "sin")),
    )
)
#: Logarithms of the noise's weights beside its slowest octave, and of two reaches in km.
NOISE_TERMS = ("white_wet", "white_rank", "fast", "medium", "reach_white", "reach_slow")

NAMES = (
    *(f"count_{name}" for name in PREDICTORS),
    *(f"count_spread_{name}" for name in SPREAD_PREDICTORS),
    *(f"shape_{name}" for name in PREDICTORS),
    *(f"shape_spread_{name}" for name in SPREAD_PREDICTORS),
    *GUIDE_TERMS,
    *DAILY_TERMS,
    *NOISE_TERMS,
)
N_PREDICTORS, N_SPREAD = len(PREDICTORS), len(SPREAD_PREDICTORS)
COUNT, SHAPE = NAMES.index("count_constant"), NAMES.index("shape_constant")
GUIDE, DAILY = NAMES.index(GUIDE_TERMS[0]), NAMES.index(DAILY_TERMS[0])
WHITE_WET, WHITE_RANK, FAST, MEDIUM, REACH_WHITE, REACH_SLOW = map(NAMES.index, NOISE_TERMS)
LOG_COUNT = PREDICTORS.index("log_count")

#: The range of the profile's exponent, as logarithms: from nearly even to nearly one burst.
LEAST_LOG_SHAPE, MOST_LOG_SHAPE = -2.5, 2.0
#: A profile's quantiles are taken at the middles of this many classes of probability.
N_LEVELS = 4096


def named(*parts: str) -> Array:
    """Return a mask of the parameters whose names hold any of `parts`."""
    return np.array([any(part in name for part in parts) for name in NAMES])


def exactly(*names: str) -> Array:
    """Return a mask of these parameters."""
    return np.isin(np.arange(len(NAMES)), [NAMES.index(name) for name in names])


def wet_depth(fine_seconds: float) -> float:
    """Return the depth in mm from which a fine step counts as wet: 0.1 mm/h, and at most 0.1 mm."""
    return 0.1 * min(fine_seconds / HOUR, 1.0)
