"""Join several files along time."""

from collections.abc import Hashable, Sequence
from contextlib import ExitStack

import numpy as np
import xarray as xr

from xr_raindown._cli import forecasts
from xr_raindown._cli.concatenating import concatenate, with_dimension
from xr_raindown._cli.reading import Selection, open_lazily
from xr_raindown._cli.reconciling import reconcile
from xr_raindown._cli.sources import Source
from xr_raindown._core.rain.finding import find_time
from xr_raindown._core.time.calendars import holds_dates


def open_joined(
    sources: Sequence[Source], selection: Selection, open_files: ExitStack
) -> xr.Dataset:
    """Open files that hold the same variables on the same grid, at different times."""
    parts = [open_lazily(source, selection, open_files) for source in sources]
    if len(parts) == 1:
        return parts[0]
    labels = [source.label for source in sources]
    laid_out = [forecasts.as_forecast(part) for part in parts]
    runs = [part for part in laid_out if part is not None]
    if len(runs) == len(parts):
        return forecasts.join(reconcile(runs, labels))
    time = _time_name(parts[0], labels[0])
    return _join_series(reconcile(parts, labels), time)


def _time_name(part: xr.Dataset, label: str) -> Hashable:
    dated = [name for name, var in part.variables.items() if var.ndim < 2 and holds_dates(var)]
    if dated:
        largest = max(part.set_coords(dated).data_vars.values(), key=lambda array: array.size)
        found = find_time(largest)
        return found if found in dated else dated[0]
    # WRF writes its dates as text, such as 2020-01-31_18:00:00, which sorts as they do.
    if "Times" in part.variables and part["Times"].ndim < 2 and part["Times"].dtype.kind in "SUO":
        return "Times"
    raise ValueError(f"{label} has no dates, so it cannot be joined to others. Give one file.")


def _join_series(parts: Sequence[xr.Dataset], time: Hashable) -> xr.Dataset:
    dim = next((part[time].dims[0] for part in parts if part[time].ndim), time)
    if time == "Times" and dim == time:
        dim = "Time"
    parts = [part if part[time].ndim else with_dimension(part, time, dim) for part in parts]
    parts = [part for part in parts if part.sizes[dim]] or parts[:1]
    try:
        parts.sort(key=lambda part: part[time].values[0])
    except TypeError as error:
        raise ValueError(
            "The files cannot be joined along time: their calendars differ. Run each set of "
            "like files alone."
        ) from error
    joined = concatenate(parts, dim)
    order = np.argsort(joined[time].values, kind="stable")
    return joined if (np.diff(order) == 1).all() else joined.isel({dim: order})
