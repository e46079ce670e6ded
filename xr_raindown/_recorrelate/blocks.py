"""Apply fitted corrections to in-memory or dask arrays."""

import math
from typing import Any, NamedTuple

import numpy as np

from xr_raindown._core.parallel.chunking import as_single_task, is_lazy, lazy_indices, plan_chunks
from xr_raindown._core.rain.values import Limits, float_type
from xr_raindown._core.types import Array
from xr_raindown._recorrelate.series import series_in_mm

#: The number of values that are corrected at once. It bounds the working memory.
_BATCH_VALUES = 8_000_000


class BlockInputs(NamedTuple):
    """The inputs that are the same for every block."""

    #: (fit, group) object array of `Correction`.
    corrections: Array
    #: The index of each fitted site in a flattened frame, or -1 if the rain lacks it.
    cells: Array
    #: The group of each day of the whole record.
    group_indices: Array
    #: The factor from the data's units to mm, for each day of the whole record.
    to_mm: Array
    limits: Limits


def _correct_block(values: Array, fit_indices: Array, days: Array, inputs: BlockInputs) -> Array:
    """Correct a (..., day, *space) block. Cells that have no fit become NaN.

    `fit_indices` has the shape ``...`` and picks the fit for each entry. `days` gives the
    positions of the block's days in the whole record.
    """
    out = np.full(values.shape, np.nan, float_type(values.dtype))
    group_indices = inputs.group_indices[days]
    present = inputs.cells >= 0
    batch_days = max(1, _BATCH_VALUES // len(inputs.cells))
    for index in np.ndindex(fit_indices.shape):
        frames = values[index].reshape(len(days), -1)
        out_frames = out[index].reshape(len(days), -1)
        for group in np.unique(group_indices):
            correction: Any = inputs.corrections[fit_indices[index], group]
            group_rows = np.flatnonzero(group_indices == group)
            for start in range(0, len(group_rows), batch_days):
                rows = group_rows[start : start + batch_days]
                to_mm = inputs.to_mm[days[rows]]
                rain = series_in_mm(frames[rows], inputs.cells, inputs.limits, to_mm)
                corrected = correction.apply(rain)[present] / to_mm
                out_frames[np.ix_(rows, inputs.cells[present])] = corrected.T
    return out


def correct(values: Any, fit_indices: Array, n_space_dims: int, inputs: BlockInputs) -> Any:
    """Correct (..., day, *space) values, lazily if they are lazy. A chunk holds whole frames."""
    day_axis = values.ndim - n_space_dims - 1
    fit_indices = np.broadcast_to(fit_indices, values.shape[:day_axis])
    if not is_lazy(values):
        return _correct_block(values, fit_indices, np.arange(values.shape[day_axis]), inputs)
    import dask.array as da

    dtype = float_type(values.dtype)
    frame_bytes = dtype.itemsize * math.prod(values.shape[day_axis + 1 :])
    *leading_chunks, day_chunks = plan_chunks(values.chunks[: day_axis + 1], frame_bytes)
    whole_frames = (-1,) * n_space_dims
    axes = list(range(values.ndim))
    return da.blockwise(
        _correct_block,
        axes,
        values.rechunk((*leading_chunks, day_chunks, *whole_frames)),
        axes,
        da.from_array(fit_indices, chunks=tuple(leading_chunks)),
        axes[:day_axis],
        lazy_indices(day_chunks),
        [day_axis],
        as_single_task(inputs),
        None,
        align_arrays=False,
        meta=np.empty((0,) * values.ndim, dtype),
        token="recorrelate",
    )
