"""The public functions: depths by duration and return period, their change, and a design storm."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_raindown._core.arguments import check_choice, check_number, check_return_periods
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.rain.describe import describe_series
from xr_raindown._core.time.intervals import Interval
from xr_raindown._core.types import Array, Rain
from xr_raindown._idf.apply import find_levels
from xr_raindown._idf.change import compare_levels
from xr_raindown._idf.hyetograph import alternating_blocks, check_covered, depths_over
from xr_raindown._idf.levels import describe_levels
from xr_raindown._idf.options import (
    MIN_YEARS,
    Duration,
    IdfMethod,
    Settings,
    StormShape,
    check_duration,
    check_durations,
    check_season,
)


def idf(
    rain: Rain,
    durations: Duration | Sequence[Duration],
    return_periods: ArrayLike,
    *,
    method: IdfMethod = "peaks",
    confidence: float | None = None,
    months: int | Iterable[int] | None = None,
    year_start: int | None = None,
    step_correction: bool = True,
) -> Rain:
    """Return design depths by duration and return period. Lazy input gives lazy output.

    A level is the depth that a year's largest sliding total passes once in the return period.
    Levels never fall as the duration or the period grows. A year with over 10% missing is left out.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        Depths or rates with stated units, in steps of one length: a series, stations or a grid.
    durations : str, timedelta or a sequence of them
        Such as ``["1h", "6h", "1D"]``. Each is a whole number of steps, and at most 30 days.
    return_periods : float or sequence of float
        In years, each above 1 and up to 100,000.
    method : {"peaks", "gumbel", "gev", "smev"}, default "peaks"
        "peaks" fits a generalised Pareto law to about five storms a year, and allows for the doubt
        about it. "gumbel" and "gev" fit annual maxima by L-moments. "smev" fits a Weibull law to
        the largest tenth of the storms. Annual maxima need 5 years, and the others 3.
    confidence : float, optional
        Add an interval of this level, such as 0.9. It covers sampling error, and not a wrong law.
    months : int or sequence of int, optional
        Use only these months, from 1 to 12. The levels are then those of that season.
    year_start : int, optional
        The month in which a year begins. By default it is January, or the first of the season.
    step_correction : bool, default True
        Storms do not start on the hour. So a level for n steps is raised by n / (n - 1/8), which is
        14% for one step and 2% for six. False gives the levels of the record's own steps.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        ``return_level`` in mm along ``duration`` and ``return_period``. With it come
        ``intensity`` in mm/h, ``years_used``, a ``flag`` that says why a level is NaN, and any
        ``return_level_lower`` and ``return_level_upper``. On a DataArray those are coordinates.

    References
    ----------
    Coles, S. (2001). An Introduction to Statistical Modeling of Extreme Values. Springer.

    Weiss, L. L. (1964). Ratio of true to fixed-interval maximum rainfall. Journal of the Hydraulics
    Division, 90, 77-82.

    Examples
    --------
    >>> import xr_raindown
    >>> gauge = xr_raindown.samples.hourly_gauges(years=10, count=1).pr.squeeze()
    >>> levels = gauge.rain.idf(["1h", "6h", "1D"], [2, 10, 50])
    >>> levels.dims, levels.units, levels.intensity.units
    (('duration', 'return_period'), 'mm', 'mm h-1')
    """
    if confidence is not None:
        confidence = check_number("confidence", confidence, 0.01, 0.999)
    season, year_start = check_season(months, year_start)
    settings = Settings(
        durations=check_durations(durations),
        return_periods=check_return_periods(return_periods, longest=1e5),
        method=check_choice("method", method, list(MIN_YEARS)),
        confidence=confidence,
        months=season,
        year_start=year_start,
        step_correction=bool(step_correction),
    )
    field = describe_series(rain, by_lead_time=True)
    field.require("time", "units")
    if taken := sorted({"duration", "return_period"} & set(map(str, field.rain.dims))):
        raise ValueError(f"The rain has a dimension {taken[0]!r}, which idf adds. Rename it.")

    extras = find_levels(field, settings)
    for variable in extras.values():
        variable.attrs |= field.grid_mapping
    levels = extras.pop("return_level")
    levels.attrs["ancillary_variables"] = " ".join(map(str, extras))
    about_periods = {"long_name": "return period", "units": "year"}
    coords: dict[Hashable, xr.Variable] = {
        "duration": _spans("duration", settings.durations, "duration"),
        "return_period": xr.Variable(["return_period"], settings.return_periods, about_periods),
    }
    call = f"idf({settings.as_arguments()})"
    return wrap_result(
        field, levels, call, changed=[field.time], coords=coords, extras=extras, name="return_level"
    )


def idf_change(rain: Rain, control: xr.Dataset | xr.DataArray) -> Rain:
    """Return the change in design depths since a control period, in percent. Lazy input stays lazy.

    If both periods' levels have an interval, so has the change, at the same confidence. It treats
    the periods as independent, and adds the squares of their intervals' margins on a logarithmic
    scale, which is the method of variance estimates recovery (MOVER). It covers the shortness of
    the records, and not the error of a climate model.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        The levels that `idf` gave for the future period.
    control : xarray.Dataset or xarray.DataArray
        Those that the same call gave for the control period, at the same places. Members are
        compared one with one, or each with the same levels if these have no members.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        ``level_change`` in percent, with any ``level_change_lower`` and ``level_change_upper``.
        Beside it are the control period's levels as ``control_level``, and the future's as they
        were given. ``flag`` says why a level of either period is NaN. On a DataArray those are
        coordinates.

    Examples
    --------
    >>> import xr_raindown
    >>> gauge = xr_raindown.samples.hourly_gauges(years=10, count=1).pr.squeeze()
    >>> control, future = ((factor * gauge).rain.idf("1h", 10) for factor in (1, 1.2))
    >>> change = future.rain.idf_change(control)
    >>> round(change.item()), change.units
    (20, '%')
    """
    field, _ = describe_levels(rain)
    before, _ = describe_levels(control)  # type: ignore[type-var, unused-ignore]
    extras: dict[Hashable, xr.Variable] = compare_levels(field, before)
    for variable in extras.values():
        variable.attrs |= field.grid_mapping
    change = extras.pop("level_change")
    change.attrs["ancillary_variables"] = " ".join([*map(str, extras), "years_used"])
    return wrap_result(field, change, "idf_change(<levels>)", extras=extras, name="level_change")


def design_storm(
    rain: Rain,
    duration: Duration,
    step: Duration,
    *,
    shape: StormShape = "alternating_block",
    peak: float = 0.5,
) -> Rain:
    """Return a hyetograph whose total is the level for `duration`. Lazy input stays lazy.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        The levels that `idf` gave. Each return period and place gets a storm of its own.
    duration : str or timedelta
        The storm's length, such as "6h". Between the levels' durations, depth follows a power law.
    step : str or timedelta
        The length of its steps. For alternating blocks it is at least the shortest duration.
    shape : {"alternating_block", "uniform"}, default "alternating_block"
        With alternating blocks, every window around the peak holds the level for its own length.
        A uniform storm has one intensity throughout.
    peak : float, default 0.5
        Where the highest block falls, from 0 for the first step to 1 for the last.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        ``pr`` in mm for each step. ``time`` runs from the storm's start to each step's start.

    References
    ----------
    Chow, V. T., Maidment, D. R. and Mays, L. W. (1988). Applied Hydrology, section 14.4.
    McGraw-Hill.

    Examples
    --------
    >>> import xr_raindown
    >>> gauge = xr_raindown.samples.hourly_gauges(years=10, count=1).pr.squeeze()
    >>> levels = gauge.rain.idf(["1h", "3h", "6h"], 10)
    >>> storm = levels.rain.design_storm("6h", "1h")
    >>> storm.sizes["time"], bool(abs(storm.sum() - levels.sel(duration="6h").sum()) < 1e-9)
    (6, True)
    """
    total, length = check_duration("duration", duration), check_duration("step", step)
    check_choice("shape", shape, ["alternating_block", "uniform"])
    peak = check_number("peak", peak, 0, 1)
    count, rest = divmod(total, length)
    if rest:
        raise ValueError(
            f"A step of {Interval(length)} does not divide a storm of {Interval(total)}. Choose a "
            "step that does."
        )
    field, durations = describe_levels(rain)
    ends = length * np.arange(1, count + 1)
    windows = ends[-1:] if shape == "uniform" else ends
    check_covered(windows, durations)

    def build(levels: Array) -> Array:
        depths = depths_over(levels, durations, windows) * field.unit.mm
        if shape == "uniform":
            return np.repeat(depths / count, count, axis=-1)
        return alternating_blocks(depths, peak)

    storm = xr.apply_ufunc(
        build,
        field.rain.variable.chunk({"duration": -1}) if field.lazy else field.rain.variable,
        input_core_dims=[["duration"]],
        output_core_dims=[["time"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"time": count}},
    ).transpose("time", ...)
    storm.attrs = {"long_name": "design storm", "units": "mm", "cell_methods": "time: sum"}
    storm.attrs |= field.grid_mapping
    time = _spans("time", ends - length, "time from the storm's start to the step's start")
    time.attrs["raindown_interval"] = str(Interval(length))
    call = f"design_storm('{Interval(total)}', '{Interval(length)}', {shape=}, {peak=})"
    return wrap_result(field, storm, call, changed=["duration"], coords={"time": time}, name="pr")


def _spans(dim: str, seconds: Array, title: str) -> xr.Variable:
    return xr.Variable([dim], seconds.astype("m8[s]").astype("m8[ns]"), {"long_name": title})
