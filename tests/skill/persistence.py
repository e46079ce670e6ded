"""How the fine detail of downscaled radar persists, on time steps that the fit did not see."""

import numpy as np

from tests.helpers import reference
from tests.skill import cascade as cascade_skill


def gothenburg():
    """The first and the last four days, in complete frames of the first 32 columns."""
    rain = reference.load_rain("gothenburg_radar_5min")[..., :32].rain.declare(interval="5min")
    return [half.dropna("time") for half in (rain[: 4 * 288], rain[4 * 288 :])]


def anomaly_statistics(fine, truth):
    """Return the sub-pixel anomaly's lag-1 correlation, and the deviation of its sum over time."""
    anomaly = fine.values - truth.rain.coarsen_mass(16).values.repeat(16, -1).repeat(16, -2)
    steps = np.diff(truth.time.values)
    now, before = anomaly[1:][steps == steps.min()], anomaly[:-1][steps == steps.min()]
    known = np.isfinite(now + before)
    return np.corrcoef(now[known], before[known])[0, 1], np.nanstd(anomaly.sum(axis=0))


def compare(name, **options):
    """Return those statistics for the cascade, and for the truth."""
    training, truth = gothenburg() if name == "gothenburg" else cascade_skill.halves(name)
    model, coarse = training.rain.fit_cascade(16, **options), truth.rain.coarsen_mass(16)
    made = [
        anomaly_statistics(each, truth)
        for each in coarse.rain.cascade(16, model=model, members=4, seed=1)
    ]
    return np.mean(made, axis=0), np.array(anomaly_statistics(truth, truth))
