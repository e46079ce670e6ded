"""The cascade's skill on real radar, beside RainFARM."""

import numpy as np

from tests.benchmarks.peers import rainfarm_like
from tests.helpers import reference
from tests.skill.cascade import RADARS, SCORES, halves, recipe_without, score


def _row(radar, model, scores):
    *skill, mass = (scores[key] for key in SCORES)
    return radar, model, *(f"{value:.3f}" for value in skill), f"{mass:.0e}"


def _wettest(rain, count):
    means = rain.mean(["y", "x"], skipna=False).fillna(0).values
    return rain[np.sort(np.argsort(-means)[:count])]


def skill():
    yield "Radar", "Model", "crps", "emd", "spectrum", "wet", "tail", "seams", "water"
    scorer = reference.scorer("score_downscaling")
    for name, radar in RADARS.items():
        training, truth = halves(name)
        for label, kernel in (("pysteps RainFARM", None), ("RainFARM, smoothed", "gaussian")):
            peer = rainfarm_like(truth, 16, 6, kernel_type=kernel)
            yield _row("" if kernel else radar, label, scorer.scores(peer.values, truth.values, 16))
        yield _row("", "fitted", score(truth, training.rain.fit_cascade(16)))
        yield _row("", "built-in recipe without that country", score(truth, recipe_without(name)))
        for factor in (16, 10, 25):
            label = "built-in" + "\\*" * ("hourly" in name) + f", factor {factor}" * (factor != 16)
            yield _row("", label, score(truth, None, factor))
    later = reference.load_rain("gothenburg_radar_5min")[4 * 288 :]
    hourly = later.rain.coarsen_mass(time="1h")
    for interval, rain, count in (("5min", later, 120), ("1h", hourly, 20)):
        truth = _wettest(rain[..., :32], count).rain.declare(interval=interval)
        yield _row(f"Gothenburg, {interval}", "built-in, factor 8", score(truth, None, 8))
