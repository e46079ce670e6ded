"""Overlaps of rings with four-cornered cells on the sphere, all with great circles for edges.

It serves where neither side is a lattice. Each cell is two triangles, which are convex, so the
clipping of Sutherland and Hodgman (1974) gives the right area for a ring of any shape.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from xr_raindown._core.numerics.jit import inline, kernel
from xr_raindown._core.types import Array
from xr_raindown._remap.rings import Rings
from xr_raindown._remap.sphere import Cap, length, normalised
from xr_raindown._remap.weights import SLIVER, Overlaps

Vector = tuple[float, float, float]

#: A longer ring is cut in two first, so that a cell is clipped only with the outline near it.
_MAX_POINTS = 200
_MAX_CUTS = 24


@inline
def _vector(points: Array, index: int) -> Vector:
    return points[index, 0], points[index, 1], points[index, 2]


@inline
def _minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def _volume(a: Vector, b: Vector, c: Vector) -> float:
    """Return the triple product, from differences, which keep the digits of a small triangle."""
    return _dot(a, _cross(_minus(b, a), _minus(c, a)))


@kernel
def _clip(ring: Array, count: int, a: Vector, b: Vector, out: Array) -> int:
    """Write the part of an open ring that lies left of the great circle from `a` to `b`."""
    normal, kept = _cross(a, _minus(b, a)), 0
    for index in range(count):
        here, there = _vector(ring, index), _vector(ring, index + 1 if index + 1 < count else 0)
        side, next_side = _dot(normal, _minus(here, a)), _dot(normal, _minus(there, a))
        if side >= 0:
            out[kept, 0], out[kept, 1], out[kept, 2] = here
            kept += 1
        if (side >= 0) != (next_side >= 0):
            part, step = side / (side - next_side), _minus(there, here)
            cut = here[0] + part * step[0], here[1] + part * step[1], here[2] + part * step[2]
            norm = np.sqrt(_dot(cut, cut))
            out[kept, 0], out[kept, 1], out[kept, 2] = cut[0] / norm, cut[1] / norm, cut[2] / norm
            kept += 1
    return kept


@kernel
def _intersect(
    points: Array, starts: Array, corners: Array, pairs: Array, scratch: Array, areas: Array
) -> None:
    """Find the area that each pair of a ring and a cell shares.

    Parameters
    ----------
    points : (point, 3) float64
        The rings, as unit vectors.
    starts : (ring + 1,) int64
        Each ring's first point.
    corners : (5 * cell, 3) float64
        The cells, as closed rings.
    pairs : (pair, 2) int64
        A ring and a cell.
    scratch : (2, 8 * longest ring, 3) float64
        Work space. Each of three cuts at most doubles the points.
    areas : (pair,) float64
        Output, in steradians. It is negative if the ring and the cell run opposite ways.
    """
    one, other = scratch[0], scratch[1]
    for pair in range(len(pairs)):
        ring, first = (
            points[starts[pairs[pair, 0]] : starts[pairs[pair, 0] + 1]],
            5 * pairs[pair, 1],
        )
        total = 0.0
        for second in range(first + 1, first + 3):
            a, b, c = (
                _vector(corners, first),
                _vector(corners, second),
                _vector(corners, second + 1),
            )
            volume = _volume(a, b, c)
            if volume == 0:
                continue
            if volume < 0:
                b, c = c, b
            count = _clip(ring, len(ring) - 1, a, b, one)
            count = _clip(one, count, b, c, other)
            count = _clip(other, count, c, a, one)
            for index in range(1, count - 1):
                a, b, c = _vector(one, 0), _vector(one, index), _vector(one, index + 1)
                half = np.arctan2(_volume(a, b, c), 1 + _dot(a, b) + _dot(b, c) + _dot(c, a))
                total += 2 * half if volume > 0 else -2 * half
        areas[pair] = total


class Patch:
    """Rings on the sphere that lie together, with what it takes to find their neighbours."""

    def __init__(self, rings: Rings) -> None:
        self.rings = rings
        self.caps = rings.caps()
        #: In steradians, and positive for a ring that runs anticlockwise.
        self.areas = rings.steradians()
        centre = self.caps.centre.mean(axis=0)
        self.cap = Cap(centre, (length(self.caps.centre - centre) + self.caps.radius).max())

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.caps.centre)

    def overlaps(self, cells: "Patch") -> Overlaps:
        """Return the steradians that these rings, as targets, share with four-cornered `cells`."""
        reach = self.caps.radius.max() + cells.caps.radius.max()
        near = self._tree.sparse_distance_matrix(cells._tree, reach, output_type="ndarray")
        near = near[near["v"] <= self.caps.radius[near["i"]] + cells.caps.radius[near["j"]]]
        ring, cell = near["i"].astype(np.int64), near["j"].astype(np.int64)
        areas = np.empty(len(near))
        scratch = np.empty((2, 8 * np.diff(self.rings.starts).max(), 3))
        pairs = np.stack([ring, cell], axis=1)
        _intersect(self.rings.points, self.rings.starts, cells.rings.points, pairs, scratch, areas)
        areas *= np.sign(self.areas)[ring] * np.sign(cells.areas)[cell]
        kept = areas > SLIVER * np.minimum(np.abs(self.areas)[ring], np.abs(cells.areas)[cell])
        ring, cell = ring[kept], cell[kept]
        signed = areas[kept] * self.rings.signs[ring]
        return Overlaps(self.rings.owners[ring], cells.rings.owners[cell], signed)


def _short_parts(ring: Array, cuts: int = 0) -> Iterator[Array]:
    """Cut a closed ring across its longest extent, until each part has few points."""
    if len(ring) <= _MAX_POINTS or cuts == _MAX_CUTS:
        yield ring
        return
    along = np.ptp(ring, axis=0).argmax()
    low, high = ring[ring[:, along].argmin()], ring[ring[:, along].argmax()]
    middle = normalised(low + high)
    ends = tuple(middle), tuple(normalised(middle + np.cross(middle, high - low)))
    for a, b in (ends, ends[::-1]):
        part = np.empty((2 * len(ring), 3))
        count = _clip(ring, len(ring) - 1, a, b, part)
        if count >= 3:
            part[count] = part[0]
            yield from _short_parts(part[: count + 1], cuts + 1)


def patches_of(rings: Rings) -> Iterator[Patch]:
    """Return a patch for each ring on the sphere, however many points it has."""
    for index, ring in enumerate(np.split(rings.points, rings.starts[1:-1])):
        parts = list(_short_parts(ring))
        starts = np.cumsum([0, *map(len, parts)])
        same = np.full(len(parts), index)
        yield Patch(Rings(np.concatenate(parts), starts, rings.owners[same], rings.signs[same]))
