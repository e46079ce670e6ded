"""The public functions that fit an error model and draw ensembles from it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_raindown._core.arguments import check_numbers
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.rain.describe import describe, describe_series
from xr_raindown._core.rain.field import Field
from xr_raindown._core.random.ensembles import Ensemble
from xr_raindown._core.types import Rain
from xr_raindown._error_ensemble.gauges import match_gauges, radar_at
from xr_raindown._error_ensemble.options import CopulaKind
from xr_raindown._error_ensemble.prepare import read_fit_options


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
        The smallest estimate, in mm for each time step, that is compared with a gauge.
    classes : int, default 3
        The number of classes of depth in which the error's distribution is fitted. There are
        fewer unless each gets 80 pairs of radar and gauge. The paper has 1.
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
    from xr_raindown._error_ensemble.error_distribution import distribution_of_sample
    from xr_raindown._error_ensemble.fit import fit_errors
    from xr_raindown._error_ensemble.model import to_dataset

    field: Field[Any] = describe_series(rain)
    options = read_fit_options(
        field, copula=copula, threshold=threshold, classes=classes, parameters=parameters
    )
    if gauges is not None and errors is None:
        matched = match_gauges(field, gauges)
        radar = radar_at(field, matched.pixels)
        distribution, vcopula = fit_errors(radar, matched.depths, matched.pixels, options)
    elif gauges is None and errors is not None and options.fixed_copula is not None:
        sample = check_numbers("errors", errors)
        if sample.min() < -1:
            raise ValueError(
                "errors are relative, and under -1 would make rain negative. Check them."
            )
        distribution = distribution_of_sample(sample, options.threshold)
        vcopula = options.fixed_copula
    else:
        raise ValueError("Give either gauges, or both errors and parameters.")
    return to_dataset(
        distribution,
        vcopula,
        copula_kind=copula,
        resolution_km=float(np.sqrt(np.prod(options.pixel_km))),
        interval_seconds=field.interval_seconds,
    )


def error_ensemble(
    rain: Rain,
    gauges: xr.Dataset | xr.DataArray | None = None,
    *,
    model: xr.Dataset | None = None,
    members: int | None,
    seed: int | None = None,
    conditional: bool = True,
) -> Rain:
    """Draw equally likely fields of true rain, given radar or satellite estimates and gauges.

    With `model` this is lazy over time and member, though the gauges are read at the call.
    Without `model` it fits on the way, which computes the rain at the gauges.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        The estimates, on a grid, with units.
    gauges : xarray.Dataset or xarray.DataArray, optional
        As in `fit_error_model`. Without them the ensemble is unconditional.
    model : xarray.Dataset, optional
        The result of `fit_error_model`. By default one is fitted to `gauges`.
    members : int or None
        The size of a new leading dimension, ``realization``. None gives the first member alone.
    seed : int, optional
        With None one is drawn. It is kept in the attribute ``raindown_seed``.
    conditional : bool, default True
        Whether every member equals each gauge at its pixel.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Rain in the input's units, never negative. A missing estimate stays missing. A dry one
        stays dry, unless a wet gauge is within four pixels.

    References
    ----------
    AghaKouchak, A., Bárdossy, A. and Habib, E. (2010). Conditional simulation of remotely
    sensed rainfall data using a non-Gaussian v-transformed copula. Advances in Water
    Resources, 33, 624-634.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> radar = samples.storm(size=64, steps=6)
    >>> radar.rain.error_ensemble(samples.gauges(radar), members=20, seed=1).pr.shape
    (20, 6, 64, 64)
    """
    from xr_raindown._error_ensemble.apply import build_simulator, draw_ensemble

    field = describe(rain) if gauges is None else describe_series(rain)
    field.require("grid")
    to_mm = field.mm_per_step()
    ensemble = Ensemble.plan(field, members, seed)
    if model is None:
        if gauges is None:
            raise ValueError("Give gauges, or a model from fit_error_model, or both.")
        model = fit_error_model(rain, gauges)
    simulator = build_simulator(field, model)
    matched = match_gauges(field, gauges) if conditional and gauges is not None else None
    drawn = draw_ensemble(field, simulator, ensemble, gauges=matched, to_mm=to_mm)

    copula = model.attrs["method"]
    n_gauges = 0 if matched is None else len(matched.pixels)
    history = f"error_ensemble(copula={copula!r}, {ensemble.arguments}, gauges={n_gauges})"
    return wrap_result(field, drawn, history, coords=ensemble.coords)
