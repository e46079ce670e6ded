"""Forecasts, whose rain is dated by the start of a run and a lead time.

cfgrib calls these `time` and `step`, and their sum `valid_time`. Either may be a dimension.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.parallel.chunking import read_small
from xr_raindown._core.time.calendars import holds_dates, read_dates
from xr_raindown._core.time.declaration import Declaration, least_spacing, list_changes
from xr_raindown._core.time.facts import TimeFacts
from xr_raindown._core.types import Array

_SECONDS = {"second": 1, "s": 1, "minute": 60, "hour": 3600, "h": 3600, "day": 86400}
#: ECMWF's means over the forecasts of a month. They are dated by `time`, whatever their `step`.
_MONTHLY_STEP_TYPES = ("avgad", "avgas", "avgid", "avgfc", "avgua")
#: Names that can only mean the start of a run, and those of a lead time beside such a start.
_RUN_NAMES = ("forecast_reference_time", "reference_time", "reftime", "init_time", "init")
_LEAD_NAMES = ("forecast_period", "lead_time", "leadtime", "lead", "prediction_timedelta")


@dataclass(frozen=True)
class Forecast:
    """The names of a forecast's coordinates."""

    run: Hashable
    valid: Hashable
    lead: Hashable | None


def find_forecast(dataset: xr.Dataset, name: Hashable) -> tuple[xr.Dataset, Forecast | None]:
    """Recognise a forecast, and give it a valid time if it has only runs and lead times."""
    coords = dataset[name].coords.variables
    if str(dataset.variables[name].attrs.get("GRIB_stepType")) in _MONTHLY_STEP_TYPES:
        return dataset, None

    def find(standard_name: str, *usual_names: str, besides: Hashable = None) -> Hashable | None:
        marked = [key for key in coords if coords[key].attrs.get("standard_name") == standard_name]
        return next(
            (key for key in (*marked, *usual_names) if key in coords and key != besides), None
        )

    run = find("forecast_reference_time", "time", *_RUN_NAMES)
    if run is None or not holds_dates(coords[run]):
        return dataset, None
    attrs = coords[run].attrs
    is_marked = attrs.get("standard_name") == "forecast_reference_time"
    # A plain `time` starts a run only beside a lead time, and unless it is marked as the time axis.
    is_time_axis = attrs.get("standard_name") == "time" or attrs.get("axis") == "T"
    if run == "time" and is_time_axis and not is_marked:
        return dataset, None
    lead = find("forecast_period", "step", *(_LEAD_NAMES if is_marked or run != "time" else ()))
    leads = None if lead is None else _as_timedelta(coords[lead])
    lead = None if leads is None else lead
    if lead is None and not is_marked:
        return dataset, None
    valid = find("time", "valid_time", besides=run)
    if valid is None or not holds_dates(coords[valid]):
        valid = "time" if run != "time" and "time" in coords else None
    if valid is None:
        if leads is None:
            return dataset, None
        valid = "valid_time"
        with_valid = dataset.assign_coords(valid_time=_valid_times(coords[run], leads))
    else:
        with_valid = dataset
    forecast = Forecast(run, valid, lead)
    # These shape a result, so they are read now even if they are lazy.
    labels = {key: with_valid.variables[key] for key in (run, valid, lead) if key is not None}
    with_valid = with_valid.assign_coords(
        {
            key: label.copy(data=read_small(label))
            for key, label in labels.items()
            if label.chunks is not None
        }
    )
    # An analysis, such as a radar product, has the same coordinates and no lead time.
    if not holds_dates(with_valid.variables[valid]) or not lead_seconds(with_valid, forecast).any():
        return dataset, None
    return with_valid, forecast


def _valid_times(runs: xr.Variable, leads: xr.Variable) -> xr.Variable:
    """Add lead times to the starts of runs, on any calendar. With a time zone they are in UTC."""
    starts, calendar = read_dates(runs)
    seconds = xr.Variable(runs.dims, calendar.seconds(starts).reshape(runs.shape))
    seconds = seconds + xr.Variable(leads.dims, leads.values.astype("m8[s]").astype(np.int64))
    dates = calendar.dates(seconds.values.ravel()).reshape(seconds.shape)
    return xr.Variable(seconds.dims, dates, {"standard_name": "time"})


def _as_timedelta(lead: xr.Variable) -> xr.Variable | None:
    """Read lead times, which xarray may have left as numbers with units."""
    if lead.dtype.kind == "m":
        return xr.Variable(lead.dims, read_small(lead))
    unit = str(lead.attrs.get("units", ""))
    seconds = _SECONDS.get(unit) or _SECONDS.get(unit.removesuffix("s"))
    if seconds is None or lead.dtype.kind not in "fiu":
        return None
    return xr.Variable(lead.dims, np.rint(read_small(lead) * seconds).astype("m8[s]"))


def seconds_of(dataset: xr.Dataset, name: Hashable) -> xr.Variable:
    """Return a coordinate of dates as seconds since 1970."""
    variable = dataset.variables[name]
    dates, calendar = read_dates(variable)
    return xr.Variable(variable.dims, calendar.seconds(dates).reshape(variable.shape))


