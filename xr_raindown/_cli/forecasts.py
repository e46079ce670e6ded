"""Join forecasts as cfgrib lays them out: `time` starts a run, and `step` is the lead time.

The result has the dimension `step` for one run, `time` for one step, and otherwise both.
`valid_time` is their sum.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._cli.concatenating import concatenate, with_dimension
from xr_raindown._core.time.declaration import date_encoding

_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400}


def as_forecast(part: xr.Dataset) -> xr.Dataset | None:
    """Return `part` with `time`, `step` and `valid_time` as coordinates, if it is a forecast."""
    for name in ("time", "step"):
        if name not in part.variables or part[name].dims not in ((), (name,)):
            return None
    time, step = part.variables["time"], _as_duration(part.variables["step"])
    if step is None or time.dtype.kind != "M" or "valid_time" in part.dims:
        return None
    valid_time = time.to_base_variable() + step
    valid_time.attrs = {"standard_name": "time", "long_name": "time"}
    if "valid_time" in part.variables:
        stated = part.variables["valid_time"]
        if stated.dtype.kind != "M" or not stated.broadcast_equals(valid_time):
            return None
        valid_time.attrs = stated.attrs
    elif time.attrs.get("standard_name") != "forecast_reference_time":
        return None
    return part.set_coords("time").assign_coords(step=step, valid_time=valid_time)


def join(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """Join files of any runs and steps, in any order. What no file holds is NaN."""
    valid_time_attrs, first_dims = parts[0]["valid_time"].attrs, set(parts[0].dims)
    parts = [_with_both_dimensions(part).drop_vars("valid_time") for part in parts]
    steps = np.unique(np.concatenate([part["step"].values for part in parts]))
    times = np.concatenate([part["time"].values for part in parts])
    if len(np.unique(times)) == len(times):
        runs = [part.reindex(step=steps) for part in parts]
    else:
        pieces = defaultdict(list)
        for part in parts:
            for index, time in enumerate(part.indexes["time"]):
                pieces[time].append(part.isel(time=[index]))
        runs = [_join_steps(run, steps) for run in pieces.values()]
    joined = concatenate(sorted(runs, key=lambda run: run["time"].values[0]), "time")
    if not joined.indexes["time"].is_monotonic_increasing:
        joined = joined.sortby("time")
    joined = joined.squeeze([dim for dim in ("time", "step") if joined.sizes[dim] == 1])
    if set(joined.dims) != first_dims:
        joined = joined.transpose("number", "time", "step", ..., missing_dims="ignore")
    valid_time = joined.variables["time"].to_base_variable() + joined.variables["step"]
    valid_time.attrs, valid_time.encoding = valid_time_attrs, date_encoding()
    return joined.assign_coords(valid_time=valid_time)


def _as_duration(step: xr.Variable) -> xr.Variable | None:
    """Decode a lead time. In NetCDF that other tools wrote, xarray leaves it as a number."""
    if step.dtype.kind == "m":
        return step.to_base_variable()
    attrs = dict(step.attrs)
    seconds = _SECONDS.get(str(attrs.pop("units", "")).removesuffix("s"))
    if seconds is None or step.dtype.kind not in "fiu":
        return None
    duration = np.round(step.values.astype(float) * seconds).astype("m8[s]")
    return xr.Variable(step.dims, duration, attrs)


def _with_both_dimensions(part: xr.Dataset) -> xr.Dataset:
    for name in ("step", "time"):
        if name not in part.dims:
            part = with_dimension(part, name, name)
    return part


def _join_steps(pieces: Sequence[xr.Dataset], steps: Any) -> xr.Dataset:
    """Join the pieces of one run."""
    held = np.concatenate([piece["step"].values for piece in pieces])
    if len(np.unique(held)) == len(held):
        in_order = sorted(pieces, key=lambda piece: piece["step"].values[0])
        return concatenate(in_order, "step").reindex(step=steps)
    # A run of ERA5 that spans two monthly files has every step in both, as NaN in one of them.
    return reduce(_overlay, (piece.reindex(step=steps) for piece in pieces))


def _overlay(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    """Fill the gaps of one piece of a run from another."""
    # This refuses pieces of different grids or members.
    concatenate([first, second], "step")
    run = np.datetime_as_string(first["time"].values[0], "m")
    filled = first.copy()
    for name, array in first.data_vars.items():
        if "step" in array.dims:
            filled.variables[name].data = xr.apply_ufunc(
                _fill_gaps,
                array.variable,
                second.variables[name],
                kwargs={"what": f"{name!r} for one step of the run at {run}"},
                dask="parallelized",
                output_dtypes=[array.dtype],
            ).data
    return filled


def _fill_gaps(first: Any, second: Any, what: str) -> Any:
    is_gap = first != first
    if ((first != second) & ~is_gap & (second == second)).any():
        raise ValueError(f"Two files have different values of {what}. Leave one of them out.")
    return np.where(is_gap, second, first)
