"""Apply the weights to a dask array, and touch only the chunks that they name.

Each chunk is reduced to sums for the targets that it meets, and a second task adds these up. So
the rain is never rechunked in space, and a task holds one chunk however large a region is.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xr_raindown._core.parallel.chunking import Chunks, as_single_task, plan_chunks, split_chunks
from xr_raindown._core.rain.values import Limits, float_type
from xr_raindown._core.types import Array
from xr_raindown._remap.sums import Averaging, add_sums, as_means, remap_frames, weighted_sums
from xr_raindown._remap.weights import Weights

#: While it is being added up, an output value is three float64 sums.
_BYTES_PER_SUM = 24


@dataclass(frozen=True)
class _Piece:
    """The weights from one chunk of the source to one block of the result."""

    chunk: tuple[int, ...]
    block: tuple[int, ...]
    #: The flat indices within the block of the rows of `weights`.
    targets: Array
    weights: Weights


@dataclass(frozen=True)
class _Plan:
    """All that the tasks need besides the rain. It travels to each worker once."""

    pieces: list[_Piece]
    averaging: Averaging
    limits: Limits


def _locate(flat: Array, chunks: Sequence[Chunks]) -> tuple[Array, Array]:
    """Return the flat index of the chunk that holds each cell, and the cell's index within it."""
    chunk = within = np.zeros(len(flat), np.int64)
    shape = tuple(map(sum, chunks))
    for index, axis in zip(np.unravel_index(flat, shape), chunks, strict=True):
        sizes = np.array(axis)
        own = np.repeat(np.arange(len(sizes)), sizes)[index]
        chunk = chunk * len(sizes) + own
        within = within * sizes[own] + index - (np.cumsum(sizes) - sizes)[own]
    return chunk, within


def _split(weights: Weights, source: Sequence[Chunks], target: Sequence[Chunks]) -> list[_Piece]:
    """Cut the matrix along the chunks of the source and of the result."""
    counts = np.diff(weights.starts)
    block, row = (each.repeat(counts) for each in _locate(np.arange(weights.n_targets), target))
    chunk, cell = _locate(weights.cells, source)
    n_chunks, n_blocks = tuple(map(len, source)), tuple(map(len, target))
    keys = block * math.prod(n_chunks) + chunk
    order = np.argsort(keys, kind="stable")
    pieces = []
    for entries in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        starts = np.flatnonzero(np.diff(row[entries], prepend=-1))
        part = Weights(np.append(starts, len(entries)), cell[entries], weights.shares[entries])
        pieces.append(
            _Piece(
                chunk=tuple(map(int, np.unravel_index(chunk[entries[0]], n_chunks))),
                block=tuple(map(int, np.unravel_index(block[entries[0]], n_blocks))),
                targets=row[entries[starts]],
                weights=part,
            )
        )
    return pieces


def _sum_chunk(piece: int, rain: Array, plan: _Plan) -> tuple[Array, Array]:
    own = plan.pieces[piece]
    return weighted_sums(rain, own.weights, plan.limits), own.targets


def _finish_block(
    out_like: tuple[tuple[int, ...], Any],
    block: tuple[slice, ...],
    parts: Sequence[tuple[Array, Array]],
    plan: _Plan,
) -> Array:
    """Add up the `parts` of one `block` of the target. `out_like` is its leading shape and type."""
    averaging, (leading_shape, dtype) = plan.averaging.select(block), out_like
    sums = np.zeros((3, math.prod(leading_shape), averaging.totals.size))
    for part, targets in parts:
        add_sums(sums, part, targets)
    means = as_means(sums, averaging).astype(dtype)
    return means.reshape(len(means), *leading_shape, *averaging.totals.shape)


def _remap_chunk(rain: Array, weights: Weights, plan: _Plan) -> Array:
    """Do both steps at once, which is sooner where the source and the result are whole maps."""
    means = remap_frames(rain, weights, plan.averaging, limits=plan.limits)
    return means.reshape(len(means), *rain.shape[:-2], *plan.averaging.totals.shape)


def remap_lazily(rain: Any, weights: Weights, averaging: Averaging, *, limits: Limits) -> Any:
    """Reduce (..., y, x) to (plane, ..., *target), where `averaging` has the target's shape."""
    shape, dtype = averaging.inside.shape, float_type(rain.dtype)
    target_chunks: list[Chunks] = [(size,) for size in shape]
    if len(shape) == 2:
        # A result tiled like its source needs few chunks for each block, as in a long record.
        target_chunks = [
            split_chunks((size,), math.ceil(size / count))
            for size, count in zip(shape, rain.numblocks[-2:], strict=True)
        ]
    planned = plan_chunks([*rain.chunks[:-2], *target_chunks], item_bytes=_BYTES_PER_SUM)
    leading, target_chunks = planned[: -len(shape)], planned[-len(shape) :]
    rain = rain.rechunk((*leading, *rain.chunks[-2:]))
    chunks = ((1 + averaging.coverage,), *planned)
    meta = np.empty((0,) * len(chunks), dtype)
    if all(len(axis) == 1 for axis in (*rain.chunks[-2:], *target_chunks)):
        axes = [f"lead{axis}" for axis in range(len(leading))]
        sizes = {f"target{axis}": size for axis, size in enumerate(shape)}
        return da.blockwise(
            _remap_chunk,
            ["plane", *axes, *sizes],
            *(rain, [*axes, "y", "x"]),
            *(as_single_task(weights), None),
            *(as_single_task(_Plan([], averaging, limits)), None),
            new_axes={"plane": chunks[0], **sizes},
            concatenate=True,
            meta=meta,
            token="remap_mass",
        )
    pieces = _split(weights, rain.chunks[-2:], target_chunks)
    plan = as_single_task(_Plan(pieces, averaging, limits))

    name = f"remap_mass-{tokenize(rain, plan.key, planned)}"
    sums_name = name.replace("-", "_sums-")
    by_block = defaultdict(list)
    for index, piece in enumerate(pieces):
        by_block[piece.block].append(index)
    edges = [np.cumsum([0, *chunks]).tolist() for chunks in target_chunks]
    layer: dict[Any, Any] = {}
    for lead in product(*(range(len(chunks)) for chunks in leading)):
        for index, piece in enumerate(pieces):
            chunk = (rain.name, *lead, *piece.chunk)
            layer[sums_name, *lead, index] = (partial(_sum_chunk, index), chunk, plan.key)
        lead_shape = tuple(chunks[at] for chunks, at in zip(leading, lead, strict=True))
        for block in product(*(range(len(chunks)) for chunks in target_chunks)):
            cut = tuple(slice(*ends[at : at + 2]) for ends, at in zip(edges, block, strict=True))
            parts = [(sums_name, *lead, index) for index in by_block[block]]
            finish = partial(_finish_block, (lead_shape, dtype), cut)
            layer[name, 0, *lead, *block] = (finish, parts, plan.key)
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[rain, plan])
    return da.Array(graph, name, chunks, meta=meta)
