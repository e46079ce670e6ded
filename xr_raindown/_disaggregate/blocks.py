"""Disaggregate a (time, ..., y, x) array, whole or in dask blocks."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from xr_raindown._core.parallel.chunking import (
    as_single_task,
    is_lazy,
    lazy_indices,
    plan_chunks,
    split_chunks,
    target_chunk_bytes,
)
from xr_raindown._core.parallel.threads import thread_count
from xr_raindown._core.rain.values import Limits
from xr_raindown._core.random.keys import member_keys
from xr_raindown._core.types import Array
from xr_raindown._disaggregate.drawing import Request, draw
from xr_raindown._disaggregate.scene import Scales, read_scene
from xr_raindown._disaggregate.timeline import Timeline


@dataclass(frozen=True, kw_only=True)
class Plan:
    """All that a block needs besides its rain."""

    parameters: Array
    least_depth: float
    scales: Scales
    timeline: Timeline
    #: The timeline's reach, which takes a pass over all its steps to find.
    reach: int
    #: For each coarse step, the factors from its values to mm, and from mm to its fine values.
    to_mm: Array
    from_mm: Array
    limits: Limits
    dtype: np.dtype[Any]
    seed: int


class Places(NamedTuple):
    """Where the rain is."""

    #: (y, x, 3), in km.
    positions: Array
    #: They broadcast against (..., y, x).
    latitudes: Array


def disaggregate_array(rain: Any, keys: Any, places: Places, members: int, plan: Plan) -> Any:
    """Return (member, fine step, ..., y, x). `keys` has one for each series of `rain`."""
    if is_lazy(rain):
        return _disaggregate_lazily(rain, keys, places, members, plan)
    indices = [np.arange(size) for size in (members, len(rain), *rain.shape[-2:])]
    latitudes = np.broadcast_to(places.latitudes, rain.shape[1:])
    return _split_block(
        rain, np.asarray(keys), places.positions, latitudes, plan, *indices, threads=thread_count()
    )


def _split_block(
    rain: Array,
    keys: Array,
    positions: Array,
    latitudes: Array,
    plan: Plan,
    *indices: Array,
    threads: int = 1,
) -> Array:
    """Split a block that has its halo in time. `indices` are its members, steps, rows and columns.

    Where storms move, `rain` has whole frames. Otherwise it has just these rows and columns.
    """
    members, steps, rows, columns = indices
    start = max(int(steps[0]) - plan.reach, 0)
    seen = slice(start, start + len(rain))
    own = slice(int(steps[0]) - start, int(steps[-1]) + 1 - start)
    frames = rain.reshape(len(rain), -1, *rain.shape[-2:])
    depths = plan.limits.in_mm(frames, plan.to_mm[seen, None, None, None])
    timeline = plan.timeline.part(seen.start, seen.stop)
    scene = read_scene(
        depths, timeline, own, plan.scales, least_depth=plan.least_depth, latitudes=latitudes
    )

    cells = np.arange(len(rows) * len(columns))
    if plan.scales.farthest:
        cells = (rows[:, None] * rain.shape[-1] + columns).ravel()
    streams = member_keys("disaggregate", plan.seed, members, keys)
    request = Request(plan.parameters, cells, positions.reshape(-1, 3), streams, plan.from_mm[seen])
    fine = draw(scene, request, plan.dtype, threads)
    return fine.reshape(*fine.shape[:2], *rain.shape[1:-2], len(rows), len(columns))


def _disaggregate_lazily(rain: Any, keys: Any, places: Places, members: int, plan: Plan) -> Any:
    import dask.array as da
    from dask.array.overlap import overlap

    reach, counts = plan.reach, plan.timeline.counts
    step_bytes = int(counts.max()) * plan.dtype.itemsize
    moves = bool(plan.scales.farthest)
    wanted = list(rain.chunks)
    if moves:
        wanted[-2:] = [(size,) for size in rain.shape[-2:]]
    chunks = plan_chunks(wanted, step_bytes, [reach] + [1] * (rain.ndim - 1))
    member_bytes = step_bytes * math.prod(map(max, chunks))
    by_member = split_chunks((members,), max(1, int(target_chunk_bytes() / member_bytes)))

    rain = rain.rechunk((*chunks[:-2], *(wanted if moves else chunks)[-2:]))
    if len(chunks[0]) > 1:
        rain = overlap(rain, {0: reach}, "none", allow_rechunk=False)
    series = [f"series{axis}" for axis in range(rain.ndim - 3)]
    sizes = zip(chunks[1:], places.latitudes.shape, strict=True)
    latitudes = da.from_array(places.latitudes, tuple(own if n > 1 else (1,) for own, n in sizes))
    latitudes = da.broadcast_to(latitudes, rain.shape[1:], tuple(chunks[1:]))
    fine_counts = np.add.reduceat(counts, np.cumsum([0, *chunks[0][:-1]]))
    return da.blockwise(
        _split_block,
        ["member", "step", *series, "y", "x"],
        *(rain, ["step", *series, *(("all_y", "all_x") if moves else ("y", "x"))]),
        *(da.asarray(keys).rechunk(tuple(chunks[1:-2])), series),
        *(da.from_array(places.positions, (*chunks[-2:], (3,))), ["y", "x", "axis"]),
        *(latitudes, [*series, "y", "x"]),
        *(as_single_task(plan), None),
        *(lazy_indices(by_member), ["member"], lazy_indices(chunks[0]), ["step"]),
        *(lazy_indices(chunks[-2]), ["y"], lazy_indices(chunks[-1]), ["x"]),
        adjust_chunks={"step": tuple(fine_counts.tolist())},
        align_arrays=False,
        concatenate=True,
        token="disaggregate",
        meta=np.empty((0,) * (rain.ndim + 1), plan.dtype),
    )
