"""Run the neighbour cascade on in-memory or dask arrays of shape (..., y, x)."""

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
from xr_raindown._core.random.ensembles import Ensemble
from xr_raindown._core.random.keys import member_keys
from xr_raindown._core.types import Array


class BlockSettings(NamedTuple):
    """What all blocks share. The arrays cover the whole record."""

    plan: Plan
    ensemble: Ensemble
    limits: Limits
    #: (step,): millimetres in one of the data's units.
    to_mm: Array
    #: (step,): which map of the plan's climatology applies.
    map_indices: Array
    #: (step, lag): masks that turn a frame's key, by XOR, into the keys of earlier steps.
    lag_masks: Array


def _downscale_block(
    coarse: Array, frame_keys: Array, settings: BlockSettings, *indices: Array, threads: int = 1
) -> Array:
    """Downscale one block with its halo, and return (member, ..., fine y, fine x).

    `indices` say where the block lies in the whole result: each frame's time step, and then the
    block's members, rows and columns.
    """
    steps, members, rows, columns = indices
    steps = np.ravel(steps)
    plan = settings.plan
    # The kernels convert to mm as they read, which avoids a float64 copy of the block.
    settings.limits.check(coarse)
    *leading_shape, height, width = coarse.shape
    has_halo_y, has_halo_x = halo_before(rows, columns, plan.shape[1], plan.periodic)
    lagged_keys = np.reshape(frame_keys, (-1, 1)) ^ settings.lag_masks[steps]
    keys = member_keys("cascade", settings.ensemble.seed, members, lagged_keys)
    fine = downscale(
        coarse.reshape(-1, height, width).astype(float_type(coarse.dtype), copy=False),
        keys.reshape(len(members), len(steps), -1),
        settings.to_mm[steps],
        plan,
        rows=range(rows[0], rows[-1] + 1),
        columns=range(columns[0], columns[-1] + 1),
        halo=(HALO if has_halo_y else 0, HALO if has_halo_x else 0),
        map_indices=settings.map_indices[steps],
        threads=threads,
    )
    return fine.reshape(len(members), *leading_shape, *fine.shape[2:])


def downscale_array(coarse: Any, frame_keys: Any, steps: Array, settings: BlockSettings) -> Any:
    """Return (member, ..., fine y, fine x), lazily if `coarse` is lazy.

    `frame_keys` and `steps` hold each frame's random key and time step, in the shape ``...``.
    """
    if is_lazy(coarse):
        return _downscale_lazily(coarse, frame_keys, steps, settings)
    members = np.arange(settings.ensemble.size)
    rows, columns = np.arange(coarse.shape[-2]), np.arange(coarse.shape[-1])
    indices = (steps, members, rows, columns)
    return _downscale_block(
        coarse, np.asarray(frame_keys), settings, *indices, threads=thread_count()
    )


def _downscale_lazily(coarse: Any, frame_keys: Any, steps: Array, settings: BlockSettings) -> Any:
    import dask.array as da

    plan = settings.plan
    dtype = float_type(coarse.dtype)
    member_chunks, *frame_chunks, row_chunks, column_chunks = plan_chunks(
        [(settings.ensemble.size,), *coarse.chunks],
        dtype.itemsize * plan.factor**2,
        # A chunk must be long enough to supply its neighbour's whole halo.
        shortest=[1] * (coarse.ndim - 1) + [HALO, HALO],
    )
    coarse = coarse.rechunk((*frame_chunks, row_chunks, column_chunks))
    frame_axes = [f"lead{axis}" for axis in range(len(frame_chunks))]
    return da.blockwise(
        _downscale_block,
        ["member", *frame_axes, "y", "x"],
        *(with_halo(coarse, HALO, plan.periodic), [*frame_axes, "y", "x"]),
        *(da.asarray(frame_keys).rechunk(tuple(frame_chunks)), frame_axes),
        *(as_single_task(settings), None),
        *(da.from_array(steps, chunks=tuple(frame_chunks)), frame_axes),
        *(lazy_indices(member_chunks), ["member"]),
        *row_and_column_indices(row_chunks, column_chunks),
        adjust_chunks={
            "y": tuple(plan.factor * size for size in row_chunks),
            "x": tuple(plan.factor * size for size in column_chunks),
        },
        align_arrays=False,
        meta=np.empty((0,) * (coarse.ndim + 1), dtype),
        token="cascade",
    )
