"""Words for a picture, from the metadata, and the series that they name."""

import re
from collections.abc import Collection, Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.units import units_text
from xr_raindown._core.time.steps import Interval
from xr_raindown._plot.canvas import MAX_LINES

Data = xr.Dataset | xr.DataArray
#: One object, or several under the names to show.
Named = Data | Mapping[str, Data]
#: Attributes of grid mappings and flags.
_NO_PLACE = {"grid_mapping_name", "crs_wkt", "flag_values"}
_TITLE_LENGTH = 56


def named(data: Named) -> dict[str, Data]:
    """Return the objects by name. A lone one has the empty name."""
    found = {"": data} if isinstance(data, Data) else data
    if not isinstance(found, Mapping) or not found:
        raise TypeError(
            "Give a Dataset or DataArray, or a mapping such as {'truth': radar, 'ours': fine}, "
            f"not {'an empty one' if isinstance(found, Mapping) else type(data).__name__}."
        )
    return {str(name): each for name, each in found.items()}


def result_in(data: Data, names: Collection[str], dims: Collection[str]) -> xr.DataArray | None:
    """Return the variable that a method made along one of `dims`, or None for other data."""
    arrays = [data] if isinstance(data, xr.DataArray) else [data[n] for n in names if n in data]
    return next((array for array in arrays if set(dims) & set(array.dims)), None)


def axis_label(array: xr.DataArray | xr.Variable, name: Hashable = None) -> str:
    """Return "long name (units)"."""
    title = str(array.attrs.get("long_name") or name or getattr(array, "name", ""))
    units = units_text(array.attrs.get("units"))
    if units is None or units == "1":
        return title
    return f"{title} ({'degrees' if units.startswith('deg') else units.replace('mm2', 'mm²')})"


def spelled(interval: Interval) -> str:
    """Write an interval as "5 min", "1 day" or "3 months"."""
    count, unit = re.findall(r"\d+|\D+", str(interval))
    word = {"D": "day", "MS": "month"}.get(unit)
    return f"{count} {unit if word is None else word + 's' * (count != '1')}"


def depth_label(field: Field[Any]) -> str:
    """Return a label for rain that is in mm for each step."""
    steps = field.known_steps
    title = field.rain.attrs.get("long_name", "rain")
    return f"{title} (mm)" if steps is None else f"{title} (mm in {spelled(steps.interval)})"


def place_label(data: Data, unless: Collection[Hashable] = ()) -> str:
    """Say what was selected, by the scalar coordinates that fit in a title."""
    parts = [
        _spelled(name, label)
        for name, label in data.coords.items()
        if label.ndim == 0 and name not in unless and not _NO_PLACE & set(label.attrs)
    ]
    while len(parts) > 1 and len(", ".join(parts)) > _TITLE_LENGTH:
        parts.pop()
    return ", ".join(parts)


def _spelled(name: Hashable, label: xr.DataArray) -> str:
    value = label.values[()]
    if isinstance(value, np.datetime64) or hasattr(value, "calendar"):
        return str(value).replace("T", " ")[:16]
    units = units_text(label.attrs.get("units"))
    suffix = "" if units in (None, "1") else "°" if str(units).startswith("deg") else f" {units}"
    return f"{name} {value:.6g}{suffix}" if label.dtype.kind in "fiu" else f"{name} {value}"


def lines(arrays: Mapping[str, xr.DataArray], along: Hashable) -> list[tuple[str, xr.DataArray]]:
    """Return each 1-D series along a dimension, computed, with a name that tells it apart."""
    count = sum(array.size // array.sizes[along] for array in arrays.values())
    if count > MAX_LINES:
        others = {dim for array in arrays.values() for dim in array.dims if dim != along}
        raise ValueError(
            f"That would be {count} lines, and {MAX_LINES} can be told apart. Select fewer with "
            f"sel or isel, along {sorted(map(str, others)) or 'the mapping'}."
        )
    return [line for name, array in arrays.items() for line in _split(name, array.compute(), along)]


def _split(name: str, array: xr.DataArray, along: Hashable) -> Iterator[tuple[str, xr.DataArray]]:
    others = [dim for dim in array.dims if dim != along]
    fixed = [key for key, label in array.coords.items() if label.ndim == 0]
    for index in np.ndindex(*(array.sizes[dim] for dim in others)):
        line = array.isel(dict(zip(others, index, strict=True)))
        counted = ", ".join(f"{dim} {at}" for dim, at in zip(others, index, strict=True))
        if len(others) == 1 and array[others[0]].dtype.kind in "OUT":
            entry = str(line[others[0]].values)
        else:
            entry = place_label(line, fixed) or counted
        yield ", ".join(filter(None, [name, entry])), line
