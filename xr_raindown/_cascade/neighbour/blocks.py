"""Run the cascade on in-memory or dask arrays of shape (..., y, x)."""

from typing import Any, NamedTuple

import numpy as np

from xr_raindown._cascade.neighbour.plan import HALO, Plan
from xr_raindown._cascade.neighbour.tiles import downscale
from xr_raindown._core.parallel.chunking import (
    as_single_task,
    halo_before,
    is_lazy,
    lazy_indices,
    plan_chunks,
    row_and_column_indices,
    with_halo,
)
from xr_raindown._core.parallel.threads import thread_count
from xr_raindown._core.rain.values import Limits, float_type
from xr_raindown._core.random.keys import member_keys
from xr_raindown._core.types import Array


class Job(NamedTuple):
    """What every block needs. Each array has an entry for each time step."""

    plan: Plan
    to_mm: Array
    map_numbers: Array
    #: (step, lag): bits that turn a frame's key into those of earlier ones.
    earlier: Array
    limits: Limits
    seed: int


def _cascade_block(
    coarse: Array,
    frame_keys: Array,
    steps: Array,
    members: Array,
    rows: Array,
    columns: Array,
    job: Job,
    threads: int = 1,
) -> Array:
    plan, steps = job.plan, np.ravel(steps)
    job.limits.check(coarse)
    *lead, height, width = coarse.shape
    top, left = halo_before(rows, columns, plan.shape[1], plan.periodic)
    keys = member_keys(
        "cascade", job.seed, members, np.reshape(frame_keys, (-1, 1)) ^ job.earlier[steps]
    )
    fine = downscale(
        coarse.reshape(-1, height, width).astype(float_type(coarse.dtype), copy=False),
        keys.reshape(len(members), len(steps), -1),
        job.to_mm[steps],
        plan,
        range(rows[0], rows[-1] + 1),
        range(columns[0], columns[-1] + 1),
        (HALO * top, HALO * left),
        threads,
        job.map_numbers[steps],
    )
    return fine.reshape(len(members), *lead, *fine.shape[2:])


def cascade_array(coarse: Any, frame_keys: Any, steps: Array, members: int, job: Job) -> Any:
    """Return (member, ..., fine y, fine x). `frame_keys` and `steps` have the shape ``...``."""
    if not is_lazy(coarse):
        places = (np.arange(members), np.arange(coarse.shape[-2]), np.arange(coarse.shape[-1]))
        return _cascade_block(coarse, np.asarray(frame_keys), steps, *places, job, thread_count())
    import dask.array as da

    plan, dtype = job.plan, float_type(coarse.dtype)
    by_member, *by_frame, by_row, by_column = plan_chunks(
        [(members,), *coarse.chunks],
        dtype.itemsize * plan.factor**2,
        shortest=[1] * (coarse.ndim - 1) + [HALO, HALO],
    )
    lead = [f"lead{axis}" for axis in range(len(by_frame))]
    index = [*lead, "y", "x"]
    return da.blockwise(
        _cascade_block,
        ["member", *index],
        with_halo(coarse.rechunk((*by_frame, by_row, by_column)), HALO, plan.periodic),
        index,
        da.asarray(frame_keys).rechunk(tuple(by_frame)),
        lead,
        da.from_array(steps, chunks=tuple(by_frame)),
        lead,
        lazy_indices(by_member),
        ["member"],
        *row_and_column_indices(by_row, by_column),
        as_single_task(job),
        None,
        adjust_chunks={
            "y": tuple(plan.factor * size for size in by_row),
            "x": tuple(plan.factor * size for size in by_column),
        },
        align_arrays=False,
        meta=np.empty((0,) * (coarse.ndim + 1), dtype),
        token="cascade",
    )
