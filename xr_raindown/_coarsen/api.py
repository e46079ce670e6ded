"""`coarsen_mass` on xarray objects."""

from collections.abc import Hashable, Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_raindown._coarsen.options import Request, Runs
from xr_raindown._coarsen.periods import Periods, group_steps, uneven
from xr_raindown._core.arguments import check_choice, check_integer, check_number
from xr_raindown._core.output import metadata
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.parallel.threads import thread_count
from xr_raindown._core.rain.field import Field, describe
from xr_raindown._core.rain.finding import geographic_role
from xr_raindown._core.rain.values import wet_threshold
from xr_raindown._core.space.axis import Axis
from xr_raindown._core.space.grid import Grid, regridded_coordinates, with_bounds
from xr_raindown._core.time.steps import time_variables
from xr_raindown._core.types import Array, Rain

Boundary = Literal["exact", "trim", "pad"]
_PLANE = "__plane__"


def coarsen_mass(
    rain: Rain,
    factor: int | Mapping[Any, int] | None = None,
    *,
    time: str | None = None,
    min_coverage: float = 1.0,
    boundary: Boundary = "exact",
    coverage: bool = False,
    wet_fraction: bool = False,
    threshold: float = 0.1,
) -> Rain:
    """Aggregate rain in space, time or both, conserving water.

    In space the result is the mean weighted by true cell area. In time, depths are
    summed and rates are averaged by the length of each step. Lazy input gives lazy output.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        Depths or rates. Aggregation in space alone needs no units.
    factor : int or mapping, optional
        Cells to merge along both y and x, or a count for each named dimension. A count
        along time is of intervals, so a gap takes up its share.
    time : str, optional
        The new time step: a length such as ``"3h"`` or ``"1D"``, or calendar periods such
        as ``"1MS"`` or ``"YS-OCT"``. Periods are stamped with their start.
    min_coverage : float, default 1.0
        The share of a block's area and time that must have data, or it is NaN. What is
        missing is taken to have the mean rate of the rest.
    boundary : {"exact", "trim", "pad"}, default "exact"
        What to do with cells left over at the end of a dimension: refuse, drop them, or
        fill the block with missing cells. With `time`, "trim" drops a first or last
        period that the record covers in part, and the others keep it.
    coverage : bool, default False
        Add ``coverage``, the share of each block that has data.
    wet_fraction : bool, default False
        Add ``wet_fraction``, the share of that data that reaches `threshold`.
    threshold : float, default 0.1
        The least wet depth, in mm for each time step of the input.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Rain in the input's units. ``coverage`` and ``wet_fraction`` are data variables of
        a Dataset, and coordinates of a DataArray.

    References
    ----------
    Jones, P. W. (1999). First- and second-order conservative remapping schemes for grids
    in spherical coordinates. Monthly Weather Review, 127, 2204-2210.

    Examples
    --------
    >>> import xr_raindown
    >>> storm = xr_raindown.samples.storm(size=64, steps=6)
    >>> storm.rain.coarsen_mass(8, time="3h").pr.shape
    (2, 8, 8)
    """
    check_choice("boundary", boundary, ("exact", "trim", "pad"))
    min_coverage = check_number("min_coverage", min_coverage, 0, 1)
    threshold = check_number("threshold", threshold, 0, np.inf)
    field = describe(rain)
    rows, columns, step = _read_factors(field, factor, time)

    changed: list[Hashable] = []
    coords: dict[Hashable, xr.Variable] = {}
    attrs = metadata.drop_attrs(field.rain.attrs)
    grid = periods = None
    if rows * columns > 1:
        old = field.grid
        grid = Grid(_coarsened(old.y, rows, boundary), _coarsened(old.x, columns, boundary))
        changed += [dim for dim, count in zip(old.dims, (rows, columns), strict=True) if count > 1]
        coords |= regridded_coordinates(field.dataset, old, grid, (rows, columns), field.lazy)
        attrs = metadata.with_cell_method(attrs, "area", "mean")
    if step is not None:
        dim = field.time_dim
        attrs = metadata.with_cell_method(attrs, dim, "mean" if field.unit.is_rate else "sum")
        periods = group_steps(field.steps, str(dim), step, boundary)
        changed.append(dim)
        coords = _without_time(coords, field) | _period_coordinates(field, periods)

    adds = periods is not None and not field.unit.is_rate
    request = Request(rows, columns, adds, min_coverage, bool(coverage), bool(wet_fraction))
    planes = _run(field, grid, periods, request, threshold)
    notes = {
        "coverage": "share of the cell's area and time that has data",
        "wet_fraction": f"share of the data with at least {threshold:g} mm in an input step",
    }
    wanted = [name for name, asked in zip(notes, (coverage, wet_fraction), strict=True) if asked]
    extras: dict[Hashable, xr.Variable] = {}
    for number, name in enumerate(wanted, start=1):
        extras[name] = planes[number]
        extras[name].attrs = {"long_name": notes[name], "units": "1"}
    metadata.add_ancillaries(attrs, wanted)
    result = planes[0]
    result.attrs = attrs
    call = f"factor={factor!r}, time={time!r}, min_coverage={min_coverage:g}, boundary={boundary!r}"
    return wrap_result(
        field, result, f"coarsen_mass({call})", changed=changed, coords=coords, extras=extras
    )


