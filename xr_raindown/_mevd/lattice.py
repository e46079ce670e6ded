"""Measure each pixel's 3 x 3 lattice: correlations of daily rain, and wet fractions."""

from typing import Any, NamedTuple

import numpy as np

from xr_raindown._core.numerics.jit import allocating_kernel, subkernel
from xr_raindown._core.numerics.statistics import pearson_pair
from xr_raindown._core.parallel.chunking import (
    as_single_task,
    halo_before,
    is_lazy,
    plan_chunks,
    row_and_column_indices,
    split_chunks,
    target_chunk_bytes,
    with_halo,
)
from xr_raindown._core.parallel.threads import run_items, thread_count
from xr_raindown._core.rain.values import Limits, float_type
from xr_raindown._core.types import Array
from xr_raindown._mevd.point_correlation import N_OFFSETS

#: The durations at which wet fractions are tabulated, as in the paper.
HOURS = (3, 6, 9, 12, 24, 36, 48)
#: A pixel's measurements: correlation and pair count by offset; the merged blocks' size;
#: and by duration, the wet fraction of those pixels singly, and merged.
CORRELATION, PAIRS, SIZE, SINGLE = 0, N_OFFSETS, 2 * N_OFFSETS, 2 * N_OFFSETS + 1
MERGED, N_MEASURES = SINGLE + len(HOURS), SINGLE + 2 * len(HOURS)
#: Days that a neighbour, or a pair of them, needs in order to count.
_MIN_DAYS = 300
#: For a block with so many pixels present, the side of a square whose points are as far
#: apart on average, in pixels.
_SIZES, _DIAGONAL_SIZE = (0.0, 0.0, 1.543, 1.889, 2.0), 1.914
_TILE_BYTES = 64e6


class Sampling(NamedTuple):
    """How to read a series, which starts with a day."""

    steps_a_day: int
    #: Steps in each tabulated duration. It is empty if wet fractions are not wanted.
    durations: Array
    #: The least wet total, in the data's units.
    least: float


class Job(NamedTuple):
    """What every block needs."""

    sampling: Sampling
    limits: Limits
    n_columns: int
    periodic: bool


@subkernel
def _add_up(series: Array, length: int, totals: Array) -> None:
    """Write the totals of whole periods of `length` steps."""
    for period in range(len(totals)):
        total = 0.0
        for step in range(period * length, (period + 1) * length):
            total += series[np.uint64(step)]
        totals[period] = total


@subkernel
def _count_wet(
    a: Array, b: Array, c: Array, d: Array, least: float, members: int
) -> tuple[int, ...]:
    """Count the periods that four pixels all have, their wet pixels, and their wet means."""
    seen = single = merged = 0
    for period in range(len(a)):
        together = a[period] + b[period] + c[period] + d[period]
        wet = int(a[period] >= least) + int(b[period] >= least)
        wet += int(c[period] >= least) + int(d[period] >= least)
        seen, single = seen + (together == together), single + wet * (together == together)
        merged += together >= least * members
    return seen, single, merged


