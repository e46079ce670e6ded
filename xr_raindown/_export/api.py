"""The public functions, `to_mm` and `to_csv`."""

import os
import re
from pathlib import Path

import xarray as xr

from xr_raindown._core.output import metadata
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.rain import products
from xr_raindown._core.rain.describe import describe
from xr_raindown._core.rain.finding import VARIABLE_ATTR
from xr_raindown._core.types import Array, Rain
from xr_raindown._export.tables import write_table


def to_mm(rain: Rain) -> Rain:
    """Return the rain as a depth in millimetres for each time step. Lazy input stays lazy.

    The other methods keep the input's units, such as a climate model's ``kg m-2 s-1``. Multiplying
    by a factor would leave those units on the result, and this does not.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        Depths or rates with stated units. A rate also needs time steps of known length.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The same rain, with ``units="mm"``.

    Examples
    --------
    >>> import xr_raindown
    >>> rate = xr_raindown.samples.record(years=1).pr.assign_attrs(units="mm/h")
    >>> depth = rate.rain.to_mm()  # the steps are 3 hours long
    >>> depth.units, round(float(depth.max() / rate.max()), 3)
    ('mm', 3.0)
    """
    field = describe(rain)
    limits, dtype = field.limits, field.dtype

    def convert(values: Array, factor: Array) -> Array:
        return limits.in_mm(values, factor).astype(dtype)

    source = field.rain.variable
    depths = xr.apply_ufunc(
        convert, source, field.mm_per_step(), dask="parallelized", output_dtypes=[dtype]
    ).transpose(*source.dims)
    attrs = metadata.drop_attrs(source.attrs) | {"units": "mm"}
    attrs.pop("GRIB_units", None)
    if products.is_mean_daily_depth(source):
        # With this attribute, the millimetres would again be read as those of one day.
        del attrs["GRIB_stepType"]
    if "standard_name" in attrs:
        attrs["standard_name"] = "lwe_thickness_of_precipitation_amount"
    if field.unit.is_rate:
        if re.search("(?i)rate|flux|intensity", str(attrs.get("long_name"))):
            attrs["long_name"] = "rain"
        if "cell_methods" in attrs:
            mean = rf"\b(time|{re.escape(str(field.time))}): (mean|point)"
            attrs["cell_methods"] = re.sub(mean, r"\1: sum", str(attrs["cell_methods"]))
    depths.attrs = attrs
    return wrap_result(field, depths, "to_mm()")


def to_csv(rain: Rain, path: str | os.PathLike[str]) -> None:
    """Write a result at regions or stations as a CSV table, with one row for each value.

    The table is the one that the ``raindown`` command writes. It has a column for each dimension
    and coordinate, the result, what qualifies it, such as an interval, and their units. Durations
    read as "6h" and flags as words. Lazy input is computed.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        Rain, design depths or a design storm, with at most 50 million values and no grid.
    path : str or path-like
        The file to write, in UTF-8. One that exists is replaced.

    Examples
    --------
    >>> import pathlib, tempfile, xr_raindown
    >>> levels = xr_raindown.samples.hourly_gauges().rain.idf(["1h", "6h"], 10)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     levels.rain.to_csv(f"{folder}/table.csv")
    ...     print(pathlib.Path(folder, "table.csv").read_text().splitlines()[1][:10])
    1h,10.0,0,
    """
    if not isinstance(rain, xr.Dataset | xr.DataArray):
        raise TypeError(f"Expected an xarray Dataset or DataArray, not a {type(rain).__name__}.")
    write_table(
        rain if isinstance(rain, xr.Dataset) else _as_dataset(rain), Path(path).expanduser()
    )


def _as_dataset(array: xr.DataArray) -> xr.Dataset:
    """Make data variables of what qualifies the values, which a DataArray holds as coordinates."""
    name = "pr" if array.name is None else array.name
    dataset = array.drop_vars([name], errors="ignore").to_dataset(name=name)
    listed = {
        each
        for variable in dataset.variables.values()
        for each in metadata.reference_attr(variable, "ancillary_variables").split()
    }
    qualifiers = [each for each in dataset.coords if each in listed and each not in dataset.dims]
    return dataset.reset_coords(qualifiers).assign_attrs({VARIABLE_ATTR: name})
