"""How rain scales in space and time, on xarray objects."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_raindown._cascade.moment_scaling import analyse
from xr_raindown._coarsen import coarsen_mass
from xr_raindown._core.arguments import check_factor, check_integer, check_number, check_numbers
from xr_raindown._core.models.training_frames import training_fields
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.rain.field import Field, describe
from xr_raindown._core.space.grid import Grid
from xr_raindown._core.types import Rain


def levels_within(grid: Grid, factor: int) -> int:
    """Return the halvings in `factor`, which must be a power of two that the grid holds."""
    factor = check_factor(factor)
    if factor & (factor - 1) or factor > min(grid.y.size, grid.x.size):
        raise ValueError(
            f"factor must be a power of two that fits the grid of {grid.y.size} x {grid.x.size}, "
            f"not {factor}."
        )
    return factor.bit_length() - 1


def reference_level(grid: Grid, reference_scale: float | None, n_levels: int) -> int | None:
    """Return the level nearest a scale in km, or in pixels where their size is unknown."""
    if reference_scale is None:
        return None
    pixel = grid.cell_km or 1.0
    scale = check_number("reference_scale", reference_scale, 1.5 * pixel, 1.4 * pixel * 2**n_levels)
    return round(float(np.log2(scale / pixel)))


def _scales(grid: Grid, n_levels: int) -> xr.Variable:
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
    n_levels, powers = levels_within(field.grid, factor), check_numbers("orders", orders)
    check_number("orders", float(powers.min()), 0, 20)
    found = analyse(
        training_fields(field),
        n_levels,
        powers,
        reference_level(field.grid, reference_scale, n_levels),
    )
    scales = _scales(field.grid, n_levels)
    variables = {
        "moment": (["scale", "order"], found.moments, {"long_name": "mean of depth to the order"}),
        "tau": (["order"], found.tau, {"long_name": "scaling exponent of the moments (eq. 9)"}),
        "beta": ((), found.beta, {"long_name": "intermittency of the cascade"}),
        "eps": ((), found.eps, {"long_name": "lognormal spread of the cascade"}),
        "reference_scale": scales[found.reference_level],
    }
    return xr.Dataset(variables, {"scale": scales, "order": powers})


def _bare_at(field: Field[Any], side: int) -> xr.DataArray:
    return xr.DataArray(coarsen_mass(field.rain, side, boundary="trim").variable.astype(float))


def _answer(
    field: Field[Any], rain: Rain, parts: list[xr.DataArray], call: str, **coords: xr.Variable
) -> Rain:
    result = xr.Variable.concat([part.variable for part in parts], "scale")
    result = result.transpose("scale", *coords, ...)
    result.attrs = {"long_name": "correlation of rain", "units": "1"}
    axes: dict[Any, xr.Variable] = {"scale": _scales(field.grid, len(parts) - 1)} | coords
    changed = [field.time, field.grid.y.dim, field.grid.x.dim]
    wrapped: Rain = wrap_result(
        field, result, call, changed=changed, coords=axes, name="correlation"
    )
    return wrapped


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
    field, parts = describe(rain), []
    steps, space = np.arange(1, check_integer("lags", lags, 1, 1000) + 1), field.grid.dims
    pooled = [dim for dim in field.rain.dims if dim in space or dim == field.time]
    for level in range(levels_within(field.grid, factor) + 1):
        cells = _bare_at(field, 2**level)
        each = [
            [xr.corr(cells, cells.shift({dim: int(lag)}), pooled) for dim in space] for lag in steps
        ]
        parts.append(xr.concat([(along_y + along_x) / 2 for along_y, along_x in each], "lag"))
    axis = xr.Variable(["lag"], steps, {"long_name": "distance in cells"})
    return _answer(field, rain, parts, f"spatial_correlogram({factor})", lag=axis)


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
    field, parts = describe(rain), []
    time, follows = field.time_dim, xr.DataArray(field.along_time(field.steps.follows))
    for level in range(levels_within(field.grid, factor) + 1):
        cells = _bare_at(field, 2**level)
        pooled = [time, field.grid.y.dim, field.grid.x.dim]
        parts.append(xr.corr(cells, cells.shift({time: 1}).where(follows), pooled))
    return _answer(field, rain, parts, f"temporal_correlation({factor})")
