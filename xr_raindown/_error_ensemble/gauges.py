"""Put gauges on a radar's pixels and time steps, and read the radar at those pixels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.parallel.chunking import read_small
from xr_raindown._core.rain.describe import describe_series
from xr_raindown._core.rain.field import Field
from xr_raindown._core.space.align import containing_pixels
from xr_raindown._core.space.sites import Sites, as_text
from xr_raindown._core.time.align import steps_within
from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import StationWarning, warn

#: The limit on pixels with gauges. Conditioning inverts a matrix of this size in every step.
_MAX_GAUGES = 3000


@dataclass(frozen=True)
class MatchedGauges:
    """Gauge rain on the radar's pixels and steps. Gauges in one pixel are averaged into one."""

    #: (gauge, 2): row and column.
    pixels: Array
    #: (radar step, gauge), in mm. It is NaN where no gauge covers the whole step.
    depths: Array
    #: The names of the stations in each pixel, joined by "+".
    names: list[str]


def match_gauges(field: Field[Any], source: xr.Dataset | xr.DataArray) -> MatchedGauges:
    """Match the gauges in `source` to the radar. Those off its grid are left out with a warning."""
    gauges: Field[Any] = describe_series(source)  # type: ignore[type-var, unused-ignore]
    stations = _stations(gauges)
    names = as_text(gauges.rain[stations.dims[0]].values if stations.dims else np.array(["gauge"]))
    pixels = containing_pixels(field, stations)
    on_grid = (pixels >= 0).all(axis=1)
    if not on_grid.any():
        raise ValueError(
            "No gauge lies on the grid. Check their coordinates and the units of those."
        )
    if not on_grid.all():
        outside = names[~on_grid].tolist()
        message = f"{len(outside)} gauges lie outside the grid, and are left out: {outside[:10]}."
        warn(message, StationWarning)
    distinct_pixels, pixel_of_station = np.unique(pixels[on_grid], axis=0, return_inverse=True)
    if len(distinct_pixels) > _MAX_GAUGES:
        raise ValueError(
            f"At most {_MAX_GAUGES:,} pixels may have gauges, not {len(distinct_pixels):,}. "
            "Split the domain."
        )

    values = read_small(gauges.rain.variable.transpose(gauges.time, ...))
    values = values.reshape(-1, stations.size)[:, on_grid]
    depths = _sum_to_radar_steps(field, gauges, _steps_in_mm(gauges, values))
    pixel_depths = np.empty((len(depths), len(distinct_pixels)))
    pixel_names = []
    for pixel in range(len(distinct_pixels)):
        in_pixel = pixel_of_station == pixel
        pixel_depths[:, pixel] = _mean_of_stations(depths[:, in_pixel])
        pixel_names.append("+".join(names[on_grid][in_pixel]))
    return MatchedGauges(pixels=distinct_pixels, depths=pixel_depths, names=pixel_names)


def require_one_record(field: Field[Any]) -> None:
    """Refuse a radar that has other dimensions than time and its grid's."""
    extra_dims = [dim for dim in field.rain.dims if dim not in (field.time, *field.grid.dims)]
    if extra_dims:
        raise ValueError(
            f"A fit takes one radar record, and this has the extra dimensions {extra_dims}. "
            "Select one of each."
        )


def radar_at(field: Field[Any], pixels: Array) -> Array:
    """Return the radar's (step, gauge) mm at these pixels. This computes lazy input."""
    require_one_record(field)
    selection = {
        dim: xr.Variable(["gauge"], indices)
        for dim, indices in zip(field.grid.dims, pixels.T, strict=True)
    }
    values = field.rain.variable.isel(selection).transpose(..., "gauge").values
    return _steps_in_mm(field, values.reshape(-1, len(pixels)))


def _stations(gauges: Field[Any]) -> Sites:
    """Return the gauges' stations, after checking their dimensions and units."""
    station_dims = tuple(dim for dim in gauges.rain.dims if dim != gauges.time_dim)
    if len(station_dims) > 1:
        raise ValueError(
            f"The gauges must have a time and a station dimension, not {gauges.rain.dims}."
        )
    if gauges.known_unit is None:
        raise ValueError(
            "The gauges' units are not stated. Give them with gauges.rain.declare(units='mm')."
        )
    return Sites(gauges, station_dims)


def _steps_in_mm(field: Field[Any], values: Array) -> Array:
    """Check (step, gauge) values of `field`, and return them in mm."""
    return field.limits.in_mm(values, np.reshape(field.mm_per_step().values, (-1, 1)))


def _mean_of_stations(depths: Array) -> Array:
    """Do as ``np.nanmean(depths, axis=1)``, but give no warning where there is no value."""
    counts = np.isfinite(depths).sum(axis=1)
    return np.where(counts > 0, np.nansum(depths, axis=1) / counts.clip(1), np.nan)


def _has_fixed_years(calendar: str) -> bool:
    """Whether this is a model's calendar, in which all years have the same length."""
    return "360_day" in calendar or "leap" in calendar


def _sum_to_radar_steps(radar: Field[Any], gauges: Field[Any], depths: Array) -> Array:
    """Sum (gauge step, gauge) mm over each radar step. One that they do not fill gets NaN."""
    radar_steps, gauge_steps = radar.steps, gauges.steps
    if gauge_steps.interval.nominal > radar_steps.interval.nominal:
        raise ValueError(
            f"The gauges have steps of {gauge_steps.interval}, longer than the radar's "
            f"{radar_steps.interval}. Aggregate the radar first, with "
            f"radar.rain.coarsen_mass(time='{gauge_steps.interval}')."
        )
    radar_calendar, gauge_calendar = radar_steps.calendar.name, gauge_steps.calendar.name
    if _has_fixed_years(radar_calendar) != _has_fixed_years(gauge_calendar):
        raise ValueError(
            f"The radar's calendar is {radar_calendar}, and the gauges' {gauge_calendar}. "
            "Use convert_calendar."
        )
    first, stop, is_complete = steps_within(gauge_steps, radar_steps)
    complete_steps = np.flatnonzero(is_complete)
    if not len(complete_steps):
        raise ValueError(
            f"The gauges ({gauges.dates[0]} to {gauges.dates[-1]}) do not overlap any whole step "  # type: ignore[index]
            f"of the radar ({radar.dates[0]} to {radar.dates[-1]}). Check the periods and time "  # type: ignore[index]
            "zones, and state which end the stamps mark with ds.rain.declare(stamp=...)."
        )
    sums = np.full((len(first), depths.shape[1]), np.nan)
    sums[complete_steps] = [depths[first[step] : stop[step]].sum(axis=0) for step in complete_steps]
    return sums
