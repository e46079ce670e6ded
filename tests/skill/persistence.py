"""How the fine detail of downscaled radar persists, on time steps that the fit did not see."""

import numpy as np

from tests.helpers import reference
from tests.skill import cascade as cascade_skill


def halves(name):
    """Return the earlier and the later half: of the record if its steps are short."""
    if name == "gothenburg_radar_5min":
        rain = reference.load_rain(name)[..., :32].rain.declare(interval="5min")
        return [half.dropna("time") for half in (rain[: 4 * 288], rain[4 * 288 :])]
    if "hourly" in name:
        return cascade_skill.halves(name)
    rain = reference.load_rain(name)
    rain = rain[:, : rain.shape[1] // 16 * 16, : rain.shape[2] // 16 * 16]
    return rain[: len(rain) // 2], rain[len(rain) // 2 :]


def anomaly_statistics(fine, truth):
    """Return the sub-pixel anomaly's lag-1 correlation, and the deviation of its sum over time."""
    anomaly = fine.values - truth.rain.coarsen_mass(16).values.repeat(16, -1).repeat(16, -2)
    steps = np.diff(truth.time.values)
    now, before = anomaly[1:][steps == steps.min()], anomaly[:-1][steps == steps.min()]
    known = np.isfinite(now + before)
    is_seen = np.isfinite(anomaly).any(axis=(1, 2))
    return np.corrcoef(now[known], before[known])[0, 1], np.nanstd(anomaly[is_seen].sum(axis=0))


def simulate(truth, model):
    """Return those statistics for the cascade."""
    members = 4 if truth.size < 10**7 else 1
    fine = truth.rain.coarsen_mass(16).rain.cascade(16, model=model, members=members, seed=1)
    return np.mean([anomaly_statistics(each, truth) for each in fine], axis=0)


def compare(name, **options):
    """Return them for a model fitted on the earlier half, and for the truth."""
    training, truth = halves(name)
    model = training.rain.fit_cascade(16, **options)
    return simulate(truth, model), np.array(anomaly_statistics(truth, truth))
