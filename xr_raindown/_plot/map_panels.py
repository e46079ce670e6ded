"""Select the step and the members that `fields` draws, and convert them to one unit."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_raindown._core.arguments import check_integer
from xr_raindown._core.rain.field import Field
from xr_raindown._core.random.ensembles import MEMBER_DIM
from xr_raindown._core.space.grid import Grid
from xr_raindown._core.time.align import check_interval
from xr_raindown._core.types import Array
from xr_raindown._plot.labels import axis_label, depth_label, selection_label

_MAX_PANELS = 24
_MAX_PIXELS = 50_000_000


class Panel(NamedTuple):
    """One map."""

    title: str
    grid: Grid
    #: (y, x), in the unit of the colour scale.
    depths: Array
    #: What it was cut from.
    field: Field[Any]


class PanelSet(NamedTuple):
    """The maps of one figure."""

    panels: list[Panel]
    scale_label: str
    #: The time and other selections, if the maps agree on them. Otherwise their titles say.
    common_title: str | None


class _Unit(NamedTuple):
    """The unit of the colour scale."""

    label: str
    #: Returns the factor from a field's own unit to this one, at a step.
    conversion: Callable[[Field[Any], int], float]


class _Snapshot(NamedTuple):
    """One input at the step that is drawn."""

    name: str
    field: Field[Any]
    step: int
    #: The factor from the field's unit to that of the colour scale.
    to_scale: float
    #: Its time and other scalar coordinates, as text.
    selection: str


def select_panels(sources: Mapping[str, Field[Any]], *, time: Any, members: int) -> PanelSet:
    """Return a map of each source at `time`, or one for each of its first `members`."""
    steps = _steps_to_draw(sources, time)
    unit = _common_unit(list(sources.values()))
    snapshots = [_snapshot(name, field, steps[name], unit) for name, field in sources.items()]
    count = sum(min(members, field.rain.sizes.get(MEMBER_DIM, 1)) for field in sources.values())
    if count > _MAX_PANELS:
        raise ValueError(f"That would be {count} maps, and {_MAX_PANELS} is the most. Draw fewer.")

    selections = {snapshot.selection for snapshot in snapshots if snapshot.selection}
    panels = []
    for snapshot in snapshots:
        panels += _panels_of(snapshot, members, show_selection=len(selections) > 1)
    common_title = selections.pop() if len(selections) == 1 else None
    return PanelSet(panels=panels, scale_label=unit.label, common_title=common_title)


def _steps_to_draw(sources: Mapping[str, Field[Any]], time: Any) -> dict[str, int]:
    """Return the position of `time` in each source.

    An integer is a position in the first source. The others are matched to that step's date.
    """
    steps: dict[str, int] = {}
    for name, field in sources.items():
        count = field.rain.sizes.get(field.time, 1)
        if time is None and count > 1:
            raise ValueError(f"The rain has {count} steps. Choose one, as in time=0, or sum them.")
        if count == 1 and (time is None or field.time not in field.rain.dims):
            steps[name] = 0
        elif isinstance(time, int | np.integer):
            steps[name] = check_integer("time", time, -count, count - 1) % count
            if field.dates is not None:
                time = field.dates[steps[name]]
        else:
            earlier = [(sources[other], step) for other, step in steps.items()]
            steps[name] = _step_at(field, time, earlier)
    return steps


def _step_at(field: Field[Any], time: Any, earlier: Sequence[tuple[Field[Any], int]]) -> int:
    """Find the stamp, or else the step that covers the same time as that of an earlier field."""
    positions = xr.DataArray(np.arange(field.rain.sizes[field.time]), [field.rain[field.time]])
    try:
        return int(positions.sel({field.time: time}).item())
    except (KeyError, ValueError, TypeError) as error:
        # A climate model stamps its days at noon, and the days summed from its hours at midnight.
        own = field.known_steps
        for other, step in earlier:
            theirs = other.known_steps
            if own is None or theirs is None or own.calendar.name != theirs.calendar.name:
                continue
            is_same = (own.start == theirs.start[step]) & (own.end == theirs.end[step])
            if is_same.any():
                return int(is_same.argmax())
        raise ValueError(
            f"time={time!r} is not one step of every field. Give a stamp that they all have."
        ) from error


def _common_unit(fields: Sequence[Field[Any]]) -> _Unit:
    """Choose mm a step, or mm/h for rates of unknown interval. Unitless data is drawn as it is."""
    first = fields[0]
    if all(field.known_unit is None for field in fields):
        return _Unit(axis_label(first.rain, "rain"), lambda _field, _step: 1.0)
    if all(field.unit.is_rate and field.known_steps is None for field in fields):
        return _Unit(f"{first.rain.attrs.get('long_name', 'rain')} (mm/h)", _to_mm_per_hour)
    for field in fields:
        check_interval(field.known_steps, first.interval_seconds, "the first field")
    return _Unit(depth_label(first), _to_mm_per_step)


def _to_mm_per_hour(field: Field[Any], _step: int) -> float:
    return field.unit.mm * 3600 / (field.unit.period or 1)


def _to_mm_per_step(field: Field[Any], step: int) -> float:
    return float(field.mm_per_step().isel({field.time: step}, missing_dims="ignore").values)


def _snapshot(name: str, field: Field[Any], step: int, unit: _Unit) -> _Snapshot:
    at_step = field.rain.isel({field.time: step}, missing_dims="ignore")
    return _Snapshot(
        name=name,
        field=field,
        step=step,
        to_scale=unit.conversion(field, step),
        selection=selection_label(at_step, omit=[MEMBER_DIM]),
    )


def _panels_of(snapshot: _Snapshot, members: int, *, show_selection: bool) -> list[Panel]:
    """Compute the snapshot's first `members`, and title a map of each."""
    field = snapshot.field
    grid = field.grid
    indices = {field.time: snapshot.step, MEMBER_DIM: slice(members)}
    rain = field.rain.isel(indices, missing_dims="ignore")
    other_dims = [dim for dim in rain.dims if dim not in (MEMBER_DIM, *grid.dims)]
    if unselected := [dim for dim in other_dims if rain.sizes[dim] > 1]:
        raise ValueError(f"A map needs one entry of {unselected}. Select it with sel or isel.")
    if grid.y.size * grid.x.size > _MAX_PIXELS:
        raise ValueError(f"A map may have {_MAX_PIXELS:,} pixels. Select a region, or coarsen it.")
    values = rain.transpose(..., *grid.dims).values.reshape(-1, grid.y.size, grid.x.size)
    depths = field.limits.in_mm(values, snapshot.to_scale)

    titles = [snapshot.name]
    if MEMBER_DIM in rain.dims:
        labels = rain[MEMBER_DIM].values
        titles = [f"{snapshot.name}, member {label}".lstrip(", ") for label in labels]
    if grid.cell_km:
        size = f"{grid.cell_km:.3g} km"
        titles = [f"{title} ({size})" if title else size for title in titles]
    if show_selection and snapshot.selection:
        titles = [f"{title}\n{snapshot.selection}" for title in titles]
    return [Panel(title, grid, member, field) for title, member in zip(titles, depths, strict=True)]
