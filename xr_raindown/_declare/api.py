"""`declare`: state once what a file's metadata cannot tell."""

import re
from collections.abc import Hashable, Iterable
from datetime import timedelta
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_raindown._core.arguments import check_choice
from xr_raindown._core.output import metadata
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.rain.field import PER_STEP_ATTR, Field, as_dataset, sort_in_time
from xr_raindown._core.rain.finding import VARIABLE_ATTR, find_rain, find_time, why_not_rain
from xr_raindown._core.rain.units import parse_rain_unit
from xr_raindown._core.rain.values import float_type
from xr_raindown._core.space.grid import with_bounds
from xr_raindown._core.time.calendars import Calendar
from xr_raindown._core.time.steps import (
    STAMPS,
    Interval,
    read_declaration,
    steps_from_stamps,
    time_variables,
)
from xr_raindown._core.types import Rain
from xr_raindown._declare.axes import name_axis, name_time, set_spacing
from xr_raindown._declare.running_totals import differenced

Stamp = Literal["start", "middle", "end"]


def declare(
    rain: Rain,
    *,
    variable: Hashable | None = None,
    units: str | None = None,
    interval: str | timedelta | np.timedelta64 | None = None,
    stamp: Stamp | None = None,
    running_total: bool | None = None,
    restart: str | None = None,
    missing: float | Iterable[float] | None = None,
    time: Hashable | None = None,
    y: Hashable | None = None,
    x: Hashable | None = None,
    spacing: float | tuple[float, float] | None = None,
) -> Rain:
    """State facts that the metadata lacks or has wrong, and get a clean CF object.

    Every argument is optional. Lazy input gives lazy output.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        The data as opened.
    variable : str, optional
        Which variable of a Dataset is the rain.
    units : str, optional
        What the values are in, such as ``"mm"``, ``"mm/h"`` or ``"kg m-2 s-1"``. Nothing
        is converted.
    interval : str or timedelta, optional
        The length of a time step, such as ``"5min"``, ``"1D"`` or ``"1MS"``.
    stamp : {"start", "middle", "end"}, optional
        Which part of its step a time stamp marks.
    running_total : bool, optional
        True if values accumulate over time. They are differenced, and the first is
        dropped unless its step follows a restart. The step after a gap is NaN.
    restart : str, optional
        How often the running total returns to zero, such as ``"1D"`` for ERA5-Land.
    missing : float or sequence of float, optional
        Values that mark missing data. They become NaN.
    time, y, x : str, optional
        The dimension, or 1-D variable, that is this axis.
    spacing : float or (float, float), optional
        The size of a cell in km, or its height and width, on a projected grid whose
        coordinates are absent or have no units.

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
    dataset, name = as_dataset(rain)
    if name is None:
        name = find_rain(dataset) if variable is None else _choose(dataset, variable)
    elif variable not in (None, rain.name):
        raise ValueError(f"variable={variable!r} is for a Dataset. A DataArray is the rain itself.")
    _set_units(dataset.variables[name], units)
    if missing is not None:
        dataset[name] = _masked(dataset.variables[name], missing)
    dataset = name_time(dataset, name, time)
    for axis, given in (("Y", y), ("X", x)):
        dataset = name_axis(dataset, name, axis, given)
    if spacing is not None:
        dataset = set_spacing(dataset, name, spacing)

    def read() -> Field[Rain]:
        when = find_time(dataset[name])
        return Field(rain, sort_in_time(dataset, when), name, when)

    if restart is not None and running_total is False:
        raise ValueError(
            "restart describes a running total. Leave it out, or pass running_total=True."
        )
    accumulates = bool(running_total) or restart is not None
    if accumulates and stamp not in (None, "end"):
        raise ValueError("A running total is stamped at the end of its step. Leave stamp out.")
    if accumulates or interval is not None or stamp is not None:
        dataset = _set_steps(read(), interval, "end" if accumulates else stamp)
    if accumulates:
        dataset = differenced(read(), restart)
    if accumulates or running_total is not None:
        dataset.variables[name].attrs[PER_STEP_ATTR] = "true"

    field = read()
    call = ", ".join(f"{key}={value!r}" for key, value in facts.items())
    result = field.rain.variable.copy(deep=False)
    result.attrs = metadata.drop_attrs(result.attrs)
    return wrap_result(field, result, f"declare({call})")


def _choose(dataset: xr.Dataset, variable: Hashable) -> Hashable:
    if variable not in dataset.data_vars:
        raise ValueError(
            f"There is no variable {variable!r}. Choose from {list(dataset.data_vars)}."
        )
    dataset.attrs[VARIABLE_ATTR] = str(variable)
    return variable


def _set_units(rain: xr.Variable, units: str | None) -> None:
    if units is not None:
        unit = parse_rain_unit(str(units))
        if unit is None:
            raise ValueError(
                f"units={units!r} is no depth or rate of water. Use one such as 'mm', 'mm/h' or "
                "'kg m-2 s-1'."
            )
        names = (
            ("precipitation_amount", "precipitation_flux")
            if "g" in units.lower()
            else ("lwe_thickness_of_precipitation_amount", "lwe_precipitation_rate")
        )
        old = parse_rain_unit(str(rain.attrs.get("units")))
        stale = old is None or old.is_rate != unit.is_rate
        if stale or not re.fullmatch(r"\w*(precip|rain)\w*", rain.attrs.get("standard_name", "")):
            rain.attrs["standard_name"] = names[unit.is_rate]
        rain.attrs["units"] = units
    if reason := why_not_rain(rain):
        raise ValueError(
            f"Cannot treat this as rain: {reason}. Choose another with variable=..., or give its "
            "true units with units=...."
        )


def _masked(rain: xr.Variable, missing: float | Iterable[float]) -> xr.Variable:
    codes = np.atleast_1d(np.asarray(missing if np.isscalar(missing) else list(missing), float))  # type: ignore[arg-type]
    masked = rain.astype(float_type(rain.dtype))
    for code in codes:
        # Codes pass through float32 or packing, and people round the very large ones.
        slack = abs(code) * (1e-3 if abs(code) > 1e9 else 1e-6) if np.isfinite(code) else 0
        masked = masked.where(~((masked >= code - slack) & (masked <= code + slack)))
    masked.attrs = metadata.drop_attrs(rain.attrs, re.compile("_FillValue|missing_value"))
    masked.encoding = metadata.fresh_encoding(rain)
    return masked


def _set_steps(field: Field[Any], interval: Any, stamp: str | None) -> xr.Dataset:
    """Return the data with time bounds, and attributes that say the same for a DataArray."""
    if stamp is not None:
        check_choice("stamp", stamp, STAMPS)
    if field.dates is None:
        raise ValueError(
            "interval, stamp and running_total need time stamps. Name them with time=..., or "
            "add one with ds.assign_coords(time=np.datetime64('2020-01-01'))."
        )
    old, calendar = field.dataset.variables[field.time], Calendar(field.dates[0])
    stamps = calendar.seconds(field.dates)
    stamp = stamp or read_declaration(old.attrs, stamps)[1] or field.default_stamp
    length = (
        (field.known_steps or field.steps).interval
        if interval is None
        else Interval.parse(interval)
    )
    steps = steps_from_stamps(stamps, length, stamp, calendar)
    made = with_bounds(
        field.dataset, field.time, *time_variables(field.time, old, field.dates, steps, stamp)
    )
    return field.dataset.drop_vars(list(made), errors="ignore").assign_coords(made)
