"""Apply fitted corrections to in-memory or dask arrays."""

from typing import Any, NamedTuple

import numpy as np

from xr_raindown._core.parallel.chunking import as_single_task, is_lazy, lazy_indices, plan_chunks
from xr_raindown._core.rain.values import Limits, float_type
from xr_raindown._core.types import Array

#: Values corrected at once, which bounds the working memory.
_BATCH = 8_000_000


class Job(NamedTuple):
    """What every block needs."""

    #: (fit, group) of `Correction`.
    corrections: Array
    #: Where each fitted site lies in a flattened frame.
    cells: Array
    #: For each day, its group's number and its factor to mm.
    groups: Array
    to_mm: Array
    limits: Limits


def _correct_block(values: Array, numbers: Array, days: Array, job: Job) -> Array:
    """Correct (..., day, *space). `numbers` says which fit serves each entry of ``...``."""
    corrections, cells, groups, to_mm, limits = job
    limits.check(values)
    out = np.full(values.shape, np.nan, float_type(values.dtype))
    batch = max(1, _BATCH // len(cells))
    for index in np.ndindex(numbers.shape):
        source, target = (array[index].reshape(len(days), -1) for array in (values, out))
        for group in np.unique(groups[days]):
            members = np.flatnonzero(groups[days] == group)
            for start in range(0, len(members), batch):
                rows = members[start : start + batch]
                rain = np.ascontiguousarray(source[rows].T[cells], np.float32)
                rain *= to_mm[days[rows]]
                correction: Any = corrections[numbers[index], group]
                corrected = correction.apply(np.maximum(rain, 0, out=rain))
                target[np.ix_(rows, cells)] = (corrected / to_mm[days[rows]]).T
    return out


def correct(values: Any, numbers: Array, n_space: int, job: Job) -> Any:
    """Correct (..., day, *space), lazily if it is lazy. A chunk holds whole frames."""
    n_lead = values.ndim - n_space - 1
    numbers = np.broadcast_to(numbers, values.shape[:n_lead])
    if not is_lazy(values):
        return _correct_block(values, numbers, np.arange(values.shape[n_lead]), job)
    import dask.array as da

    dtype, index = float_type(values.dtype), list(range(values.ndim))
    frame_bytes = dtype.itemsize * int(np.prod(values.shape[n_lead + 1 :]))
    chunks = plan_chunks(values.chunks[: n_lead + 1], frame_bytes)
    return da.blockwise(
        _correct_block,
        index,
        values.rechunk((*chunks, *[-1] * n_space)),
        index,
        da.from_array(numbers, chunks=tuple(chunks[:-1])),
        index[:n_lead],
        lazy_indices(chunks[-1]),
        [n_lead],
        as_single_task(job),
        None,
        align_arrays=False,
        meta=np.empty((0,) * values.ndim, dtype),
        token="recorrelate",
    )
