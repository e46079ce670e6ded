"""One horizontal axis: its cell edges and areas, and how it is refined or coarsened."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_raindown._core.output.metadata import drop_attrs
from xr_raindown._core.types import Array

Kind = Literal["latitude", "longitude", "plane"]
_PARENT_ATTRS = re.compile("raindown_(parent_centres|parent_edges|split)")
_NOMINAL_COMMENT = "The cell's width was unknown, so this spacing is nominal."
_FLOAT32_EPS = float(np.finfo(np.float32).eps)


@dataclass(frozen=True)
class Axis:
    """Cells along one dimension. Edges are in the data's order, with longitudes unwrapped."""

    dim: Hashable
    #: The coordinate's name, or None where cells are only counted.
    name: Hashable | None
    kind: Kind
    centres: Array
    edges: Array
    #: Kilometres in a unit of the coordinate; along the equator for longitude.
    km: float | None = None
    #: The longitude, 0 or -180, to which the values jump back if they wrap in this axis.
    restart: float | None = None
    attrs: dict[Any, Any] = field(default_factory=dict)
    #: The centres that these cells were split from, and by how many.
    parents: tuple[Array, int] | None = None
    #: The centre after which cells are absent, if any are. Edges and areas are then wrong.
    hole: float | None = None

    @property
    def size(self) -> int:
        return len(self.centres)

    @property
    def descends(self) -> bool:
        return bool(self.edges[-1] < self.edges[0])

    @cached_property
    def step(self) -> float:
        """The typical width of a cell, in the coordinate's units."""
        return float(np.median(np.abs(np.diff(self.edges))))

    @property
    def periodic(self) -> bool:
        span = abs(self.edges[-1] - self.edges[0])
        return self.kind == "longitude" and bool(abs(span - 360) < 0.01 * self.step)

    @property
    def is_nominal(self) -> bool:
        """Whether the width was made up, for a lone cell with no bounds."""
        return self.attrs.get("comment") == _NOMINAL_COMMENT

    @property
    def origin(self) -> int:
        """The index of the lowest cell if the axis were extended to zero. It keys draws."""
        # Centres usually lie on whole or half steps. A quarter more keeps the floor safe for both.
        return int(np.floor(self.centres.min() / self.step + 0.25))

    def weights(self) -> Array:
        """Return numbers in proportion to the cells' areas, all 1 where these are equal."""
        if self.kind == "latitude":
            radians = np.deg2rad(self.edges)
            middles, halves = (radians[1:] + radians[:-1]) / 2, np.diff(radians) / 2
            bands: Array = np.abs(2 * np.cos(middles) * np.sin(halves))
            return bands
        widths = np.abs(np.diff(self.edges))
        return np.ones(self.size) if np.ptp(widths) < 1e-7 * self.step else widths

    def refine(self, factor: int) -> "Axis":
        """Split each cell into `factor` cells of equal width."""
        centres, edges = _subdivide(self.edges, factor)
        fine = replace(self, centres=centres, edges=edges, parents=None)
        if np.array_equal(fine.coarsen(factor, self.size).labels(), self.labels()):
            return fine._record_edges_if_needed()
        # Coarsening would not give these centres back, because of rounding or uneven cells.
        return fine._record_parent(self, factor)

    def coarsen(self, factor: int, size: int) -> "Axis":
        """Merge cells into `size` blocks of `factor`, trimming or extending the far end."""
        whole = self.resized(size * factor)
        centres = whole.centres.astype(np.float64).reshape(size, factor).mean(axis=1)
        edges = whole.edges[::factor]
        if self.kind == "latitude":
            centres = np.where(np.abs(centres) > 90, (edges[1:] + edges[:-1]) / 2, centres)
        if self.parents is not None and self.parents[1] == factor and len(self.parents[0]) >= size:
            centres = self.parents[0][:size]
        elif self.centres.dtype.kind == "f":
            centres = centres.astype(self.centres.dtype)
        return replace(self, centres=centres, edges=edges, parents=None)._record_edges_if_needed()

    def resized(self, size: int) -> "Axis":
        """Trim the far end, or continue it with cells as wide as the last."""
        if size <= self.size:
            return replace(self, centres=self.centres[:size], edges=self.edges[: size + 1])
        last = np.diff(self.centres if self.size > 1 else self.edges)[-1]
        further = last * np.arange(1, size - self.size + 1)
        edges = np.append(self.edges, self.edges[-1] + further)
        centres = np.append(self.centres, self.centres[-1] + further)
        return replace(self, centres=centres, edges=_clip_to_poles(edges, self.kind))

    def labels(self) -> Array:
        """Return the coordinate's values, with longitudes in the input's convention."""
        if self.restart is None:
            return self.centres
        turns = np.floor((self.centres - self.restart) / 360)
        labels: Array = (self.centres - 360 * turns).astype(self.centres.dtype)
        return labels

    def bounds(self) -> Array:
        turns = np.rint((self.labels() - self.centres) / 360)
        bounds: Array = np.stack([self.edges[:-1], self.edges[1:]], axis=1) + 360 * turns[:, None]
        return bounds

    def variable(self) -> xr.Variable:
        return xr.Variable([self.dim], self.labels(), self.attrs, {"_FillValue": None})

    def _record_parent(self, parent: "Axis", split: int) -> "Axis":
        """Record the cells in attributes, since a DataArray cannot carry bounds."""
        notes = {
            # NetCDF reads an attribute of one value back as a scalar.
            "raindown_parent_centres": parent.centres.squeeze()[()],
            "raindown_parent_edges": parent.edges,
            "raindown_split": split,
        }
        return replace(self, attrs=self.attrs | notes)

    def _record_edges_if_needed(self) -> "Axis":
        """Record the edges only if they do not follow from the centres."""
        if self.size > 1:
            guessed = _guess_edges(self.centres, self.kind)
            if np.allclose(guessed, self.edges, rtol=0, atol=1e-9 * self.step):
                return self
        return self._record_parent(self, 1)


