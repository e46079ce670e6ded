"""Read a user's object into a `Field`, and refuse what its metadata shows to be unusable."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_raindown._core.output import metadata
from xr_raindown._core.parallel.chunking import read_small
from xr_raindown._core.rain import products
from xr_raindown._core.rain.field import PER_STEP_ATTR, Field
from xr_raindown._core.rain.finding import VARIABLE_ATTR, find_rain, find_time, why_not_rain
from xr_raindown._core.rain.plain_arrays import has_valid_range, mask_invalid, unwrapped
from xr_raindown._core.rain.running_totals import RunningTotalCheck
from xr_raindown._core.rain.sampling import Sample, after
from xr_raindown._core.space.rasters import join_across_seam, with_axis_units
from xr_raindown._core.time import forecasts
from xr_raindown._core.types import Rain
from xr_raindown._core.warning_categories import PartialRainWarning, warn

#: Stands for a DataArray's name, which may be None or that of a coordinate.
_ARRAY = "__rain__"


def describe(source: Rain, *, watch_lazy: bool = True) -> Field[Rain]:
    """Find the rain in `source`, check it, and keep its dimensions as they are.

    A method that computes only some chunks may never meet the one that looks for a running total.
    It passes `watch_lazy` as False, and gives its result to `watch_for_running_total`.
    """
    dataset, name = as_dataset(source)
    name = name or find_rain(dataset)
    _check_metadata(Field(source, dataset, name, None))
    if dataset.attrs.get(VARIABLE_ATTR) != name:
        warn_if_partial(dataset, name)
    dataset = with_axis_units(products.with_wrf_times(dataset, name), name)
    dataset, rolled = join_across_seam(dataset, name)
    field = replace(read_time(source, dataset, name), rolled=rolled)
    if has_valid_range(field.rain.variable):
        field = field.with_rain(mask_invalid(field.rain.variable, field.limits))
    if not field.lazy:
        watch_for_running_total(field, field.rain.variable)
    elif watch_lazy:
        field = field.with_rain(watch_for_running_total(field, field.rain.variable))
    return field


def describe_series(source: Rain, *, by_lead_time: bool = False) -> Field[Rain]:
    """Do as `describe`, and join forecast runs that follow one another into one series.

    With `by_lead_time`, runs that overlap give a series for each lead time, if those have no gaps.
    """
    field = describe(source)
    if field.run_dim is None:
        return field
    series = along_valid_time(field)
    if series.run_dim is not None and by_lead_time:
        by_run = replace(field, time=field.run_dim, forecast=None)
        if by_run.interval_seconds == field.interval_seconds:
            return by_run
    return series


def along_valid_time(field: Field[Rain]) -> Field[Rain]:
    """Make the valid time a forecast's time dimension, unless its runs overlap."""
    if field.forecast is None:
        return field
    if conflict := forecasts.check_valid_times(field.dataset, field.forecast):
        raise ValueError(conflict)
    series = forecasts.along_valid_time(field.dataset, field.forecast)
    return field if series is None else replace(field, dataset=series, time=field.forecast.valid)


def as_dataset(source: object) -> tuple[xr.Dataset, Hashable | None]:
    """Return a shallow copy as a Dataset of plain arrays, and the name of a DataArray within it."""
    if isinstance(source, xr.DataArray):
        return unwrapped(source.to_dataset(name=_ARRAY).copy(deep=False)), _ARRAY
    if isinstance(source, xr.Dataset):
        return unwrapped(source.copy()), None
    raise TypeError(f"Expected an xarray Dataset or DataArray, not a {type(source).__name__}.")


def read_time(source: Rain, dataset: xr.Dataset, name: Hashable) -> Field[Rain]:
    """Find how the variable `name` is dated, and sort it in time."""
    dataset, forecast = forecasts.find_forecast(dataset, name)
    if forecast is None:
        time = find_time(dataset[name])
        return Field(source, _sorted_by(dataset, time), name, time)
    if dims := forecasts.run_and_lead_dims(dataset, forecast):
        dataset = _sorted_by(_sorted_by(dataset, forecast.run), forecast.lead)
        return Field(source, dataset, name, dims[1], forecast)
    time = next(iter(dataset.variables[forecast.valid].dims), forecast.valid)
    return Field(source, _sorted_by(dataset, forecast.valid), name, time, forecast)


