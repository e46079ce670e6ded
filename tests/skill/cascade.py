"""Score the cascade on real radar, on time steps that the fit did not see."""

from functools import cache

import xr_raindown
from tests.helpers import reference
from tests.recipes import builtin_cascade, radar_samples

SCORES = ("crps", "emd", "spectrum_db", "wet_area", "tail_999", "seams", "mass")
RADARS = {
    "radar_brisbane_hourly": "Brisbane, hourly",
    "radar_germany_hourly": "Germany, hourly",
    "radar_germany_daily": "Germany, daily",
}
#: Every file's label and factor.
ALL_RADARS = {name: (label, 16) for name, label in RADARS.items()} | {
    "radar_germany_5min": ("Germany, 5 minutes", 16),
    "radar_iowa_hourly": ("Iowa, hourly", 8),
    "radar_darwin_10min": ("Darwin, 10 minutes", 8),
    "gothenburg_radar_5min": ("Gothenburg, 5 minutes", 8),
}


@cache
def halves(name):
    parts = reference.scorer("score_downscaling").split(reference.load_rain(name))
    # One step does not show its interval, and a DataArray has lost the file's time bounds.
    daily = {"interval": "1D", "stamp": "end"}
    return [part.rain.declare(**daily) if "daily" in name else part for part in parts]


def score(truth, model, factor=16, seed=1):
    truth = truth[:, : truth.shape[1] // factor * factor, : truth.shape[2] // factor * factor]
    coarse = xr_raindown.coarsen_mass(truth, factor)
    ensemble = xr_raindown.cascade(coarse, factor, model=model, members=6, seed=seed)
    return reference.scorer("score_downscaling").scores(ensemble.values, truth.values, factor)


_fit_without = cache(builtin_cascade.fit)


def recipe_without(name):
    """Return the built-in model as it would be without any radar of that file's country."""
    return _fit_without(radar_samples.RADARS[name].country)
