"""Skill on real radar beside RainFARM:  python -m tests.benchmarks.cascade_skill"""

import numpy as np
from pysteps.downscaling import rainfarm

from tests import reference
from tests.cascade_skill import SCORES, halves, recipe_without, score


def row(name, scores):
    print(f"| {name} | " + " | ".join(f"{scores[key]:.3f}" for key in SCORES[:-1]), end=" | ")
    print(f"{scores['mass']:.0e} |", flush=True)


def score_rainfarm(truth):
    np.random.seed(1)  # noqa: NPY002  (RainFARM draws from the global state)
    coarse = truth.rain.coarsen_mass(16).fillna(0).values
    ensemble = [[rainfarm.downscale(field, 16) for field in coarse] for _ in range(6)]
    return reference.scorer("score_downscaling").scores(np.array(ensemble), truth.values, 16)


def wettest(rain, count):
    means = rain.mean(["y", "x"], skipna=False).fillna(0).values
    return rain[np.sort(np.argsort(-means)[:count])]


def main():
    print("| | " + " | ".join(SCORES) + " |")
    for name in ("radar_brisbane_hourly", "radar_germany_hourly", "radar_germany_daily"):
        training, truth = halves(name)
        row(f"{name}: RainFARM", score_rainfarm(truth))
        row(f"{name}: fitted", score(truth, training.rain.fit_cascade(16)))
        row(f"{name}: recipe without that country", score(truth, recipe_without(name)))
        for factor in (16, 10, 25):
            row(f"{name}: built-in, factor {factor}", score(truth, None, factor))
    later = reference.load_rain("gothenburg_radar_5min")[4 * 288 :]
    hourly = later.rain.coarsen_mass(time="1h")
    for name, rain, count in (("5min", later, 120), ("1h", hourly, 20)):
        truth = wettest(rain[..., :32], count).rain.declare(interval=name)
        row(f"gothenburg {name}: built-in, factor 8", score(truth, None, 8))


if __name__ == "__main__":
    main()