def warn_if_partial(dataset: xr.Dataset, name: Hashable) -> None:
    """Warn if `name` is one part of the rain, and the others stand beside it."""
    if len(parts := products.all_parts(dataset, name)) > 1:
        warn(
            f"{name!r} is only a part of the rain. Add up the parts with "
            f"ds.rain.declare(variable={parts}), or take this one alone with variable={[name]}.",
            PartialRainWarning,
        )


def _sorted_by(dataset: xr.Dataset, time: Hashable | None) -> xr.Dataset:
    """Return `dataset` in the order of a 1-D coordinate, and refuse stamps that repeat."""
    if time not in dataset.variables or dataset.variables[time].ndim != 1:
        return dataset
    stamps = dataset.variables[time]
    index = dataset.indexes[time] if time in dataset.indexes else pd.Index(read_small(stamps))
    if index.hasnans:
        raise ValueError(
            f"Some stamps of {time!r} are missing. Drop those steps with "
            f"ds.isel({stamps.dims[0]}=ds[{time!r}].notnull())."
        )
    if not index.is_unique:
        raise ValueError(
            f"The time stamp {index[index.duplicated()][0]} is repeated. Keep one step for each "
            f"stamp, for instance with ds.drop_duplicates({time!r})."
        )
    if index.is_monotonic_increasing:
        return dataset
    return dataset.isel({stamps.dims[0]: index.argsort()})


def _check_metadata(field: Field[Any]) -> None:
    rain = field.rain
    if reason := why_not_rain(rain.variable):
        raise ValueError(
            f"Cannot treat {field.label} as rain: {reason}. Choose the rain with "
            "ds.rain.declare(variable=...), or correct its units with ds.rain.declare(units=...)."
        )
    if packing := [key for key, value in rain.attrs.items() if _is_undecoded(key, value)]:
        raise ValueError(
            f"The values of {field.label} are still encoded: it has the attributes {packing}. "
            "Decode them with xarray.decode_cf(ds)."
        )
    default = "false" if products.is_wrf_total(field.label.strip("'")) else "true"
    if rain.attrs.get(PER_STEP_ATTR, default) == "false":
        parts = products.all_parts(field.dataset, field.name)
        choice = f"variable={parts}, " if len(parts) > 1 else ""
        raise ValueError(
            f"WRF's {field.label} is a running total. Say so with "
            f"ds.rain.declare({choice}running_total=True), or False if you have differenced it."
        )
    if 0 in rain.shape:
        empty = [dim for dim, size in rain.sizes.items() if size == 0]
        raise ValueError(
            f"There is no data: {empty} has length 0. Check the selection; a slice must run "
            "the same way as its coordinate."
        )


def _is_undecoded(key: str, value: Any) -> bool:
    """Whether an undecoded attribute changes values in a way that the value check misses."""
    if key in ("scale_factor", "add_offset"):
        return bool(value != (key == "scale_factor"))
    if key not in ("_FillValue", "missing_value"):
        return False
    codes = np.atleast_1d(value)
    return codes.dtype.kind in "fiu" and bool(((codes > 0) & (codes < 1e9)).any())


def watch_for_running_total(field: Field[Any], rain: xr.Variable) -> xr.Variable:
    """Look at a sample of `rain`, which has the steps of `field`: now, or else on compute."""
    attrs, unit = field.rain.attrs, field.known_unit
    is_settled = PER_STEP_ATTR in attrs or metadata.SEED_ATTR in attrs
    if is_settled or not field.checks_values or (unit is not None and unit.is_rate):
        return rain
    if rain.sizes.get(field.time, 0) < 4:
        return rain
    sample, facts = Sample(rain, field.time), field.time_facts
    clocks = None
    if facts is not None:
        clocks = [facts.calendar.to_clock(facts.stamps[window]) for window in sample.windows]
    check = RunningTotalCheck(
        label=field.label,
        clocks=clocks,
        calendar=field.calendar.without_zone,
        is_forecast=field.forecast is not None,
    )
    verdict = sample.evaluate(check, few_blocks=True)
    return rain.copy(data=after(rain.data, verdict)) if field.lazy else rain
