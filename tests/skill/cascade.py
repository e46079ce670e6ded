"""Score the cascade on real radar, on time steps that the fit did not see."""

import xr_raindown
from tests.helpers import reference
from tests.recipes import builtin_cascade, radars

SCORES = ("crps", "emd", "spectrum_db", "wet_area", "tail_999", "seams", "mass")
RADARS = {
    "radar_brisbane_hourly": "Brisbane, hourly",
    "radar_germany_hourly": "Germany, hourly",
    "radar_germany_daily": "Germany, daily",
}


def halves(name):
    return reference.scorer("score_downscaling").split(reference.load_rain(name))


def score(truth, model, factor=16, seed=1):
    truth = truth[:, : truth.shape[1] // factor * factor, : truth.shape[2] // factor * factor]
    coarse = xr_raindown.coarsen_mass(truth, factor)
    ensemble = xr_raindown.cascade(coarse, factor, model=model, members=6, seed=seed)
    return reference.scorer("score_downscaling").scores(ensemble.values, truth.values, factor)


def recipe_without(name):
    return builtin_cascade.fit(radars.others_than(name))