def _subdivide(edges: Array, factor: int) -> tuple[Array, Array]:
    fine = edges[:-1, None] + np.diff(edges)[:, None] * np.arange(factor) / factor
    fine = np.append(fine, edges[-1])
    return (fine[1:] + fine[:-1]) / 2, fine


def _clip_to_poles(edges: Array, kind: Kind) -> Array:
    return edges.clip(-90, 90) if kind == "latitude" else edges


def _remove_jitter(values: Array) -> Array:
    """Remove the jitter of float32 storage from values that are evenly spaced."""
    values = values.astype(np.float64)
    even = np.linspace(values[0], values[-1], len(values))
    slack = min(2 * _FLOAT32_EPS * np.abs(values).max(), 0.1 * abs(even[1] - even[0]))
    return even if np.abs(values - even).max() <= slack else values


def _guess_edges(centres: Array, kind: Kind) -> Array:
    centres = _remove_jitter(centres)
    middles = (centres[1:] + centres[:-1]) / 2
    edges = np.concatenate(
        [[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]]
    )
    if kind == "latitude" and np.abs(edges[[0, -1]]).min() > 90 - 0.3 * abs(edges[1] - edges[0]):
        # Gaussian latitudes stop a little short of the poles that their cells reach.
        edges[[0, -1]] = np.sign(edges[[0, -1]]) * 90
    return _clip_to_poles(edges, kind)


def _unwrap(longitudes: Array) -> Array:
    turns = np.append(0, np.cumsum(np.rint(np.diff(longitudes.astype(np.float64)) / 360)))
    return longitudes - 360 * turns if turns.any() else longitudes


