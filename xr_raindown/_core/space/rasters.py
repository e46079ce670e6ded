"""Grids as GIS tools and regional cuts leave them, made readable as plain CF axes."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xr_raindown._core.parallel.chunking import read_small
from xr_raindown._core.rain.finding import find_axis, geographic_role
from xr_raindown._core.rain.units import units_text
from xr_raindown._core.space.crs import crs_text, mapping_attrs

GEOGRAPHIC_AXES = (
    {"standard_name": "latitude", "units": "degrees_north"},
    {"standard_name": "longitude", "units": "degrees_east"},
)
ROTATED_AXES = (
    {"standard_name": "grid_latitude", "units": "degrees"},
    {"standard_name": "grid_longitude", "units": "degrees"},
)
_GEOGRAPHIC_CRS = re.compile(
    r'(?i)^\s*(COMP\w+\["[^"]*",\s*)?GEOG(CS|CRS)'
    r"|epsg:(4326|4269|4258|4283)$|proj=(longlat|latlong)"
)


def with_axis_units(dataset: xr.Dataset, name: Hashable) -> xr.Dataset:
    """Give axes with no units those of the coordinate reference system, if that is known."""
    rain = dataset[name]
    mapping = mapping_attrs(dataset, name)
    if not mapping:
        return dataset
    found = [find_axis(rain, axis) for axis in "YX"]
    labels = [axis[1] for axis in found if axis is not None and axis[1] is not None]
    axes = [dataset.variables[label] for label in labels]
    if len(axes) < 2 or any(units_text(axis.attrs.get("units")) for axis in axes):
        return dataset
    if any(geographic_role(label, axis) for label, axis in zip(labels, axes, strict=True)):
        return dataset
    kind = mapping.get("grid_mapping_name")
    crs = crs_text(mapping)
    is_rotated = kind == "rotated_latitude_longitude"
    # With 2-D latitudes, the axes may only count cells, whatever the reference system.
    has_latitudes = any(
        label.ndim > 1 and geographic_role(key, label)
        for key, label in rain.coords.variables.items()
    )
    is_angular = all(
        np.abs(read_small(axis)).max() <= top for axis, top in zip(axes, (90, 361), strict=True)
    )
    if is_rotated and is_angular:
        attrs = ROTATED_AXES
    elif has_latitudes:
        return dataset
    elif (kind == "latitude_longitude" or _GEOGRAPHIC_CRS.search(crs)) and is_angular:
        attrs = GEOGRAPHIC_AXES
    elif units := _projected_units(crs):
        attrs = ({"units": units}, {"units": units})
    else:
        return dataset
    dataset = dataset.copy()
    for label, added in zip(labels, attrs, strict=True):
        dataset.variables[label].attrs = dataset.variables[label].attrs | added
    return dataset


def _projected_units(wkt: str) -> str | None:
    """Return the units of a projection's axes, which its WKT states last."""
    metres = re.findall(r'UNIT\[\s*"[^"]*",\s*([\d.]+)', wkt)
    if not metres or not wkt.lstrip().upper().startswith("PROJ"):
        return None
    return {1.0: "m", 1000.0: "km", 0.3048: "ft"}.get(round(float(metres[-1]), 5))


def join_across_seam(dataset: xr.Dataset, name: Hashable) -> tuple[xr.Dataset, Hashable | None]:
    """Reorder longitudes such as 0, 1, 358, 359 into one region, and return their name if so."""
    found = find_axis(dataset[name], "X")
    if found is None or found[1] is None:
        return dataset, None
    dim, label = found
    longitude, along_y = dataset.variables[label], find_axis(dataset[name], "Y")
    is_grid = along_y is not None and along_y[0] != dim
    if not is_grid or longitude.size < 2 or geographic_role(label, longitude) != "longitude":
        return dataset, None
    degrees = read_small(longitude).astype(float)
    steps = np.diff(degrees)
    if not ((steps > 0).all() or (steps < 0).all()):
        return dataset, None
    cut, across_seam = int(np.abs(steps).argmax()), 360 - abs(degrees[-1] - degrees[0])
    widths = np.delete(np.abs(steps), cut)
    if not widths.size:
        return dataset, None
    is_one_region = 0.5 * widths.min() < across_seam < 1.5 * widths.max() < abs(steps[cut])
    if not is_one_region:
        return dataset, None
    return dataset.isel({dim: np.roll(np.arange(len(degrees)), -cut - 1)}), label
