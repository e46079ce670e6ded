"""Write series at regions or stations as CSV, with one row for each value."""

from collections.abc import Hashable
from pathlib import Path

import numpy as np
import xarray as xr

from xr_raindown._core.rain.finding import find_axis
from xr_raindown._core.space.sites import as_text
from xr_raindown._core.time.calendars import holds_dates
from xr_raindown._core.time.intervals import Interval
from xr_raindown._export.results import result_names

MAX_ROWS = 50_000_000
_ROWS_AT_ONCE = 500_000
#: Left alone, pandas drops the hour from a part whose stamps are all at midnight.
_DATE_FORMAT = "%Y-%m-%dT%H:%M:%S%z"
#: A table must show which of these was selected, though it is a scalar number.
_SELECTIONS = ("return_period", "quantile", "realization", "depth")
#: A spreadsheet runs text that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_table(dataset: xr.Dataset, path: Path) -> None:
    """Write a column for each dimension, coordinate and result, and columns for their units."""
    names = result_names(dataset)
    main = dataset[names[0]]
    y, x = (find_axis(main, axis) for axis in "YX")
    if y and x and y[0] != x[0]:
        raise ValueError(
            "CSV is for series at regions or stations, and this result is on a grid. Write "
            "NetCDF, Zarr or GeoTIFF, or first average over polygons with ds.rain.remap_mass(...)."
        )
    if empty := [dim for dim, size in main.sizes.items() if not size]:
        raise ValueError(f"There is nothing to write: {empty[0]!r} is empty. Check the selection.")
    if main.size > MAX_ROWS:
        raise ValueError(
            f"That would be {main.size:,} rows of CSV, and {MAX_ROWS:,} is the most. Write NetCDF "
            "or Zarr."
        )
    # Scalar numbers, such as a grid mapping, say nothing about a row. A lone date or name does.
    labels = {
        name: _for_spreadsheets(name, variable)
        for name, variable in main.coords.variables.items()
        if variable.ndim or variable.dtype.kind not in "fiu" or name in _SELECTIONS
    }
    units = {"units": main.attrs.get("units", "")}
    for name in (*(dim for dim in main.dims if dim in labels), *names[1:]):
        own = (labels if name in labels else dataset.variables)[name].attrs.get("units", "1")
        if own not in ("1", units["units"]):
            units[f"{name}_units"] = own
    # Without a byte-order mark, a spreadsheet misreads accents.
    texts = [label.values.ravel() for label in labels.values() if label.dtype.kind == "U"]
    is_ascii = all("".join(text).isascii() for text in texts)
    values = xr.Dataset({name: dataset.variables[name] for name in names}, labels)
    if not main.ndim:
        values = values.expand_dims("row")
    dims = list(values[names[0]].dims)
    # A table within the limit fits in memory as numbers, but not as text.
    values = values.compute()
    for name in names:
        if "flag_meanings" in (attrs := values[name].attrs) and "flag_values" in attrs:
            words = dict(
                zip(np.ravel(attrs["flag_values"]), attrs["flag_meanings"].split(), strict=False)
            )
            values[name] = values[name].copy(data=np.vectorize(words.get, [object])(values[name]))
    for name, label in labels.items():
        # A region's area and position stand in every row. Making text of them once halves the time.
        if label.dtype.kind == "f" and name not in dims and label.size < main.size:
            numbers = values[name].values
            text = np.where(np.isnan(numbers), "", numbers.astype(str)).astype(object)
            values = values.assign_coords({name: (label.dims, text)})
    step = max(1, _ROWS_AT_ONCE * values.sizes[dims[0]] // main.size)
    columns = [name for name in (*labels, *names) if name not in dims]
    with path.open("w", encoding="utf-8" if is_ascii else "utf-8-sig", newline="") as file:
        for first in range(0, values.sizes[dims[0]], step):
            part = values.isel({dims[0]: slice(first, first + step)})
            table = part.to_dataframe(dims)[columns].assign(**units)
            # pandas formats all of the part's dates again for each chunk, so there is only one.
            table.to_csv(file, header=first == 0, date_format=_DATE_FORMAT, chunksize=len(table))


def _for_spreadsheets(name: Hashable, label: xr.Variable) -> xr.Variable:
    """Return durations as "6h", other spans of time in minutes, and names that stay text."""
    if label.dtype.kind == "m":
        seconds = label.values / np.timedelta64(1, "s")
        if name == "duration":
            spans = [str(Interval(round(each))) for each in np.ravel(seconds)]
            return xr.Variable(label.dims, np.reshape(spans, label.shape))
        return xr.Variable(label.dims, seconds / 60, {"units": "min"})
    if label.dtype.kind not in "SUOT" or holds_dates(label):
        return label
    texts = as_text(label.values.ravel()).tolist()
    quoted = [f"'{text}" if text.startswith(_FORMULA_STARTS) else text for text in texts]
    return xr.Variable(label.dims, np.reshape(quoted, label.shape))