def _from_recorded_parent(axis: Axis, attrs: dict[Any, Any]) -> Axis | None:
    """Rebuild the cells that `Axis._record_parent` recorded, if these are still a run of them."""
    if not all(key in attrs for key in ("raindown_parent_centres", "raindown_parent_edges")):
        return None
    parents, split = np.atleast_1d(attrs["raindown_parent_centres"]), int(attrs["raindown_split"])
    centres, edges = _subdivide(np.asarray(attrs["raindown_parent_edges"], np.float64), split)
    centres = parents if split == 1 else centres
    if axis.size > 1 and (axis.centres[1] > axis.centres[0]) != (edges[1] > edges[0]):
        parents, centres, edges = parents[::-1], centres[::-1], edges[::-1]
    apart = centres - axis.centres[0]
    turns = np.rint(apart / 360) * (axis.kind == "longitude")
    first = int(np.abs(apart - 360 * turns).argmin())
    shift = 360 * turns[first]
    run = centres[first : first + axis.size] - shift
    if (
        len(run) < axis.size
        or np.abs(run - axis.centres).max() > 1e-6 * np.abs(np.diff(edges)).min()
    ):
        return None
    parents = parents[first // split :] - shift if shift else parents[first // split :]
    return replace(
        axis,
        edges=edges[first : first + axis.size + 1] - shift,
        parents=(parents, split) if first % split == 0 else None,
    )


def _edges_from_bounds(axis: Axis, bounds: Array) -> Array:
    bounds = bounds.astype(np.float64)
    if axis.kind == "longitude":
        bounds = bounds - 360 * np.trunc((bounds - axis.centres[:, None]) / 180.001).clip(-1, 1)
    descends = axis.centres[-1] < axis.centres[0]
    near, far = np.sort(bounds, axis=1).T[:: -1 if descends else 1]
    widths = np.abs(far - near)
    outside = np.abs(axis.centres - (near + far) / 2) > 0.51 * widths
    if (
        not widths.min() > 0
        or outside.any()
        or (np.abs(near[1:] - far[:-1]) > 0.05 * widths[1:]).any()
    ):
        raise ValueError(
            f"The bounds of {axis.name!r} do not join up around its values, as after a strided "
            "selection or a change of coordinates. Correct them, or drop the bounds variable "
            "to put cell edges midway between the centres."
        )
    return _clip_to_poles(_remove_jitter(np.append(near, far[-1])), axis.kind)


def _check_centres(name: Hashable, centres: Array, kind: Kind) -> None:
    steps = np.diff(centres.astype(np.float64))
    if not np.isfinite(centres).all() or not ((steps > 0).all() or (steps < 0).all()):
        raise ValueError(
            f"The coordinate {name!r} must rise or fall steadily, with no repeat, NaN or jump. "
            f"Order it with ds.sortby({name!r}), and drop any repeats."
        )
    if kind == "latitude" and np.abs(centres).max() > 90.001:
        raise ValueError(
            f"{name!r} reads as latitude but reaches {np.abs(centres).max():g}. If it is a "
            "distance, set its units to 'km' or 'm' and remove its standard_name."
        )


def _find_hole(centres: Array) -> float | None:
    """Return the centre after which a regular axis skips cells, if it does."""
    steps = np.abs(np.diff(centres.astype(np.float64)))
    cells = steps / steps.min()
    is_long = cells > 1.5
    if not is_long.any() or not np.allclose(cells, np.rint(cells), atol=0.01):
        return None
    # A stretched grid widens towards its ends. A hole has ordinary cells beside it.
    ordinary = np.flatnonzero(~is_long)
    is_hole = (is_long.sum() == 1 and len(cells) > 2) or is_long[ordinary[0] : ordinary[-1]].any()
    if is_hole or (is_long.mean() < 0.3 and cells.max() > 2.5):
        return float(centres[cells.argmax()])
    return None


def read_axis(
    dim: Hashable,
    name: Hashable,
    *,
    kind: Kind,
    km: float | None,
    values: Array,
    attrs: dict[Any, Any],
    bounds: Array | None,
) -> Axis:
    """Describe a coordinate. A lone cell with no bounds gets a nominal width."""
    values = values.astype(values.dtype.newbyteorder("=") if values.dtype.kind != "u" else np.int64)
    centres = _unwrap(values) if kind == "longitude" else values
    _check_centres(name, centres, kind)
    restart = None if centres is values else -180.0 if values.min() < 0 else 0.0
    lone = _clip_to_poles(float(centres[0]) + np.array([-0.5, 0.5]), kind)
    axis = Axis(
        dim, name, kind, centres, lone, km, restart, drop_attrs(drop_attrs(attrs), _PARENT_ATTRS)
    )
    if attrs.get("comment") == _NOMINAL_COMMENT:
        axis = replace(axis, km=None)
    recorded = _from_recorded_parent(axis, attrs)
    if bounds is not None:
        edges = _edges_from_bounds(axis, bounds)
        agrees = recorded and np.allclose(recorded.edges, edges, rtol=0, atol=1e-3 * recorded.step)
        return recorded if recorded and agrees else replace(axis, edges=edges)
    if recorded:
        return recorded
    if axis.size == 1:
        return replace(axis, km=None, attrs=axis.attrs | {"comment": _NOMINAL_COMMENT})
    return replace(axis, edges=_guess_edges(centres, kind), hole=_find_hole(centres))


def counted_axis(dim: Hashable, size: int) -> Axis:
    """Describe a dimension with no coordinate, whose cells are taken as equal."""
    return Axis(dim, None, "plane", np.arange(size) + 0.5, np.arange(size + 1.0))
