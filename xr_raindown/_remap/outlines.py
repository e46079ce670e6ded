"""Put regions in a known coordinate system, and turn them into rings of a size that is safe."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise, product
from typing import Any

import numpy as np

from xr_raindown._core.space.crs import unit_metres
from xr_raindown._core.space.grid import KM_PER_DEGREE
from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import RainWarning, warn
from xr_raindown._remap.cells import Cells
from xr_raindown._remap.regions import Regions, polygons_in
from xr_raindown._remap.rings import Rings
from xr_raindown._remap.systems import System, system_of

#: A polygon is cut into pieces of at most this many degrees, so that none holds two poles.
_PIECE_DEGREES = 30.0
#: Edges are cut to this length, so that the middle of each shows how it bends.
_EDGE_DEGREES = 0.5
#: Few catchments span more degrees than this.
_CATCHMENT_DEGREES = 5.0
_SET_CRS = "geopandas.GeoSeries(polygons, crs='EPSG:4326')"


def locate(regions: Regions, cells: Cells) -> tuple[Regions, System | None]:
    """Return valid regions and their system, which is None if it is an unplaced grid's own."""
    system = _system_of(regions, cells)
    if system is not None and system.is_angular:
        regions = _across_date_line(regions)
    _check_valid(regions)
    return regions, system


def _system_of(regions: Regions, cells: Cells) -> System | None:
    import shapely

    if regions.crs is not None:
        cells.require_place()
        return system_of(regions.crs)
    if cells.is_placed and not regions.are_bare:
        raise ValueError(
            "The CRS of the polygons is unknown. State it with GeoDataFrame.set_crs, or put the "
            "shapefile's .prj beside it."
        )
    grid = cells.grid
    if not cells.is_placed:
        if grid.y.name is None or grid.x.name is None:
            cells.require_place()
        return None
    if cells.system is not None and cells.is_spherical and not cells.system.is_rotated:
        return cells.system

    # Bare geometries may be in degrees or on the grid's axes. Only one reading may meet the grid.
    west, south, east, north = shapely.total_bounds(regions.parts)
    corners = np.array(list(product(np.linspace(west, east, 9), np.linspace(south, north, 9))))
    could_be_degrees = max(-south, north) <= 90 and max(-west, east) <= 360
    as_degrees = could_be_degrees and cells.may_meet(System().to_sphere(corners).reshape(9, 9, 3))
    has_axes = cells.system is not None or bool(grid.x.km and grid.y.km)
    as_axes = has_axes and all(
        low < axis.edges.max() and high > axis.edges.min()
        for axis, low, high in ((grid.x, west, east), (grid.y, south, north))
    )
    # Degrees from anywhere on Earth make a speck near the origin of axes in metres.
    is_speck = max(east - west, north - south) < 0.02 * grid.x.step and not cells.is_spherical
    if as_axes and (as_degrees or (could_be_degrees and is_speck)):
        raise ValueError(
            "The CRS of the polygons is unknown, and they make sense both as degrees and as "
            f"{grid.x.name!r} and {grid.y.name!r}. State it, as in {_SET_CRS}."
        )
    return cells.system if as_axes or (has_axes and not could_be_degrees) else System()


def warn_if_degrees(regions: Regions, cells: Cells) -> None:
    """Warn if polygons that were read on an unplaced grid's axes look like true degrees."""
    import shapely

    west, south, east, north = shapely.bounds(regions.parts).T
    y, x = cells.grid.y, cells.grid.x
    if not x.km or np.maximum(-south, north).max() > 90 or np.maximum(-west, east).max() > 360:
        return
    # Degrees make specks on axes in km. On rotated axes, nothing tells the two readings apart.
    speck = min(_CATCHMENT_DEGREES, 0.05 * np.ptp(x.edges))
    if x.kind == "longitude" or np.maximum(east - west, north - south).max() < speck:
        warn(
            f"The grid has no CRS, so the polygons were read as its {x.name!r} and {y.name!r}. If "
            "they are longitudes and latitudes, the result is for the wrong place: state the "
            "grid's CRS with ds.rain.declare(crs=...), or pass the Dataset that holds its grid "
            "mapping.",
            RainWarning,
        )


def way_to_axes(system: System | None, cells: Cells) -> tuple[Callable[[Array], Array], bool]:
    """Return the way from points in `system` to the grid's x and y, and whether it is exact."""
    own = cells.system
    if system is None or own is None:
        return np.asarray, True
    if system.matches(own):
        return lambda points: points * np.divide(system.scale, own.scale), True
    return lambda points: own.from_sphere(system.to_sphere(points)), False


