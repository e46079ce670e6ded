"""`fit_error_model` and its validation, on xarray objects."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_raindown._core import streams
from xr_raindown._core.arguments import axis_values, number_between, one_of, whole_number
from xr_raindown._core.field import Field, describe
from xr_raindown._core.training import interval_of
from xr_raindown._errors.gauges import match, pixel_sides, radar_at

if TYPE_CHECKING:
    from xr_raindown._errors.fitting import Recipe

CopulaKind = Literal["v", "gaussian"]


def _recipe(
    field: Field[Any],
    copula: str,
    threshold: float,
    classes: int,
    parameters: Mapping[str, float] | None,
) -> "Recipe":
    from xr_raindown._errors.fitting import Recipe, by_hand

    sides = pixel_sides(field)
    return Recipe(
        one_of("copula", copula, ("v", "gaussian")),
        number_between("threshold", threshold, 1e-6, 1e3) * (1 - 1e-6),
        whole_number("classes", classes, 1, 20),
        sides,
        min(2000.0, float(np.hypot(sides[0] * field.grid.y.size, sides[1] * field.grid.x.size))),
        None if parameters is None else by_hand(parameters, copula),
    )


def fit_error_model(
    rain: xr.Dataset | xr.DataArray,
    gauges: xr.Dataset | xr.DataArray | None = None,
    *,
    copula: CopulaKind = "v",
    threshold: float = 0.1,
    classes: int = 3,
    parameters: Mapping[str, float] | None = None,
    errors: ArrayLike | None = None,
) -> xr.Dataset:
    """Fit the errors of radar or satellite rain to gauges. This computes lazy input.

    True rain is the estimate, times its mean bias, times 1 + e. The error e has its empirical
    distribution, and a copula with a nugget and two spherical structures.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        The estimates, on a grid, with units and time stamps.
    gauges : xarray.Dataset or xarray.DataArray
        Rain along time and stations, with units, at the same or shorter steps. Stations need
        latitude and longitude, or the grid's own coordinates.
    copula : {"v", "gaussian"}, default "v"
        The v-copula lets large and small errors cluster differently.
    threshold : float, default 0.1
        The least estimate, in mm for each time step, that is compared with a gauge.
    classes : int, default 3
        Depths at which the error's distribution is fitted, if there are 80 pairs for each.
        The paper has 1.
    parameters : mapping, optional
        The copula by hand: sills ``s0``, ``s1`` and ``s2``, ranges ``r1`` and ``r2`` in km,
        and for the v-copula ``k`` and ``m``.
    errors : array, optional
        A sample of e, in place of `gauges`. It needs `parameters`.

    Returns
    -------
    xarray.Dataset
        The model, for `error_ensemble`: those parameters, ``bias`` and quantiles of ``error``.

    References
    ----------
    AghaKouchak, A., Bárdossy, A. and Habib, E. (2010). Conditional simulation of remotely
    sensed rainfall data using a non-Gaussian v-transformed copula. Advances in Water
    Resources, 33, 624-634.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> radar = samples.storm(size=64, steps=6)
    >>> model = radar.rain.fit_error_model(samples.gauges(radar))
    >>> bool(model.bias > 1)
    True
    """
    from xr_raindown._errors.fitting import to_dataset
    from xr_raindown._errors.margin import from_errors

    field: Field[Any] = describe(rain)
    recipe = _recipe(field, copula, threshold, classes, parameters)
    if gauges is not None and errors is None:
        matched = match(field, gauges)
        margin, dependence = recipe.fit(
            radar_at(field, matched.pixels), matched.depths, matched.pixels
        )
    elif gauges is None and errors is not None and recipe.given is not None:
        sample = axis_values("errors", errors)
        if sample.min() < -1:
            raise ValueError(
                "errors are relative, and under -1 would make rain negative. Check them."
            )
        margin, dependence = from_errors(sample, recipe.threshold), recipe.given
    else:
        raise ValueError("Give either gauges, or both errors and parameters.")
    km = float(np.sqrt(np.prod(recipe.sides)))
    return to_dataset(
        margin, dependence, copula, resolution_km=km, interval_seconds=interval_of(field)
    )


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
    from xr_raindown._errors.simulation import Conditions, Simulator, simulate_pixel

    field: Field[Any] = describe(rain)
    recipe = _recipe(field, copula, threshold, classes, parameters)
    members, seed = whole_number("members", members, 40), streams.resolve_seed(seed)
    matched = match(field, gauges)
    radar, shape = radar_at(field, matched.pixels), (field.grid.y.size, field.grid.x.size)
    totals, ranks = np.zeros((len(matched.pixels), 5)), 2 * np.arange(members) - members + 1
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
            made = np.sort(simulate_pixel(given, pixel, estimate, each))
            crps = np.abs(made - truth).mean() - ranks @ made / (members * (members - 1))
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
