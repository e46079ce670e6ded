"""Coordinate systems, which take points to the sphere and back."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xr_raindown._core.types import Array
from xr_raindown._remap.sphere import to_degrees, to_vectors

#: Rotations that were recovered from float32 coordinates agree to this many radians.
_SAME_ROTATION = 2e-6


@dataclass(frozen=True, eq=False)
class System:
    """What (x, y) points mean. By default they are longitude and latitude on WGS 84."""

    #: Its rows are the axes of a rotated sphere, in the true one.
    rotation: Array | None = None
    #: A ``pyproj.CRS``, for a projection or another datum.
    crs: Any = None
    #: The units of `crs` in one unit of x, and of y.
    scale: tuple[float, float] = (1.0, 1.0)

    @property
    def is_angular(self) -> bool:
        return self.crs is None or bool(self.crs.is_geographic)

    @property
    def is_rotated(self) -> bool:
        return self.rotation is not None or bool(
            self.crs and self.is_angular and self.crs.is_derived
        )

    @cached_property
    def _transformer(self) -> Any:
        import pyproj

        return pyproj.Transformer.from_crs(self.crs, "EPSG:4326", always_xy=True)

    def to_sphere(self, points: Array) -> Array:
        """Return (..., 3) vectors for (..., 2) points, with NaN where a projection has none."""
        x, y = points[..., 0], points[..., 1]
        if self.crs is not None:
            x, y = self._transformer.transform(x * self.scale[0], y * self.scale[1])
        vectors = to_vectors(x, y)
        return vectors if self.rotation is None else _rotated(vectors, self.rotation.T)

    def from_sphere(self, vectors: Array) -> Array:
        """Undo `to_sphere`."""
        points = to_degrees(vectors if self.rotation is None else _rotated(vectors, self.rotation))
        if self.crs is None:
            return points
        x, y = self._transformer.transform(points[..., 0], points[..., 1], direction="INVERSE")
        points = np.stack([x, y], axis=-1) / self.scale
        return np.where(np.isfinite(points), points, np.nan)

    def matches(self, other: "System") -> bool:
        """Whether the two differ at most in their units."""
        if self.crs is not None and other.crs is not None:
            return bool(self.crs.equals(other.crs, ignore_axis_order=True))
        if self.crs is not None or other.crs is not None:
            return False
        ours, theirs = (np.eye(3) if s.rotation is None else s.rotation for s in (self, other))
        return bool(np.abs(ours - theirs).max() < _SAME_ROTATION)


def system_of(crs: Any, scale: tuple[float, float] = (1.0, 1.0)) -> System:
    """Return the system of a ``pyproj.CRS``."""
    if crs.equals("EPSG:4326", ignore_axis_order=True):
        return System()
    return System(crs=crs, scale=scale)


def _rotated(vectors: Array, rotation: Array) -> Array:
    # BLAS may round a point by its place in the array, and neighbours must agree on their edge.
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.stack([row[0] * x + row[1] * y + row[2] * z for row in rotation], axis=-1)


def pole_rotation(latitude: float, longitude: float, grid_longitude: float) -> Array:
    """Return the rotation for a pole at these degrees.

    The true pole lies at `grid_longitude` in the rotated system, as in CF.
    """
    pole = to_vectors(np.array(longitude), np.array(latitude))
    to_true_pole = to_vectors(np.array(longitude + 180), np.array(90 - abs(latitude)))
    if latitude < 0:
        to_true_pole[:2] *= -1
    across = np.cross(pole, to_true_pole)
    cos, sin = np.cos(np.deg2rad(grid_longitude)), np.sin(np.deg2rad(grid_longitude))
    return np.stack([cos * to_true_pole - sin * across, sin * to_true_pole + cos * across, pole])


def fitted_rotation(rotated: Array, true: Array) -> Array:
    """Return the rotation that best takes (n, 3) true points to rotated ones (Kabsch, 1976)."""
    left, _, right = np.linalg.svd(rotated.T @ true)
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    return np.asarray(left @ right)
