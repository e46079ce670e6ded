"""Turn a fine climatology into weights that steer the cascade."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_raindown._core.parallel.chunking import read_small
from xr_raindown._core.parallel.memory import require_memory
from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.finding import find_axis, find_rain
from xr_raindown._core.space.align import match_labels
from xr_raindown._core.space.grid import Grid
from xr_raindown._core.time.calendars import Calendar
from xr_raindown._core.types import Array


class Steering(NamedTuple):
    """Weights with a mean of 1, for the whole year or for each month, in the data's order."""

    #: (map, fine y, fine x).
    fine: Array
    #: (map, y, x): their means over the coarse cells.
    coarse: Array


def read_weights(
    weights: xr.DataArray | xr.Dataset, field: Field[Any], grid: Grid, areas: Array
) -> tuple[Steering, xr.Variable]:
    """Return the weights on the fine `grid`, and the number of the map for each time step."""
    if isinstance(weights, xr.Dataset):
        weights = weights[find_rain(weights)]
    if not isinstance(weights, xr.DataArray):
        raise TypeError(
            f"weights must be a DataArray on the fine grid, not a {type(weights).__name__}."
        )
    cure = "Interpolate them to it: weights.interp_like(ds.isel(time=0).rain.cascade(factor))."
    dims, variable = [], weights.variable
    for letter, axis in (("Y", grid.y), ("X", grid.x)):
        dim, name = find_axis(weights, letter) or (axis.dim, None)
        if weights.sizes.get(dim) != axis.size:
            raise ValueError(
                f"weights has the sizes {dict(weights.sizes)}, and the fine grid is "
                f"{grid.y.size} x {grid.x.size}. {cure}"
            )
        if name is not None and axis.name is not None:
            picks = match_labels(
                weights[name].values, axis.labels(), is_longitude=axis.kind == "longitude"
            )
            if picks is None:
                raise ValueError(f"The {name!r} of weights is not that of the fine grid. {cure}")
            if (np.diff(picks) != 1).any():
                variable = variable.isel({dim: picks})
        dims.append(dim)

    numbers, others = xr.Variable((), 0), [dim for dim in weights.dims if dim not in dims]
    if others:
        if others != ["month"] or "month" not in weights.coords or field.dates is None:
            raise ValueError(
                f"Besides the grid, weights may have only a 'month' coordinate, for rain with "
                f"dates. It has {others}. Make it with ds.groupby('time.month').mean()."
            )
        steps, calendar = field.known_steps, Calendar(field.dates[0])
        seconds = calendar.seconds(field.dates) if steps is None else (steps.start + steps.end) // 2
        months = calendar.months(seconds) % 12 + 1
        found = weights.indexes["month"].get_indexer(months)
        if (found < 0).any():
            raise ValueError(f"weights has no map for month {months[found < 0][0]}. Add one.")
        numbers = field.along_time(found)

    require_memory(32 * variable.size)
    (rows, factor), values = areas.shape, read_small(variable.transpose(..., *dims)).astype(float)
    if (values < 0).any() or np.isinf(values).any():
        raise ValueError("weights must be finite and not negative. Clip them, or mark gaps as NaN.")
    cells = values.reshape(-1, rows, factor, grid.x.size // factor, factor)
    area, known = areas[:, :, None, None], ~np.isnan(cells)
    means = np.nansum(cells * area, axis=(2, 4), keepdims=True)
    means /= (known * area).sum(axis=(2, 4), keepdims=True).clip(1e-300)
    usual = np.array([each[each > 0].mean() if each.any() else 1.0 for each in means]).reshape(
        -1, 1, 1, 1, 1
    )
    # A gap takes its cell's mean. A cell with no weight at all is left unsteered.
    cells = np.where(means > 0, np.where(known, cells, means), usual) / usual
    means = np.where(means > 0, means, usual) / usual
    # Rain in a cell that should be nearly dry must not pass for a deluge to its neighbours.
    lifted = means.clip(0.05)
    fine = (cells * lifted / means).reshape(len(cells), grid.y.size, -1).astype(np.float32)
    return Steering(fine, lifted[:, :, 0, :, 0]), numbers
