"""The public function, `coarsen_mass`, and the checks of its arguments."""

from collections.abc import Hashable, Mapping
from typing import Any, Literal

import numpy as np

from xr_raindown._coarsen.apply import aggregate_field
from xr_raindown._coarsen.grid import coarsen_grid
from xr_raindown._coarsen.options import CoarsenOptions
from xr_raindown._coarsen.periods import group_steps
from xr_raindown._core.arguments import check_choice, check_integer, check_number
from xr_raindown._core.output import metadata
from xr_raindown._core.output.new_steps import (
    Coordinates,
    step_coordinates,
    time_invariant_coordinates,
)
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.rain.describe import along_valid_time, describe
from xr_raindown._core.rain.field import Field
from xr_raindown._core.space.grid import regridded_coordinates
from xr_raindown._core.types import Rain

Boundary = Literal["exact", "trim", "pad"]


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
    rows, columns, period_size = _read_factors(field, factor, time)
    if period_size is not None:
        field = along_valid_time(field)

    changed_dims: list[Hashable] = []
    coords: Coordinates = {}
    attrs = metadata.drop_attrs(field.rain.attrs)
    grid = None
    if rows * columns > 1:
        grid = coarsen_grid(field.grid, rows, columns, boundary)
        factors = (rows, columns)
        changed_dims += [dim for dim, count in zip(grid.dims, factors, strict=True) if count > 1]
        coords |= regridded_coordinates(field.dataset, field.grid, grid, factors, field.lazy)
        attrs = metadata.with_cell_method(attrs, "area", "mean")
    periods = None
    sum_in_time = False
    if period_size is not None:
        time_dim = field.time_dim
        sum_in_time = not field.unit.is_rate
        # The attribute that implied "per day" for a monthly mean is about to be dropped.
        attrs["units"] = field.units
        periods = group_steps(field.steps, str(time_dim), period_size, boundary)
        changed_dims.append(time_dim)
        coords = time_invariant_coordinates(field, coords) | step_coordinates(field, periods.steps)
        attrs = metadata.with_cell_method(attrs, time_dim, "sum" if sum_in_time else "mean")

    options = CoarsenOptions(
        rows=rows,
        columns=columns,
        sum_in_time=sum_in_time,
        min_coverage=min_coverage,
        coverage=bool(coverage),
        wet_fraction=bool(wet_fraction),
    )
    result, shares = aggregate_field(
        field, options, grid=grid, periods=periods, threshold=threshold
    )
    metadata.add_ancillaries(attrs, [str(name) for name in shares])
    result.attrs = attrs
    call = f"factor={factor!r}, time={time!r}, min_coverage={min_coverage:g}, boundary={boundary!r}"
    return wrap_result(
        field, result, f"coarsen_mass({call})", changed=changed_dims, coords=coords, extras=shares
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
    time_count = counts.pop(field.time, None) if field.time in field.rain.dims else None
    if time_count is not None and time is not None:
        raise ValueError(f"Both factor and time coarsen {field.time!r}. Give only one of them.")
    y, x = field.grid.dims if counts else (None, None)
    if unknown_dims := [dim for dim in counts if dim not in (y, x)]:
        raise ValueError(
            f"factor names {unknown_dims}, but water is aggregated only along the grid's {y!r} and "
            f"{x!r} and along time. Use those, or xarray's own coarsen for other dimensions."
        )
    return counts.get(y, 1), counts.get(x, 1), time if time_count is None else time_count
