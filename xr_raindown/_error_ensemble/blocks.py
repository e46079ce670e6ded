"""Run the error ensemble on in-memory or dask arrays of shape (..., y, x)."""

from typing import Any, NamedTuple

import numpy as np

from xr_raindown._core.parallel.chunking import as_single_task, is_lazy, lazy_indices, plan_chunks
from xr_raindown._core.parallel.threads import run_items, thread_count
from xr_raindown._core.rain.values import Limits, float_type
from xr_raindown._core.random.keys import member_keys
from xr_raindown._core.types import Array
from xr_raindown._error_ensemble.simulation import Simulator, simulate_frame

#: Members that share one reading of a frame's gauges, when threads share the work.
_BATCH = 50


class Job(NamedTuple):
    """What every block needs."""

    simulator: Simulator
    pixels: Array
    #: (step, gauge) in mm.
    depths: Array
    limits: Limits
    seed: int


def _simulate_block(
    values: Array,
    frame_keys: Array,
    to_mm: Array,
    steps: Array,
    members: Array,
    job: Job,
    threads: int = 1,
) -> Array:
    job.limits.check(values)
    frames = values.reshape(-1, *values.shape[-2:])
    keys = member_keys("error_ensemble", job.seed, members, frame_keys)
    out = np.empty((len(members), *frames.shape), float_type(values.dtype))
    starts = range(0, len(members), _BATCH)

    def work(item: int) -> None:
        frame, batch = divmod(item, len(starts))
        some, scale = (slice(starts[batch], starts[batch] + _BATCH), frame), to_mm.flat[frame]
        radar = np.ascontiguousarray(frames[frame], float).clip(0) * scale
        simulate_frame(
            job.simulator,
            radar,
            job.pixels,
            job.depths[steps.flat[frame]],
            keys[some],
            out[some],
        )
        out[some] /= scale

    run_items(work, len(frames) * len(starts), threads, size=out.size)
    return out.reshape(len(members), *values.shape)


def simulate(
    values: Any, frame_keys: Any, to_mm: Array, steps: Array, members: int, job: Job
) -> Any:
    """Return (member, ..., y, x). The other arrays broadcast to the shape ``...``."""
    to_mm, steps = (np.broadcast_to(each, values.shape[:-2]).copy() for each in (to_mm, steps))
    if not is_lazy(values):
        return _simulate_block(
            values, np.asarray(frame_keys), to_mm, steps, np.arange(members), job, thread_count()
        )
    import dask.array as da

    dtype, index = float_type(values.dtype), list(range(values.ndim))
    frame_bytes = dtype.itemsize * values.shape[-2] * values.shape[-1]
    *by_frame, by_member = plan_chunks([*values.chunks[:-2], (members,)], frame_bytes)
    labels = (da.asarray(each).rechunk(tuple(by_frame)) for each in (frame_keys, to_mm, steps))
    return da.blockwise(
        _simulate_block,
        [-1, *index],
        values.rechunk((*by_frame, -1, -1)),
        index,
        *(item for each in labels for item in (each, index[:-2])),
        lazy_indices(by_member),
        [-1],
        as_single_task(job),
        None,
        align_arrays=False,
        meta=np.empty((0,) * (values.ndim + 1), dtype),
        token="error_ensemble",
    )
