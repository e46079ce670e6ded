"""Plan dask chunks by the bytes of the output, and build the pieces of a ``blockwise`` call."""

import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.types import Array

Chunks = tuple[int, ...]


def is_lazy(data: object) -> bool:
    """Whether `data` is a dask array."""
    return hasattr(data, "__dask_graph__") and getattr(data, "chunks", None) is not None


def read_small(variable: xr.Variable) -> Array:
    """Return the values of bounds, a 1-D coordinate or a small model, which shape a result.

    These are the only lazy values that a method reads when it is called.
    """
    data: Any = variable.data
    if not is_lazy(data):
        return np.asarray(data)
    if "distributed" in sys.modules and sys.modules["distributed"].futures_of(data):
        return np.asarray(data.compute())
    return np.asarray(data.compute(scheduler="synchronous", callbacks=()))


def target_chunk_bytes() -> int:
    """Return dask's ``array.chunk-size``."""
    import dask
    from dask.utils import parse_bytes

    return int(parse_bytes(dask.config.get("array.chunk-size", "128MiB")))


def split_chunks(chunks: Chunks, longest: int, shortest: int = 1) -> Chunks:
    """Split each chunk evenly to at most `longest`, then merge any under `shortest`."""
    merged: list[int] = []
    for size in chunks:
        pieces = max(1, min(-(-size // longest), size // shortest))
        for piece in range(pieces):
            part = size * (piece + 1) // pieces - size * piece // pieces
            if merged and merged[-1] < shortest:
                merged[-1] += part
            else:
                merged.append(part)
    if len(merged) > 1 and merged[-1] < shortest:
        merged[-2:] = [merged[-2] + merged[-1]]
    return tuple(merged)


def plan_chunks(
    chunks: Sequence[Chunks], item_bytes: float, shortest: Sequence[int] | None = None
) -> list[Chunks]:
    """Split axes, first to last, until a chunk of `item_bytes` a cell meets dask's target.

    `shortest` is the least length of a chunk on each axis. An axis's whole length merges it.
    """
    least = [max(1, length) for length in shortest or [1] * len(chunks)]
    planned = [split_chunks(axis, max(1, *axis), n) for axis, n in zip(chunks, least, strict=True)]
    for axis in range(len(planned)):
        others = math.prod(max(sizes) for sizes in planned[:axis] + planned[axis + 1 :])
        longest = int(target_chunk_bytes() / max(1, item_bytes * others))
        planned[axis] = split_chunks(planned[axis], max(1, longest), least[axis])
    return planned


def whole_groups(chunks: Chunks, first: Array) -> Chunks:
    """Move each chunk's end to the end of a group, and count the groups in each.

    A group runs from its entry in `first` to the next.
    """
    ends = np.searchsorted(first, np.cumsum(chunks)[:-1])
    return tuple(np.diff(np.unique([0, *ends, len(first) - 1])).tolist())


def group_chunks(groups: Chunks, first: Array) -> tuple[Chunks, Chunks]:
    """Return chunks counted in groups and in their items. One with no items joins a neighbour."""
    ends = np.cumsum(groups)
    ends = ends[np.diff(first[ends], append=-1) != 0]
    edges = [0, *ends[:-1][first[ends[:-1]] > 0], ends[-1]]
    return tuple(np.diff(edges).tolist()), tuple(np.diff(first[edges]).tolist())


def lazy_indices(chunks: Chunks) -> Any:
    """Return a lazy 0, 1, 2, ... from which each block learns where it lies."""
    import dask.array as da

    return da.arange(sum(chunks), chunks=(chunks,), dtype=np.int64)


def row_and_column_indices(by_row: Chunks, by_column: Chunks) -> tuple[Any, ...]:
    """Return the arguments of ``blockwise`` that tell each block its rows and columns."""
    return lazy_indices(by_row), ["y"], lazy_indices(by_column), ["x"]


def halo_before(rows: Array, columns: Array, n_columns: int, periodic: bool) -> tuple[int, int]:
    """Return 1 along y and along x if `with_halo` put cells before this block's own, or else 0."""
    return int(rows[0] > 0), int(columns[0] > 0 or (periodic and len(columns) < n_columns))


def with_halo(array: Any, halo: int, periodic: bool) -> Any:
    """Give each block of a lazy (..., y, x) array `halo` cells from the blocks around it.

    Outer edges get none, except that x wraps if it is `periodic` and in several chunks.
    """
    from dask.array.overlap import overlap

    y, x = array.ndim - 2, array.ndim - 1
    depth = {axis: halo for axis in (y, x) if array.numblocks[axis] > 1}
    if not depth:
        return array
    boundary = dict.fromkeys(range(array.ndim), "none")
    if periodic and x in depth:
        boundary[x] = "periodic"
    return overlap(array, depth, boundary, allow_rechunk=False)


def as_single_task(value: object) -> Any:
    """Wrap a model as one task that every block depends on, so that it travels once."""
    from dask.base import tokenize
    from dask.delayed import delayed

    return delayed(value, name=f"raindown-model-{tokenize(value)}", traverse=False)