def _across_date_line(regions: Regions) -> Regions:
    """Make longitudes continuous where an outline jumps from one side of the map to the other."""
    import shapely

    west, south, east, north = shapely.bounds(regions.parts).T
    if (beyond := np.maximum(-south, north) > 90.001).any():
        raise ValueError(
            f"The latitudes of {regions.label(regions.owners[beyond.argmax()])} pass 90 degrees. "
            "Put the longitude first in each point, or correct the CRS with set_crs."
        )
    parts = regions.parts.copy()
    for index in np.flatnonzero(east - west > 180):
        label = regions.label(regions.owners[index])
        shell, *holes = (shapely.get_coordinates(ring) for ring in shapely.get_rings(parts[index]))
        if len(shell) == 5 and parts[index].equals(parts[index].envelope):
            if 270 < east[index] - west[index] < 359.999:
                raise ValueError(
                    f"The box of {label} may cross the date line, or go the long way round. For "
                    "the first, let longitudes pass 180, as in box(170, ..., 190, ...). For the "
                    "second, add points to its edges with shapely.segmentize."
                )
            continue
        joined = _continuous(shell, label)
        if not np.array_equal(joined, shell):
            holes = [_continuous(hole, label) for hole in holes]
            for hole in holes:
                hole[:, 0] -= 360 * ((hole[0, 0] - joined[:, 0].min()) // 360)
            parts[index] = shapely.Polygon(joined, holes)
    return replace(regions, parts=parts)


def _continuous(ring: Array, label: str) -> Array:
    steps = np.diff(ring[:, 0])
    # A whole turn, or an edge along a pole, is the border of the map and is meant as it stands.
    is_border = (np.abs(steps) >= 359.999) | (np.abs(ring[1:, 1] + ring[:-1, 1]) > 179.99)
    turns = np.append(0, np.cumsum(np.where(is_border, 0, np.rint(steps / 360))))
    if turns[-1]:
        raise ValueError(
            f"The outline of {label} has an edge over 180 degrees long, or goes round a pole. Add "
            "points with shapely.segmentize, or give it in a polar projection such as EPSG:3995."
        )
    return np.column_stack([ring[:, 0] - 360 * turns, ring[:, 1]])


def _check_valid(regions: Regions) -> None:
    import shapely

    # The parts of a region must not overlap either, or their common area would count twice.
    whole = shapely.multipolygons(regions.parts, indices=regions.owners)
    for index in np.flatnonzero(~shapely.is_valid(whole)):
        raise ValueError(
            f"The polygon of {regions.label(index)} is not valid: "
            f"{shapely.is_valid_reason(whole[index])}. Repair it with make_valid, of shapely or "
            "of a GeoSeries, and check the result."
        )


def _cut(polygon: Any, size: float) -> list[Any]:
    """Return the pieces of a polygon in a mesh whose squares are at most `size` wide."""
    import shapely

    west, south, east, north = polygon.bounds
    x, y = (
        np.linspace(low, high, int((high - low) // size) + 2)
        for low, high in ((west, east), (south, north))
    )
    boxes = [shapely.box(a, c, b, d) for (a, b), (c, d) in product(pairwise(x), pairwise(y))]
    return list(polygons_in(shapely.intersection(polygon, boxes))[0])


def rings_of(regions: Regions, system: System | None, *, in_pieces: bool = True) -> Rings:
    """Return the outlines of regions, in their own coordinates."""
    import shapely

    parts, owners = regions.parts, regions.owners
    if system is not None:
        degree = 1.0
        if not system.is_angular:
            degree = 1000 * KM_PER_DEGREE / unit_metres(system.crs) / system.scale[0]
        west, south, east, north = shapely.bounds(parts).T
        extents = np.maximum(east - west, north - south) / degree
        if extents.max() > 1000:
            raise ValueError(
                f"The coordinates of {regions.label(owners[extents.argmax()])} span more than the "
                "Earth. Correct its CRS with set_crs."
            )
        if in_pieces and extents.max() > _PIECE_DEGREES:
            pieces = [
                _cut(part, _PIECE_DEGREES * degree) if extent > _PIECE_DEGREES else [part]
                for part, extent in zip(parts, extents, strict=True)
            ]
            owners = np.repeat(owners, [len(each) for each in pieces])
            parts = np.array([piece for each in pieces for piece in each], object)
    rings, part = shapely.get_rings(parts, return_index=True)
    if system is not None:
        rings = shapely.segmentize(rings, _EDGE_DEGREES * degree)
    starts = np.append(0, np.cumsum(shapely.get_num_coordinates(rings)))
    is_shell = np.diff(part, prepend=-1) > 0
    return Rings(shapely.get_coordinates(rings), starts, owners[part], np.where(is_shell, 1.0, -1))
