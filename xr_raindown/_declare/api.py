"""`declare`: state once what a file's metadata cannot tell."""

from collections.abc import Hashable, Iterable
from datetime import timedelta
from typing import Any, Literal

import numpy as np

from xr_raindown._core.arguments import check_number
from xr_raindown._core.output import metadata
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.rain.describe import along_valid_time, as_dataset, read_time, warn_if_partial
from xr_raindown._core.rain.field import CHECK_VALUES_ATTR, PER_STEP_ATTR
from xr_raindown._core.rain.finding import VARIABLE_ATTR
from xr_raindown._core.rain.plain_arrays import has_valid_range, mask_invalid
from xr_raindown._core.rain.products import with_wrf_xtime
from xr_raindown._core.rain.values import float_type
from xr_raindown._core.space.rasters import with_axis_units
from xr_raindown._core.types import Rain
from xr_raindown._declare.axes import name_axis, name_time, set_spacing
from xr_raindown._declare.grid_mapping import holds_rain, place_grid, set_crs
from xr_raindown._declare.parts import add_parts, choose_parts, with_buckets
from xr_raindown._declare.running_totals import differenced
from xr_raindown._declare.timing import declared_steps, require_time_facts, with_steps
from xr_raindown._declare.values import mask_codes, set_units

Stamp = Literal["start", "middle", "end"]


