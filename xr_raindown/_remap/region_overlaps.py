"""The overlaps of regions with a grid, and the regions' own areas and centres."""

from typing import Any, NamedTuple

import numpy as np

from xr_raindown._core.space.grid import EARTH_RADIUS_KM
from xr_raindown._core.types import Array
from xr_raindown._remap.cells import Cells, mesh, spread_indices
from xr_raindown._remap.grid_overlaps import clipped
from xr_raindown._remap.intervals import rounding_of, snapped
from xr_raindown._remap.outlines import locate, rings_of, warn_if_degrees, way_to_axes
from xr_raindown._remap.regions import Regions
from xr_raindown._remap.rings import Chart, Rings, trace
from xr_raindown._remap.sphere import length, normalised, to_degrees
from xr_raindown._remap.systems import System
from xr_raindown._remap.weights import SLIVER, overlap_matrix, share_inside

#: The map factor is smooth, so it is interpolated between this many cells along each axis.
_FACTOR_NODES = 65


class RegionOverlaps(NamedTuple):
    """How regions lie on a grid."""

    #: The (region, cell) areas, as a CSR array.
    matrix: Any
    #: The share of each region that the grid covers.
    inside: Array
    #: In km2 on the WGS 84 ellipsoid, or else in the square of the axes' units.
    areas: Array
    #: (region, 2) longitude and latitude, or else x and y.
    centres: Array
    are_on_earth: bool


def region_overlaps(cells: Cells, regions: Regions) -> RegionOverlaps:
    """Return the overlaps of each region with the cells."""
    import shapely

    regions, system = locate(regions, cells)
    rings, count = rings_of(regions, system), len(regions.names)
    if system is None:
        matrix, inside = _on_lattice(cells, rings, regions, system)
        if matrix.nnz:
            warn_if_degrees(regions, cells)
        whole = shapely.multipolygons(regions.parts, indices=regions.owners)
        centres = shapely.get_coordinates(shapely.centroid(whole))
        return RegionOverlaps(matrix, inside, shapely.area(whole), centres, are_on_earth=False)

    on_sphere = trace(rings, Chart(system.to_sphere, noise=1e-9))
    on_sphere = on_sphere._replace(points=normalised(on_sphere.points))
    _require_finite(on_sphere, regions, "its own CRS. Correct that with set_crs")
    steradians, centres = _areas_and_centres(on_sphere, count)
    is_near = cells.cap.meets(on_sphere.caps())
    if cells.system is None:
        from xr_raindown._remap.clipping import patches_of

        patches = patches_of(on_sphere.select(is_near)) if is_near.any() else []
        matrix = overlap_matrix(clipped(patches, cells), (count, cells.size))
        _drop_filled_holes(matrix, np.minimum(steradians, (cells.cell_km / EARTH_RADIUS_KM) ** 2))
        inside = share_inside(matrix.sum(axis=1), steradians)
    elif cells.is_spherical:
        matrix, inside = _on_lattice(cells, rings, regions, system)
    else:
        # A projection may be undefined far from its grid, so only near rings are put into it.
        matrix, inside = _on_lattice(cells, rings.select(is_near), regions, system)
        inside[rings.owners[~is_near]] = 0
        if matrix.nnz:
            matrix.data *= _map_factors(cells, matrix.indices)
            inside = np.where(inside == 1, 1, np.minimum(matrix.sum(axis=1) / steradians, 1 - 1e-9))
    areas = _ellipsoid_areas(on_sphere, count)
    return RegionOverlaps(matrix, inside, areas, centres, are_on_earth=True)


def _on_lattice(
    cells: Cells, rings: Rings, regions: Regions, system: System | None
) -> tuple[Any, Array]:
    """Return the areas in the grid's chart, and the share of each region's rings they cover."""
    from xr_raindown._remap.lattice import Lattice

    shape = len(regions.names), cells.size
    if not len(rings.owners):
        return overlap_matrix([], shape), np.zeros(shape[0])
    lattice = Lattice(cells.grid)
    to_axes, is_exact = way_to_axes(system, cells)
    if is_exact:
        rings, to_axes = _snapped(rings._replace(points=to_axes(rings.points)), cells), np.asarray
    rings = lattice.trace(rings, to_axes)
    _require_finite(rings, regions, "the grid's projection. Cut it to the grid with clip")
    overlaps, ring_areas = lattice.overlaps(rings)
    matrix = overlap_matrix([overlaps], shape)
    areas = np.bincount(rings.owners, ring_areas, shape[0])
    if (rings.signs < 0).any():
        _drop_filled_holes(matrix, np.minimum(areas, np.abs(overlaps.areas).max(initial=0)))
    return matrix, share_inside(matrix.sum(axis=1), areas)


