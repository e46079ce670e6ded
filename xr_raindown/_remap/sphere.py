"""Points on the unit sphere, as (..., 3) vectors."""

from typing import NamedTuple

import numpy as np

from xr_raindown._core.space.grid import EARTH_RADIUS_KM
from xr_raindown._core.space.sites import on_sphere
from xr_raindown._core.types import Array


def to_vectors(longitude: Array, latitude: Array) -> Array:
    """Return the points at these degrees. One that is not finite, or past a pole, gives NaN."""
    with np.errstate(invalid="ignore"):
        latitude = np.where(np.abs(latitude) <= 90.001, latitude, np.nan)
        return on_sphere(latitude, longitude) / EARTH_RADIUS_KM


def to_degrees(vectors: Array) -> Array:
    """Return (..., 2) longitude and latitude."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    radians = np.stack([np.arctan2(y, x), np.arctan2(z, np.sqrt(x * x + y * y))], axis=-1)
    return np.asarray(np.rad2deg(radians))


def length(vectors: Array) -> Array:
    """Return the norms along the last axis, sooner than ``numpy.linalg.norm`` does."""
    return np.asarray(np.sqrt(np.einsum("...i,...i", vectors, vectors)))


def normalised(vectors: Array) -> Array:
    """Return the points of the sphere that lie in these directions."""
    with np.errstate(invalid="ignore"):
        return np.asarray(vectors / length(vectors)[..., None])


def wrapped(degrees: Array) -> Array:
    """Return differences in longitude, taken the short way round."""
    return np.asarray(degrees - 360 * np.rint(degrees / 360))


def triangle_areas(a: Array, b: Array, c: Array) -> Array:
    """Return areas in steradians, positive if anticlockwise (Van Oosterom and Strackee, 1983)."""
    # Differences keep the digits of a small triangle.
    volume = np.einsum("...i,...i", a, np.cross(b - a, c - a))
    cosines = np.einsum("...i,...i", a, b + c) + np.einsum("...i,...i", b, c)
    return np.asarray(2 * np.arctan2(volume, 1 + cosines))


class Cap(NamedTuple):
    """Balls that hold shapes, to tell cheaply which shapes cannot meet."""

    centre: Array
    #: The chord from the centre to the farthest point. It is NaN around no points.
    radius: Array

    @classmethod
    def around(cls, vectors: Array) -> "Cap":
        """Return the cap around a shape, from (y, x, 3) points that are spread over it."""
        known = vectors[np.isfinite(vectors).all(axis=-1)]
        if not len(known):
            return cls(np.zeros(3), np.array(np.nan))
        # The shape may reach past its points, by less than they are apart.
        gaps = np.concatenate([length(np.diff(vectors, axis=axis)).ravel() for axis in (0, 1)])
        centre = known.mean(axis=0)
        radius = length(known - centre).max() + np.fmax.reduce(gaps, initial=0.0)
        return cls(centre, np.asarray(radius))

    def meets(self, other: "Cap") -> Array:
        return np.asarray(length(self.centre - other.centre) <= self.radius + other.radius)
