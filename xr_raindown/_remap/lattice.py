"""Overlaps of rings with the cells of a grid, in a chart where those cells are rectangles.

By Green's theorem, the area that a ring holds in a cell is a sum over its edges. So nothing is
clipped, and the cost is that of the outline plus one pass over the cells around it.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from xr_raindown._core.numerics.jit import inline, kernel
from xr_raindown._core.space.grid import Grid
from xr_raindown._core.types import Array
from xr_raindown._remap.intervals import in_data_order, rising_edges
from xr_raindown._remap.rings import Chart, Rings, trace
from xr_raindown._remap.weights import SLIVER, Overlaps, check_size

#: Longitudes are laid out for these turns, so that a ring may cross the seam or go round a pole.
_TURNS = np.arange(-2, 3)
#: In radians. Near a pole, the sine of a latitude tells places no closer than this apart.
_SPHERE_NOISE = 3e-8


@inline
def _cell_at(edges: Array, low: int, high: int, value: float) -> int:
    """Return the last cell from `low` to `high` that starts at or below `value`, or `low` - 1."""
    while low < high:
        middle = (low + high) // 2
        if edges[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low - 1


@kernel
def _integrate(
    points: Array,
    starts: Array,
    poles: Array,
    x_edges: Array,
    y_edges: Array,
    windows: Array,
    passing: Array,
    areas: Array,
) -> None:
    """Find the signed area of each ring in each cell of its window.

    Parameters
    ----------
    points : (point, 2) float64
        x and y, in the units of the edges.
    starts : (ring + 1,) int64
        Each ring's first point.
    poles : (ring,) float64
        The y along which to close a ring that ends a turn from where it began.
    x_edges, y_edges : (column + 1,) and (row + 1,) float64
        Rising edges of the cells.
    windows : (ring, 5) int64
        The first row, the row past the last, the same for columns, and the place in `areas`.
    passing : (largest window,) float64
        Work space: for each cell, the x that edges cover in the row above it.
    areas : (cell of a window,) float64
        Output, which starts as zero. It is positive for a clockwise ring.
    """
    for ring in range(len(windows)):
        bottom, top = windows[ring, 0], windows[ring, 1]
        left, right = windows[ring, 2], windows[ring, 3]
        width, offset = right - left, windows[ring, 4]
        if top == bottom or width == 0:
            continue
        for cell in range((top - bottom) * width):
            passing[cell] = 0.0
        last = starts[ring + 1] - 1
        for point in range(starts[ring], last + 1):
            if point < last:
                x0, y0 = points[point, 0], points[point, 1]
                x1, y1 = points[point + 1, 0], points[point + 1, 1]
            else:
                x0, y0, x1, y1 = points[last, 0], poles[ring], points[starts[ring], 0], poles[ring]
            if x0 == x1:
                continue
            direction = 1.0
            if x1 < x0:
                direction, x0, y0, x1, y1 = -1.0, x1, y1, x0, y0
            slope = (y1 - y0) / (x1 - x0)
            column = max(_cell_at(x_edges, left, right, x0), left)
            while column < right and x_edges[column] < x1:
                west, east = max(x0, x_edges[column]), min(x1, x_edges[column + 1])
                run = direction * max(east - west, 0.0)
                y_west, y_east = y0 + slope * (west - x0), y0 + slope * (east - x0)
                low, high = min(y_west, y_east), max(y_west, y_east)
                row = _cell_at(y_edges, bottom, top + 1, low)
                if row > bottom:
                    passing[(row - 1 - bottom) * width + column - left] += run
                row = max(row, bottom)
                while row < top and y_edges[row] < high:
                    # The mean height of the edge over the row's floor, held within the row.
                    floor, ceiling = y_edges[row], y_edges[row + 1]
                    enters, leaves = max(low, floor), min(high, ceiling)
                    height = low - floor
                    if high > low:
                        within = (leaves - enters) * ((enters - floor) + (leaves - floor)) / 2
                        height = (within + (high - leaves) * (ceiling - floor)) / (high - low)
                    areas[offset + (row - bottom) * width + column - left] += run * height
                    row += 1
                column += 1
        # An edge covers the whole height of every cell below it.
        for row in range(top - 1, bottom - 1, -1):
            for cell in range((row - bottom) * width, (row - bottom + 1) * width):
                if row < top - 1:
                    passing[cell] += passing[cell + width]
                areas[offset + cell] += passing[cell] * (y_edges[row + 1] - y_edges[row])


class Lattice:
    """A grid with 1-D axes, in its own plane or on the equal-area cylinder of its sphere."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.is_spherical = grid.y.kind == "latitude"
        self._y_edges, self._x_edges = rising_edges(grid.y), rising_edges(grid.x)
        self._west = self._x_edges[0]
        self._rows = in_data_order(np.arange(grid.y.size), grid.y)
        self._columns = in_data_order(np.arange(grid.x.size), grid.x)
        if self.is_spherical:
            self._y_edges = np.sin(np.deg2rad(self._y_edges))
            self._x_edges = np.maximum.accumulate((self._x_edges + 360 * _TURNS[:, None]).ravel())
            # The column -1 is what lies between one turn and the next.
            self._columns = np.tile(np.append(self._columns, -1), len(_TURNS))[:-1]

    @cached_property
    def _sides(self) -> tuple[Array, Array]:
        widths = np.diff(self._x_edges[: self.grid.x.size + 1])
        return np.diff(self._y_edges)[self._rows], widths[self._columns[: self.grid.x.size]]

    def cell_areas(self, cells: Array) -> Array:
        """Return the areas in the chart of these cells, by flat index."""
        rows, columns = np.divmod(cells, self.grid.x.size)
        return np.asarray(self._sides[0][rows] * self._sides[1][columns])

    def trace(self, rings: Rings, to_axes: Callable[[Array], Array]) -> Rings:
        """Return rings in the chart, given the way from their points to the grid's x and y."""
        if not self.is_spherical:
            return trace(rings, Chart(to_axes, noise=1e-6 * self.grid.x.step))

        def project(points: Array) -> Array:
            degrees = to_axes(points)
            return np.stack([degrees[:, 0], np.sin(np.deg2rad(degrees[:, 1]))], axis=1)

        return trace(rings, Chart(project, noise=_SPHERE_NOISE, is_cylindrical=True))

    def _unwrap(self, rings: Rings) -> None:
        """Make each ring's longitudes continuous, from a start in the grid's own turn."""
        x, first = rings.points[:, 0], rings.starts[:-1]
        turns = np.append(0, np.cumsum(np.rint(np.diff(x) / 360)))
        x -= 360 * (turns + rings.spread((x[first] - self._west) // 360 - turns[first]))
        np.clip(rings.points[:, 1], -1, 1, out=rings.points[:, 1])

    def overlaps(self, rings: Rings) -> tuple[Overlaps, Array]:
        """Return the overlaps of traced rings, as targets, with cells, and each ring's area.

        Areas are in the chart's units, and those of holes are negative. `rings` is changed.
        """
        if self.is_spherical:
            self._unwrap(rings)
        first, last = rings.points[rings.starts[:-1]], rings.points[rings.starts[1:] - 1]
        turn = last[:, 0] - first[:, 0]
        poles = np.where(turn != 0, np.sign(rings.reduce(np.add, rings.points[:, 1])), first[:, 1])
        following = rings.following()
        heights = (rings.points[:, 1] + following[:, 1]) / 2 - rings.spread(poles)
        signed = rings.reduce(np.add, (following[:, 0] - rings.points[:, 0]) * heights)

        low, high = rings.reduce(np.minimum, rings.points), rings.reduce(np.maximum, rings.points)
        bottom, top = _span(
            self._y_edges, np.minimum(low[:, 1], poles), np.maximum(high[:, 1], poles)
        )
        left, right = _span(self._x_edges, low[:, 0], high[:, 0])
        sizes = (top - bottom) * (right - left)
        check_size(sizes.sum())
        offsets = np.cumsum(sizes) - sizes
        areas = np.zeros(sizes.sum())
        windows = np.stack([bottom, top, left, right, offsets], axis=1)
        passing = np.empty(sizes.max())
        edges = self._x_edges, self._y_edges
        _integrate(rings.points, rings.starts, poles, *edges, windows, passing, areas)

        found = np.flatnonzero(areas)
        ring = np.repeat(np.arange(len(sizes)), sizes)[found]
        rows, columns = np.divmod(found - offsets[ring], (right - left)[ring])
        rows, columns = self._rows[rows + bottom[ring]], self._columns[columns + left[ring]]
        on_grid = columns >= 0
        ring, cells = ring[on_grid], (rows * self.grid.x.size + columns)[on_grid]
        areas = areas[found[on_grid]] * np.sign(signed)[ring]
        if turn.any():
            # A ring round a pole may meet a cell in two turns, and in one with a negative area.
            n_cells = self.grid.y.size * self.grid.x.size
            pairs, index = np.unique(ring * n_cells + cells, return_inverse=True)
            (ring, cells), areas = np.divmod(pairs, n_cells), np.bincount(index, areas)
        kept = areas > SLIVER * np.minimum(self.cell_areas(cells), np.abs(signed)[ring])
        ring = ring[kept]
        overlaps = Overlaps(rings.owners[ring], cells[kept], areas[kept] * rings.signs[ring])
        return overlaps, np.abs(signed) * rings.signs


def _span(edges: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Return the first cell that each interval meets, and the one past the last."""
    first = (np.searchsorted(edges, low, side="right") - 1).clip(0, len(edges) - 1)
    return first, np.searchsorted(edges, high).clip(first, len(edges) - 1)
