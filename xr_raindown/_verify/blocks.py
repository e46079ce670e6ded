"""Pool the tallies of in-memory or dask frames, a chunk of steps at a time."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from xr_raindown._core.parallel.chunking import as_single_task, is_lazy, lazy_indices, plan_chunks
from xr_raindown._core.rain.values import Limits
from xr_raindown._core.types import Array
from xr_raindown._verify.pairing import Frames
from xr_raindown._verify.tally import Scorer, Tally


class _Job(NamedTuple):
    scorer: Scorer
    #: Of the ensemble, and of the truth.
    to_mm: tuple[Array, Array]
    limits: tuple[Limits, Limits]

    def tally(self, step: int, members: Array, truth: Array) -> Tally:
        both = zip((members, truth), self.to_mm, self.limits, strict=True)
        return self.scorer(*(limits.in_mm(rain, to_mm[step]) for rain, to_mm, limits in both))


def _tally_block(members: Array, truth: Array, steps: Array, job: _Job) -> Array:
    """Return an object array of (..., 1): a `Tally` of all steps for each entry of ``...``."""
    tallies = np.empty((*truth.shape[:-3], 1), object)
    for index in np.ndindex(truth.shape[:-3]):
        tallies[index][0] = reduce(Tally.plus, map(job.tally, steps, members[index], truth[index]))
    return tallies


def _pool(tallies: Array, keepdims: bool, **_: object) -> Array:
    pooled = np.empty((*tallies.shape[:-1], 1), object)
    for index in np.ndindex(tallies.shape[:-1]):
        pooled[index][0] = reduce(Tally.plus, tallies[index])
    return pooled if keepdims else pooled[..., 0]


def tally_steps(made: Frames, seen: Frames, scorer: Scorer) -> Any:
    """Reduce (..., step, member, y, x) and (..., step, y, x) to an object array of ``...``."""
    members, truth = made.values.data, seen.values.data
    shape = (*members.shape[:-3], *truth.shape[-2:])
    job = _Job(scorer, (made.to_mm, seen.to_mm), (made.limits, seen.limits))
    if not (is_lazy(members) or is_lazy(truth)):
        steps = np.arange(shape[-3])
        return _tally_block(members, np.broadcast_to(truth, shape), steps, job)[..., 0]
    import dask.array as da

    members, truth = da.asarray(members), da.broadcast_to(da.asarray(truth), shape)
    frame_bytes = members.dtype.itemsize * int(np.prod(members.shape[-3:]))
    by_frame = plan_chunks(members.chunks[:-3], frame_bytes)
    index = [f"lead{axis}" for axis in range(len(by_frame))]
    tallies = da.blockwise(
        _tally_block,
        index,
        members.rechunk((*by_frame, -1, -1, -1)),
        [*index, "member", "y", "x"],
        truth.rechunk((*by_frame, -1, -1)),
        [*index, "y", "x"],
        lazy_indices(by_frame[-1]),
        index[-1:],
        as_single_task(job),
        None,
        adjust_chunks={index[-1]: 1},
        align_arrays=False,
        concatenate=True,
        meta=np.empty((0,) * len(index), object),
        token="verify",
    )
    meta = np.empty((0,) * (len(index) - 1), object)
    return da.reduction(tallies, _pool, _pool, axis=-1, dtype=object, meta=meta)
