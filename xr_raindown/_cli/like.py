"""Open what ``--like`` names: polygons, a GeoTIFF, or any file that could be an input."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import Any

import xarray as xr

from xr_raindown._cli import geotiff, reading
from xr_raindown._cli.lazy import blaming_file
from xr_raindown._cli.sources import Source, fetch
from xr_raindown._core.space.crs import parse_crs, require_geo
from xr_raindown._declare.grid_mapping import place_grid
from xr_raindown._remap.regions import read_polygon_file

_POLYGON_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".fgb", ".gml", ".kml", ".zip")


def open_target(
    sources: Sequence[Source], open_files: ExitStack, *, group: str | None, crs: str | None
) -> Any:
    """Return a GeoDataFrame, or a Dataset on the grid, with `crs` in place of its own."""
    source = sources[0]
    suffix = PurePosixPath(source.path.partition("?")[0]).suffix.lower()
    if suffix in _POLYGON_SUFFIXES:
        if len(sources) > 1:
            raise ValueError(f"--like takes one file of polygons, and names {len(sources)}.")
        if suffix == ".shp" and source.filesystem is not None:
            raise ValueError(f"{source.label} is one of several files. Download them all first.")
        polygons = read_polygon_file(Path(str(fetch(source, open_files))))
        return polygons if crs is None else polygons.set_crs(parse_crs(crs), allow_override=True)
    if suffix in geotiff.SUFFIXES:
        grid = _open_geotiff(source, open_files)
    else:
        # Files of one series share their grid, so the first will do.
        selection = reading.Selection(group=group, group_flag="--like-input-group")
        grid = reading.open_lazily(source, selection, open_files)
    return grid if crs is None else place_grid(grid, crs)


def _open_geotiff(source: Source, open_files: ExitStack) -> xr.Dataset:
    require_geo(f"Reading {source.label}", "rioxarray")
    path = fetch(source, open_files)
    with blaming_file(source.label):
        return open_files.enter_context(xr.open_dataset(str(path), engine="rasterio"))
