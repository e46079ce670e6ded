"""`error_cross_validation` on xarray objects."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.arguments import check_integer
from xr_raindown._core.numerics.ensemble_scores import fair_crps
from xr_raindown._core.rain.field import Field, describe
from xr_raindown._core.random import keys as streams
from xr_raindown._error_ensemble.gauges import match, radar_at
from xr_raindown._error_ensemble.training import CopulaKind, read_recipe


def error_cross_validation(
    rain: xr.Dataset | xr.DataArray,
    gauges: xr.Dataset | xr.DataArray,
    *,
    copula: CopulaKind = "v",
    threshold: float = 0.1,
    classes: int = 3,
    parameters: Mapping[str, float] | None = None,
    members: int = 200,
    seed: int | None = None,
) -> xr.Dataset:
    """Leave each gauge out of the fit and the conditioning, and score the ensemble there.

    This computes lazy input. Gauges in one pixel are left out together.

    Parameters
    ----------
    rain, gauges, copula, threshold, classes, parameters
        As in `fit_error_model`. Steps are scored where the estimate reaches `threshold`.
    members : int, default 200
        The ensemble's size.
    seed : int, optional
        With None one is drawn, and kept in ``raindown_seed``.

    Returns
    -------
    xarray.Dataset
        Over all gauges: ``crps``, the ``mae`` of the ensemble's median and the estimate's own
        ``radar_mae``, in mm; the share ``outside`` the 95% band; and the ``count`` of steps.
        Each is also given along ``gauge``, with the suffix ``_by_gauge``.

    References
    ----------
    AghaKouchak, A., Bárdossy, A. and Habib, E. (2010). Conditional simulation of remotely
    sensed rainfall data using a non-Gaussian v-transformed copula. Advances in Water
    Resources, 33, 624-634.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> radar = samples.storm(size=32, steps=12)
    >>> scores = radar.rain.error_cross_validation(samples.gauges(radar, count=8), seed=1)
    >>> bool(scores.crps < scores.radar_mae)
    True
    """
    from xr_raindown._error_ensemble.simulation import Conditions, Simulator, simulate_pixel

    field: Field[Any] = describe(rain)
    recipe = read_recipe(field, copula, threshold, classes, parameters)
    members, seed = check_integer("members", members, 40), streams.resolve_seed(seed)
    matched = match(field, gauges)
    radar, shape = radar_at(field, matched.pixels), (field.grid.y.size, field.grid.x.size)
    totals = np.zeros((len(matched.pixels), 5))
    for left_out, pixel in enumerate(matched.pixels):
        others = np.arange(len(matched.pixels)) != left_out
        known = (radar[:, others], matched.depths[:, others])
        simulator = Simulator(*recipe.fit(*known, matched.pixels[others]), shape, recipe.sides)
        steps = np.flatnonzero(
            (radar[:, left_out] >= recipe.threshold) & np.isfinite(matched.depths[:, left_out])
        )
        keys = streams.member_keys(
            f"validation {left_out}", seed, np.arange(members), steps.astype(np.uint64)
        )
        for step, each in zip(steps, keys.T, strict=True):
            given = Conditions(simulator, matched.pixels[others], known[0][step], known[1][step])
            estimate, truth = radar[step, left_out], matched.depths[step, left_out]
            made = simulate_pixel(given, pixel, estimate, each)
            crps = float(fair_crps(made, truth))
            low, middle, high = np.quantile(made, [0.025, 0.5, 0.975])
            totals[left_out] += (
                crps,
                abs(middle - truth),
                abs(estimate - truth),
                not low <= truth <= high,
                1,
            )

    scores = xr.Dataset(
        coords={"gauge": np.array(matched.names, object)}, attrs={streams.SEED_ATTR: seed}
    )
    for suffix, dims, sums in (("", [], totals.sum(axis=0)), ("_by_gauge", ["gauge"], totals.T)):
        count = np.where(sums[-1] > 0, sums[-1], np.nan)
        for name, total in zip(("crps", "mae", "radar_mae", "outside"), sums, strict=False):
            scores[name + suffix] = (
                dims,
                total / count,
                {"units": "1" if name == "outside" else "mm"},
            )
        scores["count" + suffix] = (dims, sums[-1].astype(np.int32))
    return scores
