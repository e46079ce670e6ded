"""Sub-pixel distributions, skill and speed:  python -m tests.benchmarks.subpixel"""

import numpy as np
from scipy import interpolate, stats

from tests import subpixel_skill
from tests.benchmarks.timing import race, report
from tests.builders import gridded
from tests.cascade_skill import halves
from xr_raindown import samples


def skill():
    for name in ("radar_brisbane_hourly", "radar_germany_hourly", "radar_germany_daily"):
        training, truth = halves(name)
        print(f"{name}: field-wide gamma {subpixel_skill.field_wide(truth):.3f}")
        paper = {"family": "empirical", "scaling_exponent": -0.1, "dry_decay": -5.25}
        models = {
            "conserving": training.rain.fit_copula(32),
            "recipe without that country": subpixel_skill.recipe_without(name),
            "built-in": None,
            "van_den_berg": training.rain.fit_copula(32, method="van_den_berg"),
            "the paper's settings": training.rain.fit_copula(32, method="van_den_berg", **paper),
        }
        for label, model in models.items():
            scores = np.round([subpixel_skill.score(truth, model, factor) for factor in (32, 8)], 3)
            print(
                f"  {label} ({getattr(model, 'family', '')}): factor 32 {scores[0]}, 8 {scores[1]}"
            )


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
    report(
        "million values a second, all wet, 32 depths",
        coarse.size * 32e-6 / best["ours"],
        "at least 20",
    )
    report("times the paper's method in SciPy", best["peer"] / best["ours"], "at least 10")


if __name__ == "__main__":
    speed()
    skill()
