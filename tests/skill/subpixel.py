"""Score sub-pixel distributions on real radar, on time steps that the fit did not see."""

import warnings
from functools import cache

import numpy as np

from tests.helpers import reference
from tests.recipes import builtin_subpixel
from tests.skill.cascade import halves
from xr_raindown._core.rain.describe import describe
from xr_raindown._subpixel.builtin import suited_to

#: Each radar's label, the factor at which it is scored, and its step.
RADARS = {
    "radar_brisbane_hourly": ("Brisbane, hourly", 16, "1h"),
    "radar_germany_hourly": ("Germany, hourly", 16, "1h"),
    "radar_germany_daily": ("Germany, daily", 16, "1D"),
    "radar_germany_5min": ("Germany, 5 minutes", 16, "5min"),
    "gothenburg_radar_5min": ("Gothenburg, 5 minutes", 8, "5min"),
    "radar_iowa_hourly": ("Iowa, hourly", 8, "1h"),
    "radar_darwin_10min": ("Darwin, 10 minutes", 8, "10min"),
}
_recipe = cache(builtin_subpixel.fit)


def later_half(name):
    """Return the steps that are scored, in mm. They are scattered, so their length is declared."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Mean of empty slice")
        truth = halves(name)[1]
    if truth.attrs["units"] == "mm/h":
        truth = (truth / 12).assign_attrs(units="mm")
    return truth.rain.declare(interval=RADARS[name][2], stamp="end")


def score(truth, model, factor=32):
    """Return the scorer's distance, and the worst relative error of a rainy pixel's mean."""
    coarse, chances = truth.rain.coarsen_mass(factor), (np.arange(factor**2) + 0.5) / factor**2
    made = coarse.rain.copula_subpixel_quantiles(chances, model=model, factor=factor)
    scorer = reference.scorer("score_downscaling")
    distance = scorer.subpixel_emd(made.transpose(..., "quantile").values, truth.values, factor)
    return distance, float(abs(made.mean("quantile") / coarse.where(coarse >= 0.1) - 1).max())


def field_wide(truth, factor=32):
    rainy = truth.rain.coarsen_mass(factor) >= 0.1
    gamma, flat = (
        truth.rain.subpixel_emd(factor, against=kind).where(rainy).mean()
        for kind in ("marginal", "flat")
    )
    return float(gamma / flat)


def recipe_without(name, truth, factor):
    """Return the built-in model for `truth`, as it would be without the country of `name`."""
    coarse = describe(truth.rain.coarsen_mass(factor))
    return suited_to(_recipe(builtin_subpixel.COUNTRIES[name]), coarse, factor)