def _read_factors(
    field: Field[Any], factor: int | Mapping[Any, int] | None, time: str | None
) -> tuple[int, int, str | int | None]:
    """Return the factors along y and x, and the frequency or count along time."""
    if time is None and (factor is None or factor == {}):
        raise ValueError("Say what to coarsen: give a factor such as 4, or time='1D', or both.")
    if isinstance(time, int):
        raise ValueError(
            f"time must be a length such as '1D'. To count steps, pass {{'time': {time}}}."
        )
    if not isinstance(factor, Mapping):
        count = 1 if factor is None else check_integer("factor", factor, 1)
        return count, count, time
    counts = {dim: check_integer(f"factor[{dim!r}]", count, 1) for dim, count in factor.items()}
    along_time = counts.pop(field.time, None) if field.time in field.rain.dims else None
    if along_time is not None and time is not None:
        raise ValueError(f"Both factor and time coarsen {field.time!r}. Give only one of them.")
    y, x = field.grid.dims if counts else (None, None)
    if others := [dim for dim in counts if dim not in (y, x)]:
        raise ValueError(
            f"factor names {others}, but water is aggregated only along the grid's {y!r} and "
            f"{x!r} and along time. Use those, or xarray's own coarsen for other dimensions."
        )
    return counts.get(y, 1), counts.get(x, 1), time if along_time is None else along_time


def _coarsened(axis: Axis, factor: int, boundary: str) -> Axis:
    if axis.size % factor and boundary == "exact":
        raise uneven(axis.dim, axis.size, factor)
    size = -(-axis.size // factor) if boundary == "pad" else axis.size // factor
    if size == 0:
        raise ValueError(
            f"Dimension {axis.dim!r} has size {axis.size}, less than the factor {factor}, so "
            'trimming leaves nothing. Use a smaller factor, or boundary="pad".'
        )
    return axis.coarsen(factor, size)


def _without_time(
    coords: dict[Hashable, xr.Variable], field: Field[Any]
) -> dict[Hashable, xr.Variable]:
    """Keep the first copy of a latitude and longitude that repeat along time, as WRF's do."""
    repeated = {
        name: variable
        for name, variable in field.rain.coords.variables.items()
        if variable.ndim == 3 and field.time in variable.dims and geographic_role(name, variable)
    }
    merged = {name: coords.get(name, variable) for name, variable in repeated.items()} | coords
    return {name: var.isel({field.time: 0}, missing_dims="ignore") for name, var in merged.items()}


def _period_coordinates(field: Field[Any], periods: Periods) -> dict[Hashable, xr.Variable]:
    steps, old = periods.steps, field.dataset.variables[field.time]
    stamps, bounds = time_variables(
        field.time, old, steps.calendar.dates(steps.start), steps, "start"
    )
    return with_bounds(field.dataset, field.time, stamps, bounds)


def _runs(field: Field[Any], periods: Periods | None, wet: Array) -> Runs:
    if periods is None:
        ones = np.ones(len(wet))
        return Runs(np.arange(len(wet) + 1), ones, ones, wet)
    used = slice(periods.first[0], periods.first[-1])
    first = periods.first - periods.first[0]
    lengths, totals = field.steps.lengths, periods.steps.lengths
    if field.steps.interval.months:
        lengths, totals = field.steps.durations(field.unit), periods.steps.durations(field.unit)
    return Runs(first, lengths[used].astype(float), totals.astype(float), wet[used])


def _run(
    field: Field[Any],
    grid: Grid | None,
    periods: Periods | None,
    request: Request,
    threshold: float,
) -> xr.Variable:
    """Return the rain and the requested shares, stacked along a leading dimension."""
    from xr_raindown._coarsen.block_sums import aggregate
    from xr_raindown._coarsen.blocks import aggregate_lazily

    variable = original = field.rain.variable
    # The kernel sees (..., step, y, x). Without a grid, y and x are whatever comes last.
    step_dim = field.time if field.time in variable.dims else "__step__"
    others = [dim for dim in variable.dims if dim != step_dim]
    y, x = ["__y__", "__x__", *others][-2:] if grid is None else grid.dims
    added = [dim for dim in (step_dim, y, x) if dim not in variable.dims]
    variable = variable.set_dims([*added, *variable.dims])

    wet = np.zeros(variable.sizes[step_dim])
    if request.wet_fraction:
        wet += wet_threshold(threshold, field.mm_per_step().values)
    heights, widths = np.ones(variable.sizes[y]), np.ones(variable.sizes[x])
    if grid is not None:
        heights = field.grid.y.resized(grid.y.size * request.rows).weights()
        widths = field.grid.x.resized(grid.x.size * request.columns).weights()
    used = {y: slice(len(heights)), x: slice(len(widths))}
    if periods is not None:
        used[step_dim] = slice(periods.first[0], periods.first[-1])
    job = (heights, widths, _runs(field, periods, wet), request, field.limits)

    def reduce(data: Any) -> Any:
        planes = (
            aggregate_lazily(data, *job) if field.lazy else aggregate(data, *job, thread_count())
        )
        return np.moveaxis(planes, 0, -4)

    core = [step_dim, y, x]
    planes: xr.Variable = xr.apply_ufunc(
        reduce,
        variable.isel(used),
        input_core_dims=[core],
        output_core_dims=[[_PLANE, *core]],
        exclude_dims=set(core),
        dask="allowed",
        keep_attrs=False,
    )
    return planes.isel(dict.fromkeys(added, 0)).transpose(_PLANE, *original.dims)
