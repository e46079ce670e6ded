"""How rain scales in space and time, on xarray objects."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_raindown._cascade.moment_scaling import fit_moment_scaling
from xr_raindown._cascade.prepare import levels_within, nearest_level
from xr_raindown._coarsen import coarsen_mass
from xr_raindown._core.arguments import check_integer, check_number, check_numbers
from xr_raindown._core.models.training_frames import training_fields
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.rain.describe import describe, describe_series
from xr_raindown._core.rain.field import Field
from xr_raindown._core.space.grid import Grid
from xr_raindown._core.types import Rain


def _scale_coordinate(grid: Grid, n_levels: int) -> xr.Variable:
    """Return the cell size at levels 0 to `n_levels`: in km if known, and otherwise in pixels."""
    attrs = {"long_name": "side of a cell", "units": "km" if grid.cell_km else "1"}
    return xr.Variable(["scale"], (grid.cell_km or 1.0) * 2.0 ** np.arange(n_levels + 1), attrs)


def fit_scaling(
    rain: xr.Dataset | xr.DataArray,
    factor: int,
    *,
    orders: ArrayLike = (0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5),
    reference_scale: float | None = None,
) -> xr.Dataset:
    """Find how the moments of rain change with scale. This computes lazy input.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        Fine rain on a grid, with units. Its wet frames are pooled, as in `fit_cascade`.
    factor : int
        The largest scale, in pixels: a power of two.
    orders : sequence of float
        The orders q of the moments, from 0 up.
    reference_scale : float, optional
        The scale in km up to which slopes are fitted. By default it is the largest up to
        which log2 of the moments of order 0, 0.5, 2 and 3 stay within 0.1 of a line.

    Returns
    -------
    xarray.Dataset
        ``moment`` of depth in mm by ``scale`` and ``order``, ``tau`` by ``order``, ``beta``,
        ``eps`` and ``reference_scale``. Scales are in pixels where km are unknown.

    References
    ----------
    Kang, B. and Ramírez, J. A. (2010). Water Resources Research, 46, W10534.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> 0 < float(samples.storm(size=64).rain.fit_scaling(16).beta) < 1
    True
    """
    field: Field[Any] = describe(rain)
    n_levels = levels_within(field.grid, factor)
    orders = check_numbers("orders", orders)
    check_number("orders", float(orders.min()), 0, 20)
    fields = training_fields(field)
    reference_level = nearest_level(field.grid, reference_scale, n_levels)
    fit = fit_moment_scaling(fields, n_levels, orders, reference_level)
    scales = _scale_coordinate(field.grid, n_levels)
    variables = {
        "moment": (["scale", "order"], fit.moments, {"long_name": "mean of depth to the order"}),
        "tau": (["order"], fit.tau, {"long_name": "scaling exponent of the moments (eq. 9)"}),
        "beta": ((), fit.beta, {"long_name": "intermittency of the cascade"}),
        "eps": ((), fit.eps, {"long_name": "lognormal spread of the cascade"}),
        "reference_scale": scales[fit.reference_level],
    }
    return xr.Dataset(variables, {"scale": scales, "order": orders})


def _coarsened(field: Field[Any], side: int) -> xr.DataArray:
    """Return the rain's float64 means over blocks of `side` pixels, without coordinates."""
    return xr.DataArray(coarsen_mass(field.rain, side, boundary="trim").variable.astype(float))


def _wrap_correlations(
    field: Field[Rain], by_scale: list[xr.DataArray], history: str, **coords: xr.Variable
) -> Rain:
    """Join the correlations of each scale, in the kind of object that came in."""
    result = xr.Variable.concat([correlation.variable for correlation in by_scale], "scale")
    result = result.transpose("scale", *coords, ...)
    result.attrs = {"long_name": "correlation of rain", "units": "1"}
    scales = _scale_coordinate(field.grid, len(by_scale) - 1)
    new_coords: dict[Any, xr.Variable] = {"scale": scales} | coords
    pooled_dims = [field.time, field.grid.y.dim, field.grid.x.dim]
    return wrap_result(
        field, result, history, changed=pooled_dims, coords=new_coords, name="correlation"
    )


def spatial_correlogram(rain: Rain, factor: int, *, lags: int = 8) -> Rain:
    """Return the correlation of rain with itself some cells away, at each scale. It is lazy.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        Rain on a grid. All time steps are pooled.
    factor : int
        The largest scale, in pixels: a power of two.
    lags : int, default 8
        The largest lag, in cells of each scale.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        ``correlation`` by ``scale`` (km) and ``lag``, averaged over y and x.

    References
    ----------
    Kang, B. and Ramírez, J. A. (2010). Water Resources Research, 46, W10534.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> samples.storm(size=64).pr.rain.spatial_correlogram(4, lags=5).shape
    (3, 5)
    """
    field = describe(rain)
    distances = np.arange(1, check_integer("lags", lags, 1, 1000) + 1)
    grid = field.grid
    pooled_dims = [dim for dim in field.rain.dims if dim in grid.dims or dim == field.time]
    by_scale = []
    for level in range(levels_within(grid, factor) + 1):
        cells = _coarsened(field, 2**level)
        by_lag = []
        for distance in distances.tolist():
            along_y = xr.corr(cells, cells.shift({grid.y.dim: distance}), pooled_dims)
            along_x = xr.corr(cells, cells.shift({grid.x.dim: distance}), pooled_dims)
            by_lag.append((along_y + along_x) / 2)
        by_scale.append(xr.concat(by_lag, "lag"))
    lag = xr.Variable(["lag"], distances, {"long_name": "distance in cells"})
    return _wrap_correlations(field, by_scale, f"spatial_correlogram({factor})", lag=lag)


def temporal_correlation(rain: Rain, factor: int) -> Rain:
    """Return the correlation of rain from one time step to the next, at each scale. It is lazy.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        Rain on a grid, with time stamps. Pairs across a gap in time are left out.
    factor : int
        The largest scale, in pixels: a power of two.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        ``correlation`` by ``scale`` (km), pooled over cells and steps.

    References
    ----------
    Kang, B. and Ramírez, J. A. (2010). Water Resources Research, 46, W10534.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> fine, *_, coarse = samples.storm(size=128).pr.rain.temporal_correlation(16)
    >>> bool(fine < coarse)
    True
    """
    field = describe_series(rain)
    field.require("time")
    follows = xr.DataArray(field.along_time(field.steps.follows))
    pooled_dims = [field.time, field.grid.y.dim, field.grid.x.dim]
    by_scale = []
    for level in range(levels_within(field.grid, factor) + 1):
        cells = _coarsened(field, 2**level)
        previous = cells.shift({field.time: 1}).where(follows)
        by_scale.append(xr.corr(cells, previous, pooled_dims))
    return _wrap_correlations(field, by_scale, f"temporal_correlation({factor})")
