"""Sub-pixel distributions: skill and speed."""

from functools import cache

import numpy as np
from scipy import interpolate, stats

from tests.benchmarks.timing import FIGURES, figure, race
from tests.helpers.builders import gridded
from tests.recipes.builtin_subpixel import COUNTRIES
from tests.recipes.radars import rainy_hours
from tests.skill import subpixel as subpixel_skill
from tests.skill.cascade import RADARS, halves
from xr_raindown import samples
from xr_raindown._subpixel.fit import fit_model
from xr_raindown._subpixel.model import to_dataset
from xr_raindown._subpixel.options import CopulaOptions


def _scores(name):
    training, truth = halves(name)
    paper = {"family": "empirical", "scaling_exponent": -0.1, "dry_decay": -5.25}
    models = {
        "`van_den_berg`, with the paper's H and a": training.rain.fit_copula(
            32, method="van_den_berg", **paper
        ),
        "`van_den_berg`, fitted": training.rain.fit_copula(32, method="van_den_berg"),
        "`conserving`, fitted": training.rain.fit_copula(32),
    }
    found = {"One gamma for each image": [subpixel_skill.field_wide(truth, n) for n in (32, 8)]}
    for label, model in models.items():
        found[label] = [subpixel_skill.score(truth, model, factor)[0] for factor in (32, 8)]
    found["`conserving`, built-in recipe without that country"] = [
        subpixel_skill.score(truth, subpixel_skill.recipe_without(name, truth, factor), factor)[0]
        for factor in (32, 8)
    ]
    return {label: f"{coarse:.2f}, {fine:.2f}" for label, (coarse, fine) in found.items()}


def skill():
    columns = [_scores(name) for name in RADARS]
    yield "Factors 32 and 8", *RADARS.values()
    for label in columns[0]:
        yield label, *(column[label] for column in columns)


def _one_table(without=None):
    """Return the built-in model of release 0.1.0: one table, from two hourly radars."""
    names = ("radar_brisbane_hourly", "radar_germany_hourly")
    stacks = [rainy_hours(name)[0] for name in names if COUNTRIES[name] != without]
    return to_dataset(fit_model(stacks, 32, CopulaOptions(family="empirical")))


def builtin():
    yield (
        "Radar",
        "Factor",
        "Built-in",
        "… without that country",
        "One table",
        "… without that country",
    )
    one_table = cache(_one_table)
    for name, (label, factor, _) in subpixel_skill.RADARS.items():
        truth = subpixel_skill.later_half(name)
        left_out = subpixel_skill.recipe_without(name, truth, factor)
        models = (None, left_out, one_table(), one_table(COUNTRIES[name]))
        scores = [subpixel_skill.score(truth, model, factor)[0] for model in models]
        yield label, factor, *(f"{score:.3f}" for score in scores)


def paper_by_scipy(images, depths, copula):
    """The paper's method: two slices of an interpolated empirical copula (eq. 18)."""
    out = np.ones((*images.shape, len(depths)))
    for image, result in zip(images, out, strict=True):
        shape, _, scale = stats.gamma.fit(image[image > 0], floc=0)
        v = stats.gamma.cdf(image[image > 0], shape, scale=scale)[:, None]
        u = stats.gamma.cdf(depths, shape, scale=scale * 32**0.1)
        low, dry = np.minimum(v, 0.975), np.exp(-5.25 * v)
        result[image > 0] = dry + (1 - dry) * (copula((u, low + 0.025)) - copula((u, low))) / 0.025
    return out


def speed():
    coarse = gridded(samples.storm(size=256, steps=8).pr.values + 0.2)
    depths, nodes = np.linspace(0, 30, 32), np.linspace(0, 1, 101)
    copula = interpolate.RegularGridInterpolator((nodes, nodes), np.minimum.outer(nodes, nodes))
    rivals = {
        "peer": lambda: paper_by_scipy(coarse.values, depths, copula),
        "ours": lambda: coarse.rain.copula_subpixel_cdf(depths, factor=32),
    }
    best = race(rivals, rounds=3)
    yield FIGURES
    yield figure(
        "All wet, 32 depths: million values a second", coarse.size * 32e-6 / best["ours"], "20"
    )
    yield figure("… times the paper's method in SciPy", best["peer"] / best["ours"], "10")
