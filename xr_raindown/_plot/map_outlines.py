"""Put the outlines of catchments into the coordinates that a map is drawn in."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xr_raindown._core.rain.field import Field
from xr_raindown._core.space.align import locate_on_curved_grid
from xr_raindown._core.types import Array
from xr_raindown._plot.map_panels import Panel
from xr_raindown._remap.outlines import locate, rings_of, way_to_axes
from xr_raindown._remap.placing import place
from xr_raindown._remap.regions import Regions, read_regions
from xr_raindown._remap.sphere import wrapped


def outlines_on(panels: Sequence[Panel], polygons: Any) -> list[list[Array]]:
    """Return for each panel the (point, 2) x and y of every ring. NaN breaks a line."""
    regions = read_regions(polygons)
    fields = {id(panel.field): panel.field for panel in panels}
    lines = {key: _lines(field, regions) for key, field in fields.items()}
    return [lines[id(panel.field)] for panel in panels]


def _lines(field: Field[Any], regions: Regions) -> list[Array]:
    cells, grid = place(field, "the rain", with_datum=True), field.grid
    regions, system = locate(regions, cells)
    rings = rings_of(regions, system, in_pieces=False)
    if system is not None and (cells.system is None or cells.grid is not grid):
        # Only 2-D coordinates tie the drawn axes to the Earth.
        centres = cells.centres_at(*map(np.arange, cells.shape))
        _, index, near = locate_on_curved_grid(centres, system.to_sphere(rings.points))
        along = [
            np.interp(places + 0.5, np.arange(axis.size + 1), axis.edges, np.nan, np.nan)
            for places, axis in zip(index.T, (grid.y, grid.x), strict=True)
        ]
        points = np.where(near[:, None], np.stack(along[::-1], axis=1), np.nan)
    else:
        points = way_to_axes(system, cells)[0](rings.points)
    if grid.x.kind == "longitude":
        middle = (grid.x.edges[0] + grid.x.edges[-1]) / 2
        points[:, 0] = middle + wrapped(points[:, 0] - middle)
    # A line that leaves by one side of the map must not be drawn back across it.
    is_wide = cells.is_placed and cells.cap.radius > 1
    longest = np.ptp(grid.x.edges) / 2 if is_wide else 180 if cells.is_spherical else np.inf
    return [
        np.insert(line, np.flatnonzero(np.abs(np.diff(line[:, 0])) > longest) + 1, np.nan, axis=0)
        for line in np.split(points, rings.starts[1:-1])
    ]
