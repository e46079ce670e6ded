"""Turn running totals into amounts for each step."""

from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.output import metadata
from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.values import Limits
from xr_raindown._core.time.steps import Interval
from xr_raindown._core.types import Array


def _check_increase(amounts: Array, limits: Limits) -> Array:
    if (amounts < limits.lowest).any():
        raise ValueError(
            f"The running total falls by {-np.nanmin(amounts):g}. If it restarts, say how often "
            "with ds.rain.declare(running_total=True, restart='1D')."
        )
    return amounts.clip(0)


def differenced(field: Field[Any], restart: str | None) -> xr.Dataset:
    """Return the data with the amount in each step in place of the running total."""
    if field.known_unit is not None and field.unit.is_rate:
        raise ValueError(
            f"A running total is a depth, but the units are {field.rain.attrs['units']!r}. "
            "Give the true ones with units=...."
        )
    dim, steps = field.time_dim, field.steps
    restarts = np.zeros(len(steps.start), bool)
    if restart is not None:
        every = Interval.parse(restart)
        if every.months:
            months = steps.calendar.months(steps.start)
            restarts = steps.calendar.month_starts(months - months % every.months) == steps.start
        else:
            restarts = steps.start % every.seconds == 0

    def apply(check: Any, values: xr.Variable) -> xr.Variable:
        options = {"kwargs": {"limits": field.limits}, "output_dtypes": [field.dtype]}
        return xr.apply_ufunc(check, values, dask="parallelized", **options)  # type: ignore[no-any-return, arg-type]

    totals = apply(
        lambda values, limits: limits.checked(values), field.rain.variable.astype(field.dtype)
    )
    before = totals.shift({dim: 1}).where(field.along_time(steps.follows))
    amounts = apply(_check_increase, totals - before.where(field.along_time(~restarts), 0))
    amounts.attrs = metadata.with_cell_method(metadata.drop_attrs(field.rain.attrs), dim, "sum")
    amounts.encoding = metadata.fresh_encoding(field.rain.variable)
    dataset = field.dataset.assign({field.name: amounts})
    return dataset if restarts[0] else dataset.isel({dim: slice(1, None)})
