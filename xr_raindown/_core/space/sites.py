"""The places at which rain is given, as one flat list: a grid's cells, or stations."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.output.metadata import reference_attr
from xr_raindown._core.parallel.chunking import read_small
from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.finding import find_axis, geographic_role, is_rotated
from xr_raindown._core.rain.units import km_per_unit
from xr_raindown._core.space.grid import EARTH_RADIUS_KM
from xr_raindown._core.types import Array

_STATION_DIMS = ("station", "stations", "site", "gauge", "id", "location", "station_id")


def on_sphere(latitude: Array, longitude: Array) -> Array:
    """Return (..., 3) positions in km, whose distances are chords of the Earth."""
    north, east = np.deg2rad(np.broadcast_arrays(latitude, longitude), dtype=np.float64)
    unit = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    return np.asarray(np.stack(unit, axis=-1) * EARTH_RADIUS_KM)


@dataclass(frozen=True)
class Sites:
    """The dimensions of a field that are space, in the order in which they are flattened."""

    field: Field[Any]
    dims: tuple[Hashable, ...]

    @classmethod
    def of(cls, field: Field[Any]) -> "Sites":
        """Take a grid's y and x, or else the dimension that stations lie along."""
        if field.known_grid is not None:
            return cls(field, field.known_grid.dims)
        others = tuple(dim for dim in field.rain.dims if dim != field.time)
        placed = find_axis(field.rain, "Y") or find_axis(field.rain, "X")
        if placed and placed[0] != field.time:
            return cls(field, (placed[0],))
        named = [dim for dim in others if str(dim).lower() in _STATION_DIMS]
        return cls(field, tuple(named[:1]) or others)

    @classmethod
    def like(cls, field: Field[Any], other: "Sites") -> "Sites":
        """Do as `of`. Where nothing marks the stations' dimension, it has the name of `other`'s."""
        if not other.dims:
            return cls(field, ())
        sites = cls.of(field)
        return cls(field, other.dims) if set(other.dims) < set(sites.dims) else sites

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.field.rain.sizes[dim] for dim in self.dims)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dims_with_time(self) -> list[Hashable]:
        return [self.field.time, *self.dims]

    @property
    def other_dims(self) -> list[Hashable]:
        return [dim for dim in self.field.rain.dims if dim not in (self.field.time, *self.dims)]

    def _flat(self, variable: xr.Variable) -> Array:
        """Return a coordinate's value at each site."""
        others = [dim for dim in variable.dims if dim not in self.dims]
        if others and len(self.dims) == 1:
            # A table repeats a station's position in each row, and has none where it has no row.
            repeated = read_small(variable.transpose(*others, ...)).reshape(-1, *self.shape)
            return np.asarray(np.fmax.reduce(repeated))
        variable = variable.isel(dict.fromkeys(others, 0))
        loaded = xr.Variable(variable.dims, read_small(variable))
        return np.ravel(loaded.set_dims(dict(zip(self.dims, self.shape, strict=True))).values)

    def geographic(self) -> tuple[Array, Array] | None:
        """Return each site's true latitude and longitude, if the coordinates have them."""
        variables = self.field.dataset.variables
        bounds = {reference_attr(variable, "bounds") for variable in variables.values()}
        found = {
            geographic_role(name, variable): variable
            for name, variable in variables.items()
            if name not in bounds
            if set(variable.dims) & set(self.dims) or not self.dims
            if not is_rotated(name, variable.attrs)
        }
        if "latitude" not in found or "longitude" not in found:
            return None
        return self._flat(found["latitude"]), self._flat(found["longitude"])

    def planar(self) -> tuple[Array, Array] | None:
        """Return each site's y and x in their own units. A bare dimension is counted."""
        found = [find_axis(self.field.rain, axis) for axis in "YX"]
        lines = [self.field.rain[axis[1] or axis[0]].variable for axis in found if axis is not None]
        return (self._flat(lines[0]), self._flat(lines[1])) if len(lines) == 2 else None

    def positions(self) -> tuple[Array, bool] | None:
        """Return (site, coordinate) positions, and whether they are known to be in km."""
        grid, planar = self.field.known_grid, self.planar()
        if planar and grid and grid.y.kind == "latitude":
            return on_sphere(*planar), True
        if planar and grid and grid.y.km and grid.x.km:
            return np.stack([planar[0] * grid.y.km, planar[1] * grid.x.km], axis=1), True
        if geographic := self.geographic():
            return on_sphere(*geographic), True
        if planar is None:
            return None
        axes = [find_axis(self.field.rain, axis) for axis in "YX"]
        units = [self.field.rain[axis[1] or axis[0]].attrs.get("units") for axis in axes if axis]
        km = [km_per_unit(str(unit)) if unit else None for unit in units]
        return np.stack(planar, axis=1) * [size or 1.0 for size in km], None not in km

    def areas(self) -> Array:
        """Return numbers in proportion to the sites' areas: all 1 for stations."""
        grid = self.field.known_grid
        if grid is None:
            return np.ones(self.size)
        return np.outer(grid.y.weights(), grid.x.weights()).ravel()

    def labels(self) -> list[Array | None]:
        """Return each dimension's coordinate, where it has one."""
        if self.field.known_grid is not None:
            axes = (self.field.known_grid.y, self.field.known_grid.x)
            return [None if axis.name is None else axis.labels() for axis in axes]
        coords = self.field.rain.coords
        return [coords[dim].values if dim in coords else None for dim in self.dims]


def as_text(labels: Array) -> Array:
    """Return labels of any type as fixed-width text."""
    texts = [
        label.decode(errors="replace") if isinstance(label, bytes) else str(label)
        for label in labels.tolist()
    ]
    return np.array(texts)
