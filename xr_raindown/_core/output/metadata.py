"""Attach metadata to a result, and keep all of it true."""

import re
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import pandas as pd
import xarray as xr

SEED_ATTR = "raindown_seed"
#: Attributes whose words are names of other variables.
_REFERENCE_ATTRS = (
    "bounds",
    "climatology",
    "grid_mapping",
    "coordinates",
    "ancillary_variables",
    "cell_measures",
)
#: These describe the old values. Readers mask by some of them, which would cut off peaks.
_STALE_RANGE = re.compile(r"valid_(range|min|max)|actual_range|_?ChunkSizes|.*significant_digit")
_STALE_IN_SPACE = re.compile(
    r"(Geo)?[Tt]ransform|D[XY]|geospatial_l(at|on)_resolution|nominal_resolution|res(olution)?"
    r"|GRIB_(N[xyij]|numberOfPoints|.*Increment.*|.*GridPoint.*)"
)
_STALE_IN_TIME = re.compile(r"frequency|time_coverage_resolution|GRIB_step.*|delta_t|avg_period")


def reference_attr(variable: xr.Variable, key: str) -> str:
    """Return an attribute that names other variables. xarray may have moved it to the encoding."""
    return str(variable.attrs.get(key) or variable.encoding.get(key) or "")


def referenced_names(dataset: xr.Dataset) -> set[Hashable]:
    """Return the names that some variable points to: bounds, grid mappings and the like."""
    return {
        word.rstrip(":")
        for variable in dataset.variables.values()
        for key in _REFERENCE_ATTRS
        for word in reference_attr(variable, key).split()
    }


def drop_attrs(attrs: Mapping[Any, Any], pattern: re.Pattern[str] = _STALE_RANGE) -> dict[Any, Any]:
    """Return a copy of `attrs` less the keys that match, by default those on value ranges."""
    return {key: value for key, value in attrs.items() if not pattern.fullmatch(str(key))}


def with_cell_method(attrs: Mapping[Any, Any], name: Hashable, method: str) -> dict[Any, Any]:
    """Return a copy of `attrs` whose `cell_methods` has ``name: method``."""
    methods = str(attrs.get("cell_methods", "")).strip()
    earlier = re.findall(rf"\b{re.escape(str(name))}: (?:\w+: )*(\w+)", methods)
    if earlier[-1:] != [method]:
        methods = f"{methods} {name}: {method}".strip()
    return {**attrs, "cell_methods": methods}


def add_ancillaries(attrs: dict[Any, Any], names: Collection[str]) -> None:
    """List these variables in `ancillary_variables`, after any that are there."""
    listed = dict.fromkeys([*str(attrs.get("ancillary_variables", "")).split(), *names])
    if listed:
        attrs["ancillary_variables"] = " ".join(listed)


def add_history(attrs: dict[Any, Any], line: str) -> None:
    """Append a line. It has no date, so that equal calls give identical objects."""
    earlier = str(attrs.get("history", "")).rstrip()
    attrs["history"] = f"{earlier}\nxr_raindown.{line}".lstrip()


def _drop_dangling(store: dict[Any, Any], present: Collection[Hashable]) -> None:
    for key in _REFERENCE_ATTRS:
        words = str(store.get(key) or "").split()
        if key == "cell_measures":
            pairs = zip(words[::2], words[1::2], strict=False)
            kept = [word for pair in pairs if pair[1] in present for word in pair]
        elif key == "grid_mapping" and any(word.endswith(":") for word in words):
            # The extended form is "crs: x y other: lat lon". Each mapping needs its coordinates.
            groups = [
                group.split() for group in re.findall(r"\S+:(?: [^\s:]+(?=\s|$))*", " ".join(words))
            ]
            whole = [group for group in groups if all(w.rstrip(":") in present for w in group)]
            kept = [word for group in whole for word in group]
        else:
            kept = [word for word in words if word.rstrip(":") in present]
        if not kept:
            store.pop(key, None)
        elif kept != words:
            store[key] = " ".join(kept)


def drop_stale_metadata(
    variables: Mapping[Hashable, xr.Variable], attrs: Mapping[Any, Any], *, space: bool, time: bool
) -> dict[Any, Any]:
    """Remove references to absent variables, and statements of a resolution that changed.

    The variables are edited in place, and the global `attrs` are returned as a copy.
    """
    attrs = dict(attrs)
    for pattern, is_stale in ((_STALE_IN_SPACE, space), (_STALE_IN_TIME, time)):
        if not is_stale:
            continue
        attrs = drop_attrs(attrs, pattern)
        for variable in variables.values():
            variable.attrs = drop_attrs(variable.attrs, pattern)
    for variable in variables.values():
        _drop_dangling(variable.attrs, variables)
        _drop_dangling(variable.encoding, variables)
    return attrs


def disable_fill_values(variables: Mapping[Hashable, xr.Variable]) -> None:
    """Stop xarray from writing a fill value on coordinate variables, where CF allows none."""
    for name, variable in variables.items():
        if variable.dims != (name,):
            continue
        index = variable.to_index()
        is_complete = isinstance(index, pd.MultiIndex) or not pd.isna(index).any()
        if is_complete and "_FillValue" not in variable.attrs:
            variable.encoding = variable.encoding | {"_FillValue": None}


def fresh_encoding(variable: xr.Variable) -> dict[Any, Any]:
    """Return what still holds of an encoding for new values: no packing and no chunks."""
    return {key: variable.encoding[key] for key in ("grid_mapping",) if key in variable.encoding}
