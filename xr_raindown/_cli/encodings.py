"""Make a result fit its output format, whatever the format of the input was."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr

#: These say how values are encoded. All other keys say how one format stores the bytes.
_VALUE_KEYS = (
    "dtype",
    "scale_factor",
    "add_offset",
    "_FillValue",
    "missing_value",
    "_Unsigned",
    "units",
    "calendar",
    "coordinates",
    "grid_mapping",
    "bounds",
)
#: Blosc cannot compress a larger chunk.
_BLOSC_MAX_BYTES = 2**31 - 17


def for_zarr(dataset: xr.Dataset) -> xr.Dataset:
    """Return a copy with equal chunks along each dimension, and no codecs from the input.

    Lazy numbers, which are the bulk of a result, get a fast lossless codec. Zarr's default,
    Zstandard, takes several times as long as the cascade does to make the rain.
    """
    from zarr.codecs import BloscCodec

    # Shuffling puts the floats' exponents together. Without it, LZ4 saves nothing on wet fields.
    codec = BloscCodec(cname="lz4", shuffle="shuffle")
    dataset = dataset.copy()
    for variable in dataset.variables.values():
        variable.encoding = _value_encoding(variable)
        if variable.chunks is None:
            continue
        shape = [max(sizes) for sizes in variable.chunks]
        variable.data = variable.data.rechunk(shape)
        stored = variable.encoding.get("dtype", variable.dtype)
        if variable.dtype.kind in "fiu" and math.prod(shape) * stored.itemsize <= _BLOSC_MAX_BYTES:
            variable.encoding["compressors"] = [codec]
    return dataset


def for_netcdf(dataset: xr.Dataset) -> xr.Dataset:
    """Return a copy without what only Zarr can hold. A NetCDF input's compression is kept."""
    dataset = dataset.copy()
    dataset.attrs = _netcdf_attrs(dataset.attrs)
    for variable in dataset.variables.values():
        variable.attrs = _netcdf_attrs(variable.attrs)
        is_zarr_text = np.dtype(variable.encoding.get("dtype")).kind == "T"
        if "chunks" in variable.encoding or is_zarr_text:
            variable.encoding = _value_encoding(variable)
    return dataset


def _value_encoding(variable: xr.Variable) -> dict[Any, Any]:
    encoding = {key: value for key, value in variable.encoding.items() if key in _VALUE_KEYS}
    if "dtype" in encoding:
        # Each format has its own types for text and truth values, and its own byte order.
        stored = np.dtype(encoding.pop("dtype"))
        if stored.kind in "fiu" and variable.dtype.kind != "b":
            encoding["dtype"] = np.dtype(stored.name)
    return encoding


def _netcdf_attrs(attrs: dict[Any, Any]) -> dict[Any, Any]:
    """Zarr's attributes are any JSON. Those that NetCDF has no type for become JSON text."""

    def fits(value: Any) -> bool:
        if isinstance(value, list):
            kinds = {type(item) for item in value}
            return kinds <= {str} or not kinds & {str, bool, dict, list, type(None)}
        return not (value is None or isinstance(value, bool | dict))

    return {key: value if fits(value) else json.dumps(value) for key, value in attrs.items()}
