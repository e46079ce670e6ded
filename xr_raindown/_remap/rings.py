"""Closed outlines of cells and polygons, and their course in another coordinate system."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xr_raindown._core.types import Array
from xr_raindown._remap.sphere import Cap, length, triangle_areas, wrapped

#: An edge is halved until no part strays from its chord by more than this share of the edge.
_TOLERANCE = 2.5e-4
#: On a cylinder it is also halved until no part spans more degrees of longitude than this. The
#: middle says little about a long edge, or about one that passes close to a pole.
_WIDEST_PART = 4.0
_MAX_HALVINGS = 22
#: A jump of so many times a chart's noise is a cut in the map. A smaller one is where PROJ
#: changes from one shift of datum to another.
_CUT = 1e6


class Rings(NamedTuple):
    """Outlines, end to end. Each repeats its first point as its last, and may run either way."""

    points: Array
    #: The index of each ring's first point, with one more entry for the end of the last ring.
    starts: Array
    #: The cell or region that each ring belongs to.
    owners: Array
    #: 1 for an outer ring, and -1 for a hole.
    signs: Array

    @classmethod
    def of_cells(cls, corners: Array, owners: Array) -> "Rings":
        """Return the outlines of (cell, 4, coordinate) corners."""
        points = corners[:, [0, 1, 2, 3, 0]].reshape(-1, corners.shape[-1])
        return cls(points, 5 * np.arange(len(owners) + 1), owners, np.ones(len(owners)))

    def reduce(self, operation: np.ufunc, values: Array) -> Array:
        """Reduce values at the points to one for each ring."""
        return operation.reduceat(values, self.starts[:-1], axis=0)

    def spread(self, values: Array) -> Array:
        """Repeat one value for each ring at each of its points."""
        return np.repeat(values, np.diff(self.starts), axis=0)

    def select(self, keep: Array) -> "Rings":
        if keep.all():
            return self
        starts = np.append(0, np.cumsum(np.diff(self.starts)[keep]))
        return Rings(self.points[self.spread(keep)], starts, self.owners[keep], self.signs[keep])

    def are_finite(self) -> Array:
        return np.asarray(self.reduce(np.logical_and, np.isfinite(self.points)).all(axis=1))

    def following(self) -> Array:
        """Return the point after each. A ring's last point is followed by itself."""
        following = np.roll(self.points, -1, axis=0)
        following[self.starts[1:] - 1] = self.points[self.starts[1:] - 1]
        return following

    def steradians(self) -> Array:
        """Return the area of each ring on the sphere, which is negative if it runs clockwise."""
        first = self.spread(self.points[self.starts[:-1]])
        return self.reduce(np.add, triangle_areas(first, self.points, self.following()))

    def moments(self) -> Array:
        """Return the integral of position over each ring on the sphere, signed as its area.

        That is half the sum of its edges' normals, each as long as its edge.
        """
        first, following = self.spread(self.points[self.starts[:-1]]), self.following()
        arcs = 2 * np.arcsin(length(following - self.points) / 2)
        # The chords' part is summed about a point of the ring, to keep the digits of a small one.
        chords = np.cross(self.points - first, following - first)
        excess = np.cross(self.points, following) * (1 / np.sinc(arcs / np.pi) - 1)[:, None]
        return self.reduce(np.add, chords + excess) / 2

    def caps(self) -> Cap:
        """Return a cap around each ring on the sphere."""
        centres = (self.reduce(np.minimum, self.points) + self.reduce(np.maximum, self.points)) / 2
        centres /= length(centres)[:, None]
        return Cap(centres, self.reduce(np.maximum, length(self.points - self.spread(centres))))


class Chart(NamedTuple):
    """A space in which overlaps are measured, and the way into it."""

    project: Callable[[Array], Array]
    #: A distance in the chart that is no more than rounding.
    noise: float
    #: Whether its points are a longitude in degrees and the sine of a latitude.
    is_cylindrical: bool = False

    def offset(self, origins: Array, ends: Array) -> Array:
        offsets: Array = ends - origins
        if self.is_cylindrical:
            offsets[:, 0] = wrapped(offsets[:, 0])
        return offsets

    def distance(self, origins: Array, offsets: Array) -> Array:
        """Return about the length of `offsets`. On a cylinder it is in radians of the sphere."""
        if not self.is_cylindrical:
            return length(offsets)
        sines = origins[:, 1], origins[:, 1] + offsets[:, 1]
        before, after = (np.sqrt(np.maximum(1 - sine * sine, 0)) for sine in sines)
        east = before * after * np.deg2rad(offsets[:, 0]) ** 2
        return np.asarray(np.sqrt(east + (after - before) ** 2 + offsets[:, 1] ** 2))


def trace(rings: Rings, chart: Chart) -> Rings:
    """Return `rings` in `chart`, with points added where their straight edges become curves.

    Two rings that share an edge get the same points on it, so they leave no gap. A ring that
    meets a cut in the chart, or leaves it, holds NaN.
    """
    corners = chart.project(rings.points)
    firsts = np.delete(np.arange(len(corners)), rings.starts[1:] - 1)
    # The parts of edges that are still to be tested: their ends, here and in the chart.
    a, b = rings.points[firsts], rings.points[firsts + 1]
    chart_a, chart_b = corners[firsts], corners[firsts + 1]
    # A point's place is the index of its edge's first corner, plus how far along the edge it lies.
    place = firsts + 0.5
    points, places = [corners], [np.arange(len(corners), dtype=float)]
    for halving in range(_MAX_HALVINGS + 1):
        middle = (a + b) / 2
        chart_middle = chart.project(middle)
        to_a, to_b = chart.offset(chart_middle, chart_a), chart.offset(chart_middle, chart_b)
        if halving == 0:
            edges = chart.distance(chart_middle, to_a) + chart.distance(chart_middle, to_b)
            tolerance = np.maximum(_TOLERANCE * edges, chart.noise)
        to_chord = (to_a + to_b) / 2
        error = chart.distance(chart_middle, to_chord)
        is_curved = error > tolerance
        if chart.is_cylindrical:
            wide = np.flatnonzero(np.abs(to_a[:, 0]) + np.abs(to_b[:, 0]) > _WIDEST_PART)
            halves = (chart.distance(chart_middle[wide], to[wide]) for to in (to_a, to_b))
            is_curved[wide] |= sum(halves) > 2 * chart.noise
        # A parabola holds 4/3 of the area of the triangle within it. So moving the middle out by
        # a third gives two straight lines the area of the curve.
        added = np.where(is_curved[:, None], chart_middle, chart_middle - to_chord / 3)
        if halving == _MAX_HALVINGS:
            added[error > _CUT * chart.noise] = np.nan
        points.append(added)
        places.append(place)
        curved = np.flatnonzero(is_curved)
        if not len(curved):
            break
        a, b = _halves(a[curved], middle[curved], b[curved])
        chart_a, chart_b = _halves(chart_a[curved], chart_middle[curved], chart_b[curved])
        quarter = 0.25 / 2**halving
        place = np.concatenate([place[curved] - quarter, place[curved] + quarter])
        tolerance = np.tile(tolerance[curved], 2)
    place = np.concatenate(places)
    order = np.argsort(place, kind="stable")
    starts = np.searchsorted(place[order], rings.starts)
    return rings._replace(points=np.concatenate(points)[order], starts=starts)


def _halves(first: Array, middle: Array, last: Array) -> tuple[Array, Array]:
    return np.concatenate([first, middle]), np.concatenate([middle, last])