def declare(
    rain: Rain,
    *,
    variable: Hashable | list[str] | None = None,
    units: str | None = None,
    interval: str | timedelta | np.timedelta64 | None = None,
    stamp: Stamp | None = None,
    running_total: bool | None = None,
    restart: str | None = None,
    restart_hour: float | None = None,
    missing: float | Iterable[float] | None = None,
    time: Hashable | None = None,
    y: Hashable | None = None,
    x: Hashable | None = None,
    spacing: float | tuple[float, float] | None = None,
    crs: Any = None,
    check_values: bool | None = None,
) -> Rain:
    """State facts that the metadata lacks or has wrong, and get a clean CF object.

    Every argument is optional. Lazy input gives lazy output.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        The data as opened.
    variable : str or list of str, optional
        Which variable of a Dataset is the rain. Several, such as ``["RAINC", "RAINNC"]``, are
        parts of it, and are replaced by their sum, ``pr``.
    units : str, optional
        What the values are in, such as ``"mm"``, ``"mm/h"`` or ``"kg m-2 s-1"``. Nothing
        is converted.
    interval : str or timedelta, optional
        The length of a time step, such as ``"5min"``, ``"1D"`` or ``"1MS"``. With
        ``"varying"``, each step reaches to the next stamp.
    stamp : {"start", "middle", "end"}, optional
        Which part of its step a time stamp marks.
    running_total : bool, optional
        True if values accumulate over time. They are differenced, and the first is
        dropped unless its step follows a restart. The step after a gap is NaN. A
        forecast is differenced within each run. False says that they do not accumulate.
    restart : str, optional
        How often the running total returns to zero, such as ``"1D"`` for ERA5-Land.
    restart_hour : float, optional
        The hour of the day at which it does. By default the values show that.
    missing : float or sequence of float, optional
        Values that mark missing data. They become NaN.
    time, y, x : str, optional
        The dimension, or 1-D variable, that is this axis.
    spacing : float or (float, float), optional
        The size of a cell in km, or its height and width, on a projected grid whose
        coordinates are absent or have no units.
    crs : str, int or pyproj.CRS, optional
        The coordinate reference system of the x and y coordinates, such as ``"EPSG:2056"``, a
        PROJ string or WKT. It replaces the grid mapping, and nothing is reprojected. Axes with no
        units get its units. Given alone, it also suits a grid that holds no rain. It needs the
        ``geo`` extra.
    check_values : bool, optional
        False says that the values are right, even if they look like a running total or lie
        far beyond the world's records.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The same rain, which every method takes as it is.

    References
    ----------
    Eaton, B. and others. NetCDF Climate and Forecast (CF) Metadata Conventions.

    Examples
    --------
    >>> import pandas as pd, xarray as xr, xr_raindown
    >>> hours = pd.date_range("2020-01-01", periods=4, freq="h")
    >>> total = xr.DataArray([0.0, 2.0, 2.0, 5.0], coords={"time": hours})
    >>> total.rain.declare(units="mm", running_total=True).values
    array([2., 0., 3.])
    """
    facts = {key: value for key, value in locals().items() if key != "rain" and value is not None}
    if set(facts) == {"crs"} and not holds_rain(rain):
        return place_grid(rain, crs)
    accumulates = _check_running_total(running_total, restart, restart_hour, stamp)
    dataset, array_name = as_dataset(rain)
    if array_name is None:
        names = choose_parts(dataset, variable)
    elif variable in (None, rain.name, [rain.name]):
        names = [array_name]
    else:
        raise ValueError(f"variable={variable!r} is for a Dataset. A DataArray is the rain itself.")
    # Sums of parts and of buckets are made in float64, and rounded once they are differenced.
    dtype = float_type(np.result_type(*(dataset.variables[name].dtype for name in names)))
    is_summed = len(names) > 1
    for name in names:
        set_units(dataset.variables[name], units)
        if missing is not None:
            dataset[name] = mask_codes(dataset.variables[name], missing)
        if has_valid_range(dataset.variables[name]):
            limits = read_time(rain, dataset, name).limits
            dataset[name] = mask_invalid(dataset.variables[name], limits)
        if accumulates or (is_summed and running_total is None):
            dataset = with_buckets(dataset, name)
    if is_summed:
        dataset, name = add_parts(dataset, names)
    elif array_name is None:
        is_deliberate = isinstance(variable, list | tuple) or VARIABLE_ATTR in dataset.attrs
        if not is_deliberate:
            warn_if_partial(dataset, name)
        if variable is not None:
            dataset.attrs[VARIABLE_ATTR] = str(name)

    dataset = name_time(dataset, name, time)
    needs_dates = accumulates or interval is not None or stamp is not None
    if needs_dates and time is None:
        dataset = with_wrf_xtime(dataset, name)
    for axis, given in (("Y", y), ("X", x)):
        dataset = name_axis(dataset, name, axis, given)
    if crs is None:
        dataset = with_axis_units(dataset, name)
    if spacing is not None:
        dataset = set_spacing(dataset, name, spacing)
    if crs is not None:
        dataset, facts["crs"] = set_crs(dataset, name, crs)

    field = read_time(rain, dataset, name)
    if needs_dates:
        # Several runs are declared by lead time, and joined afterwards.
        if field.run_dim is None:
            field = along_valid_time(field)
        if accumulates:
            field = differenced(
                field, interval=interval, restart=restart, restart_hour=restart_hour
            )
        else:
            field = with_steps(field, *declared_steps(require_time_facts(field), interval, stamp))

    result = field.rain.variable.copy(deep=False)
    if is_summed or accumulates:
        result = result.astype(dtype, copy=False)
    result.attrs = metadata.drop_attrs(field.rain.attrs)
    if accumulates or running_total is not None:
        result.attrs[PER_STEP_ATTR] = "true"
    if check_values is not None:
        result.attrs[CHECK_VALUES_ATTR] = str(bool(check_values)).lower()
    call = ", ".join(f"{key}={value!r}" for key, value in facts.items())
    return wrap_result(field, result, f"declare({call})")


def _check_running_total(
    running_total: bool | None, restart: str | None, restart_hour: float | None, stamp: str | None
) -> bool:
    """Return whether the values accumulate, or refuse arguments that contradict each other."""
    if restart is not None and running_total is False:
        raise ValueError(
            "restart describes a running total. Leave it out, or pass running_total=True."
        )
    if restart_hour is not None:
        check_number("restart_hour", restart_hour, 0, 24)
        if restart is None:
            raise ValueError("restart_hour needs restart, such as restart='1D'. Give both.")
    accumulates = bool(running_total) or restart is not None
    if accumulates and stamp not in (None, "end"):
        raise ValueError("A running total is stamped at the end of its step. Leave stamp out.")
    return accumulates
