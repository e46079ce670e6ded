"""Read where a grid lies on the Earth, from its axes, grid mapping and 2-D coordinates."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.output.metadata import reference_attr
from xr_raindown._core.parallel.chunking import read_small
from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.finding import geographic_role, is_rotated
from xr_raindown._core.space import crs as mappings
from xr_raindown._core.space.axis import Axis, Kind, read_axis
from xr_raindown._core.space.grid import EARTH_RADIUS_KM, KM_PER_DEGREE, Grid
from xr_raindown._core.types import Array
from xr_raindown._remap.cells import Cells, mesh, spread_indices
from xr_raindown._remap.sphere import length, to_vectors, wrapped
from xr_raindown._remap.systems import System, fitted_rotation, pole_rotation, system_of

#: The most cells in a grid that only its 2-D coordinates place, all of which must be read.
MAX_CURVILINEAR = 20_000_000
#: A CRS and 2-D coordinates may differ by half a cell, or by this much for a shift of datum.
_DATUM_KM = 1.0
_POLE_ATTRS = ("grid_north_pole_latitude", "grid_north_pole_longitude")
#: In WKT or a PROJ string, these say that degrees are not the usual latitude and longitude.
_UNUSUAL_DEGREES = re.compile(r'(?i)PRIMEM\["(?!Greenwich|Reference)|pm=|ob_tran|DERIVING')


def find_mapping(field: Field[Any]) -> Hashable | None:
    """Return the name of the grid mapping. A file's only one counts, if nothing points at it."""
    name = mappings.mapping_name(field.dataset, field.name)
    if name is not None or mappings.mapping_attrs(field.dataset, field.name):
        return name
    lone = [
        key
        for key, variable in field.dataset.variables.items()
        if not variable.ndim and mappings.is_grid_mapping(variable)
    ]
    return lone[0] if len(lone) == 1 else None


def read_mapping(field: Field[Any]) -> Mapping[Any, Any]:
    """Return the attributes that state the grid's CRS, if any do."""
    if (name := find_mapping(field)) is not None:
        return field.dataset.variables[name].attrs
    return mappings.mapping_attrs(field.dataset, field.name)


def place(field: Field[Any], label: str, *, with_datum: bool = False) -> Cells:
    """Return the cells of a field's grid. `label` names it in messages.

    Latitudes and longitudes are taken for those of WGS 84, unless `with_datum`, which needs pyproj.
    """
    grid, mapping = field.grid, read_mapping(field)
    degrees = _Degrees.find(field, label)
    for axis in (grid.y, grid.x):
        is_unknown = degrees is None or degrees.bounds is None
        if axis.is_nominal or (axis.size == 1 and axis.name is None and is_unknown):
            raise ValueError(
                f"{axis.dim!r} of {label} has one cell and no bounds, so its width is unknown. "
                "Give it bounds, or select at least two cells."
            )
    system = None
    if mapping and grid.y.name is not None and grid.x.name is not None:
        is_angular = _is_angular(grid)
        system = _of_angles(grid, mapping, with_datum) if is_angular else _of_plane(grid, mapping)
    if degrees is None:
        named = reference_attr(field.rain.variable, "grid_mapping")
        is_doubtful = "rotated" in f"{named} {mapping.get('grid_mapping_name')}"
        if system is None and _are_true_degrees(grid, surely=is_doubtful):
            system = System()
        return Cells(grid, label, system, unread_mapping=mapping if system is None else None)
    if system is not None:
        cells = Cells(grid, label, system)
        apart = degrees.distance_km(cells)
        if apart > max(cells.cell_km / 2, _DATUM_KM):
            raise ValueError(
                f"The CRS of {label} puts its cells up to {apart:,.1f} km from their latitudes "
                "and longitudes. Correct it with ds.rain.declare(crs=...), or drop whichever of "
                "the grid mapping and the 2-D coordinates is wrong with ds.drop_vars."
            )
        return cells
    return degrees.as_rotated(grid) or degrees.as_cells(grid)


def _is_angular(grid: Grid) -> bool:
    return (grid.y.kind, grid.x.kind) == ("latitude", "longitude")


def _are_true_degrees(grid: Grid, *, surely: bool) -> bool:
    """Whether the axes may be the true latitude and longitude, or `surely` say that they are."""
    y = grid.y
    says_so = y.attrs.get("standard_name") == "latitude" or str(y.name).lower().startswith("lat")
    return _is_angular(grid) and not is_rotated(y.name, y.attrs) and (says_so or not surely)


def _of_plane(grid: Grid, mapping: Mapping[Any, Any]) -> System | None:
    """Return the system of projected axes, if the grid mapping gives one that suits them."""
    crs = mappings.read_crs(mapping, grid.x)
    if crs is None or crs.is_geographic or {grid.y.kind, grid.x.kind} != {"plane"}:
        return None
    scale = mappings.axis_scale(crs, grid.x), mappings.axis_scale(crs, grid.y)
    return system_of(crs, scale) if np.isfinite(scale).all() else None


def _of_angles(grid: Grid, mapping: Mapping[Any, Any], with_datum: bool) -> System | None:
    """Return the system of axes in degrees, if the grid mapping gives an unusual one."""
    # A file that was interpolated to true latitudes often keeps the mapping of its first grid.
    may_be_rotated = not _are_true_degrees(grid, surely=True)
    if all(key in mapping for key in _POLE_ATTRS):
        pole = [float(mapping.get(key, 0)) for key in (*_POLE_ATTRS, "north_pole_grid_longitude")]
        return System(rotation=pole_rotation(*pole)) if may_be_rotated else None
    text = mappings.crs_text(mapping)
    is_unusual = _UNUSUAL_DEGREES.search(text) or mapping.get("longitude_of_prime_meridian")
    crs = mappings.read_crs(mapping, grid.x) if is_unusual or (with_datum and text) else None
    if crs is None or not crs.is_geographic:
        return None
    suits = may_be_rotated if crs.is_derived else _are_true_degrees(grid, surely=False)
    return system_of(crs) if suits else None


