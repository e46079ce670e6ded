"""Draw the rain of one place through time, with its members and the totals it came from."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from xr_raindown._core.arguments import check_integer, check_number
from xr_raindown._core.rain.describe import describe_series
from xr_raindown._core.rain.field import Field
from xr_raindown._core.random.ensembles import MEMBER_DIM
from xr_raindown._core.time.steps import Steps
from xr_raindown._core.types import Array
from xr_raindown._plot.canvas import MAX_LINES, prepare_axes
from xr_raindown._plot.inputs import Data
from xr_raindown._plot.labels import depth_label, format_interval, selection_label
from xr_raindown._plot.time_axis import on_time_axis, stair_heights, stair_seconds

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: These calendars count the same seconds for every date since 1582.
_ORDINARY_CALENDARS = {"standard", "proleptic_gregorian"}


class _Series(NamedTuple):
    """The part of one input that is drawn."""

    steps: Steps
    #: (member, step), in mm for each step of the rain that sets the axes.
    depths: Array


def hyetograph(
    rain: Data,
    *,
    coarse: Data | None = None,
    observed: Data | None = None,
    confidence: float | None = 0.9,
    members: int = 1,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the rain of one place as a level line over each time step.

    Steps of another length are drawn at their even rate, so equal areas are equal water: 24 mm
    in a day stands at 1 mm beside hourly rain.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        One place's rain along time, and along ``realization`` if it has members. It sets the
        period that is drawn, so select a few days or weeks.
    coarse : xarray.Dataset or xarray.DataArray, optional
        The place's rain in longer steps, such as the days that were disaggregated.
    observed : xarray.Dataset or xarray.DataArray, optional
        What was measured there, at any steps. Like `coarse`, it may cover a longer period.
    confidence : float or None, default 0.9
        The share of members inside the band. None draws no band.
    members : int, default 1
        How many members get a line of their own, from the first.
    ax : matplotlib.axes.Axes, optional
        By default a figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        Depth in mm for each step of `rain`, against time. Gaps are left blank.

    Examples
    --------
    >>> from xr_raindown import plot, samples
    >>> rain = samples.record(years=1).isel(y=0, x=0)
    >>> daily = rain.rain.coarsen_mass(time="1D")
    >>> plot.hyetograph(rain.sel(time="2001-06"), coarse=daily).get_ylabel()
    'synthetic rain (mm in 3 h)'
    """
    if confidence is not None:
        confidence = check_number("confidence", confidence, 0.01, 1)
    members = check_integer("members", members, 0, MAX_LINES)
    if confidence is None and members == 0:
        raise ValueError("That would draw no member. Give a confidence, or members=1 or more.")
    field = _describe_place(rain, "rain", may_have_members=True)
    steps = field.steps
    series = _read_series(field, "rain", steps).depths
    references = {
        name: _read_series(_describe_place(data, name, may_have_members=False), name, steps)
        for name, data in {"coarse": coarse, "observed": observed}.items()
        if data is not None
    }

    ax = prepare_axes(ax, (8.5, 4))
    if MEMBER_DIM in field.rain.dims:
        labels = [f"member {label}" for label in field.rain[MEMBER_DIM].values[:members]]
    else:
        labels = [str(field.rain.attrs.get("long_name", "rain"))]
    times = on_time_axis(ax, steps, stair_seconds(steps))
    lines = [
        ax.plot(times, stair_heights(steps, depths), linewidth=1.3, label=label)[0]
        for label, depths in zip(labels, series, strict=False)
    ]
    if confidence is not None and MEMBER_DIM in field.rain.dims:
        low, high = np.quantile(series, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0)
        ax.fill_between(
            times,
            stair_heights(steps, low),
            stair_heights(steps, high),
            label=f"{100 * confidence:g}% of {len(series)} members",
            color=lines[0].get_color() if lines else "C0",
            alpha=0.25,
            linewidth=0,
        )
    for name, reference in references.items():
        _draw_reference(ax, name, reference, steps)
    first, last = on_time_axis(ax, steps, np.array([steps.start[0], steps.end[-1]]))
    place = field.rain.squeeze([dim for dim, size in field.rain.sizes.items() if size == 1])
    title = selection_label(place, omit=[MEMBER_DIM] if MEMBER_DIM in field.rain.dims else [])
    ax.set(xlim=(first, last), ylabel=depth_label(field), title=title)
    ax.legend()
    return ax


def _describe_place(data: Data, name: str, *, may_have_members: bool) -> Field[Any]:
    """Describe the argument `name`, and refuse more than one series."""
    field: Field[Any] = describe_series(data)
    field.require("time", "units")
    allowed = (field.time, MEMBER_DIM) if may_have_members else (field.time,)
    sizes = {dim: size for dim, size in field.rain.sizes.items() if dim not in allowed and size > 1}
    if sizes:
        example = ", ".join(f"{dim}=0" for dim in sizes)
        raise ValueError(
            f"A hyetograph shows one place, and {name} has {np.prod(list(sizes.values()))} series "
            f"along {list(sizes)}. Select one, as with {name}.isel({example})."
        )
    return field


def _read_series(field: Field[Any], name: str, drawn: Steps) -> _Series:
    """Compute the steps that overlap `drawn`, as depths in one of those steps."""
    steps = field.steps
    calendars = {steps.calendar.name, drawn.calendar.name}
    if len(calendars) > 1 and calendars != _ORDINARY_CALENDARS:
        raise ValueError(
            f"{name} is on the {steps.calendar.name} calendar, and rain on the "
            f"{drawn.calendar.name}. Bring them to one with ds.convert_calendar."
        )
    start, end = drawn.start[0], drawn.end[-1]
    overlap = np.flatnonzero((steps.end > start) & (steps.start < end))
    if not overlap.size:
        raise ValueError(
            f"{name} has no step from {drawn.calendar.text(start)} to {drawn.calendar.text(end)}, "
            "the period of rain. Select a period that both cover."
        )
    to_mm = np.broadcast_to(field.mm_per_step().values, steps.start.shape)
    # Months differ a little in length, and each is still drawn as its own total.
    if steps.interval != drawn.interval or steps.varies:
        to_mm = to_mm * drawn.interval.nominal / steps.lengths
    values = field.rain.isel({field.time_dim: overlap}).transpose(..., field.time_dim).values
    return _Series(
        steps=replace(steps, start=steps.start[overlap], end=steps.end[overlap]),
        depths=field.limits.in_mm(values.reshape(-1, overlap.size), to_mm[overlap]),
    )


def _draw_reference(ax: "Axes", name: str, series: _Series, drawn: Steps) -> None:
    """Draw `coarse` or `observed` in grey or black, which leaves the colours to the members."""
    label = name
    if series.steps.interval != drawn.interval:
        label = f"{name}, mean over {format_interval(series.steps.interval)}"
    is_coarse = name == "coarse"
    ax.plot(
        on_time_axis(ax, drawn, stair_seconds(series.steps)),
        stair_heights(series.steps, series.depths[0]),
        color="0.35" if is_coarse else "black",
        linestyle="--" if is_coarse else "-",
        linewidth=1.3 if is_coarse else 0.9,
        label=label,
    )
