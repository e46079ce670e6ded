"""The distribution of rain inside a pixel, on xarray objects."""

import warnings
from typing import TYPE_CHECKING, Any

import xarray as xr
from numpy.typing import ArrayLike

from xr_raindown._core.arguments import (
    check_factor,
    check_non_negative,
    check_probabilities,
)
from xr_raindown._core.models.scales import interval_mismatch, model_depth_factor
from xr_raindown._core.models.storage import builtin_model, read_model, require_variables
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.parallel.memory import require_memory
from xr_raindown._core.rain.field import Field, describe
from xr_raindown._core.types import Array, Rain

if TYPE_CHECKING:
    from xr_raindown._subpixel.model import Distribution


def copula_subpixel_cdf(
    rain: Rain, depths: ArrayLike, *, model: xr.Dataset | None = None, factor: int | None = None
) -> Rain:
    """Return the share of each pixel that had at most these depths. Lazy input stays lazy.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        Coarse rain on a grid, with units.
    depths : float or sequence of float
        In mm for each time step, whatever the data's units. 0 gives the dry fraction.
    model : xarray.Dataset, optional
        The result of `fit_copula`. The default was fitted on hourly radar.
    factor : int, optional
        Sub-pixels along a pixel's side. It is needed without `model`, whose own is the default.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        ``subpixel_cdf`` along a new leading ``depth``: 1 for a dry pixel and NaN for a missing one.

    References
    ----------
    van den Berg, M. J., Vandenberghe, S., De Baets, B. and Verhoest, N. E. C. (2011).
    Hydrology and Earth System Sciences, 15, 1445-1457.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> coarse = samples.storm(size=64).pr.rain.coarsen_mass(16)
    >>> share_over_30_mm = 1 - coarse.rain.copula_subpixel_cdf(30, factor=16)
    >>> share_over_30_mm.dims
    ('depth', 'time', 'y', 'x')
    """
    points = check_non_negative("depths", depths, "mm of rain")
    axis = xr.Variable(["depth"], points, {"long_name": "depth of rain in a step", "units": "mm"})
    attrs = {"long_name": "share of the pixel with at most this depth", "units": "1"}
    return _answer(rain, axis, model, factor, "cdf", attrs)


def copula_subpixel_quantiles(
    rain: Rain, quantiles: ArrayLike, *, model: xr.Dataset | None = None, factor: int | None = None
) -> Rain:
    """Return the depths that these shares of each pixel did not exceed. Lazy input stays lazy.

    It is the inverse of `copula_subpixel_cdf`.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        Coarse rain on a grid, with units.
    quantiles : float or sequence of float
        From 0 to 1.
    model, factor : optional
        As in `copula_subpixel_cdf`.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        ``subpixel_quantile`` along a new leading ``quantile``, in mm for each time step.

    References
    ----------
    van den Berg, M. J., Vandenberghe, S., De Baets, B. and Verhoest, N. E. C. (2011).
    Hydrology and Earth System Sciences, 15, 1445-1457.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> coarse = samples.storm(size=64).pr.rain.coarsen_mass(16)
    >>> bool((coarse.rain.copula_subpixel_quantiles(0.999, factor=16) >= coarse).all())
    True
    """
    points = check_probabilities("quantiles", quantiles)
    axis = xr.Variable(["quantile"], points, {"long_name": "share of the pixel", "units": "1"})
    attrs = {"long_name": "quantile of the depth inside the pixel, in a step", "units": "mm"}
    return _answer(rain, axis, model, factor, "quantile", attrs)


def distribution_for(
    field: Field[Any], model: xr.Dataset | None, factor: int | None
) -> tuple["Distribution", int]:
    """Return the model at this factor, or at its own, and warn if that is a stretch."""
    from xr_raindown._subpixel.model import STORED_VARIABLES, at_factor

    if model is None and factor is None:
        raise ValueError(
            "Give factor, the sub-pixels along a pixel's side, or a model from fit_copula."
        )
    fitted = (
        builtin_model("_subpixel") if model is None else read_model(model, "copula", "fit_copula")
    )
    factors = STORED_VARIABLES["factors"].name
    require_variables(fitted, [factors], "fit_copula")
    largest = int(fitted[factors].max())
    factor = largest if factor is None else check_factor(factor)
    km, fine_km = field.grid.cell_km, fitted.attrs.get("resolution_km")
    problem = interval_mismatch(fitted, field.interval_seconds, is_builtin=model is None)
    if model is not None and not problem:
        if factor > 2 * largest:
            problem = f"was fitted for factors up to {largest}, not {factor}"
        elif km and fine_km and not fine_km < km <= 2.5 * largest * fine_km:
            problem = f"was fitted on pixels of up to {largest * fine_km:.3g} km, not {km:.3g} km"
    if problem:
        warnings.warn(
            f"The sub-pixel model {problem}. Use fit_copula on data of these scales.", stacklevel=4
        )
    return at_factor(fitted, factor), factor


def evaluate_at(
    field: Field[Any], distribution: "Distribution", points: Array, dim: str
) -> xr.Variable:
    """Return the CDF at depths, or the depths at chances if `dim` is "quantile"."""
    from xr_raindown._subpixel.blocks import Job, evaluate

    grid = field.grid
    if dim in field.dataset.dims:
        raise ValueError(f"The result needs the dimension name {dim!r}. Rename the input's.")
    if not field.lazy:
        require_memory(field.rain.size * len(points) * field.dtype.itemsize)
    job = Job(distribution, points, dim == "quantile", field.limits, grid.x.size, grid.x.periodic)
    result: xr.Variable = xr.apply_ufunc(
        evaluate,
        field.rain.variable,
        field.mm_per_step(),
        model_depth_factor(field),
        kwargs={"job": job},
        input_core_dims=[grid.dims, (), ()],
        output_core_dims=[(grid.y.dim, grid.x.dim, dim)],
        dask="allowed",
        keep_attrs=False,
    )
    return result.transpose(dim, *field.rain.dims)


def _answer(
    rain: Rain,
    axis: xr.Variable,
    model: xr.Dataset | None,
    factor: int | None,
    kind: str,
    attrs: dict[str, Any],
) -> Rain:
    field, dim = describe(rain), str(axis.dims[0])
    distribution, factor = distribution_for(field, model, factor)
    result = evaluate_at(field, distribution, axis.values, dim)
    result.attrs = attrs | field.grid_mapping
    source = "built-in conserving" if model is None else f"fitted {model.attrs['method']}"
    call = f"copula_subpixel_{'cdf' if kind == 'cdf' else 'quantiles'}(model=<{source}>, {factor=})"
    return wrap_result(field, result, call, coords={dim: axis}, name=f"subpixel_{kind}")
