"""Draw one place's IDF curves, their change, and the design storms that are built from them."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xr_raindown._core.rain.describe import as_dataset
from xr_raindown._core.rain.units import HOUR
from xr_raindown._core.random.ensembles import MEMBER_DIM
from xr_raindown._core.time.intervals import Interval
from xr_raindown._idf.levels import describe_levels
from xr_raindown._idf.options import check_durations
from xr_raindown._plot.canvas import MAX_LINES, marker_style, plain_log_ticks, prepare_axes
from xr_raindown._plot.inputs import Data
from xr_raindown._plot.labels import format_interval, selection_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: What `idf` gives beside its levels. These stay out of titles.
_BESIDE_LEVELS = ("years_used", "return_period")


def idf(levels: Data, *, intensity: bool = True, ax: "Axes | None" = None) -> "Axes":
    """Draw a curve against duration for each return period, with any interval around it.

    Parameters
    ----------
    levels : xarray.Dataset or xarray.DataArray
        A result of `idf`, with one place selected.
    intensity : bool, default True
        Draw mean intensities in mm/h. False draws depths in mm.
    ax : matplotlib.axes.Axes, optional
        By default a figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        Both axes are logarithmic.

    Examples
    --------
    >>> from xr_raindown import plot, samples
    >>> gauge = samples.hourly_gauges(years=10, count=1)
    >>> plot.idf(gauge.rain.idf(["1h", "6h", "1D"], [2, 10])).get_ylabel()
    'intensity (mm/h)'
    """
    field, seconds = describe_levels(levels)  # type: ignore[type-var, unused-ignore]
    names = [field.name, "return_level_lower", "return_level_upper"]
    order = np.argsort(seconds)
    arrays = [
        _of_one_place(field.dataset[name], "duration").isel(duration=order)
        for name in names
        if name in field.dataset.variables
    ]
    hours = seconds[order] / HOUR
    scale = field.unit.mm / (hours if intensity else 1)

    ax = prepare_axes(ax)
    for number, period in enumerate(arrays[0]["return_period"].values):
        level, *limits = (array.values[number] * scale for array in arrays)
        (line,) = ax.plot(hours, level, label=f"{period:g} years", **marker_style(number))
        if len(limits) == 2:
            ax.fill_between(hours, *limits, color=line.get_color(), alpha=0.15, linewidth=0)
    ax.set(xscale="log", yscale="log", title=selection_label(arrays[0], _BESIDE_LEVELS))
    ax.set(xlabel="duration", ylabel="intensity (mm/h)" if intensity else "depth (mm)")
    ax.set_xticks([], minor=True)
    ax.set_xticks(hours, [format_interval(Interval(int(each))) for each in seconds[order]])
    if len(hours) > 6:
        ax.tick_params(axis="x", labelrotation=45)
    plain_log_ticks(ax.yaxis)
    ax.legend(title="return period")
    return ax


def idf_change(change: Data, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the change in each design depth as a marker, with a bar for any interval.

    Parameters
    ----------
    change : xarray.Dataset or xarray.DataArray
        A result of `idf_change`, with one place selected.
    ax : matplotlib.axes.Axes, optional
        By default a figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The change in percent for each duration, with a colour for each return period.

    Examples
    --------
    >>> from xr_raindown import plot, samples
    >>> gauges = (samples.hourly_gauges(count=1, seed=seed).squeeze(drop=True) for seed in (0, 1))
    >>> control, future = (gauge.rain.idf(["1h", "6h"], [2, 10]) for gauge in gauges)
    >>> plot.idf_change(future.rain.idf_change(control)).get_ylabel()
    'change in depth (%)'
    """
    is_array = isinstance(change, xr.DataArray) and change.name == "level_change"
    dataset = change.to_dataset() if is_array else as_dataset(change)[0]
    if "level_change" not in dataset or "duration" not in dataset.dims:
        raise ValueError(
            "That is no change along 'duration'. Make one with future.rain.idf_change(control), "
            "from the levels of two periods."
        )
    dataset = dataset.sortby("duration")
    names = ["level_change", "level_change_lower", "level_change_upper"]
    arrays = [_of_one_place(dataset[name], "duration") for name in names if name in dataset]
    periods, places = arrays[0]["return_period"].values, np.arange(dataset.sizes["duration"])

    ax = prepare_axes(ax)
    ax.axhline(0, color="0.4", linewidth=0.8)
    for number, period in enumerate(periods):
        middle, *limits = (array.values[number] for array in arrays)
        shifted = places + 0.5 * (number - (len(periods) - 1) / 2) / len(periods)
        label = f"{period:g} years"
        (markers,) = ax.plot(shifted, middle, linestyle="", label=label, **marker_style(number))
        if len(limits) == 2:
            ax.vlines(shifted, *limits, color=markers.get_color())
    seconds = check_durations(dataset["duration"])
    ax.set_xticks(places, [format_interval(Interval(int(each))) for each in seconds])
    ax.set(xlabel="duration", ylabel="change in depth (%)", xlim=(-0.5, len(places) - 0.5))
    ax.set_title(selection_label(arrays[0], _BESIDE_LEVELS))
    # The bars fill the axes, so the legend needs room above them.
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top + 0.2 * (top - bottom))
    ax.legend(title="return period", loc="upper left", ncols=4)
    return ax


