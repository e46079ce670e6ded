"""Turn the user's `weights` into a climatology that steers rain inside each coarse cell."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._cascade.neighbour.plan import Climatology
from xr_raindown._core.parallel.chunking import read_small
from xr_raindown._core.parallel.memory import require_memory
from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.finding import find_axis, find_rain
from xr_raindown._core.space.align import match_labels
from xr_raindown._core.space.grid import Grid
from xr_raindown._core.types import Array

#: The lowest mean weight of a coarse cell. The rain is divided by that mean, so without a limit,
#: rain in a cell that is usually dry would look like a deluge to its neighbours.
_MIN_CELL_MEAN = 0.05


def read_weights(
    weights: xr.DataArray | xr.Dataset, field: Field[Any], fine_grid: Grid, area_shares: Array
) -> tuple[Climatology, Array]:
    """Return the climatology, and the index of its map for each time step, or one for all."""
    if isinstance(weights, xr.Dataset):
        weights = weights[find_rain(weights)]
    if not isinstance(weights, xr.DataArray):
        raise TypeError(
            f"weights must be a DataArray on the fine grid, not a {type(weights).__name__}."
        )
    aligned, grid_dims = _align_to_grid(weights, fine_grid)
    map_indices = _map_indices(weights, grid_dims, field)
    require_memory(32 * aligned.size)
    values = read_small(aligned.transpose(..., *grid_dims)).astype(float)
    if (values < 0).any() or np.isinf(values).any():
        raise ValueError("weights must be finite and not negative. Clip them, or mark gaps as NaN.")
    return _normalise(values, area_shares), map_indices


def _align_to_grid(weights: xr.DataArray, grid: Grid) -> tuple[xr.Variable, list[Hashable]]:
    """Return the weights in the order of the grid's cells, and their own y and x dimensions."""
    cure = "Interpolate them to it: weights.interp_like(ds.isel(time=0).rain.cascade(factor))."
    aligned = weights.variable
    dims = []
    for letter, axis in (("Y", grid.y), ("X", grid.x)):
        dim, name = find_axis(weights, letter) or (axis.dim, None)
        if weights.sizes.get(dim) != axis.size:
            raise ValueError(
                f"weights has the sizes {dict(weights.sizes)}, and the fine grid is "
                f"{grid.y.size} x {grid.x.size}. {cure}"
            )
        if name is not None and axis.name is not None:
            indices = match_labels(
                weights[name].values, axis.labels(), is_longitude=axis.kind == "longitude"
            )
            if indices is None:
                raise ValueError(f"The {name!r} of weights is not that of the fine grid. {cure}")
            if (np.diff(indices) != 1).any():
                aligned = aligned.isel({dim: indices})
        dims.append(dim)
    return aligned, dims


def _map_indices(weights: xr.DataArray, grid_dims: list[Hashable], field: Field[Any]) -> Array:
    """Return the position along ``month`` of each time step's map, or 0 if there is one map."""
    other_dims = [dim for dim in weights.dims if dim not in grid_dims]
    if not other_dims:
        return np.array(0)
    if other_dims != ["month"] or "month" not in weights.coords or field.dates is None:
        raise ValueError(
            f"Besides the grid, weights may have only a 'month' coordinate, for rain with "
            f"dates. It has {other_dims}. Make it with ds.groupby('time.month').mean()."
        )
    # A step belongs to the month of its midpoint, or of its stamp if its length is unknown.
    steps = field.known_steps
    calendar = field.calendar
    seconds = calendar.seconds(field.dates) if steps is None else (steps.start + steps.end) // 2
    months = calendar.months(seconds) % 12 + 1
    indices: Array = weights.indexes["month"].get_indexer(months)
    if (indices < 0).any():
        raise ValueError(f"weights has no map for month {months[indices < 0][0]}. Add one.")
    return indices


def _normalise(weights: Array, area_shares: Array) -> Climatology:
    """Fill the gaps in (..., fine y, fine x) weights, and scale each map to a mean of about 1."""
    n_rows, factor = area_shares.shape
    fine_height, fine_width = weights.shape[-2:]
    # The axes are (map, coarse row, row in the cell, coarse column, column in the cell).
    pixels = weights.reshape(-1, n_rows, factor, fine_width // factor, factor)
    area = area_shares[:, :, None, None]
    is_known = ~np.isnan(pixels)
    cell_means = np.nansum(pixels * area, axis=(2, 4), keepdims=True)
    cell_means /= (is_known * area).sum(axis=(2, 4), keepdims=True).clip(1e-300)
    map_means = np.array([means[means > 0].mean() if means.any() else 1.0 for means in cell_means])
    map_means = map_means.reshape(-1, 1, 1, 1, 1)

    # A gap takes its cell's mean. A cell with no weight at all gets uniform weights of 1.
    has_weight = cell_means > 0
    pixels = np.where(has_weight, np.where(is_known, pixels, cell_means), map_means) / map_means
    cell_means = np.where(has_weight, cell_means, map_means) / map_means
    limited_means = cell_means.clip(_MIN_CELL_MEAN)
    fine = (pixels * limited_means / cell_means).reshape(len(pixels), fine_height, fine_width)
    return Climatology(fine=fine.astype(np.float32), coarse=limited_means[:, :, 0, :, 0])
