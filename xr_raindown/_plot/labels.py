"""Titles and axis labels, made from the metadata."""

import re
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.units import units_text
from xr_raindown._core.time.intervals import Interval

#: A coordinate with one of these attributes is a grid mapping or a flag, and stays out of titles.
_NOT_A_SELECTION = {"grid_mapping_name", "crs_wkt", "flag_values"}
_MAX_TITLE_LENGTH = 56


def axis_label(array: xr.DataArray | xr.Variable, name: Hashable = None) -> str:
    """Return "long name (units)". `name` is used if there is no long name."""
    title = str(array.attrs.get("long_name") or name or getattr(array, "name", ""))
    units = units_text(array.attrs.get("units"))
    if units is None or units == "1":
        return title
    if units.startswith("deg"):
        return f"{title} (degrees)"
    return f"{title} ({units.replace('mm2', 'mm²')})"


def format_interval(interval: Interval) -> str:
    """Write an interval as "5 min", "1 day" or "3 months"."""
    count, unit = re.findall(r"\d+|\D+", str(interval))
    word = {"D": "day", "MS": "month"}.get(unit)
    if word is None:
        return f"{count} {unit}"
    return f"1 {word}" if count == "1" else f"{count} {word}s"


def depth_label(field: Field[Any]) -> str:
    """Return a label for rain that is in mm for each step."""
    steps = field.known_steps
    title = field.rain.attrs.get("long_name", "rain")
    if steps is None:
        return f"{title} (mm)"
    return f"{title} (mm in {format_interval(steps.interval)})"


def selection_label(data: xr.Dataset | xr.DataArray, omit: Collection[Hashable] = ()) -> str:
    """Say what was selected, by listing as many scalar coordinates as fit in a title."""
    if {"region", "area"} <= set(data.coords):
        # A catchment's name says which it is, and its area and centre would only crowd the title.
        omit = [*omit, "area", "lat", "lon", "y", "x"]
    selected = {
        name: coordinate
        for name, coordinate in data.coords.items()
        if coordinate.ndim == 0
        and name not in omit
        and _NOT_A_SELECTION.isdisjoint(coordinate.attrs)
    }
    parts = []
    if "station_name" in selected and (gauge := _gauge_title(selected)):
        parts = [gauge]
        omit = ["station", "lat", "lon", "y", "x", "elevation"]
    parts += [
        _format_coordinate(name, coordinate)
        for name, coordinate in selected.items()
        if name not in [*omit, "station_name"]
    ]
    while len(parts) > 1 and len(", ".join(parts)) > _MAX_TITLE_LENGTH:
        parts.pop()
    return ", ".join(parts)


def _gauge_title(selected: Mapping[Hashable, xr.DataArray]) -> str:
    """Write a gauge as "Uccle (6447)", or as "" if its name is blank."""
    name = selected["station_name"].item()
    name = name.decode(errors="replace") if isinstance(name, bytes) else name
    if not isinstance(name, str) or not (name := name.strip()):
        return ""
    code = str(selected["station"].values) if "station" in selected else name
    return name if code == name else f"{name} ({code})"


def _format_coordinate(name: Hashable, coordinate: xr.DataArray) -> str:
    """Write a scalar coordinate as "2020-06-01 03:00", "x 8 km" or "model a"."""
    value = coordinate.values[()]
    if isinstance(value, np.datetime64) or hasattr(value, "calendar"):
        return str(value).replace("T", " ")[: len("YYYY-MM-DD hh:mm")]
    if coordinate.dtype.kind not in "fiu":
        return f"{name} {value}"
    text = f"{name} {value:.6g}"
    units = units_text(coordinate.attrs.get("units"))
    if units is None or units == "1":
        return text
    return f"{text}°" if units.startswith("deg") else f"{text} {units}"
