"""Sort a field's dimensions into time, space and the rest, and place its cells or stations."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.parallel.chunking import read_small
from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.finding import find_axis, geographic_role, is_rotated
from xr_raindown._core.space.sites import Sites
from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import StationWarning, warn
from xr_raindown._disaggregate.motion import farthest_move
from xr_raindown._disaggregate.scene import Scales

#: The size that a grid's cells are given where neither they nor the model state one.
_ASSUMED_KM = 4.0


@dataclass(frozen=True)
class Layout:
    """Rain as the kernels take it: time, then any series, then y and x.

    Stations lie along x. Dummy dimensions stand for a y or an x that is lacking.
    """

    dims: tuple[Hashable, ...]
    #: (y, x, 3), in km.
    positions: Array
    #: The size of a cell: 0 for gauges, and None for a grid that does not state it.
    cell_km: float | None
    #: Along the dimensions after time, in degrees, and NaN where unknown. They broadcast.
    latitudes: Array

    @classmethod
    def of(cls, field: Field[Any], fitted_km: float | None = None) -> "Layout":
        """Read the layout. Stations that have no position are series, each with its own noise."""
        sites, grid = Sites.of(field), field.known_grid
        found = sites.positions() if sites.dims else None
        space: tuple[Hashable, ...] = ()
        positions, cell_km = np.zeros((1, 3)), None if grid else 0.0
        if found and found[1] and (grid or np.isfinite(found[0]).all()):
            space, positions = sites.dims, np.nan_to_num(found[0])
            cell_km = (grid.cell_km or _spacing(positions, sites.shape)) if grid else 0.0
        elif grid:
            space = grid.dims
            assert found is not None
            cells = found[0] / [grid.y.step, grid.x.step]
            positions = cells * (fitted_km or _ASSUMED_KM)
        elif sites.size > 1 and (found or any(find_axis(field.rain, axis) for axis in "YX")):
            warn(
                "Some places lack a full position, or its units are unknown, so they will not rain "
                "together. Give each a latitude and longitude, or drop those that have none.",
                StationWarning,
            )
        positions = np.pad(positions, [(0, 0), (0, 3 - positions.shape[1])])
        series = [dim for dim in field.rain.dims if dim not in (field.time_dim, *space)]
        *_, y, x = ("__y__", "__x__", *space)
        shape = [field.rain.sizes.get(dim, 1) for dim in (y, x)]
        return cls(
            dims=(field.time_dim, *series, y, x),
            positions=positions.reshape(*shape, 3),
            cell_km=cell_km,
            latitudes=_latitudes(field, (*series, y, x)),
        )

    def arrange(self, field: Field[Any]) -> xr.Variable:
        """Return the rain with these dimensions."""
        arranged: xr.Variable = field.rain.variable.set_dims(self.dims)
        return arranged

    def noise_positions(self, scales: Scales) -> Array:
        """Return the positions in the noise. Where storms move, its axes must be the grid's."""
        if not scales.farthest:
            return self.positions
        rows, columns = np.indices(self.positions.shape[:2]) * scales.cell_km
        # Each domain starts at a place of its own, so that two of them share no noise.
        corner = self.positions[0, 0]
        return np.dstack([rows + corner[0] + 7 * corner[2], columns + corner[1], 0 * rows])

    def scales(self, coarse_seconds: int, fine_seconds: int, fitted_km: float | None) -> Scales:
        """Return the scales. A cell of unknown size is taken to be that of the fit."""
        cell_km = self.cell_km if self.cell_km is not None else fitted_km or _ASSUMED_KM
        return Scales(
            coarse_seconds=coarse_seconds,
            fine_seconds=fine_seconds,
            cell_km=cell_km,
            farthest=farthest_move(self.positions.shape[:2], cell_km or None, coarse_seconds),
        )


def _latitudes(field: Field[Any], dims: tuple[Hashable, ...]) -> Array:
    """Return the true latitudes along `dims`, with a length of 1 where they do not vary."""
    variables = field.dataset.variables
    # Coordinates come first. Bounds have a dimension of their own, which rules them out.
    for name in (*field.rain.coords, *field.dataset.data_vars):
        variable = variables[name]
        if geographic_role(name, variable) != "latitude" or is_rotated(name, variable.attrs):
            continue
        if variable.dtype.kind in "fiu" and {*variable.dims} <= {*field.rain.dims}:
            found = xr.Variable(variable.dims, read_small(variable).astype(float))
            if field.time in found.dims:
                # A table repeats the position in each row, and has none where it has no row.
                found = found.reduce(np.fmax.reduce, [field.time])
            degrees = found.set_dims(dims).values
            return np.where(np.abs(degrees) <= 90, degrees, np.nan)
    return np.full((1,) * len(dims), np.nan)


def _spacing(positions: Array, shape: tuple[int, ...]) -> float | None:
    """Return the usual distance between a grid's neighbouring cells."""
    steps = [np.diff(positions.reshape(*shape, -1), axis=axis) for axis in (0, 1)]
    lengths = [np.median(np.linalg.norm(step, axis=-1)) for step in steps if step.size]
    return float(np.prod(lengths) ** (1 / len(lengths))) if lengths else None
