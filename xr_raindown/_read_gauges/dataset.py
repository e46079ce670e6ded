"""Attach CF metadata to the depths, once."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.output import metadata
from xr_raindown._core.rain.field import PER_STEP_ATTR
from xr_raindown._core.space.grid import with_bounds
from xr_raindown._core.time.declaration import (
    Declaration,
    date_encoding,
    least_spacing,
    time_variables,
)
from xr_raindown._core.types import Array
from xr_raindown._declare import declare
from xr_raindown._read_gauges.options import Options
from xr_raindown._read_gauges.stations import Station
from xr_raindown._read_gauges.timeline import CALENDAR, Timeline

#: The label of a station that nothing names.
UNNAMED = "gauge"
_RAIN_ATTRS = {
    "standard_name": "lwe_thickness_of_precipitation_amount",
    "long_name": "precipitation",
    "units": "mm",
    "cell_methods": "time: sum",
}
_POSITION_ATTRS = {
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "elevation": {"standard_name": "surface_altitude", "units": "m"},
    "y": {"standard_name": "projection_y_coordinate"},
    "x": {"standard_name": "projection_x_coordinate"},
}


def differenced(
    totals: Array, timeline: Timeline, options: Options, *, are_dates: bool
) -> tuple[Array, Timeline]:
    """Return each step's rise in a running total, with the steps that have one."""
    # The total beside a date includes that date's rain.
    ends = timeline.steps().end if are_dates and options.stamp is None else timeline.stamps
    # Restarts follow the local clock.
    calendar = CALENDAR if are_dates else replace(CALENDAR, zone=options.zone)
    time = calendar.labels(calendar.dates(ends))
    try:
        rises = declare(
            xr.DataArray(totals, {"time": time}, ("time", "station"), "pr", {"units": "mm"}),
            running_total=True,
            restart=options.restart,
            interval=str(timeline.interval or "varying"),
        ).to_numpy()
    except ValueError as error:
        # The cure is the same here, except that the values alone tell the hour of a restart.
        message = re.sub(r", and [^.]*restart_hour=\d+", "", str(error))
        raise ValueError(message.replace("ds.rain.declare(", "read_gauges(..., ")) from error
    kept = timeline.stamps[len(ends) - len(rises) :]
    stamp = "end" if ends is timeline.stamps else timeline.stamp
    if timeline.interval is None:
        # The first stamp tells where the second step starts, so it stays, with no value.
        rises = np.pad(rises, ((len(ends) - len(kept), 0), (0, 0)), constant_values=np.nan)
        kept = timeline.stamps
    return np.round(rises, 10), replace(timeline, stamps=kept, stamp=stamp)


def as_dataset(
    rain: Array, timeline: Timeline, stations: Sequence[Station], options: Options, *, is_utc: bool
) -> xr.Dataset:
    """Return the (step, station) depths as CF time series."""
    rain_attrs = dict(_RAIN_ATTRS)
    if options.running_total is not None:
        rain_attrs[PER_STEP_ATTR] = "true"
    attrs = {"Conventions": "CF-1.8", "featureType": "timeSeries"}
    metadata.add_history(attrs, "read_gauges()")
    dataset = xr.Dataset({"pr": (("time", "station"), rain, rain_attrs)}, attrs=attrs)
    dataset = dataset.assign_coords(_station_variables(stations))

    dates = CALENDAR.dates(timeline.stamps)
    time_attrs = {"standard_name": "time", "axis": "T"}
    time_attrs["long_name"] = "time in UTC" if is_utc else "time as the table gives it"
    if timeline.stamp is None:
        # Bounds would claim to know which end of its step a stamp marks.
        declared = Declaration(timeline.interval, None, least_spacing(timeline.stamps))
        time = xr.Variable("time", dates, declared.written(time_attrs), date_encoding())
        return dataset.assign_coords(time=time)
    plain = xr.Variable("time", dates, time_attrs)
    time, bounds = time_variables(plain, dates, timeline.steps(), timeline.stamp)
    dataset = dataset.assign_coords(time=time)
    return dataset.assign_coords(with_bounds(dataset, "time", time, bounds))


def _station_variables(stations: Sequence[Station]) -> dict[str, Any]:
    labels = np.array([station.label or UNNAMED for station in stations], object)
    variables = {
        "station": ("station", labels, {"long_name": "station", "cf_role": "timeseries_id"})
    }
    if any(station.name for station in stations):
        names = np.array([station.name for station in stations], object)
        variables["station_name"] = ("station", names, {"standard_name": "platform_name"})
    plane_units = {station.plane_units for station in stations if "x" in station.position}
    if len(plane_units) > 1:
        raise ValueError("The tables give x and y in different units. Give all in one.")
    for axis, attrs in _POSITION_ATTRS.items():
        values = np.array([station.position.get(axis, np.nan) for station in stations])
        if axis in "xy" and (unit := next(iter(plane_units), None)):
            attrs = attrs | {"units": unit}
        if not np.isnan(values).all():
            variables[axis] = ("station", values, dict(attrs))
    return variables
