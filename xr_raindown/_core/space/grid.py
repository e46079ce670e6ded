"""A horizontal grid, and the coordinates of the same region at another resolution."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.numerics.interpolation import cubic_weights
from xr_raindown._core.output.metadata import drop_attrs, reference_attr
from xr_raindown._core.parallel.chunking import Chunks, is_lazy, plan_chunks
from xr_raindown._core.rain.finding import geographic_role
from xr_raindown._core.space.axis import Axis
from xr_raindown._core.types import Array

#: On a sphere of the Earth's area.
KM_PER_DEGREE = 111.195
EARTH_RADIUS_KM = math.degrees(KM_PER_DEGREE)


@dataclass(frozen=True)
class Grid:
    """Two axes. On a rotated grid they are the rotated latitude and longitude."""

    y: Axis
    x: Axis

    @property
    def dims(self) -> tuple[Hashable, Hashable]:
        return self.y.dim, self.x.dim

    @property
    def cell_km(self) -> float | None:
        """The side of a square as large as a mean cell, or None where units are unknown."""
        if self.y.km is None or self.x.km is None:
            return None
        height = self.y.step * self.y.km
        if self.y.kind == "latitude":
            height = float(np.rad2deg(self.y.weights().mean())) * self.y.km
        return float(np.sqrt(height * self.x.step * self.x.km))

    def sides_km(self) -> tuple[xr.Variable, xr.Variable] | None:
        """Return each cell's height and mean width, or None where units are unknown."""
        if self.y.km is None or self.x.km is None:
            return None
        heights, widths = (np.abs(np.diff(axis.edges)) for axis in (self.y, self.x))
        shrink = (
            np.rad2deg(self.y.weights()) / heights if self.y.kind == "latitude" else 1 + 0 * heights
        )
        return (
            xr.Variable([self.y.dim], heights * self.y.km),
            xr.Variable(self.dims, np.outer(shrink, widths * self.x.km)),
        )


def interpolate_points(points: Array, rows: Array, columns: Array) -> Array:
    """Return (..., y, x) values at fractional rows and columns, by cubics."""
    for places in (rows, columns):
        nodes, weights = cubic_weights(places, points.shape[-2])
        terms = (points[..., n, :] * w[:, None] for n, w in zip(nodes.T, weights.T, strict=True))
        points = np.swapaxes(sum(terms, np.zeros(())), -1, -2)
    return points


def _interpolate(
    latitude: Array, longitude: Array, rows: Array, columns: Array, role: str
) -> Array:
    """Interpolate points on the sphere, so that poles and the date line need no care."""
    north, east = np.deg2rad(latitude, dtype=np.float64), np.deg2rad(longitude, dtype=np.float64)
    points = np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    points = interpolate_points(points, rows, columns)
    if role == "latitude":
        return np.asarray(np.rad2deg(np.arctan2(points[2], np.hypot(points[0], points[1]))))
    degrees: Array = np.rad2deg(np.arctan2(points[1], points[0]))
    return degrees % 360 if (longitude > 180).any() else degrees


def _resample(
    pair: list[xr.Variable], rows: Array, columns: Array, role: str, chunks: list[Chunks] | None
) -> Any:
    """Return latitude or longitude at these fractional places, lazily if given `chunks`."""
    if chunks is None:
        return _interpolate(pair[0].values, pair[1].values, rows, columns, role)
    import dask.array as da

    lead = [f"lead{axis}" for axis in range(pair[0].ndim - 2)]
    whole = (*[1] * len(lead), -1, -1)
    return da.blockwise(
        _interpolate,
        [*lead, "y", "x"],
        *(item for v in pair for item in (da.asarray(v.data).rechunk(whole), [*lead, "j", "i"])),
        da.from_array(rows, chunks=(chunks[0],)),
        ["y"],
        da.from_array(columns, chunks=(chunks[1],)),
        ["x"],
        role=role,
        concatenate=True,
        meta=np.empty((0,) * pair[0].ndim),
    )


def _mapped_coordinates(
    dataset: xr.Dataset, old: Grid, new: Grid, ratios: tuple[float, float], lazy: bool
) -> dict[Hashable, xr.Variable]:
    """Return 2-D latitude and longitude, and their corners, where `dataset` has them."""
    found = {
        geographic_role(name, variable): name
        for name, variable in reversed(list(dataset.variables.items()))
        if set(old.dims) <= set(variable.dims)
    }
    if "latitude" not in found or "longitude" not in found:
        return {}
    sources = {role: dataset.variables[found[role]] for role in ("latitude", "longitude")}
    dims = sources["latitude"].transpose(..., *old.dims).dims
    pair = [variable.transpose(*dims) for variable in sources.values()]
    chunks = None
    if lazy or any(is_lazy(variable.data) for variable in pair):
        chunks = plan_chunks([(new.y.size,), (new.x.size,)], item_bytes=64)

    def resample(role: str, dy: float = 0.5, dx: float = 0.5) -> xr.Variable:
        rows = (np.arange(new.y.size) + dy) * ratios[0] - 0.5
        columns = (np.arange(new.x.size) + dx) * ratios[1] - 0.5
        values = xr.Variable(dims, _resample(pair, rows, columns, role, chunks))
        return values.transpose(*sources[role].dims)

    corners = [(0, 0), (0, 1), (1, 1), (1, 0)]
    if old.y.descends != old.x.descends:
        corners.reverse()  # CF wants them anticlockwise
    made: dict[Hashable, xr.Variable] = {}
    for role, source in sources.items():
        made[found[role]] = resample(role)
        made[found[role]].attrs = drop_attrs(source.attrs)
        name = reference_attr(source, "bounds")
        if name in dataset.variables and dataset.variables[name].shape[-1] == len(corners):
            vertex = str(dataset.variables[name].dims[-1])
            stacked = xr.Variable.concat([resample(role, *corner) for corner in corners], vertex)
            made[name] = stacked.transpose(..., vertex)
            made[found[role]].attrs["bounds"] = name
    return made


def with_bounds(
    dataset: xr.Dataset, name: Hashable, coordinate: xr.Variable, bounds: Array
) -> dict[Hashable, xr.Variable]:
    """Return a coordinate and its bounds, under the names that `dataset` has for them."""
    bounds_name = reference_attr(dataset.variables[name], "bounds") or f"{name}_bnds"
    old = dataset.variables.get(bounds_name)
    pairs = [] if old is None else [d for d in old.dims if d != name and old.sizes[d] == 2]
    side = pairs[-1] if pairs else "bnds" if dataset.sizes.get("bnds", 2) == 2 else "bounds2"
    coordinate.attrs["bounds"] = bounds_name
    variable = xr.Variable([*coordinate.dims, side], bounds, encoding=coordinate.encoding)
    return {name: coordinate, bounds_name: variable}


def regridded_coordinates(
    dataset: xr.Dataset, old: Grid, new: Grid, ratios: tuple[float, float], lazy: bool
) -> Mapping[Hashable, xr.Variable]:
    """Return the coordinates and bounds of `new`, whose cells are `ratios` times as wide."""
    made = _mapped_coordinates(dataset, old, new, ratios, lazy)
    for axis, ratio in zip((new.y, new.x), ratios, strict=True):
        if axis.name is not None and ratio != 1:
            made |= with_bounds(dataset, axis.name, axis.variable(), axis.bounds())
    return made
