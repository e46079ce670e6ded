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
from xr_raindown._subpixel.distribution import Distribution
from xr_raindown._subpixel.ratios import padded_sqrt


class BlockSettings(NamedTuple):
    """What is the same for every block."""

    distribution: Distribution
    #: Depths in mm, or probabilities if `inverse`.
    points: Array
    inverse: bool
    limits: Limits
    #: The width of the whole grid, and whether it wraps around the globe.
    n_columns: int
    periodic: bool


def evaluate_blocks(values: Any, to_mm: Array, to_model: Array, settings: BlockSettings) -> Any:
    """Return the CDF or the quantiles as (..., y, x, point), lazily if `values` is lazy.

    `to_mm` converts `values` to mm a step, and `to_model` to the depth scale that the model was
    fitted on. Both broadcast to the leading shape ``...``.
    """
    *leading_shape, height, width = values.shape
    to_mm = np.broadcast_to(to_mm, leading_shape).astype(float)
    to_model = np.broadcast_to(to_model, leading_shape).astype(float)
    if not is_lazy(values):
        rows, columns = np.arange(height), np.arange(width)
        return _evaluate_block(
            values, to_mm, to_model, rows, columns, settings=settings, threads=thread_count()
        )
    import dask.array as da

    dtype = float_type(values.dtype)
    shortest = [1] * values.ndim
    if settings.distribution.needs_whole_images:
        shortest[-2:] = [height, width]
    *frame_chunks, row_chunks, column_chunks = plan_chunks(
        values.chunks, dtype.itemsize * len(settings.points), shortest
    )
    leading = [f"lead{axis}" for axis in range(len(frame_chunks))]
    return da.blockwise(
        _evaluate_block,
        [*leading, "y", "x", "point"],
        with_halo(values.rechunk((*frame_chunks, row_chunks, column_chunks)), 1, settings.periodic),
        [*leading, "y", "x"],
        da.from_array(to_mm, chunks=tuple(frame_chunks)),
        leading,
        da.from_array(to_model, chunks=tuple(frame_chunks)),
        leading,
        *row_and_column_indices(row_chunks, column_chunks),
        settings=as_single_task(settings),
        new_axes={"point": len(settings.points)},
        adjust_chunks={"y": row_chunks, "x": column_chunks},
        align_arrays=False,
        meta=np.empty((0,) * (values.ndim + 1), dtype),
        token="subpixel",
    )


def _evaluate_block(
    values: Array,
    to_mm: Array,
    to_model: Array,
    rows: Array,
    columns: Array,
    *,
    settings: BlockSettings,
    threads: int = 1,
) -> Array:
    """Evaluate the pixels at `rows` and `columns` of the grid. `values` also holds their halo."""
    frames = settings.limits.checked(values).reshape(-1, *values.shape[-2:])
    frames = np.maximum(frames, 0, dtype=np.float64)
    sqrt_depth = padded_sqrt(frames * to_model.reshape(-1, 1, 1))
    if settings.periodic and len(columns) == settings.n_columns:
        # The block goes round the globe, so its first and last columns are neighbours.
        sqrt_depth[..., 0] = sqrt_depth[..., -2]
        sqrt_depth[..., -1] = sqrt_depth[..., 1]

    # `depth` loses the halo, while `sqrt_depth` keeps a border of one pixel.
    top, left = halo_before(rows, columns, settings.n_columns, settings.periodic)
    bottom, right = top + len(rows), left + len(columns)
    sqrt_depth = sqrt_depth[:, top : bottom + 2, left : right + 2]
    depth = frames[:, top:bottom, left:right] * to_mm.reshape(-1, 1, 1)

    order = np.argsort(settings.points)
    result = settings.distribution.evaluate(
        depth,
        settings.points[order],
        sqrt_depth=sqrt_depth,
        inverse=settings.inverse,
        dtype=float_type(values.dtype),
        threads=threads,
    )
    if (np.diff(order) < 0).any():
        result = result[..., np.argsort(order)]
    return result.reshape(*values.shape[:-2], *result.shape[1:])
