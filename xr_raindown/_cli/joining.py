"""Join several files along time."""

from collections.abc import Hashable, Sequence
from contextlib import ExitStack

import xarray as xr

from xr_raindown._cli.reading import Selection, open_lazily
from xr_raindown._cli.reconciling import reconcile
from xr_raindown._cli.sources import Source
from xr_raindown._core.rain.finding import find_time, holds_dates


def open_joined(
    sources: Sequence[Source], selection: Selection, open_files: ExitStack
) -> xr.Dataset:
    """Open files that hold the same variables on the same grid, at different times."""
    parts = [open_lazily(source, selection, open_files) for source in sources]
    if len(parts) == 1:
        return parts[0]
    paths = [source.label for source in sources]
    time = _time_name(parts[0], paths[0])
    parts = reconcile(parts, paths)
    if parts[0][time].ndim == 0:
        parts = [_with_time_dimension(part, time) for part in parts]
    try:
        parts.sort(key=lambda part: part[time].values[0])
        joined = xr.concat(
            parts,
            parts[0][time].dims[0],
            data_vars="minimal",
            coords="minimal",
            compat="equals",
            join="exact",
        )
    except (ValueError, TypeError) as error:
        raise ValueError(
            "The files cannot be joined along time: their grids, calendars or fixed variables "
            f"differ ({str(error).split('. ')[0]}). Run each set of like files alone."
        ) from error
    return joined


def _time_name(part: xr.Dataset, path: str) -> Hashable:
    dated = [name for name, var in part.variables.items() if var.ndim < 2 and holds_dates(var)]
    if not dated:
        raise ValueError(f"{path} has no dates, so it cannot be joined to others. Give one file.")
    largest = max(part.set_coords(dated).data_vars.values(), key=lambda array: array.size)
    found = find_time(largest)
    return found if found in dated else dated[0]


def _with_time_dimension(part: xr.Dataset, time: Hashable) -> xr.Dataset:
    """Turn a scalar time into a dimension, except in grid mappings and the bounds of space."""
    part = part.set_coords([time])
    bounds = {var.attrs.get("bounds") for name, var in part.variables.items() if name != time}
    fixed = [name for name, var in part.data_vars.items() if var.ndim == 0 or name in bounds]
    return part.drop_vars(fixed).expand_dims(time).assign({n: part[n].variable for n in fixed})
