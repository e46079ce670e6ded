"""Persistence, weights and Kang and Ramírez."""

import numpy as np
from pysteps.downscaling import rainfarm

from tests.benchmarks.timing import FIGURES, figure, race
from tests.helpers.builders import gridded
from tests.skill import persistence as persistence_skill
from tests.skill.cascade import ALL_RADARS, RADARS, halves, recipe_without
from xr_raindown import kang_ramirez_model, samples


def speed():
    coarse = gridded(np.random.default_rng(0).gamma(0.7, 2, (16, 64, 64)).astype("f4") + 0.1)
    lasting = samples.storm().rain.fit_cascade(16).assign(level_persistence=("level", [0.97] * 4))
    coupled = kang_ramirez_model(8, beta=0.05, eps=0.08, A=0.5 * np.eye(4), C=0.3 * np.eye(4))
    weights = gridded(1 + np.random.default_rng(1).random((1024, 1024)), km=1)
    variants = {"The longest persistence": {"model": lasting}}
    variants |= {"`weights`": {"weights": weights}, "`kang_ramirez`": {"model": coupled}}
    rivals = {
        name: lambda options=options: coarse.rain.cascade(16, **options)
        for name, options in variants.items()
    }
    best = race(rivals | {"peer": lambda: [rainfarm.downscale(f, 16) for f in coarse.values]}, 3)
    yield FIGURES
    for name in variants:
        yield figure(f"{name}, times RainFARM", best["peer"] / best[name], "12")


def _checks(fine, truth):
    fine = fine.where(truth.rain.coarsen_mass(32).notnull().values.repeat(32, -1).repeat(32, -2))
    scaling = fine.rain.fit_scaling(
        16, orders=[2, 3], reference_scale=16 * float(abs(fine.x[1] - fine.x[0]))
    )
    space = fine.rain.spatial_correlogram(2, lags=4)[0, [0, 3]].values
    time = fine.rain.temporal_correlation(16)[[0, -1]].values if len(fine) > 1 else []
    mass = fine.sum() / truth.where(fine.notnull()).sum()
    groups = [[mass], [fine.std() / fine.mean()], [scaling.beta], space, time, scaling.tau]
    return [", ".join(f"{float(value):.3f}" for value in group) for group in groups]


def papers_checks():
    yield "Radar", "Field", "Water", "CV", "beta", "In space", "In time", "tau(2), tau(3)"
    for name, radar in RADARS.items():
        training, truth = halves(name)
        coarse = truth.rain.coarsen_mass(32)
        paper = training.rain.fit_cascade(32, method="kang_ramirez")
        yield radar, "observed", *_checks(truth, truth)
        for label, options in {
            "`neighbour`": {"model": training.rain.fit_cascade(32)},
            "`kang_ramirez`": {"model": paper},
            'with `conserve="mean"`': {"model": paper, "conserve": "mean"},
        }.items():
            yield "", label, *_checks(coarse.rain.cascade(32, seed=1, **options), truth)


def persistence():
    yield "Radar", "Observed", "Fitted", "Fitted without it", "Built-in", "… country left out"
    for name, (radar, _) in ALL_RADARS.items():
        if "daily" in name or "iowa" in name:
            continue
        training, truth = persistence_skill.halves(name)
        fitted = training.rain.fit_cascade(16)
        without = fitted.drop_vars("level_persistence")
        # At an hour the built-in model has no persistence, so there is nothing to leave out.
        left_out = recipe_without(name) if "min" in name else None
        found = np.array(
            [persistence_skill.anomaly_statistics(truth, truth)]
            + [
                persistence_skill.simulate(truth, each)
                for each in (fitted, without, None, left_out)
            ]
        )
        if "min" in name:
            yield radar, *(f"{value:.2f}" for value in found[:, 0])
            yield "… its sum over time", *(f"{value:.2f}" for value in found[:, 1] / found[0, 1])
        else:
            yield radar, *(f"{value:.2f}" for value in found[:-1, 0]), ""
