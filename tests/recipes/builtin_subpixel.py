"""Fit the built-in sub-pixel model:  python -m tests.recipes.builtin_subpixel"""

from functools import cache

import numpy as np
import xarray as xr

from tests.recipes.radars import rainy_hours, save
from xr_raindown._core.numerics.block_means import block_means
from xr_raindown._subpixel import conserving
from xr_raindown._subpixel.builtin import REGIMES
from xr_raindown._subpixel.distribution import CopulaFit
from xr_raindown._subpixel.model import to_dataset
from xr_raindown._subpixel.options import CONSERVING, EMPIRICAL, CopulaOptions
from xr_raindown._subpixel.ratios import LOG_DEPTH_FEATURE, LOG_DEPTH_NODES
from xr_raindown._subpixel.training_examples import Examples, draw_examples

COUNTRIES = {
    "radar_brisbane_hourly": "Australia",
    "radar_germany_hourly": "Germany",
    "radar_germany_daily": "Germany",
    "radar_germany_5min": "Germany",
    "gothenburg_radar_5min": "Sweden",
    "radar_iowa_hourly": "United States",
    "radar_darwin_10min": "Australia",
}
SOURCE = (
    "Fitted on radar from the Australian Bureau of Meteorology, Deutscher Wetterdienst (RADOLAN), "
    "SMHI (OpenMRG) and NCEP (Stage IV)"
)
#: For each regime: a radar, how many of its pixels make a sub-pixel's side, and its examples.
TRAINING = {
    # This table also serves rain whose step is unknown, so it includes days.
    "hourly": [
        ("radar_brisbane_hourly", 1, 16000),
        ("radar_germany_hourly", 1, 24000),
        ("radar_germany_daily", 1, 9000),
    ],
    # There are only two daily fields, so hourly ones fill out the table.
    "daily": [
        ("radar_germany_daily", 1, 8000),
        ("radar_brisbane_hourly", 1, 8000),
        ("radar_brisbane_hourly", 2, 8000),
        ("radar_germany_hourly", 1, 8000),
    ],
    "coarse": [
        ("radar_brisbane_hourly", 8, 8000),
        ("radar_germany_hourly", 4, 8000),
        ("radar_germany_daily", 4, 8000),
        ("radar_iowa_hourly", 1, 8000),
    ],
    # The records of short steps are mostly showers. The others supply the smooth rain they lack.
    "short": [(name, 1, 8000) for name in COUNTRIES],
}
FACTORS = (2, 4, 8, 16, 32)
#: The roughness index is fitted at these factors, at which even the small radars have neighbours.
INDEX_FACTORS = (8, 16)
#: A grid with fewer pixels along a side is nearly all edge.
MIN_PIXELS = 4


@cache
def _fields(name, side):
    return rainy_hours(name)[0] if side == 1 else block_means(_fields(name, 1), side)


def _pooled(parts):
    return Examples(*map(np.concatenate, zip(*parts, strict=True)))


@cache
def _draw(name, side, count, factor):
    """Leave out depths below the table's, which in a radar with no lower limit are noise."""
    examples = draw_examples([_fields(name, side)], factor, count)
    kept = examples.features[:, LOG_DEPTH_FEATURE] > LOG_DEPTH_NODES[0]
    return Examples(*(values[kept] for values in examples))


def _examples(sources, factor):
    wide = [each for each in sources if min(_fields(*each[:2]).shape[1:]) >= MIN_PIXELS * factor]
    return _pooled(_draw(*source, factor) for source in wide or sources)


def fit_regime(regime, without=None):
    """Return an ordinary model for one regime, leaving out the radars of the country `without`."""
    sources = [source for source in TRAINING[regime] if COUNTRIES[source[0]] != without]
    examples = {factor: _examples(sources, factor) for factor in FACTORS}
    weights = conserving.fit_index_weights(_pooled(examples[factor] for factor in INDEX_FACTORS))
    parameters = conserving.fit_tables(
        list(examples.values()), weights, CopulaOptions(family=EMPIRICAL)
    )
    fitted = CopulaFit(
        method=CONSERVING, family=EMPIRICAL, factors=np.array(FACTORS), parameters=parameters
    )
    return to_dataset(fitted, source=SOURCE)


def fit(without=None):
    models = [fit_regime(regime, without) for regime in REGIMES]
    return xr.concat(models, "regime", data_vars="all").assign_coords(regime=list(REGIMES))


if __name__ == "__main__":
    save(fit(), "_subpixel", 4)