class _Degrees:
    """A grid's 2-D latitude and longitude, which are read only as far as they are needed."""

    def __init__(self, pair: list[xr.Variable], bounds: list[xr.Variable] | None, label: str):
        self.pair, self.bounds, self.label = pair, bounds, label

    @classmethod
    def find(cls, field: Field[Any], label: str) -> "_Degrees | None":
        dims, variables = field.grid.dims, field.dataset.variables
        found = {
            geographic_role(name, variable): variable
            for name, variable in reversed(list(variables.items()))
            if set(dims) <= set(variable.dims) <= set(field.rain.dims)
            and not is_rotated(name, variable.attrs)
        }
        if "latitude" not in found or "longitude" not in found:
            return None
        pair = [found["longitude"], found["latitude"]]
        others = [dim for dim in field.rain.dims if dim not in dims]

        def at(variable: xr.Variable, index: int) -> xr.Variable:
            frame = variable.isel(dict.fromkeys(others, index), missing_dims="ignore")
            return frame.transpose(*dims, ...)

        corners = [variables.get(reference_attr(variable, "bounds")) for variable in pair]
        bounds = [
            at(each, 0) for each in corners if each is not None and set(dims) < set(each.dims)
        ]
        has_corners = [each.shape[2:] for each in bounds] == [(4,), (4,)]
        first = cls([at(each, 0) for each in pair], bounds if has_corners else None, label)
        if pair[0].ndim > 2:
            last = cls([at(each, -1) for each in pair], None, label)
            if not np.allclose(first.sample()[2], last.sample()[2], 0, 1e-6, equal_nan=True):
                raise ValueError(
                    f"The latitudes and longitudes of {label} change along {others}, as on a "
                    "moving nest. Remap each position of the grid on its own."
                )
        return first

    def sample(self) -> tuple[Array, Array, Array]:
        """Return a few rows and columns, and the centres there."""
        rows, columns = (spread_indices(0, size, 3) for size in self.pair[0].shape)
        return rows, columns, to_vectors(*(read_small(each[rows, columns]) for each in self.pair))

    def distance_km(self, cells: Cells) -> float:
        """Return how far `cells` lie from these coordinates, where both are known."""
        rows, columns, centres = self.sample()
        apart = length(cells.centres_at(rows, columns) - centres)
        return float(np.fmax.reduce(apart, axis=None, initial=0) * EARTH_RADIUS_KM)

    def as_rotated(self, grid: Grid) -> Cells | None:
        """Recover a rotated pole, as for a DataArray that has left its grid mapping behind."""
        if not _is_angular(grid):
            return None
        rows, columns, centres = self.sample()
        if not np.isfinite(centres).all():
            return None
        own = System().to_sphere(mesh(grid.y.centres[rows], grid.x.centres[columns]))
        rotation = fitted_rotation(own.reshape(-1, 3), centres.reshape(-1, 3))
        for system in (System(), System(rotation=rotation)):
            cells = Cells(grid, self.label, system)
            if self.distance_km(cells) < 0.01 * cells.cell_km:
                return cells
        return None

    def as_cells(self, grid: Grid) -> Cells:
        """Return the cells that these coordinates alone describe."""
        if self.pair[0].size > MAX_CURVILINEAR:
            raise ValueError(
                f"Only 2-D coordinates place {self.label}, and such a grid may have "
                f"{MAX_CURVILINEAR:,} cells. Select a part, or state its CRS with "
                "ds.rain.declare(crs=...)."
            )
        longitude, latitude = (read_small(each) for each in self.pair)
        bounds = None if self.bounds is None else [read_small(each) for each in self.bounds]
        is_mesh = (latitude == latitude[:, :1]).all() and (longitude == longitude[:1]).all()
        if is_mesh and min(latitude.shape) > 1:
            # Such cells lie between parallels, which are no great circles.
            lines: dict[Kind, Array] = {"latitude": latitude[:, 0], "longitude": longitude[0]}
            corners = [None, None] if bounds is None else [bounds[1][:, 0], bounds[0][0]]
            y, x = map(_axis_of_mesh, grid.dims, lines, lines.values(), corners)
            return Cells(Grid(y, x), self.label, System())
        centres = to_vectors(longitude, latitude)
        if bounds is not None:
            return Cells(grid, self.label, centres=centres, corners=to_vectors(*bounds))
        if not np.isfinite(centres).all():
            raise ValueError(
                f"Some latitudes or longitudes of {self.label} are missing, so its cells have no "
                "corners. Select a part that has them all, or state its CRS with "
                "ds.rain.declare(crs=...)."
            )
        return Cells(grid, self.label, centres=centres)


def _axis_of_mesh(dim: Hashable, kind: Kind, values: Array, corners: Array | None) -> Axis:
    bounds = None
    if corners is not None:
        offsets = wrapped(corners - values[:, None])
        bounds = values[:, None] + np.stack([offsets.min(axis=1), offsets.max(axis=1)], axis=1)
    axis = read_axis(dim, kind, kind=kind, km=KM_PER_DEGREE, values=values, attrs={}, bounds=bounds)
    if axis.hole is not None:
        raise ValueError(
            f"The {kind} skips cells after {axis.hole:g}. Fill the hole with NaN, or give bounds."
        )
    return axis
