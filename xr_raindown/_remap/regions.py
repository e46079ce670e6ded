"""Read polygons in any of the forms that users have them in, name them, and check them."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xr_raindown._core.space.crs import parse_crs, require_geo
from xr_raindown._core.space.sites import as_text
from xr_raindown._core.types import Array

_POLYGON = 3  # shapely's type id
#: Columns that may name the regions, with the likeliest first.
_NAME_COLUMNS = ("name", "region|catchment|basin", r"\w*name\w*", r"id|code|\w+_(id|code)")
_FORMS = (
    "Give an xarray object on a grid, a GeoDataFrame, shapely polygons, or the path of a "
    "shapefile, GeoPackage or GeoJSON."
)


@dataclass(frozen=True)
class Regions:
    """Named polygons, as they were given."""

    names: Array
    #: Single polygons, and the region that each is a part of.
    parts: Array
    owners: Array
    #: A ``pyproj.CRS``, or None if none was stated.
    crs: Any
    #: Whether they came as shapely geometries, which have nowhere to state a CRS.
    are_bare: bool

    def label(self, index: Any) -> str:
        return f"region {self.names.tolist()[index]!r}"


def read_regions(given: Any) -> Regions:
    """Return the regions in a file, a GeoDataFrame or GeoSeries, or shapely geometries."""
    require_geo("Working with polygons", "shapely", "pyproj")
    import shapely

    if isinstance(given, str | os.PathLike):
        given = read_polygon_file(Path(given).expanduser())
    is_table = type(given).__module__.startswith("geopandas") and hasattr(given, "geometry")
    if is_table:
        names, geometries, crs = _names_in_table(given), list(given.geometry), given.crs
    elif isinstance(given, Mapping):
        names, geometries, crs = np.fromiter(given, object), list(given.values()), None
    elif isinstance(given, shapely.Geometry):
        names, geometries, crs = np.arange(1), [given], None
    elif isinstance(given, Sequence | np.ndarray) or hasattr(given, "crs"):
        geometries = list(given)
        names, crs = np.arange(len(geometries)), getattr(given, "crs", None)
    else:
        raise TypeError(f"Cannot take a {type(given).__name__} for a grid or polygons. {_FORMS}")
    for each in geometries:
        if each is not None and not isinstance(each, shapely.Geometry):
            raise TypeError(f"Cannot take a {type(each).__name__} for a polygon. {_FORMS}")
    if not geometries:
        raise ValueError("There are no polygons. Check the selection that gave them.")

    for index in np.flatnonzero(pd.isna(names)):
        raise ValueError(
            f"The polygon at position {index} has no name. Give it one, or leave it out."
        )
    names = names.astype(np.int64) if _are_whole_numbers(names) else as_text(names)
    unique, counts = np.unique(names, return_counts=True)
    if counts.max() > 1:
        raise ValueError(
            f"Several polygons are named {unique.tolist()[counts.argmax()]!r}. Merge them with "
            "GeoDataFrame.dissolve, or give each its own name with set_index."
        )
    parts, owners = polygons_in(np.array(geometries, object))
    regions = Regions(names, parts, owners, crs and parse_crs(crs), are_bare=not is_table)
    for index in np.setdiff1d(np.arange(len(names)), owners):
        kind = getattr(geometries[index], "wkt", "missing")[:40]
        raise ValueError(
            f"The geometry of {regions.label(index)} has no area: it is {kind}. Leave it out, or "
            "make a polygon of a point or a line with buffer."
        )
    return regions


def _are_whole_numbers(names: Array) -> bool:
    """Whether all are integers, which a shapefile often stores as floating-point numbers."""
    return all(
        isinstance(name, int | np.integer)
        or (isinstance(name, float) and name.is_integer() and abs(name) < 2**53)
        for name in names.tolist()
    )


def polygons_in(geometries: Array) -> tuple[Array, Array]:
    """Return the single polygons within any geometries, and the index that each came from."""
    import shapely

    owners = np.arange(len(geometries))
    while (shapely.get_type_id(geometries) > _POLYGON).any():
        geometries, index = shapely.get_parts(geometries, return_index=True)
        owners = owners[index]
    kept = (shapely.get_type_id(geometries) == _POLYGON) & ~shapely.is_empty(geometries)
    return geometries[kept], owners[kept]


def read_polygon_file(path: Path) -> Any:
    """Return the GeoDataFrame in a file that has one layer."""
    require_geo(f"Reading {path}", "geopandas")
    import geopandas

    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    try:
        layers = geopandas.list_layers(path).dropna()["name"].tolist()
        table = geopandas.read_file(path, layer=layers[0]) if len(layers) == 1 else None
    except RuntimeError as error:  # the base of pyogrio's errors
        raise ValueError(
            f"Cannot read polygons from {path} ({str(error).split(';')[0].rstrip('.')}). A "
            "shapefile needs its .shx and .dbf beside it. If this is a grid, open it with xarray."
        ) from error
    if table is None:
        raise ValueError(
            f"{path} must have one layer of geometries, and has {layers}. Choose one with "
            "geopandas.read_file(path, layer=...)."
        )
    return table


def _names_in_table(table: Any) -> Array:
    """Return an index that was set on purpose, else a column of names, else the row labels."""
    index = table.index
    if index.name is None and index.dtype.kind in "iu":
        usable = [
            column
            for column in getattr(table, "columns", ())
            if table[column].dtype.kind in "iufOUT" and table[column].dtype.name != "geometry"
            if table[column].dtype.kind != "f" or _are_whole_numbers(table[column])
            if table[column].notna().all() and table[column].map(str).is_unique
        ]
        for pattern in _NAME_COLUMNS:
            for column in usable:
                if re.fullmatch(pattern, str(column).lower()):
                    return np.asarray(table[column], object)
    return np.asarray(index, object)
