"""Write a stack of maps as GeoTIFF, with one band for each map."""

import math
import warnings
from collections.abc import Hashable, Iterator
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.parallel.chunking import target_chunk_bytes
from xr_raindown._core.parallel.threads import thread_count
from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.values import float_type
from xr_raindown._core.space.axis import Axis
from xr_raindown._core.space.rasters import join_across_seam, with_axis_units
from xr_raindown._core.space.sites import as_text
from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import RainWarning, warn
from xr_raindown._export.results import result_names
from xr_raindown._remap.cells import Cells
from xr_raindown._remap.placing import place
from xr_raindown._remap.systems import System

SUFFIXES = (".tif", ".tiff")
#: The format counts its bands in 16 bits.
MAX_BANDS = 65_535
_CURE = "End the name in .nc or .zarr, or go to a regular grid with raindown remap."


def write_geotiff(dataset: xr.Dataset, path: Path) -> None:
    """Write each map of the result, north up, and then each map of what qualifies it."""
    import rasterio

    names = result_names(dataset)
    dataset, _ = join_across_seam(with_axis_units(dataset, names[0]), names[0])
    field = Field(dataset, dataset, names[0], None)
    if field.known_grid is None:
        raise ValueError("GeoTIFF is for maps, and this result has no grid. End the name in .csv.")
    cells = place(field, "the rain", with_datum=True)
    y, x = cells.grid.y, cells.grid.x
    north_up = {y.dim: slice(None, None, 1 if y.descends else -1)}
    north_up[x.dim] = slice(None, None, -1 if x.descends else 1)
    stacks = [
        dataset[name].transpose(..., y.dim, x.dim).isel(north_up)
        for name in names
        if {y.dim, x.dim} <= set(dataset[name].dims)
    ]
    count = sum(stack.size for stack in stacks) // cells.size
    if count > MAX_BANDS:
        raise ValueError(
            f"That would be {count:,} bands, and GeoTIFF holds {MAX_BANDS:,}. End the name in .nc "
            "or .zarr."
        )
    dtype = float_type(stacks[0].dtype)
    profile = {"width": x.size, "height": y.size, "count": count, "dtype": dtype.name}
    layout = {"interleave": "band", "compress": "deflate", "bigtiff": "if_safer"}
    # Without this, GDAL may put what the file cannot hold in a second file beside it.
    with rasterio.Env(GDAL_PAM_ENABLED="NO"), warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        settings = profile | layout | _georeference(cells)
        with rasterio.open(path, "w", driver="GTiff", nodata=np.nan, **settings) as file:
            file.update_tags(history=field.history)
            file.descriptions = [label for stack in stacks for label in _band_labels(stack)]
            bands = [stack for stack in stacks for _ in range(stack.size // cells.size)]
            file.units = [str(stack.attrs.get("units", "")) for stack in bands]
            first = 1
            for stack in stacks:
                for indices, rows, maps in _computed_maps(stack.variable):
                    window = (rows.start, rows.stop), (0, x.size)
                    file.write(maps.astype(dtype), (first + indices).tolist(), window=window)
                first += stack.size // cells.size
        _check_complete(path)


def _check_complete(path: Path) -> None:
    """Read the file through, since GDAL only logs a failure to write as it closes."""
    import rasterio

    with rasterio.open(path) as file:
        for band in file.indexes:
            file.checksum(band)


def _pixel_size(axis: Axis) -> float:
    """Return the one width that an axis's cells have, or refuse."""
    edges = np.sort(axis.edges)
    widths = np.diff(edges)
    # Cells that are centred on a pole end at it, and so are half as tall as their pixels.
    inner = widths[1:-1] if axis.kind == "latitude" and axis.size > 2 else widths
    centres = np.sort(axis.centres).astype(float)
    size = float(inner.mean())
    drift = centres - centres.mean() - size * (np.arange(axis.size) - (axis.size - 1) / 2)
    if axis.name is None or np.abs(drift).max() > 0.02 * size or np.ptp(inner) > 0.02 * size:
        raise ValueError(
            f"GeoTIFF needs evenly spaced coordinates, and {axis.dim!r} has none. {_CURE}"
        )
    return size


def _georeference(cells: Cells) -> dict[str, Any]:
    """Return the CRS, and the transform from columns and rows to its coordinates."""
    import rasterio

    y, x, system = cells.grid.y, cells.grid.x, cells.system
    height, width = _pixel_size(y), _pixel_size(x)
    west = x.edges.min()
    north = y.edges.max() if y.size < 3 else np.sort(y.edges)[-2] + height
    if x.kind == "longitude" and west >= 180:
        west -= 360
    x_scale, y_scale = (1, 1) if system is None else system.scale
    transform = rasterio.Affine(
        width * x_scale, 0, west * x_scale, 0, -height * y_scale, north * y_scale
    )
    if system is None:
        warn(
            "The grid's CRS is unknown, so a GIS cannot place the GeoTIFF. State it with "
            "ds.rain.declare(crs=...).",
            RainWarning,
        )
        return {"transform": transform}
    return {"transform": transform, "crs": _storable_crs(system, transform)}


def _storable_crs(system: System, transform: Any) -> Any:
    """Return the CRS for rasterio, if the format's keys can express it."""
    import rasterio

    if system.rotation is None:
        crs = rasterio.CRS.from_wkt(system.crs.to_wkt()) if system.crs else "EPSG:4326"
        pixel = {"width": 1, "height": 1, "count": 1, "dtype": "uint8", "transform": transform}
        with rasterio.MemoryFile() as trial:
            trial.open(driver="GTiff", crs=crs, **pixel).close()
            with trial.open() as reopened:
                if reopened.crs:
                    return crs
    raise ValueError(f"GeoTIFF cannot hold this grid's CRS, such as a rotated pole. {_CURE}")


def _band_labels(stack: xr.DataArray) -> Iterator[str]:
    """Yield for each map its variable and its place along the other dimensions."""
    labels: dict[Hashable, Array] = {}
    for dim in stack.dims[:-2]:
        values = stack[dim].values
        labels[dim] = np.datetime_as_string(values, "s") if values.dtype.kind == "M" else values
    for place_in_stack in product(*map(as_text, labels.values())):
        pairs = (f"{dim}={label}" for dim, label in zip(labels, place_in_stack, strict=True))
        yield " ".join([str(stack.name), *pairs])


def _computed_maps(stack: xr.Variable) -> Iterator[tuple[Array, slice, Array]]:
    """Yield the indices of some maps, a run of their rows, and the (map, row, x) values."""
    from dask.base import compute

    chunks = stack.chunks or [(size,) for size in stack.shape]
    cuts = [[slice(*ends) for ends in pairwise(np.cumsum([0, *axis]).tolist())] for axis in chunks]
    selections = list(product(*cuts[:-1]))
    indices = np.arange(math.prod(stack.shape[:-2])).reshape(stack.shape[:-2])
    # A few chunks for each thread are computed at once, and written before the next.
    count = max(1, 2 * thread_count() * target_chunk_bytes() * len(selections) // stack.nbytes)
    for first in range(0, len(selections), count):
        some = selections[first : first + count]
        for selection, maps in zip(some, compute(*(stack.data[s] for s in some)), strict=True):
            bands = indices[selection[:-1]].ravel()
            yield bands, selection[-1], maps.reshape(len(bands), *maps.shape[-2:])
