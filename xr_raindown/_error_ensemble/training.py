"""`fit_error_model` on xarray objects."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_raindown._core.arguments import check_choice, check_integer, check_number, check_numbers
from xr_raindown._core.rain.field import Field, describe
from xr_raindown._core.rain.values import wet_threshold
from xr_raindown._error_ensemble.gauges import match, pixel_sides, radar_at

if TYPE_CHECKING:
    from xr_raindown._error_ensemble.fit import Recipe

CopulaKind = Literal["v", "gaussian"]


def read_recipe(
    field: Field[Any],
    copula: str,
    threshold: float,
    classes: int,
    parameters: Mapping[str, float] | None,
) -> "Recipe":
    """Check the arguments of `fit_error_model`."""
    from xr_raindown._error_ensemble.fit import Recipe, by_hand

    sides = pixel_sides(field)
    return Recipe(
        check_choice("copula", copula, ("v", "gaussian")),
        float(wet_threshold(check_number("threshold", threshold, 1e-6, 1e3))),
        check_integer("classes", classes, 1, 20),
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
    from xr_raindown._error_ensemble.error_distribution import from_errors
    from xr_raindown._error_ensemble.model import to_dataset

    field: Field[Any] = describe(rain)
    recipe = read_recipe(field, copula, threshold, classes, parameters)
    if gauges is not None and errors is None:
        matched = match(field, gauges)
        margin, dependence = recipe.fit(
            radar_at(field, matched.pixels), matched.depths, matched.pixels
        )
    elif gauges is None and errors is not None and recipe.given is not None:
        sample = check_numbers("errors", errors)
        if sample.min() < -1:
            raise ValueError(
                "errors are relative, and under -1 would make rain negative. Check them."
            )
        margin, dependence = from_errors(sample, recipe.threshold), recipe.given
    else:
        raise ValueError("Give either gauges, or both errors and parameters.")
    km = float(np.sqrt(np.prod(recipe.sides)))
    return to_dataset(
        margin,
        dependence,
        copula_kind=copula,
        resolution_km=km,
        interval_seconds=field.interval_seconds,
    )