def design_storm(storm: Data, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a design storm's steps, with a line for each return period.

    Parameters
    ----------
    storm : xarray.Dataset or xarray.DataArray
        A result of `design_storm`, with one place selected.
    ax : matplotlib.axes.Axes, optional
        By default a figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        Depth in mm for each step, against hours from the storm's start.

    Examples
    --------
    >>> from xr_raindown import plot, samples
    >>> levels = samples.hourly_gauges(years=10, count=1).rain.idf(["1h", "6h"], [2, 10])
    >>> plot.design_storm(levels.rain.design_storm("6h", "1h")).get_ylabel()
    'rain (mm in 1 h)'
    """
    rain = storm.get("pr") if isinstance(storm, xr.Dataset) else storm
    time = getattr(rain, "coords", {}).get("time")
    if time is None or time.dtype.kind != "m" or "raindown_interval" not in time.attrs:
        raise ValueError("That is no design storm. Make one with levels.rain.design_storm.")
    assert isinstance(rain, xr.DataArray)
    rain, step = _of_one_place(rain, "time"), Interval.parse(time.attrs["raindown_interval"])
    starts = time.values / np.timedelta64(1, "h")
    edges = np.append(starts, starts[-1] + step.seconds / HOUR)

    ax = prepare_axes(ax)
    for period, depths in zip(rain["return_period"].values, rain.values, strict=True):
        ax.stairs(depths, edges, linewidth=1.5, label=f"{period:g} years, {depths.sum():.1f} mm")
    ax.set(xlabel="hours from the start", ylabel=f"rain (mm in {format_interval(step)})")
    ax.set(title=selection_label(rain, _BESIDE_LEVELS), xlim=edges[[0, -1]], ylim=(0, None))
    ax.legend(title="return period")
    return ax


def _of_one_place(array: xr.DataArray, along: str) -> xr.DataArray:
    """Return (return period, `along`) values in memory."""
    if "return_period" not in array.coords:
        raise ValueError("This has no 'return_period' coordinate. Keep the one that idf gave.")
    if "return_period" not in array.dims:
        array = array.expand_dims("return_period")
    places = [dim for dim in array.dims if dim not in (along, "return_period")]
    if array.sizes.get(MEMBER_DIM, 1) > 1:
        raise ValueError(
            f"This draws one estimate, and there are {array.sizes[MEMBER_DIM]} members. Take their "
            f"median first, with .median({MEMBER_DIM!r})."
        )
    if unselected := [dim for dim in places if array.sizes[dim] > 1]:
        raise ValueError(f"This draws one place. Select it along {unselected} with sel or isel.")
    if array.sizes["return_period"] > MAX_LINES:
        raise ValueError(f"At most {MAX_LINES} return periods can be told apart. Select fewer.")
    array = array.squeeze(places).transpose("return_period", along).compute()
    # No change is a result, but a level of zero is not.
    is_change = str(array.name).startswith("level_change")
    if not (array.notnull() if is_change else array > 0).any():
        raise ValueError("That place has no levels, and its flag says why. Select another.")
    return array
