"""Score sub-pixel distributions on real radar, on time steps that the fit did not see."""

import numpy as np

from tests.helpers import reference
from tests.recipes import builtin_subpixel, radars


def score(truth, model, factor=32):
    """Return the scorer's distance, and the worst relative error of a rainy pixel's mean."""
    coarse, chances = truth.rain.coarsen_mass(factor), (np.arange(factor**2) + 0.5) / factor**2
    made = coarse.rain.copula_subpixel_quantiles(chances, model=model, factor=factor)
    scorer = reference.scorer("score_downscaling")
    distance = scorer.subpixel_emd(made.transpose(..., "quantile").values, truth.values, factor)
    return distance, float(abs(made.mean("quantile") / coarse.where(coarse >= 0.1) - 1).max())


def field_wide(truth, factor=32):
    rainy = truth.rain.coarsen_mass(factor) >= 0.1
    gamma, flat = (
        truth.rain.subpixel_emd(factor, against=kind).where(rainy).mean()
        for kind in ("marginal", "flat")
    )
    return float(gamma / flat)


def recipe_without(name):
    return builtin_subpixel.fit(radars.others_than(name))
