"""A grid's cells and their place on the Earth, in tiles that are small enough to work on."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from xr_raindown._core.space.axis import Axis
from xr_raindown._core.space.grid import EARTH_RADIUS_KM, Grid, interpolate_points
from xr_raindown._core.types import Array
from xr_raindown._remap.intervals import rising_edges
from xr_raindown._remap.rings import Rings
from xr_raindown._remap.sphere import Cap, length, normalised
from xr_raindown._remap.systems import System

Tile = tuple[slice, slice]

#: Cells along a tile's side. The arrays of such a tile stay in the processor's cache.
_TILE = 48
#: A projected cell is split to this size, at which great circles give its area to 1e-6.
_STRAIGHT_KM = 10.0


def spread_indices(start: int, stop: int, count: int) -> Array:
    """Return up to `count` indices from `start` to just before `stop`, with both ends."""
    return np.unique(np.linspace(start, stop - 1, count).round().astype(np.int64))


def mesh(y: Array, x: Array) -> Array:
    """Return the (y, x, 2) points, each as x and then y."""
    return np.stack(np.meshgrid(x, y), axis=-1).astype(np.float64)


@dataclass(frozen=True, eq=False)
class Cells:
    """A grid, placed by the system of its axes, by 2-D coordinates, or not at all."""

    grid: Grid
    #: "the rain" or "the target", for messages.
    label: str
    #: What the axes mean, if that is known.
    system: System | None = None
    #: Otherwise, the (y, x, 3) centres of a curvilinear grid.
    centres: Array | None = None
    #: Its (y, x, 4, 3) corners, if it has bounds.
    corners: Array | None = None
    #: The attributes of a grid mapping that could not be read.
    unread_mapping: Mapping[Any, Any] | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.grid.y.size, self.grid.x.size

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_placed(self) -> bool:
        return self.system is not None or self.centres is not None

    @property
    def is_spherical(self) -> bool:
        """Whether the cells lie between the meridians and parallels of some pole."""
        return self.system is not None and self.grid.y.kind == "latitude"

    def require_place(self) -> None:
        if self.is_placed:
            return
        problem = "it has no grid mapping"
        if self.unread_mapping:
            problem = "its grid mapping is not valid CF for its axes"
        whose = "ds" if self.label == "the rain" else "target"
        raise ValueError(
            f"The CRS of {self.label} is unknown: {problem}, and it has no latitudes and "
            f"longitudes. State it with {whose}.rain.declare(crs=...), as in 'EPSG:2056'. If a "
            "DataArray left its grid mapping behind in a Dataset, pass that Dataset."
        )

    def centres_at(self, rows: Array, columns: Array) -> Array:
        """Return the (row, column, 3) centres of some cells."""
        if self.system is None:
            assert self.centres is not None
            return np.asarray(self.centres[np.ix_(rows, columns)])
        return self.system.to_sphere(mesh(self.grid.y.centres[rows], self.grid.x.centres[columns]))

    def _nodes(self, rows: Array, columns: Array) -> Array:
        """Return the (row, column, 3) points where these edges of the rows and columns cross."""
        if self.system is not None:
            return self.system.to_sphere(mesh(self.grid.y.edges[rows], self.grid.x.edges[columns]))
        if self.corners is not None:
            last_row, last_column = self.shape[0] - 1, self.shape[1] - 1
            return self.centres_at(rows.clip(max=last_row), columns.clip(max=last_column))
        return np.asarray(self._estimated_nodes[np.ix_(rows, columns)])

    @cached_property
    def _estimated_nodes(self) -> Array:
        """The (y + 1, x + 1, 3) corners of a curvilinear grid that has no bounds."""
        assert self.centres is not None
        rows, columns = (np.arange(size + 1) - 0.5 for size in self.shape)
        planes = interpolate_points(np.moveaxis(self.centres, -1, 0), rows, columns)
        nodes = normalised(np.moveaxis(planes, 0, -1))
        # The two ends of a grid that goes round the globe must meet exactly.
        gaps, widths = length(nodes[:, 0] - nodes[:, -1]), length(nodes[:, 0] - nodes[:, 1])
        if np.median(gaps) < 0.2 * np.median(widths):
            nodes[:, 0] = nodes[:, -1] = normalised(nodes[:, 0] + nodes[:, -1])
        return nodes

    def _cap_of(self, tile: Tile, count: int) -> Cap:
        rows, columns = (spread_indices(each.start, each.stop + 1, count) for each in tile)
        nodes = self._nodes(rows, columns)
        # With few distinct points, or some off the map, nothing bounds the rest.
        is_sure = np.isfinite(nodes).all() and (self.corners is None or min(nodes.shape[:2]) > 2)
        if self.is_spherical:
            is_sure &= np.abs(np.diff(self.grid.x.edges[columns])).max() <= 90
        return Cap.around(nodes) if is_sure else Cap(np.zeros(3), np.array(2.0))

    @cached_property
    def cap(self) -> Cap:
        return self._cap_of((slice(0, self.shape[0]), slice(0, self.shape[1])), 33)

    @cached_property
    def cell_km(self) -> float:
        """The typical distance across a cell."""
        rows, columns = (spread_indices(0, size, 9) for size in self.shape)
        if self.corners is not None:
            corners = self.corners[np.ix_(rows, columns)]
            diagonals = length(corners[..., 0, :] - corners[..., 2, :])
        else:
            diagonals = length(self._nodes(rows, columns) - self._nodes(rows + 1, columns + 1))
        known = diagonals[np.isfinite(diagonals)]
        return float(np.median(known)) * EARTH_RADIUS_KM / math.sqrt(2) if len(known) else 0.0

    def count_within(self, other: "Cells") -> float:
        """Estimate how many of these cells lie on `other`."""
        centres = self.centres_at(*(spread_indices(0, size, 64) for size in self.shape))
        inside = other.cap.meets(Cap(centres, np.zeros(())))
        if other.system is not None:
            points = other.system.from_sphere(centres)
            inside &= _is_on(other.grid.x, points[..., 0]) & _is_on(other.grid.y, points[..., 1])
        return float(inside.mean() * self.size)

    def may_meet(self, points: Array) -> bool:
        """Whether a shape with these (y, x, 3) points spread over it may meet the grid."""
        return next(self.tiles(Cap.around(points)), None) is not None

    def tiles(self, near: Cap, whole: Tile | None = None) -> Iterator[Tile]:
        """Yield the tiles that may meet any of some caps. Far parts are passed over whole."""
        whole = whole or (slice(0, self.shape[0]), slice(0, self.shape[1]))
        if not self._cap_of(whole, 9).meets(near).any():
            return
        if all(each.stop - each.start <= _TILE for each in whole):
            yield whole
            return
        for part in product(*map(_quarters, whole)):
            yield from self.tiles(near, (part[0], part[1]))

    def _owners(self, tile: Tile, split: int = 1) -> Array:
        rows, columns = (np.arange(each.start, each.stop).repeat(split) for each in tile)
        return np.asarray((rows[:, None] * self.shape[1] + columns).ravel())

    def _edges(self, tile: Tile, split: int = 1) -> Array:
        """Return the (y + 1, x + 1, 2) corners of a tile's cells, each cut into split x split."""
        lines = []
        for axis, each in zip((self.grid.y, self.grid.x), tile, strict=True):
            places = np.arange(each.start * split, each.stop * split + 1) / split
            edges = rising_edges(axis)[:: -1 if axis.descends else 1]
            lines.append(np.interp(places, np.arange(axis.size + 1), edges))
        return mesh(*lines)

    def outlines(self, tile: Tile) -> Rings:
        """Return a tile's cells as rings whose edges are straight, in what `to_sphere` takes."""
        if self.system is None:
            return self.on_sphere(tile)
        return Rings.of_cells(_corners(self._edges(tile)), self._owners(tile))

    def to_sphere(self, points: Array) -> Array:
        return normalised(points) if self.system is None else self.system.to_sphere(points)

    def on_sphere(self, tile: Tile) -> Rings:
        """Return a tile's cells as four-cornered rings on the sphere, less any off the map."""
        split = 1
        if self.system is not None:
            split = math.ceil(max(self.cell_km / _STRAIGHT_KM, 1))
            corners = _corners(self.system.to_sphere(self._edges(tile, split)))
        elif self.corners is not None:
            corners = self.corners[tile].reshape(-1, 4, 3)
        else:
            corners = _corners(self._nodes(*(np.arange(s.start, s.stop + 1) for s in tile)))
        known = np.isfinite(corners).all(axis=(1, 2))
        return Rings.of_cells(corners[known], self._owners(tile, split)[known])


def _is_on(axis: Axis, values: Array) -> Array:
    low, high = axis.edges.min(), axis.edges.max()
    if axis.kind == "longitude":
        values = low + (values - low) % 360
    return np.asarray((values >= low) & (values <= high))


def _quarters(whole: slice) -> list[slice]:
    """Split a run of cells into up to four, at multiples of a tile."""
    step = _TILE * math.ceil((whole.stop - whole.start) / _TILE / 4)
    return [slice(at, min(at + step, whole.stop)) for at in range(whole.start, whole.stop, step)]


def _corners(nodes: Array) -> Array:
    """Return the (cell, 4, coordinate) corners of the cells between (y, x, coordinate) nodes."""
    corners = np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=2)
    return corners.reshape(-1, 4, nodes.shape[-1])
