"""The coarser grid, and the coordinates of a result."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from xr_raindown._coarsen.periods import Periods, not_a_multiple_error
from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.finding import geographic_role
from xr_raindown._core.space.axis import Axis
from xr_raindown._core.space.grid import Grid, with_bounds
from xr_raindown._core.time.declaration import time_variables

Coordinates = dict[Hashable, xr.Variable]


def coarsen_grid(grid: Grid, rows: int, columns: int, boundary: str) -> Grid:
    """Return the grid whose cells are blocks of `rows` by `columns` cells."""
    return Grid(_coarsen_axis(grid.y, rows, boundary), _coarsen_axis(grid.x, columns, boundary))


def _coarsen_axis(axis: Axis, factor: int, boundary: str) -> Axis:
    size, left_over = divmod(axis.size, factor)
    if left_over and boundary == "exact":
        raise not_a_multiple_error(axis.dim, axis.size, factor)
    if left_over and boundary == "pad":
        size += 1
    if size == 0:
        raise ValueError(
            f"Dimension {axis.dim!r} has size {axis.size}, less than the factor {factor}, so "
            'trimming leaves nothing. Use a smaller factor, or boundary="pad".'
        )
    return axis.coarsen(factor, size)


def time_invariant_coordinates(field: Field[Any], coords: Coordinates) -> Coordinates:
    """Return `coords` at the first time, with any latitude and longitude that repeat along time.

    WRF stores those for every step. They would otherwise be dropped along with the old steps.
    """
    repeated = {
        name: variable
        for name, variable in field.rain.coords.variables.items()
        if variable.ndim == 3 and field.time in variable.dims and geographic_role(name, variable)
    }
    return {
        name: variable.isel({field.time: 0}, missing_dims="ignore")
        for name, variable in (repeated | coords).items()
    }


def period_coordinates(field: Field[Any], periods: Periods) -> Coordinates:
    """Return the time stamps of the periods' starts, and their bounds."""
    steps = periods.steps
    old_time = field.dataset.variables[field.time]
    starts = steps.calendar.dates(steps.start)
    stamps, bounds = time_variables(old_time, starts, steps, "start")
    return with_bounds(field.dataset, field.time, stamps, bounds)
