"""Read what a user gives a plot: one object or several by name, and the lines in them."""

from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from xr_raindown._plot.canvas import MAX_LINES
from xr_raindown._plot.labels import selection_label

Data = xr.Dataset | xr.DataArray
#: One object, or several under the names to show.
Named = Data | Mapping[str, Data]


class Curve(NamedTuple):
    """One line of a plot."""

    label: str
    #: One-dimensional and in memory.
    values: xr.DataArray


def by_name(data: Named) -> dict[str, Data]:
    """Return the objects by name. A single object gets the empty name."""
    if isinstance(data, Data):
        return {"": data}
    if not isinstance(data, Mapping) or not data:
        problem = "an empty one" if isinstance(data, Mapping) else type(data).__name__
        raise TypeError(
            "Give a Dataset or DataArray, or a mapping such as {'truth': radar, 'ours': fine}, "
            f"not {problem}."
        )
    return {str(name): item for name, item in data.items()}


def find_result(data: Data, name: str, dim: str) -> xr.DataArray | None:
    """Return a method's result, the variable `name` along `dim`, or None for any other data."""
    if isinstance(data, xr.Dataset):
        if name not in data:
            return None
        data = data[name]
    return data if dim in data.dims else None


def split_into_curves(arrays: Mapping[str, xr.DataArray], along: Hashable) -> list[Curve]:
    """Compute the arrays, and return every 1-D series along a dimension under its own label."""
    count = sum(array.size // array.sizes[along] for array in arrays.values())
    if count > MAX_LINES:
        other_dims = {dim for array in arrays.values() for dim in array.dims if dim != along}
        raise ValueError(
            f"That would be {count} lines, and {MAX_LINES} can be told apart. Select fewer with "
            f"sel or isel, along {sorted(map(str, other_dims)) or 'the mapping'}."
        )
    curves: list[Curve] = []
    for name, array in arrays.items():
        curves.extend(_curves_of(name, array.compute(), along))
    return curves


def _curves_of(name: str, array: xr.DataArray, along: Hashable) -> Iterator[Curve]:
    other_dims = [dim for dim in array.dims if dim != along]
    # Coordinates that are already scalar are the same for every curve, so labels omit them.
    shared_coords = [key for key, coordinate in array.coords.items() if coordinate.ndim == 0]
    has_text_labels = len(other_dims) == 1 and array[other_dims[0]].dtype.kind in "OUT"
    for index in np.ndindex(*(array.sizes[dim] for dim in other_dims)):
        selection = dict(zip(other_dims, index, strict=True))
        values = array.isel(selection)
        if has_text_labels:
            detail = str(values[other_dims[0]].values)
        else:
            positions = ", ".join(f"{dim} {position}" for dim, position in selection.items())
            detail = selection_label(values, omit=shared_coords) or positions
        yield Curve(", ".join(part for part in (name, detail) if part), values)
