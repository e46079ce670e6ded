"""Conventions of well-known products, which their metadata shows without stating them."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xr_raindown._core.parallel.chunking import read_small
from xr_raindown._core.time.calendars import holds_dates

#: ERA5's monthly means of an accumulation. Their depths are for one day.
_MEAN_DAILY_STEP_TYPES = ("avgad", "avgas")
#: The names, in lower case, of the parts into which a model divides its rain.
_PARTS = (
    {"rainc", "rainnc", "rainsh"},  # WRF
    {"prec_acc_c", "prec_acc_nc"},  # WRF
    {"cp", "lsp"},  # ECMWF
    {"crr", "lsrr"},
    {"mcpr", "mlspr"},
    {"avg_cpr", "avg_lsprate"},
    {"acpcp", "ncpcp"},  # NCEP
    {"precc", "precl"},  # CESM
    {"rain_con", "rain_gsp", "snow_con", "snow_gsp"},  # ICON and COSMO
    {"aprc", "aprl"},  # ECHAM and REMO
)
_TIME_ATTRS = {"standard_name": "time", "axis": "T"}
_PART_STANDARD_NAME = re.compile(r"(convective|stratiform|large_scale)_(?=precipitation|rainfall)")


def is_mean_daily_depth(rain: xr.Variable) -> bool:
    """Whether this is a monthly mean of daily totals, whose units leave out "per day"."""
    return rain.attrs.get("GRIB_stepType") in _MEAN_DAILY_STEP_TYPES


def stamps_the_end(dataset: xr.Dataset, name: Hashable) -> str | None:
    """Return the attribute which shows that stamps mark the end of their steps, if any does."""
    attrs = dataset.variables[name].attrs
    step_type = attrs.get("GRIB_stepType")
    if step_type in ("accum", "avg"):
        return f"GRIB_stepType={step_type!r}"
    if attrs.get("GRIB_dataType") == "ra" or str(dataset.attrs.get("GRIB_centre")) == "161":
        return "The GRIB metadata of MRMS radar"
    if step_type is None and "grib_to_netcdf" in str(dataset.attrs.get("history", "")):
        return "The history, which names ECMWF's grib_to_netcdf,"
    return None


def is_wrf_total(label: object) -> bool:
    """Whether this is the name of one of WRF's running totals."""
    return str(label).lower() in _PARTS[0]


def all_parts(dataset: xr.Dataset, name: Hashable) -> list[Hashable]:
    """Return `name` and the variables beside it that hold the other parts of the same rain."""
    family = next((names for names in _PARTS if str(name).lower() in names), set())

    def whole_of(key: Hashable) -> str | None:
        standard_name = str(dataset.variables[key].attrs.get("standard_name", ""))
        whole, found = _PART_STANDARD_NAME.subn("", standard_name)
        return whole if found else None

    return [
        key
        for key in dataset.data_vars
        if key == name
        or str(key).lower() in family
        or (whole_of(name) is not None and whole_of(key) == whole_of(name))
    ]


def with_wrf_times(dataset: xr.Dataset, name: Hashable) -> xr.Dataset:
    """Give WRF's time dimension the dates that the text variable `Times` holds."""
    text = dataset.variables.get("Times")
    if text is None or text.ndim > 1 or text.dtype.kind not in "SUOT":
        return dataset
    dim = text.dims[0] if text.ndim else "Time"
    is_dated = dim in dataset.variables and holds_dates(dataset.variables[dim])
    if is_dated or not set(text.dims) <= set(dataset.variables[name].dims):
        return dataset
    # Only XTIME can tell that the calendar is a model's.
    if "XTIME" in dataset.variables and dataset.variables["XTIME"].dtype.kind == "O":
        return with_wrf_xtime(dataset, name)
    labels = read_small(text).ravel().tolist()
    labels = [label.decode() if isinstance(label, bytes) else str(label) for label in labels]
    try:
        dates = np.array([label.strip().replace("_", "T") for label in labels], "M8[s]")
    except ValueError:  # idealised runs and other calendars have dates that NumPy lacks
        return dataset
    return dataset.assign_coords({dim: (text.dims, dates.reshape(text.shape), dict(_TIME_ATTRS))})


def with_wrf_xtime(dataset: xr.Dataset, name: Hashable) -> xr.Dataset:
    """Give WRF's time dimension the dates of `XTIME`, if it has none."""
    xtime = dataset.variables.get("XTIME")
    if xtime is None or xtime.ndim != 1 or not holds_dates(xtime):
        return dataset
    (dim,) = xtime.dims
    is_dated = dim in dataset.variables and holds_dates(dataset.variables[dim])
    if is_dated or dim not in dataset.variables[name].dims:
        return dataset
    return dataset.assign_coords({dim: (dim, read_small(xtime), dict(_TIME_ATTRS))})
