"""Evaluate a sub-pixel distribution on in-memory or dask arrays of shape (..., y, x)."""

from typing import Any, NamedTuple

import numpy as np

from xr_raindown._core.parallel.chunking import (
    as_single_task,
    halo_before,
    is_lazy,
    plan_chunks,
    row_and_column_indices,
    with_halo,
)
from xr_raindown._core.parallel.threads import thread_count
from xr_raindown._core.rain.values import Limits, float_type
from xr_raindown._core.types import Array
from xr_raindown._subpixel.model import Distribution
from xr_raindown._subpixel.training_examples import bordered_root


class Job(NamedTuple):
    """What every block needs."""

    distribution: Distribution
    #: Depths in mm, or with `inverse` chances.
    points: Array
    inverse: bool
    limits: Limits
    n_columns: int
    periodic: bool


def _evaluate_block(
    values: Array,
    to_mm: Array,
    to_model: Array,
    rows: Array,
    columns: Array,
    job: Job,
    threads: int = 1,
) -> Array:
    job.limits.check(values)
    frames = np.maximum(values.reshape(-1, *values.shape[-2:]), 0, dtype=np.float64)
    root = bordered_root(frames * to_model.reshape(-1, 1, 1))
    whole_circle = job.periodic and len(columns) == job.n_columns
    if whole_circle:
        root[..., 0], root[..., -1] = root[..., -2], root[..., 1]
    top, left = halo_before(rows, columns, job.n_columns, job.periodic)
    root = root[:, top : top + len(rows) + 2, left : left + len(columns) + 2]
    depth = frames[:, top : top + len(rows), left : left + len(columns)] * to_mm.reshape(-1, 1, 1)
    order = np.argsort(job.points)
    out = job.distribution(
        root, depth, job.points[order], job.inverse, float_type(values.dtype), threads
    )
    if (np.diff(order) < 0).any():
        out = out[..., np.argsort(order)]
    return out.reshape(*values.shape[:-2], *out.shape[1:])


def evaluate(values: Any, to_mm: Array, to_model: Array, job: Job) -> Any:
    """Return (..., y, x, point). The two factors have the shape ``...``, or broadcast to it."""
    scales = [
        np.broadcast_to(scale, values.shape[:-2]).astype(float) for scale in (to_mm, to_model)
    ]
    height, width = values.shape[-2:]
    if not is_lazy(values):
        return _evaluate_block(
            values, scales[0], scales[1], np.arange(height), np.arange(width), job, thread_count()
        )
    import dask.array as da

    dtype, whole = float_type(values.dtype), job.distribution.halo is None
    shortest = [1] * (values.ndim - 2) + ([height, width] if whole else [1, 1])
    *by_frame, by_row, by_column = plan_chunks(
        values.chunks, dtype.itemsize * len(job.points), shortest
    )
    lead = [f"lead{axis}" for axis in range(len(by_frame))]
    return da.blockwise(
        _evaluate_block,
        [*lead, "y", "x", "point"],
        with_halo(values.rechunk((*by_frame, by_row, by_column)), 1, job.periodic),
        [*lead, "y", "x"],
        *(
            item
            for scale in scales
            for item in (da.from_array(scale, chunks=tuple(by_frame)), lead)
        ),
        *row_and_column_indices(by_row, by_column),
        as_single_task(job),
        None,
        new_axes={"point": len(job.points)},
        adjust_chunks={"y": by_row, "x": by_column},
        align_arrays=False,
        meta=np.empty((0,) * (values.ndim + 1), dtype),
        token="subpixel",
    )
