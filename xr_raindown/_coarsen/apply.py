"""Lay out a user's rain as the kernel needs it, aggregate it, and restore its dimensions."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._coarsen.options import Aggregation, CoarsenOptions, StepGroups
from xr_raindown._coarsen.periods import Periods
from xr_raindown._core.parallel.threads import thread_count
from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.values import wet_threshold
from xr_raindown._core.space.grid import Grid
from xr_raindown._core.types import Array

_PLANE = "__plane__"


def aggregate_field(
    field: Field[Any],
    options: CoarsenOptions,
    *,
    grid: Grid | None,
    periods: Periods | None,
    threshold: float,
) -> tuple[xr.Variable, dict[Hashable, xr.Variable]]:
    """Return the aggregated rain, and ``coverage`` and ``wet_fraction`` if they are asked for.

    `grid` and `periods` are the result's. They are None if space, or time, stays as it is.
    """
    step_dim, y, x = core_dims = _kernel_dims(field, grid)
    added_dims = [dim for dim in core_dims if dim not in field.rain.dims]
    rain = field.rain.variable.set_dims([*added_dims, *field.rain.dims])

    wet_thresholds = np.zeros(rain.sizes[step_dim])
    if options.wet_fraction:
        wet_thresholds += wet_threshold(threshold, field.mm_per_step().values)
    if grid is None:
        heights, widths = np.ones(rain.sizes[y]), np.ones(rain.sizes[x])
    else:
        heights = field.grid.y.resized(grid.y.size * options.rows).weights()
        widths = field.grid.x.resized(grid.x.size * options.columns).weights()
    aggregation = Aggregation(
        heights=heights,
        widths=widths,
        groups=_step_groups(field, periods, wet_thresholds),
        options=options,
        limits=field.limits,
    )

    # Leave out the cells and steps that boundary="trim" drops.
    kept = {y: slice(len(heights)), x: slice(len(widths))}
    if periods is not None:
        kept[step_dim] = periods.input_steps
    planes: xr.Variable = xr.apply_ufunc(
        _aggregate_array,
        rain.isel(kept),
        kwargs={"aggregation": aggregation, "lazy": field.lazy},
        input_core_dims=[core_dims],
        output_core_dims=[[_PLANE, *core_dims]],
        exclude_dims=set(core_dims),
        dask="allowed",
        keep_attrs=False,
    )
    planes = planes.isel(dict.fromkeys(added_dims, 0)).transpose(_PLANE, *field.rain.dims)
    return planes[0], _label_shares(planes, options, threshold)


def _kernel_dims(field: Field[Any], grid: Grid | None) -> tuple[Hashable, Hashable, Hashable]:
    """Return the dimensions to use as step, y and x. Dummy names stand for any that are lacking."""
    step_dim = field.time if field.time in field.rain.dims else "__step__"
    if grid is not None:
        return step_dim, grid.y.dim, grid.x.dim
    # No cells are merged, so the last two other dimensions will do, whatever they mean.
    other_dims = [dim for dim in field.rain.dims if dim != step_dim]
    *_, y, x = ["__y__", "__x__", *other_dims]
    return step_dim, y, x


def _step_groups(field: Field[Any], periods: Periods | None, wet_thresholds: Array) -> StepGroups:
    if periods is None:
        # Each step is a period of its own.
        n_steps = len(wet_thresholds)
        return StepGroups(
            first_step=np.arange(n_steps + 1),
            step_lengths=np.ones(n_steps),
            period_lengths=np.ones(n_steps),
            wet_thresholds=wet_thresholds,
        )
    if field.steps.interval.months or field.steps.are_month_parts_of(field.unit):
        # The unit decides how long a month is: for mm/month, all months weigh the same.
        step_lengths = field.steps.durations(field.unit)
        period_lengths = periods.steps.durations(field.unit)
    else:
        step_lengths = field.steps.lengths
        period_lengths = periods.steps.lengths
    return StepGroups(
        first_step=periods.first_step - periods.first_step[0],
        step_lengths=step_lengths[periods.input_steps].astype(float),
        period_lengths=period_lengths.astype(float),
        wet_thresholds=wet_thresholds[periods.input_steps],
    )


def _aggregate_array(rain: Any, aggregation: Aggregation, lazy: bool) -> Any:
    """Reduce (..., step, y, x) to (..., plane, period, y, x), the order of `apply_ufunc`."""
    from xr_raindown._coarsen.block_sums import aggregate
    from xr_raindown._coarsen.blocks import aggregate_lazily

    if lazy:
        planes = aggregate_lazily(rain, aggregation)
    else:
        planes = aggregate(rain, aggregation, threads=thread_count())
    return np.moveaxis(planes, 0, -4)


def _label_shares(
    planes: xr.Variable, options: CoarsenOptions, threshold: float
) -> dict[Hashable, xr.Variable]:
    """Return the planes that follow the rain, by name and with their attributes."""
    long_names = {}
    if options.coverage:
        long_names["coverage"] = "share of the cell's area and time that has data"
    if options.wet_fraction:
        long_names["wet_fraction"] = (
            f"share of the data with at least {threshold:g} mm in an input step"
        )
    shares: dict[Hashable, xr.Variable] = {}
    for plane, (name, long_name) in enumerate(long_names.items(), start=1):
        shares[name] = planes[plane]
        shares[name].attrs = {"long_name": long_name, "units": "1"}
    return shares
