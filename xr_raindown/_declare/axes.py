"""Name the axes of a file that does not, and give them a spacing."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.arguments import check_number
from xr_raindown._core.rain.finding import find_axis, geographic_role
from xr_raindown._core.rain.products import with_wrf_times
from xr_raindown._core.time.calendars import holds_dates
from xr_raindown._core.time.forecasts import along_valid_time, find_forecast


def _line(dataset: xr.Dataset, name: Hashable, given: Hashable, argument: str) -> xr.Dataset:
    """Make `given` a dimension of the rain, with its own values as the index if it has any."""
    rain = dataset.variables[name]
    if given in rain.dims:
        return dataset
    dims = dataset.variables[given].dims if given in dataset.variables else ()
    if len(dims) != 1 or dims[0] not in rain.dims:
        raise ValueError(
            f"{argument}={given!r} is neither a dimension of the rain nor a 1-D variable along "
            f"one. Its dimensions are {rain.dims}."
        )
    return dataset.swap_dims({dims[0]: given})


def name_time(dataset: xr.Dataset, name: Hashable, time: Hashable | None) -> xr.Dataset:
    """Mark `time` as the time axis of the variable `name`."""
    if time is None or time == "Times":
        dataset = with_wrf_times(dataset, name)
        if time is None or holds_dates(dataset[name].coords.get("Time", dataset[name]).variable):
            return dataset
    dated, forecast = find_forecast(dataset, name)
    if forecast is not None and time in (forecast.valid, forecast.lead):
        # A forecast is read by its valid time anyway, which may have two dimensions.
        series = along_valid_time(dated, forecast)
        return dated if series is None or dated.variables[forecast.valid].ndim > 1 else series
    dataset = _line(dataset, name, time, "time")
    if time not in dataset.variables or not holds_dates(dataset.variables[time]):
        raise ValueError(
            f"time={time!r} holds no dates. Name a variable that does, or give the dimension "
            "some with ds.assign_coords."
        )
    for other in dataset[name].coords:
        if dataset.variables[other].attrs.get("axis") == "T":
            del dataset.variables[other].attrs["axis"]
    dataset.variables[time].attrs.update(axis="T", standard_name="time")
    return dataset


def name_axis(dataset: xr.Dataset, name: Hashable, axis: str, given: Hashable | None) -> xr.Dataset:
    """Mark `given` as the "Y" or "X" axis of the variable `name`."""
    if given is None:
        return dataset
    dataset = _line(dataset, name, given, axis.lower())
    if given not in dataset.variables:
        dataset = dataset.assign_coords({given: np.arange(dataset.sizes[given], dtype=float)})
    for other in dataset[name].coords:
        if dataset.variables[other].attrs.get("axis") == axis:
            del dataset.variables[other].attrs["axis"]
    dataset.variables[given].attrs["axis"] = axis
    return dataset


def set_spacing(dataset: xr.Dataset, name: Hashable, spacing: Any) -> xr.Dataset:
    """Give both axes coordinates in units of length, for cells of `spacing` km."""
    sizes = np.broadcast_to(spacing, 2).tolist()
    for axis, size in zip("YX", sizes, strict=True):
        km = check_number("spacing", size, 1e-6, 1e4)
        found = find_axis(dataset[name], axis)
        if found is None:
            raise ValueError("spacing needs the grid's axes. Name them too, with y=... and x=....")
        dim, label = found
        old = dataset.variables.get(label, xr.Variable([dim], np.arange(dataset.sizes[dim])))
        if geographic_role(label, old):
            raise ValueError(f"{label!r} is in degrees, which give the spacing. Leave spacing out.")
        step = np.abs(np.diff(old.values)).mean() if old.size > 1 else km
        attrs = {"standard_name": f"projection_{axis.lower()}_coordinate", "axis": axis}
        in_metres = np.isclose(step, 1000 * km, rtol=0.01)
        if in_metres or np.isclose(step, km, rtol=0.01):
            values, attrs = old.values, old.attrs | attrs
        else:
            values = old.values * (km / step)
        attrs["units"] = "m" if in_metres else "km"
        dataset = dataset.assign_coords({label or dim: (dim, values, attrs)})
    return dataset
