"""Put gauges on a radar's pixels and time steps."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.parallel.chunking import read_small
from xr_raindown._core.rain.field import Field, describe
from xr_raindown._core.space.align import containing_pixels, pixel_positions
from xr_raindown._core.space.sites import Sites, as_text
from xr_raindown._core.time.align import steps_within
from xr_raindown._core.types import Array

#: Pixels with gauges. Conditioning inverts a matrix of this size in every time step.
MAX_GAUGES = 3000


@dataclass(frozen=True)
class Matched:
    """Gauge rain for each pixel that has any. Gauges in one pixel are averaged."""

    #: (gauge, 2): row and column.
    pixels: Array
    #: (radar step, gauge), in mm. It is NaN where no gauge covers the whole step.
    depths: Array
    names: list[str]


def pixel_sides(field: Field[Any]) -> tuple[float, float]:
    """Return the mean height and width of a pixel in km."""
    if sides := field.grid.sides_km():
        return float(sides[0].values.mean()), float(sides[1].values.mean())
    points = pixel_positions(field)
    if points is None or min(points.shape[:2]) < 2:
        raise ValueError(
            "The size of the radar's pixels is unknown. Give x and y units, or use "
            "ds.rain.declare(spacing=...)."
        )
    height, width = (np.linalg.norm(np.diff(points, axis=axis), axis=-1).mean() for axis in (0, 1))
    return float(height), float(width)


def _on_steps(field: Field[Any], gauges: Field[Any], values: Array) -> Array:
    """Sum (gauge step, gauge) mm over each radar step that they cover exactly."""
    wanted, have = field.steps, gauges.steps
    if have.interval.nominal > wanted.interval.nominal:
        raise ValueError(
            f"The gauges have steps of {have.interval}, longer than the radar's {wanted.interval}. "
            f"Aggregate the radar first, with radar.rain.coarsen_mass(time='{have.interval}')."
        )
    own = [steps.calendar.name for steps in (wanted, have)]
    if len({"360_day" in name or "leap" in name for name in own}) > 1:
        raise ValueError(
            f"The radar's calendar is {own[0]}, and the gauges' {own[1]}. Use convert_calendar."
        )
    first, last, complete = steps_within(have, wanted)
    whole = np.flatnonzero(complete)
    if not len(whole):
        raise ValueError(
            f"The gauges ({gauges.dates[0]} to {gauges.dates[-1]}) do not overlap any whole step "  # type: ignore[index]
            f"of the radar ({field.dates[0]} to {field.dates[-1]}). Check the periods and time "  # type: ignore[index]
            "zones, and state which end the stamps mark with ds.rain.declare(stamp=...)."
        )
    depths = np.full((len(first), values.shape[1]), np.nan)
    depths[whole] = [values[first[step] : last[step]].sum(axis=0) for step in whole]
    return depths


def match(field: Field[Any], source: xr.Dataset | xr.DataArray) -> Matched:
    """Read the gauges, and leave out those off the grid with a warning."""
    gauges: Field[Any] = describe(source)  # type: ignore[type-var, unused-ignore]
    others = tuple(dim for dim in gauges.rain.dims if dim != gauges.time_dim)
    if len(others) > 1:
        raise ValueError(
            f"The gauges must have a time and a station dimension, not {gauges.rain.dims}."
        )
    if gauges.known_unit is None:
        raise ValueError(
            "The gauges' units are not stated. Give them with gauges.rain.declare(units='mm')."
        )
    sites = Sites(gauges, others)
    labels = as_text(gauges.rain[others[0]].values if others else np.array(["gauge"]))
    pixels = containing_pixels(field, sites)
    inside = (pixels >= 0).all(axis=1)
    if not inside.any():
        raise ValueError(
            "No gauge lies on the grid. Check their coordinates and the units of those."
        )
    if not inside.all():
        outside = labels[~inside].tolist()
        message = f"{len(outside)} gauges lie outside the grid, and are left out: {outside[:10]}."
        warnings.warn(message, stacklevel=4)
    distinct, owners = np.unique(pixels[inside], axis=0, return_inverse=True)
    if len(distinct) > MAX_GAUGES:
        raise ValueError(
            f"At most {MAX_GAUGES:,} pixels may have gauges, not {len(distinct):,}. "
            "Split the domain."
        )

    values = read_small(gauges.rain.variable.transpose(gauges.time, ...)).reshape(-1, sites.size)[
        :, inside
    ]
    depths = _on_steps(
        field, gauges, gauges.limits.in_mm(values, np.reshape(gauges.mm_per_step().values, (-1, 1)))
    )
    means, names = np.empty((len(depths), len(distinct))), []
    for pixel in range(len(distinct)):
        shared = depths[:, owners == pixel]
        count = np.isfinite(shared).sum(axis=1)
        means[:, pixel] = np.where(count > 0, np.nansum(shared, axis=1) / count.clip(1), np.nan)
        names.append("+".join(labels[inside][owners == pixel]))
    return Matched(distinct, means, names)


def radar_at(field: Field[Any], pixels: Array) -> Array:
    """Return (step, gauge) mm at these pixels. This computes."""
    others = [dim for dim in field.rain.dims if dim not in (field.time, *field.grid.dims)]
    if others:
        raise ValueError(
            f"A fit takes one radar record, and this has the extra dimensions {others}. "
            "Select one of each."
        )
    picks = {
        dim: xr.Variable(["gauge"], index)
        for dim, index in zip(field.grid.dims, pixels.T, strict=True)
    }
    values = field.rain.variable.isel(picks).transpose(..., "gauge").values.reshape(-1, len(pixels))
    return field.limits.in_mm(values, np.reshape(field.mm_per_step().values, (-1, 1)))
