"""Apply fitted corrections to in-memory or dask arrays."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from xr_raindown._core.parallel.chunking import (
    as_single_task,
    is_lazy,
    lazy_indices,
    plan_chunks,
)
from xr_raindown._core.rain.values import Limits, float_type
from xr_raindown._core.types import Array
from xr_raindown._recorrelate.correction import Correction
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


def batches(
    values: Array, fit_indices: Array, days: Array, inputs: BlockInputs
) -> Iterator[tuple[tuple[int, ...], Array, Correction, Array]]:
    """Cut a (..., day, *space) block into batches of days that share a correction.

    Yield the index along ``...``, the days' rows, their correction and their (site, day) mm.
    `fit_indices` has the shape ``...`` and picks the fit for each entry. `days` gives the
    positions of the block's days in the whole record.
    """
    group_indices = inputs.group_indices[days]
    batch_days = max(1, _BATCH_VALUES // len(inputs.cells))
    for index in np.ndindex(fit_indices.shape):
        frames = values[index].reshape(len(days), -1)
        for group in np.unique(group_indices):
            correction: Any = inputs.corrections[fit_indices[index], group]
            group_rows = np.flatnonzero(group_indices == group)
            for start in range(0, len(group_rows), batch_days):
                rows = group_rows[start : start + batch_days]
                to_mm = inputs.to_mm[days[rows]]
                rain = series_in_mm(frames[rows], inputs.cells, inputs.limits, to_mm)
                yield index, rows, correction, rain


def _correct_block(values: Array, fit_indices: Array, days: Array, inputs: BlockInputs) -> Array:
    """Correct a (..., day, *space) block. Cells that have no fit become NaN."""
    out = np.full(values.shape, np.nan, float_type(values.dtype))
    present = inputs.cells >= 0
    for index, rows, correction, rain in batches(values, fit_indices, days, inputs):
        corrected = correction.apply(rain)[present] / inputs.to_mm[days[rows]]
        out[index].reshape(len(days), -1)[np.ix_(rows, inputs.cells[present])] = corrected.T
    return out


def in_whole_frames(values: Any, day_axis: int) -> Any:
    """Rechunk (..., day, *space) values to whole frames, in chunks that suit the result."""
    frame_bytes = float_type(values.dtype).itemsize * math.prod(values.shape[day_axis + 1 :])
    chunks = plan_chunks(values.chunks[: day_axis + 1], frame_bytes)
    return values.rechunk((*chunks, *(-1,) * (values.ndim - day_axis - 1)))


def correct(values: Any, fit_indices: Array, n_space_dims: int, inputs: BlockInputs) -> Any:
    """Correct (..., day, *space) values, lazily if they are lazy. A chunk holds whole frames."""
    day_axis = values.ndim - n_space_dims - 1
    fit_indices = np.broadcast_to(fit_indices, values.shape[:day_axis])
    if not is_lazy(values):
        return _correct_block(values, fit_indices, np.arange(values.shape[day_axis]), inputs)
    import dask.array as da

    values = in_whole_frames(values, day_axis)
    axes = list(range(values.ndim))
    return da.blockwise(
        _correct_block,
        axes,
        values,
        axes,
        da.from_array(fit_indices, chunks=values.chunks[:day_axis]),
        axes[:day_axis],
        lazy_indices(values.chunks[day_axis]),
        [day_axis],
        as_single_task(inputs),
        None,
        align_arrays=False,
        meta=np.empty((0,) * values.ndim, float_type(values.dtype)),
        token="recorrelate",
    )
