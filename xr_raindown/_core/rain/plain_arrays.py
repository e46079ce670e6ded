"""Turn what users hold into plain arrays of numbers, with NaN for what is missing."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_raindown._core.output.metadata import drop_attrs
from xr_raindown._core.rain.values import Limits, float_type
from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import ValidRangeWarning, warn

_VALID_RANGE = re.compile("valid_(range|min|max)")


def unwrapped(dataset: xr.Dataset) -> xr.Dataset:
    """Replace pint's quantities and pandas' nullable numbers by NumPy or dask arrays."""
    plain: dict[Hashable, xr.Variable] = {}
    for name, variable in dataset.variables.items():
        # The public `data` would read a variable that is still on disk.
        data: Any = variable._data
        if hasattr(data, "magnitude") and hasattr(data, "units"):
            attrs = variable.attrs | {"units": f"{data.units:~C}"}
            plain[name] = xr.Variable(variable.dims, data.magnitude, attrs, variable.encoding)
        elif name not in dataset.indexes and _is_nullable_number(variable.dtype):
            dtype = float_type(np.dtype(variable.dtype.numpy_dtype))
            values = pd.array(variable.data).to_numpy(dtype, na_value=np.nan)
            plain[name] = xr.Variable(variable.dims, values, variable.attrs, variable.encoding)
    return dataset.assign(plain) if plain else dataset


def _is_nullable_number(dtype: object) -> bool:
    return isinstance(dtype, pd.api.extensions.ExtensionDtype) and dtype.kind in "fiu"


def has_valid_range(rain: xr.Variable) -> bool:
    """Whether the attributes state a valid range."""
    return _valid_range(rain) is not None


def _valid_range(rain: xr.Variable) -> tuple[float, float] | None:
    """Return the valid values after unpacking, widened to allow for rounding."""
    attrs, encoding = rain.attrs, rain.encoding
    given = [attrs.get("valid_min"), attrs.get("valid_max")]
    both: Any = attrs.get("valid_range")
    if isinstance(both, str):
        both = [float(end) for end in re.findall(r"-?\d+\.?\d*(?:[eE][-+]?\d+)?", both)]
    if np.size(both) == 2:
        given = list(np.asarray(both))
    scale, offset = float(encoding.get("scale_factor", 1)), float(encoding.get("add_offset", 0))
    is_packed = "scale_factor" in encoding or "add_offset" in encoding
    stored = np.dtype(encoding.get("dtype", "i2"))
    ends = [-np.inf, np.inf]
    for side, value in enumerate(map(np.asarray, given)):
        if value.size == 1 and value.dtype.kind in "fiu":
            end = float(value.item())
            if encoding.get("_Unsigned") == "true" and end < 0:
                end += 256**stored.itemsize
            # CF gives the range of packed data in packed numbers. A float beside integers is not.
            unpack = is_packed and (value.dtype.kind != "f" or stored.kind == "f")
            ends[side] = end * scale + offset if unpack else end
    low, high = sorted(ends)
    if np.isinf(low) and np.isinf(high):
        return None
    slack = abs(scale) / 2 if is_packed and stored.kind != "f" else 0.0
    return min(low, 0.0) - slack, high * (1 + 1e-6) + slack


def mask_invalid(rain: xr.Variable, limits: Limits | None) -> xr.Variable:
    """Make values outside `valid_range` missing, as CF says and xarray does not.

    Losing one within the `limits` gives a warning. None is for values straight from a file.
    """
    valid = _valid_range(rain)
    if valid is None:
        return rain
    # Negative values within a millionth of a millimetre or so are rounding, and stay dry.
    low, high = min(valid[0], 4e-6 * (limits or Limits.of(None)).lowest), valid[1]
    dtype = float_type(rain.dtype)
    masked: xr.Variable = xr.apply_ufunc(
        _mask,
        rain,
        kwargs={
            "low": low,
            "high": high,
            "plausible": -np.inf if limits is None else limits.highest,
        },
        dask="parallelized",
        output_dtypes=[dtype],
        keep_attrs=False,
    )
    masked.attrs, masked.encoding = drop_attrs(rain.attrs, _VALID_RANGE), dict(rain.encoding)
    if rain.dtype != dtype:
        masked.encoding.pop("dtype", None)
    return masked


def _mask(values: Array, *, low: float, high: float, plausible: float) -> Array:
    values = values.astype(float_type(values.dtype), copy=False)
    invalid = (values < low) | (values > high)
    if not invalid.any():
        return values
    # xarray keeps the attribute through a sum or a change of units, which makes it stale.
    if ((values[invalid] > high) & (values[invalid] <= plausible)).any():
        warn(
            f"Values above {high:.5g} could be rain, but lie outside valid_range or valid_max, and "
            "are read as missing. If the data was scaled or summed after it was opened, delete "
            "that attribute. If they are codes, say so with ds.rain.declare(missing=[...]).",
            ValidRangeWarning,
        )
    return np.where(invalid, np.nan, values)
