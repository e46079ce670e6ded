"""Run the Kang and Ramírez cascade on (..., step, y, x) arrays whose y and x increase.

The space-time submodel runs through the whole record, on cells no finer than the reference
scale. The intermittent one then treats each step alone.
"""

from typing import Any, NamedTuple

import numpy as np

from xr_raindown._cascade.kang_ramirez import splitting as kernels
from xr_raindown._cascade.kang_ramirez.model import Level
from xr_raindown._core.parallel.chunking import as_single_task, is_lazy, lazy_indices, plan_chunks
from xr_raindown._core.parallel.threads import Spans, run_ranges, thread_count
from xr_raindown._core.rain.values import Limits, float_type
from xr_raindown._core.random.keys import member_keys
from xr_raindown._core.types import Array


class Job(NamedTuple):
    """What every block needs."""

    factor: int
    levels: list[Level]
    log_depths: Array
    beta: Array
    eps: float
    exact: bool
    #: For each step: mm in one unit, and whether it directly follows the one before.
    to_mm: Array
    follows: Array
    areas: Array
    origin: tuple[int, int]
    limits: Limits
    seed: int

    def dry_chances(self, depths: Array) -> Array:
        chance = 1 - 4 ** -np.interp(np.log(np.fmax(depths, 1e-30)), self.log_depths, self.beta)
        if not self.exact:
            return np.asarray(chance)
        # One child of four dry ones is made wet, so more must be drawn dry to keep the chance.
        drawn = np.linspace(0, 0.9999, 500)
        return np.asarray(np.interp(chance, drawn - drawn**4 / 4, drawn))

    def weights(self) -> Array:
        # Rescaling four children to their mean takes away a quarter of their variance.
        table = 4 ** (self.eps * (4 / 3) ** (0.5 * self.exact) * kernels.NORMALS)
        return np.asarray(table / table.mean(), np.float32)


def _places(cells: Array, origin: int, side: int) -> Array:
    return np.arange((origin + cells[0]) * side, (origin + cells[-1] + 1) * side)


def _upper_block(
    values: Array, frame_keys: Array, members: Array, rows: Array, columns: Array, job: Job
) -> Array:
    """Return (member, ..., step, y, x) in mm at the reference scale."""
    job.limits.check(values)
    records = values.reshape(-1, *values.shape[-3:]).clip(0) * job.to_mm[:, None, None]
    keys = [
        member_keys(f"kang_ramirez {n}", job.seed, members, frame_keys)
        for n in range(len(job.levels))
    ]
    made = []
    for member, record in np.ndindex(len(members), len(records)):
        cells = np.ascontiguousarray(records[record])
        for n, level in enumerate(job.levels):
            places = (_places(rows, job.origin[0], 2**n), _places(columns, job.origin[1], 2**n))
            own = keys[n][member].reshape(len(records), -1)[record]
            cells = kernels.split_in_time(
                cells, own, job.follows, *places, level[:3], np.array(level[3:]), job.exact
            )
        made.append(cells)
    return np.reshape(made, (len(members), *values.shape[:-2], *made[0].shape[1:]))


def _lower_block(
    upper: Array,
    values: Array,
    frame_keys: Array,
    members: Array,
    steps: Array,
    rows: Array,
    columns: Array,
    job: Job,
    threads: int = 1,
) -> Array:
    coarse = np.ascontiguousarray(values.reshape(-1, *values.shape[-2:]), float).clip(0)
    fields, side = upper.reshape(-1, *upper.shape[-2:]), 2 ** len(job.levels)
    out = np.empty(
        (len(fields), len(rows) * job.factor, len(columns) * job.factor), float_type(values.dtype)
    )
    keys, weights = (
        member_keys("kang_ramirez", job.seed, members, frame_keys).ravel(),
        job.weights(),
    )
    places = (_places(rows, job.origin[0], side), _places(columns, job.origin[1], side))

    def work(spans: Spans) -> None:
        for field in (item for span in spans for item in range(*span)):
            parents = np.ascontiguousarray(fields[field] / job.to_mm[steps[field % len(steps)]])
            chances = job.dry_chances(fields[field])
            kernels.split_intermittently(
                parents, chances, keys[field], *places, weights, job.exact, out[field]
            )
            if job.exact:
                kernels.conserve(coarse[field % len(coarse)], job.areas[rows], out[field])

    run_ranges(work, len(fields), threads, size=out.size)
    return out.reshape(*upper.shape[:-2], *out.shape[1:])


def downscale(values: Any, frame_keys: Any, members: int, job: Job) -> Any:
    """Return (member, ..., step, fine y, fine x)."""
    if not is_lazy(values):
        member, step, row, column = (np.arange(size) for size in (members, *values.shape[-3:]))
        keys = np.asarray(frame_keys)
        upper = _upper_block(values, keys, member, row, column, job)
        return _lower_block(upper, values, keys, member, step, row, column, job, thread_count())
    import dask.array as da

    dtype, side, index = (
        float_type(values.dtype),
        2 ** len(job.levels),
        list(range(values.ndim + 1)),
    )
    y, x, n_lead = index[-2], index[-1], values.ndim - 2

    def arguments(chunks: list[tuple[int, ...]], axes: list[int]) -> list[Any]:
        pairs = [
            (values.rechunk(tuple(chunks[1:])), index[1:]),
            (da.asarray(frame_keys).rechunk(tuple(chunks[1:-2])), index[1:-2]),
        ]
        pairs += [(lazy_indices(chunks[axis]), [axis]) for axis in axes]
        return [*(item for pair in pairs for item in pair), as_single_task(job), None]

    def grown(chunks: list[tuple[int, ...]], by: int) -> dict[int, tuple[int, ...]]:
        return {axis: tuple(by * size for size in chunks[axis]) for axis in (y, x)}

    whole_time = [1] * n_lead + [values.shape[-3] if job.levels else 1, 1, 1]
    first = plan_chunks([(members,), *values.chunks], 8 * side**2, whole_time)
    second = plan_chunks([first[0], *values.chunks], dtype.itemsize * job.factor**2)
    options = {"align_arrays": False, "token": "kang_ramirez"}
    first = first if job.levels else second
    if job.levels:
        meta = np.empty((0,) * len(index))
        upper = da.blockwise(
            _upper_block,
            index,
            *arguments(first, [0, y, x]),
            adjust_chunks=grown(first, side),
            meta=meta,
            **options,
        )
    else:
        to_mm = job.to_mm[:, None, None]
        checked = values.map_blocks(job.limits.checked, meta=values._meta).clip(0) * to_mm
        upper = da.broadcast_to(checked, (members, *values.shape))
    upper = upper.rechunk((*second[:-2], *grown(second, side).values()))
    return da.blockwise(
        _lower_block,
        index,
        upper,
        index,
        *arguments(second, [0, y - 1, y, x]),
        adjust_chunks=grown(second, job.factor),
        meta=np.empty((0,) * len(index), dtype),
        **options,
    )
