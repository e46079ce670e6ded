"""Write series at regions or stations as CSV, with one row for each value."""

from pathlib import Path

import xarray as xr

from xr_raindown._cli.results import result_names
from xr_raindown._core.rain.finding import find_axis
from xr_raindown._core.space.sites import as_text

MAX_ROWS = 50_000_000
_ROWS_AT_ONCE = 500_000


def write_csv(dataset: xr.Dataset, path: Path) -> None:
    """Write a column for each dimension, coordinate and result, and one for the units."""
    names = result_names(dataset)
    main = dataset[names[0]]
    y, x = (find_axis(main, axis) for axis in "YX")
    if y and x and y[0] != x[0]:
        raise ValueError(
            "CSV is for series at regions or stations, and this result is on a grid. End the "
            "name in .tif, .nc or .zarr, or average over polygons with raindown remap."
        )
    if main.size > MAX_ROWS:
        raise ValueError(
            f"That would be {main.size:,} rows of CSV, and {MAX_ROWS:,} is the most. End the name "
            "in .nc or .zarr."
        )
    # Scalar numbers, such as a grid mapping, say nothing about a row. A lone date or name does.
    labels = {
        name: variable.copy(data=as_text(variable.values.ravel()).reshape(variable.shape))
        if variable.dtype.kind == "S"
        else variable
        for name, variable in main.coords.variables.items()
        if variable.ndim or variable.dtype.kind not in "fiu"
    }
    values = xr.Dataset({name: dataset.variables[name] for name in names}, labels)
    if not main.ndim:
        values = values.expand_dims("row")
    dims = list(values[names[0]].dims)
    # A table within the limit fits in memory as numbers, but not as text.
    values = values.compute()
    step = max(1, _ROWS_AT_ONCE * values.sizes[dims[0]] // main.size)
    columns = [name for name in (*labels, *names) if name not in dims]
    with path.open("w", encoding="utf-8", newline="") as file:
        for first in range(0, values.sizes[dims[0]], step):
            part = values.isel({dims[0]: slice(first, first + step)})
            table = part.to_dataframe(dims)[columns]
            table["units"] = main.attrs.get("units", "")
            # Left alone, pandas drops the hour from a part whose stamps are all at midnight.
            table.to_csv(file, header=first == 0, date_format="%Y-%m-%dT%H:%M:%S")
