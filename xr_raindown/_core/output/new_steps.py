"""The coordinates of a result whose time steps are not the input's."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.finding import geographic_role
from xr_raindown._core.space.grid import with_bounds
from xr_raindown._core.time.declaration import time_variables
from xr_raindown._core.time.steps import Steps

Coordinates = dict[Hashable, xr.Variable]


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


def step_coordinates(field: Field[Any], steps: Steps) -> Coordinates:
    """Return the time stamps of the steps' starts, and their bounds."""
    old_time = field.dataset.variables[field.time]
    starts = steps.calendar.dates(steps.start)
    stamps, bounds = time_variables(old_time, starts, steps, "start")
    return with_bounds(field.dataset, field.time, stamps, bounds)