def _snapped(rings: Rings, cells: Cells) -> Rings:
    """Put outlines that were drawn along the cells' edges exactly on them."""
    columns = []
    for values, axis in zip(rings.points.T, (cells.grid.x, cells.grid.y), strict=True):
        extents = rings.reduce(np.maximum, values) - rings.reduce(np.minimum, values)
        # A ring that is itself hardly larger than the rounding must keep its shape.
        tolerance = np.minimum(rounding_of(axis), 0.02 * rings.spread(extents))
        columns.append(snapped(values, axis, tolerance))
    return rings._replace(points=np.stack(columns, axis=1))


def _drop_filled_holes(matrix: Any, scales: Array) -> None:
    """Remove what rounding leaves of a cell that is in both an outer ring and its hole."""
    matrix.data[matrix.data <= SLIVER * np.repeat(scales, np.diff(matrix.indptr))] = 0
    matrix.eliminate_zeros()


def _require_finite(rings: Rings, regions: Regions, where_and_cure: str) -> None:
    for owner in rings.owners[~rings.are_finite()]:
        raise ValueError(
            f"The outline of {regions.label(owner)} crosses the limits of {where_and_cure}."
        )


def _areas_and_centres(rings: Rings, count: int) -> tuple[Array, Array]:
    """Return each region's steradians, and the longitude and latitude of its centroid."""
    areas = rings.steradians()
    signs, moments = np.sign(areas) * rings.signs, np.zeros((count, 3))
    np.add.at(moments, rings.owners, signs[:, None] * rings.moments())
    return np.bincount(rings.owners, signs * areas, count), to_degrees(moments)


def _ellipsoid_areas(rings: Rings, count: int) -> Array:
    """Return each region's km2 on WGS 84, which is the area that a GIS reports."""
    import pyproj

    ellipsoid = pyproj.Geod(ellps="WGS84")
    outlines = np.split(to_degrees(rings.points), rings.starts[1:-1])
    square_metres = [ellipsoid.polygon_area_perimeter(*outline.T)[0] for outline in outlines]
    return np.bincount(rings.owners, np.abs(square_metres) * rings.signs, count) / 1e6


def _map_factors(cells: Cells, indices: Array) -> Array:
    """Return the steradians in a unit of a projection's area, at cells given by flat index."""
    from scipy.interpolate import RectBivariateSpline

    system, y, x = cells.system, cells.grid.y, cells.grid.x
    assert system is not None

    def factors_at(points: Array) -> Array:
        east, north = (
            (system.to_sphere(points + step) - system.to_sphere(points - step)) / (2 * sum(step))
            for step in ((x.step / 8, 0), (0, y.step / 8))
        )
        return length(np.cross(east, north))

    rows, columns = np.divmod(indices, x.size)
    nodes = [spread_indices(each.min(), each.max() + 1, _FACTOR_NODES) for each in (rows, columns)]
    if len(indices) > _FACTOR_NODES**2 and min(map(len, nodes)) > 3:
        lines = [np.sort(axis.centres[at]) for axis, at in zip((y, x), nodes, strict=True)]
        factors = factors_at(mesh(*lines))
        # Towards the rim of a satellite's disc the factor grows without bound.
        if np.abs(np.diff(np.log(factors), 2, axis=0)).max() < 0.01:
            spline = RectBivariateSpline(lines[0], lines[1], factors, kx=1, ky=1)
            return np.asarray(spline.ev(y.centres[rows], x.centres[columns]))
    factors = factors_at(np.stack([x.centres[columns], y.centres[rows]], axis=1).astype(float))
    return np.nan_to_num(factors)
