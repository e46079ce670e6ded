"""Give the files of one input the same metadata, or refuse them.

Joined files get the attributes and the encoding of the first. So whatever differs
between them must be applied, dropped or refused beforehand.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.rain.plain_arrays import has_valid_range, mask_invalid
from xr_raindown._core.time.calendars import holds_dates
from xr_raindown._core.time.declaration import date_encoding

_PACKING = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_RANGE = ("valid_range", "valid_min", "valid_max")
#: Attributes of variables, and then of files, that change what the values mean.
_MEANING = ("units", "GRIB_stepType", "GRIB_parameterCategory", "GRIB_parameterNumber")
_FILE_MEANING = ("BUCKET_MM", "DX", "DY")


def reconcile(parts: Sequence[xr.Dataset], labels: Sequence[str]) -> list[xr.Dataset]:
    """Return copies of `parts` that can take each other's metadata."""
    for part, label in zip(parts, labels, strict=True):
        _check_alike(part, parts[0], f"{label} and {labels[0]}")
    parts = [part.copy() for part in parts]
    for name in list(parts[0].variables):
        variables = [part.variables[name] for part in parts]
        if name in parts[0].data_vars:
            _reconcile_ranges(variables)
        _reconcile_encodings(variables)
        if "grid_mapping_name" not in variables[0].attrs:
            _drop_conflicts([variable.attrs for variable in variables])
    _drop_conflicts([part.attrs for part in parts])
    return parts


def _drop_conflicts(all_attrs: Sequence[dict[Any, Any]]) -> None:
    """Remove what holds for some files only, such as a step's length or the dates covered."""
    for key in {key for attrs in all_attrs for key in attrs} - {"history"}:
        values = [attrs[key] for attrs in all_attrs if key in attrs]
        is_partly_declared = str(key).startswith("raindown_") and len(values) < len(all_attrs)
        if is_partly_declared or not all(_same(value, values[0]) for value in values):
            for attrs in all_attrs:
                attrs.pop(key, None)


def _same(first: Any, second: Any) -> bool:
    return repr(np.asarray(first, object).tolist()) == repr(np.asarray(second, object).tolist())


def _reconcile_ranges(variables: Sequence[xr.Variable]) -> None:
    """If valid ranges differ, make what is outside each file's own missing, and drop them."""
    ranges = {repr([each.attrs.get(key) for key in _RANGE]) for each in variables}
    if len(ranges) == 1 and not _packing_differs(variables):
        return
    for variable in variables:
        if variable.dtype.kind in "fiu" and has_valid_range(variable):
            masked = mask_invalid(variable, None)
            variable.data, variable.attrs = masked.data, masked.attrs
            # Its integers may have no code for the values that are now missing.
            variable.encoding = _without_packing(variable.encoding)


def _reconcile_encodings(variables: Sequence[xr.Variable]) -> None:
    """Drop packing that differs: one file's scale would overflow on the values of another."""
    differs = _packing_differs(variables)
    for variable in variables:
        if holds_dates(variable):
            # One file's units and integers may be too coarse for the times of the rest.
            variable.encoding.update(date_encoding())
        elif variable.dtype.kind == "m":
            variable.encoding = {}
        elif differs:
            variable.encoding = _without_packing(variable.encoding)


def _without_packing(encoding: dict[Any, Any]) -> dict[Any, Any]:
    return {key: value for key, value in encoding.items() if key not in _PACKING}


def _packing_differs(variables: Sequence[xr.Variable]) -> bool:
    return len({repr([each.encoding.get(key) for key in _PACKING]) for each in variables}) > 1


def _check_alike(part: xr.Dataset, first: xr.Dataset, file_names: str) -> None:
    """Refuse files whose values mean different things."""
    if unmatched := sorted(map(str, set(part.variables) ^ set(first.variables))):
        raise ValueError(
            f"Only one of {file_names} has {unmatched}. Run each set of like files alone."
        )
    for name, variable in first.variables.items():
        attrs = part.variables[name].attrs
        # Where bounds give each step's place, the stamps may mark any part of it.
        for key in _MEANING if "bounds" in attrs else (*_MEANING, "raindown_stamp"):
            if not _same(attrs.get(key), variable.attrs.get(key)):
                raise ValueError(
                    f"{file_names} have {name!r} with {key} {attrs.get(key)!r} and "
                    f"{variable.attrs.get(key)!r}. Convert one of them, or leave it out."
                )
    for key in _FILE_MEANING:
        if key in part.attrs and key in first.attrs and part.attrs[key] != first.attrs[key]:
            raise ValueError(
                f"{file_names} have {key} {part.attrs[key]} and {first.attrs[key]}. Run each "
                "set of like files alone."
            )