@allocating_kernel
def _wet_fractions(tile: Array, present: Array, sampling: Sampling) -> Array:
    """Tabulate every 2 x 2 block, over the periods that all its present pixels have."""
    height, width, n_steps = tile.shape
    blocks = np.zeros((height - 1, width - 1, N_MEASURES - SIZE))
    for entry, length in enumerate(sampling.durations):
        # Each pixel's totals serve four blocks, and two rows of them are kept. Absent ones are dry.
        totals = np.empty((2, width, n_steps // length))
        for y in range(height):
            below, above = totals[1 - y % 2], totals[y % 2]
            for x in range(width):
                _add_up(tile[y, x], length * present[y, x], above[x])
            for x in range(width - 1 if y else 0):
                out, members = blocks[y - 1, x], present[y - 1 : y + 1, x : x + 2].sum()
                if members < 2:
                    continue
                if entry == 0:
                    is_diagonal = members == 2 and present[y - 1, x] == present[y, x + 1]
                    out[0] = _DIAGONAL_SIZE if is_diagonal else _SIZES[members]
                seen, single, merged = _count_wet(
                    below[x], below[x + 1], above[x], above[x + 1], sampling.least, members
                )
                out[1 + entry], out[1 + len(HOURS) + entry] = (
                    single / (seen * members),
                    merged / seen,
                )
                if seen * length < _MIN_DAYS * sampling.steps_a_day:
                    out[0] = 0
    return blocks


@allocating_kernel
def _measure_tile(tile: Array, sampling: Sampling, out: Array) -> None:
    """Fill (y, x, measure) from (y, x, step), which has one more pixel on every side."""
    height, width, n_steps = tile.shape
    daily = np.zeros((height, width, n_steps // sampling.steps_a_day))
    present = np.zeros((height, width), np.bool_)
    for y in range(height):
        for x in range(width):
            _add_up(tile[y, x], sampling.steps_a_day, daily[y, x])
            days = 0
            for total in daily[y, x]:
                days += total == total
            present[y, x] = days >= _MIN_DAYS

    # Lattices overlap, so each pair is measured once, when first needed.
    known = np.full((height, width, 3, 5), np.inf)
    blocks = _wet_fractions(tile, present, sampling)
    for y in range(height - 2):
        for x in range(width - 2):
            cell = out[y, x]
            if not present[y + 1, x + 1]:
                continue
            for first in range(9):
                for second in range(first + 1, 9):
                    j, i = y + first // 3, x + first % 3
                    dy, dx = second // 3 - first // 3, second % 3 - first % 3
                    if known[j, i, dy, dx + 2] == np.inf:
                        known[j, i, dy, dx + 2] = pearson_pair(
                            daily[j, i], daily[j + dy, i + dx], _MIN_DAYS
                        )
                    if not np.isnan(known[j, i, dy, dx + 2]):
                        cell[CORRELATION + 3 * dy + abs(dx)] += known[j, i, dy, dx + 2]
                        cell[PAIRS + 3 * dy + abs(dx)] += 1
            for offset in range(N_OFFSETS):
                cell[CORRELATION + offset] /= max(1.0, cell[PAIRS + offset])

            used = 0
            for corner in range(4):
                block = blocks[y + corner // 2, x + corner % 2]
                # Only the largest blocks count: on a coast, those may have three pixels or two.
                if block[0] >= max(1.0, cell[SIZE]):
                    used = used + 1 if block[0] == cell[SIZE] else 1
                    for entry in range(len(block)):
                        cell[SIZE + entry] += (block[entry] - cell[SIZE + entry]) / used


def _measure_block(values: Array, rows: Array, columns: Array, job: Job, threads: int = 1) -> Array:
    """Reduce (..., step, y, x), with whatever halo it has, to (..., y, x, measure)."""
    *lead, n_steps, height, width = values.shape
    whole_circle = job.periodic and len(columns) == job.n_columns
    top, left = halo_before(rows, columns, job.n_columns, job.periodic)
    out = np.zeros((*lead, len(rows), len(columns), N_MEASURES))
    dtype = float_type(values.dtype)
    side = max(2, int((_TILE_BYTES / (n_steps * dtype.itemsize)) ** 0.5) - 2)
    corners = [(y, x) for y in range(0, len(rows), side) for x in range(0, len(columns), side)]
    tiles = [(index, *corner) for index in np.ndindex(*lead) for corner in corners]

    def work(item: int) -> None:
        index, y, x = tiles[item]
        result = np.zeros_like(out[index][y : y + side, x : x + side], order="C")
        tile = np.full((len(result) + 2, result.shape[1] + 2, n_steps), np.nan, dtype)
        across = left + x - 1 + np.arange(tile.shape[1])
        across = across % width if whole_circle else across
        inside = (across >= 0) & (across < width)
        for row, source in enumerate(range(top + y - 1, top + y - 1 + len(tile))):
            if 0 <= source < height:
                tile[row, inside] = values[index][:, source, across[inside]].T
        job.limits.check(tile)
        _measure_tile(np.maximum(tile, 0, out=tile), job.sampling, result)
        out[index][y : y + side, x : x + side] = result

    run_items(work, len(tiles), threads, size=values.size)
    return out


def measure(values: Any, job: Job) -> Any:
    """Reduce (..., step, y, x) to (..., y, x, measure), lazily if the input is lazy."""
    *_, n_steps, height, width = values.shape
    if not is_lazy(values):
        return _measure_block(values, np.arange(height), np.arange(width), job, thread_count())
    import dask.array as da

    # Square chunks keep the halo's share small.
    series_bytes = n_steps * values.dtype.itemsize
    side = max(1, int((target_chunk_bytes() / series_bytes) ** 0.5) - 2)
    by_row, by_column = (split_chunks(sizes, side) for sizes in values.chunks[-2:])
    by_lead = plan_chunks(values.chunks[:-3], series_bytes * max(by_row) * max(by_column))
    lead = [f"lead{axis}" for axis in range(len(by_lead))]
    return da.blockwise(
        _measure_block,
        [*lead, "y", "x", "measure"],
        with_halo(values.rechunk((*by_lead, -1, by_row, by_column)), 1, job.periodic),
        [*lead, "step", "y", "x"],
        *row_and_column_indices(by_row, by_column),
        as_single_task(job),
        None,
        new_axes={"measure": N_MEASURES},
        adjust_chunks={"y": by_row, "x": by_column},
        align_arrays=False,
        concatenate=True,
        meta=np.empty((0,) * values.ndim),
        token="mevd-lattice",
    )
