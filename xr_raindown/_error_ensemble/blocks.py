"""Run the error ensemble on in-memory or dask arrays of shape (..., y, x)."""

from typing import Any, NamedTuple

import numpy as np

from xr_raindown._core.parallel.chunking import as_single_task, is_lazy, lazy_indices, plan_chunks
from xr_raindown._core.parallel.threads import run_items, thread_count
from xr_raindown._core.rain.values import Limits, float_type
from xr_raindown._core.random.ensembles import Ensemble
from xr_raindown._core.random.keys import member_keys
from xr_raindown._core.types import Array
from xr_raindown._error_ensemble.intermittent.simulation import IntermittentSimulator
from xr_raindown._error_ensemble.simulation import Simulator

#: A thread takes this many members of one frame at a time, and prepares the gauges once for them.
_MEMBERS_PER_BATCH = 50


class BlockInputs(NamedTuple):
    """The inputs that are the same for every block."""

    simulator: Simulator | IntermittentSimulator
    #: (gauge, 2): row and column.
    gauge_pixels: Array
    #: (step, gauge) in mm.
    gauge_depths: Array
    #: The factor from the data's units to mm, for each step.
    to_mm: Array
    #: (step, lag). A frame's key XOR a mask gives the key `lag` steps before.
    lag_masks: Array
    #: The key of the draws that are the same in every step.
    lasting_key: np.uint64
    limits: Limits
    ensemble: Ensemble


def _simulate_block(
    values: Array,
    frame_keys: Array,
    steps: Array,
    members: Array,
    inputs: BlockInputs,
    *,
    threads: int = 1,
) -> Array:
    """Return (member, ..., y, x) for the `members` with these numbers. See `simulate`."""
    # The whole block is checked first, so that a bad value is refused before any simulation.
    inputs.limits.check(values)
    frames = values.reshape(-1, *values.shape[-2:])
    out = np.empty((len(members), *frames.shape), float_type(values.dtype))
    batches = [
        slice(start, start + _MEMBERS_PER_BATCH)
        for start in range(0, len(members), _MEMBERS_PER_BATCH)
    ]

    def simulate_batch(item: int) -> None:
        frame, batch_number = divmod(item, len(batches))
        batch = batches[batch_number]
        step = steps.flat[frame]
        keys = np.append(frame_keys.flat[frame] ^ inputs.lag_masks[step], inputs.lasting_key)
        inputs.simulator.simulate_frame(
            inputs.limits.in_mm(np.ascontiguousarray(frames[frame]), inputs.to_mm[step]),
            gauge_pixels=inputs.gauge_pixels,
            gauge_depths=inputs.gauge_depths[step],
            keys=member_keys("error_ensemble", inputs.ensemble.seed, members[batch], keys),
            out=out[batch, frame],
        )
        out[batch, frame] /= inputs.to_mm[step]

    run_items(simulate_batch, len(frames) * len(batches), threads, size=out.size)
    return out.reshape(len(members), *values.shape)


def simulate(values: Any, frame_keys: Any, steps: Array, inputs: BlockInputs) -> Any:
    """Return (member, ..., y, x) rain in the units of `values`, lazily if they are lazy.

    The other arrays broadcast to the shape ``...``. They give each frame's random key, and the
    index of its time step in the whole record.
    """
    steps = np.broadcast_to(steps, values.shape[:-2]).copy()
    n_members = inputs.ensemble.size
    if not is_lazy(values):
        return _simulate_block(
            values,
            np.asarray(frame_keys),
            steps,
            np.arange(n_members),
            inputs,
            threads=thread_count(),
        )
    import dask.array as da

    dtype = float_type(values.dtype)
    frame_bytes = dtype.itemsize * values.shape[-2] * values.shape[-1]
    *frame_chunks, member_chunks = plan_chunks([*values.chunks[:-2], (n_members,)], frame_bytes)
    axes = list(range(values.ndim))
    member_axis = -1
    return da.blockwise(
        _simulate_block,
        [member_axis, *axes],
        values.rechunk((*frame_chunks, -1, -1)),
        axes,
        da.asarray(frame_keys).rechunk(tuple(frame_chunks)),
        axes[:-2],
        da.asarray(steps).rechunk(tuple(frame_chunks)),
        axes[:-2],
        lazy_indices(member_chunks),
        [member_axis],
        as_single_task(inputs),
        None,
        align_arrays=False,
        meta=np.empty((0,) * (values.ndim + 1), dtype),
        token="error_ensemble",
    )
