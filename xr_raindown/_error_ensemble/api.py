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
from xr_raindown._error_ensemble.options import CopulaKind, ErrorMethod
from xr_raindown._error_ensemble.prepare import read_fit_options
from xr_raindown._error_ensemble.stuck_gauges import warn_of_stuck_gauges


def fit_error_model(
    rain: xr.Dataset | xr.DataArray,
    gauges: xr.Dataset | xr.DataArray | None = None,
    *,
    method: ErrorMethod = "intermittent",
    copula: CopulaKind = "v",
    threshold: float = 0.1,
    classes: int = 3,
    parameters: Mapping[str, float] | None = None,
    errors: ArrayLike | None = None,
) -> xr.Dataset:
    """Fit the errors of radar or satellite rain to gauges. This computes lazy input.

    The model gives the probability and the depth of true rain for any estimate, a dry one too.
    Its errors are tied by a copula in space, and persist in time. The copula's nugget is a
    gauge's mismatch with its pixel. A gauge that stays dry through heavy rain gets a warning.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        The estimates, on a grid, with units and time stamps.
    gauges : xarray.Dataset or xarray.DataArray
        Rain along time and stations, with units, at the same or shorter steps. Stations need
        latitude and longitude, or the grid's own coordinates.
    method : {"intermittent", "aghakouchak"}, default "intermittent"
        The second is the paper's model. It multiplies the estimate by a random ratio, so it
        cannot make missed rain, and its errors are independent in time.
    copula : {"v", "gaussian"}, default "v"
        The v-copula lets large and small errors cluster differently.
    threshold : float, default 0.1
        The least depth, in mm for each time step, at which the estimate counts as wet.
    classes : int, default 3
        The number of classes of wet estimates, between which the error's distribution may
        change. The paper has 1.
    parameters : mapping, optional
        The copula by hand: sills ``s0``, ``s1`` and ``s2``, ranges ``r1`` and ``r2`` in km,
        and for the v-copula ``k`` and ``m``.
    errors : array, optional
        A sample of the relative error, in place of `gauges`. It needs `parameters`, and
        gives the paper's model whatever the `method`.

    Returns
    -------
    xarray.Dataset
        The model, for `error_ensemble`: those parameters, the ``bias`` and quantiles of the
        relative ``error``. The default method adds quantiles of ``missed`` rain in mm, and the
        errors' ``persistence``.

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
    from xr_raindown._error_ensemble.intermittent.fit import fit_parameters
    from xr_raindown._error_ensemble.intermittent.prepare import read_record
    from xr_raindown._error_ensemble.model import Fitted, to_dataset

    field: Field[Any] = describe_series(rain)
    options = read_fit_options(
        field,
        method=method,
        copula=copula,
        threshold=threshold,
        classes=classes,
        parameters=parameters,
    )
    fitted: Fitted
    if gauges is not None and errors is None:
        matched = match_gauges(field, gauges)
        if method == "intermittent":
            record = read_record(field, matched, options.pixel_km)
            warn_of_stuck_gauges(field, matched, record.estimates)
            fitted = fit_parameters(record, options)
        else:
            radar = radar_at(field, matched.pixels)
            warn_of_stuck_gauges(field, matched, radar)
            fitted = fit_errors(radar, matched.depths, matched.pixels, options)
    elif gauges is None and errors is not None and options.fixed_copula is not None:
        sample = check_numbers("errors", errors)
        if sample.min() < -1:
            raise ValueError(
                "errors are relative, and under -1 would make rain negative. Check them."
            )
        fitted = distribution_of_sample(sample, options.threshold), options.fixed_copula
    else:
        raise ValueError("Give either gauges, or both errors and parameters.")
    return to_dataset(
        fitted,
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
    exact_at_gauges: bool = True,
    add_mismatch: bool = False,
) -> Rain:
    """Draw equally likely fields of true rain, given radar or satellite estimates and gauges.

    With `model` this is lazy over time and member, though the gauges are read at the call.
    Without `model` it fits on the way, which computes the rain.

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
        Whether the gauges' readings steer the members.
    exact_at_gauges : bool, default True
        Whether every conditional member equals each gauge at its pixel. With False a gauge is
        one noisy reading of its pixel, so it leaves no spot in the field.
    add_mismatch : bool, default False
        Whether each pixel holds what a gauge in it would read, in place of the pixel's own rain.
        Use it to compare members with gauges. The paper's model always includes the mismatch.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Rain in the input's units, never negative. A missing estimate stays missing. A dry one
        may become wet, and a wet one dry.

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
    is_fitted_here = model is None
    if model is None:
        if gauges is None:
            raise ValueError("Give gauges, or a model from fit_error_model, or both.")
        model = fit_error_model(rain, gauges)
    simulator = build_simulator(
        field, model, exact_at_gauges=exact_at_gauges, add_mismatch=add_mismatch
    )
    matched = match_gauges(field, gauges) if conditional and gauges is not None else None
    if matched is not None and not is_fitted_here:
        warn_of_stuck_gauges(field, matched)
    drawn = draw_ensemble(
        field,
        simulator,
        ensemble,
        gauges=matched,
        to_mm=to_mm,
        fitted_seconds=model.attrs.get("interval_seconds"),
    )

    n_gauges = 0 if matched is None else len(matched.pixels)
    arguments = f"copula={model.attrs['method']!r}, {ensemble.arguments}, gauges={n_gauges}"
    if not exact_at_gauges:
        arguments += ", exact_at_gauges=False"
    if add_mismatch:
        arguments += ", add_mismatch=True"
    history = f"error_ensemble({arguments})"
    return wrap_result(field, drawn, history, coords=ensemble.coords)