def lead_seconds(dataset: xr.Dataset, forecast: Forecast) -> xr.Variable:
    """Return the lead times in seconds, from their own coordinate if there is one."""
    leads = None if forecast.lead is None else _as_timedelta(dataset.variables[forecast.lead])
    if leads is None:
        return seconds_of(dataset, forecast.valid) - seconds_of(dataset, forecast.run)
    return xr.Variable(leads.dims, leads.values.astype("m8[s]").astype(np.int64))


def run_and_lead_dims(dataset: xr.Dataset, forecast: Forecast) -> tuple[Hashable, Hashable] | None:
    """Return the two dimensions of several runs that each have several steps, or None."""
    dims, run_dims = dataset.variables[forecast.valid].dims, dataset.variables[forecast.run].dims
    if len(dims) != 2 or len(run_dims) != 1:
        return None
    return run_dims[0], next(dim for dim in dims if dim != run_dims[0])


def leads_within_run(dataset: xr.Dataset, forecast: Forecast, lead_dim: Hashable) -> Array:
    """Return the lead time of each step along `lead_dim`, in the first run."""
    leads = lead_seconds(dataset, forecast)
    return leads.isel({dim: 0 for dim in leads.dims if dim != lead_dim}).values.ravel()


def with_forecast_facts(
    facts: TimeFacts, dataset: xr.Dataset, forecast: Forecast, attrs: Mapping[Any, Any]
) -> TimeFacts:
    """Add what its layout says of a forecast that is one series. `attrs` are the rain's."""
    if attrs.get("GRIB_stepType") in (None, "accum", "avg"):
        leads = np.broadcast_to(lead_seconds(dataset, forecast).values, facts.stamps.shape)
        facts = replace(facts, leads=leads)
    if forecast.valid in dataset.dims:
        return facts
    return replace(
        facts,
        declared=_declaration(dataset, forecast),
        ends_by=facts.ends_by or "The forecast's lead time",
        never_resampled=True,
        conflict=check_valid_times(dataset, forecast),
    )


def _declaration(dataset: xr.Dataset, forecast: Forecast) -> Declaration:
    """Return what was declared. A run selected from several has that on its lead times."""
    declared = Declaration.read(dataset.variables[forecast.valid].attrs)
    if declared.is_empty and forecast.lead and not dataset.variables[forecast.run].ndim:
        start = int(seconds_of(dataset, forecast.run))
        return Declaration.read(dataset.variables[forecast.lead].attrs).shifted(start)
    return declared


def check_valid_times(dataset: xr.Dataset, forecast: Forecast) -> str | None:
    """Describe the conflict, if the valid times are not the runs' starts plus the lead times."""
    if forecast.valid in dataset.dims or forecast.lead is None:
        return None
    expected = seconds_of(dataset, forecast.run) + lead_seconds(dataset, forecast)
    if not (expected != seconds_of(dataset, forecast.valid)).any():
        return None
    return (
        f"{forecast.valid!r} is not {forecast.run!r} plus {forecast.lead!r}, as after a shift of "
        f"only one of them. Drop the stale one: ds.drop_vars({forecast.valid!r}) has it worked "
        "out again."
    )


def along_valid_time(dataset: xr.Dataset, forecast: Forecast) -> xr.Dataset | None:
    """Return one series whose dimension is the valid time, or None if the runs overlap."""
    valid = dataset.variables[forecast.valid]
    if valid.ndim == 0 or forecast.valid in dataset.dims:
        return dataset
    declared = _declaration(dataset, forecast)
    if dims := run_and_lead_dims(dataset, forecast):
        if not _follow_on(dataset, forecast, dims):
            # No rain has fallen by lead time 0, and it repeats the last time of the run before.
            dataset = dataset.isel({dims[1]: leads_within_run(dataset, forecast, dims[1]) > 0})
        if not _follow_on(dataset, forecast, dims):
            return None
        by_lead = Declaration.read(dataset[dims[1]].attrs)
        dataset = _stack_runs(dataset, dims)
        if not by_lead.is_empty:
            stamps = seconds_of(dataset, forecast.valid).values
            lengths = by_lead.lengths(lead_seconds(dataset, forecast).values)
            changes = None if lengths is None else list_changes(stamps, lengths)
            declared = replace(by_lead, spacing=least_spacing(stamps), changes=changes)
    series = dataset.swap_dims({dataset.variables[forecast.valid].dims[0]: forecast.valid})
    coordinate = series.variables[forecast.valid]
    if declared.is_empty and "bounds" not in {*coordinate.attrs, *coordinate.encoding}:
        stamps = seconds_of(series, forecast.valid).values
        declared = Declaration(stamp="end", spacing=least_spacing(stamps))
    if not declared.is_empty:
        coordinate.attrs = declared.written(coordinate.attrs)
    return series


def _follow_on(dataset: xr.Dataset, forecast: Forecast, dims: tuple[Hashable, Hashable]) -> bool:
    times = seconds_of(dataset, forecast.valid).transpose(*dims).values
    return bool((np.diff(times.ravel()) > 0).all())


def _stack_runs(dataset: xr.Dataset, dims: tuple[Hashable, Hashable]) -> xr.Dataset:
    """Join the runs end to end, along a dimension that takes the place of theirs."""
    stacked = dataset.stack({"__valid__": dims}, create_index=False)
    for name, variable in dataset.data_vars.items():
        if set(dims) & set(variable.dims):
            order = dict.fromkeys("__valid__" if dim in dims else dim for dim in variable.dims)
            stacked[name] = stacked.variables[name].transpose(*order)
    return stacked
