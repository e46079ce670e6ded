"""Persistence, weights and Kang and Ramírez:  python -m tests.benchmarks.cascade_variants"""

import numpy as np
from pysteps.downscaling import rainfarm

from tests import persistence_skill
from tests.benchmarks.timing import race, report
from tests.builders import gridded
from tests.cascade_skill import halves
from xr_raindown import kang_ramirez_model, samples


def speed():
    coarse = gridded(np.random.default_rng(0).gamma(0.7, 2, (16, 64, 64)).astype("f4") + 0.1)
    lasting = samples.storm().rain.fit_cascade(16).assign(level_persistence=("level", [0.9] * 4))
    coupled = kang_ramirez_model(8, beta=0.05, eps=0.08, A=0.5 * np.eye(4), C=0.3 * np.eye(4))
    weights = gridded(1 + np.random.default_rng(1).random((1024, 1024)), km=1)
    variants = {"no model": {}, "longest persistence": {"model": lasting}}
    variants |= {"weights": {"weights": weights}, "kang_ramirez": {"model": coupled}}
    rivals = {
        name: lambda options=options: coarse.rain.cascade(16, **options)
        for name, options in variants.items()
    }
    best = race(rivals | {"peer": lambda: [rainfarm.downscale(f, 16) for f in coarse.values]}, 3)
    for name in variants:
        report(f"{name}, times RainFARM", best["peer"] / best[name], "at least 12")


def checks(label, fine, truth):
    fine = fine.where(truth.rain.coarsen_mass(32).notnull().values.repeat(32, -1).repeat(32, -2))
    scaling = fine.rain.fit_scaling(
        16, orders=[2, 3], reference_scale=16 * float(abs(fine.x[1] - fine.x[0]))
    )
    space = fine.rain.spatial_correlogram(2, lags=4)[0, [0, 3]].values
    time = fine.rain.temporal_correlation(16)[[0, -1]].values if len(fine) > 1 else [np.nan] * 2
    mass = fine.sum() / truth.where(fine.notnull()).sum()
    figures = [mass, fine.std() / fine.mean(), scaling.beta, *space, *time, *scaling.tau]
    print(f"| {label} | " + " | ".join(f"{float(value):.3f}" for value in figures) + " |")


def papers_checks():
    for name in ("radar_brisbane_hourly", "radar_germany_hourly", "radar_germany_daily"):
        training, truth = halves(name)
        coarse, paper = (
            truth.rain.coarsen_mass(32),
            training.rain.fit_cascade(32, method="kang_ramirez"),
        )
        checks(f"{name} | observed", truth, truth)
        for label, options in {
            "neighbour": {"model": training.rain.fit_cascade(32)},
            "kang_ramirez": {"model": paper},
            "on average": {"model": paper, "conserve": "mean"},
        }.items():
            checks(f"| {label}", coarse.rain.cascade(32, seed=1, **options), truth)


if __name__ == "__main__":
    papers_checks()
    for radar in ("gothenburg", "radar_brisbane_hourly", "radar_germany_hourly"):
        without = persistence_skill.compare(radar, persistence=False)[0]
        print(
            radar,
            "with, observed, without:",
            np.round([*persistence_skill.compare(radar), without], 3).tolist(),
        )
    speed()
