"""Reduce each cell's series to a few numbers a year, one window of years at a time."""

from typing import Any, NamedTuple

import numpy as np

from xr_raindown._core.numerics.jit import kernel
from xr_raindown._core.parallel.chunking import (
    as_single_task,
    group_chunks,
    is_lazy,
    lazy_indices,
    plan_chunks,
    whole_groups,
)
from xr_raindown._core.parallel.threads import run_items, thread_count
from xr_raindown._core.rain.values import Limits, float_type, read_only, wet_threshold
from xr_raindown._core.types import Array
from xr_raindown._mevd.options import MIN_COVERAGE
from xr_raindown._mevd.record import Years
from xr_raindown._mevd.weibull import shape_from_moments

#: For each year: wet periods, maximum, and its window's sample size, mean excess and shape.
#: The year's largest excesses follow, if asked for.
COUNT, MAXIMUM, SAMPLE, MEAN, SHAPE, TAIL = range(6)
#: Values sorted at once.
_BATCH = 150_000


class Job(NamedTuple):
    """What every block needs."""

    years: Years
    to_mm: float
    threshold: float
    tail_size: int
    limits: Limits


@kernel
def _gather(
    values: Array, least: float, wet: Array, counts: Array, seen: Array, extremes: Array
) -> None:
    """Append each cell's wet values of (period, cell) to its row of `wet`, without branching."""
    lowest, highest = extremes[0], extremes[1]
    for period in range(values.shape[0]):
        for cell in range(values.shape[1]):
            value = values[period, cell]
            seen[cell] += value == value
            lowest[cell] = value if value < lowest[cell] else lowest[cell]
            highest[cell] = value if value > highest[cell] else highest[cell]
    for cell in range(values.shape[1]):
        row, count = wet[cell], counts[cell]
        for period in range(values.shape[0]):
            row[count] = values[period, cell]
            count += np.uint64(values[period, cell] >= least)
        counts[cell] = count


@kernel
def _pad(wet: Array, counts: Array) -> None:
    """Fill the rest of each row with what sorts last."""
    for cell in range(len(wet)):
        for rank in range(counts[cell], np.uint64(wet.shape[1])):
            wet[cell, rank] = np.inf


@kernel
def _moments(wet: Array, counts: Array, to_mm: float, threshold: float, out: Array) -> None:
    """Write the size, mean and Weibull shape of each sorted row's excesses."""
    for cell in range(len(wet)):
        count, total, ranked = np.int64(counts[cell]), 0.0, 0.0
        for rank in range(count):
            # Adding the running total at each step weights a value by those above it.
            ranked += total
            total += max(wet[cell, rank] * to_mm - threshold, 0.0)
        out[cell, 0], out[cell, 1] = count, total / count
        out[cell, 2] = shape_from_moments(total, ranked, float(count))


def _window(values: Array, coverage: Array | None, years: range, job: Job, out: Array) -> None:
    """Fill (cell, year, statistic) from (period, cell), which starts with the window."""
    first, n_cells = job.years.first - job.years.first[years.start], values.shape[1]
    least = wet_threshold(job.threshold, job.to_mm)
    wet = np.empty((n_cells, first[years.stop] + 1), values.dtype)
    counts, cells = np.zeros(n_cells, np.uint64), np.arange(n_cells)
    for year, row in zip(years, out.swapaxes(0, 1), strict=True):
        periods, length = slice(first[year], first[year + 1]), job.years.lengths[year]
        before, seen, extremes = counts.copy(), np.zeros(n_cells), np.zeros((2, n_cells), wet.dtype)
        _gather(read_only(values[periods]), least, wet, counts, seen, extremes)
        job.limits.check(extremes)
        covered = seen if coverage is None else _sum_in_order(coverage[periods])
        usable = (covered >= MIN_COVERAGE * length - 1e-4) & (seen >= length / 2)
        added = counts - before
        # Periods that are missing are taken to be wet as often as the others.
        row[:, COUNT] = np.where(usable, added * (length / np.maximum(seen, 1)), np.nan)
        row[:, MAXIMUM] = np.where(usable, extremes[1].astype(float) * job.to_mm, np.nan)
        counts = np.where(usable, counts, before)
    wet = wet[:, : int(counts.max()) + 1]
    _pad(wet, counts)
    wet.sort(axis=1)
    moments = np.empty((n_cells, 3))
    _moments(wet, counts, job.to_mm, job.threshold, moments)
    out[:, :, SAMPLE : SHAPE + 1] = moments[:, None]
    if job.tail_size:
        ranks = counts.astype(np.int64)[:, None] - 1 - np.arange(job.tail_size)
        largest = wet[cells[:, None], ranks.clip(0)].astype(float) * job.to_mm - job.threshold
        out[:, 0, TAIL:] = np.where(ranks >= 0, largest.clip(0), np.nan)


def _sum_in_order(values: Array) -> Array:
    """Sum along the first axis one row at a time, so that the layout cannot change the rounding."""
    total: Array = (
        np.cumsum(values, axis=0, dtype=float)[-1] if len(values) else np.zeros(values.shape[1])
    )
    return total


def _summarise_block(
    values: Array, coverage: Array | None, windows: Array, job: Job, threads: int = 1
) -> Array:
    """Reduce (..., period) to (..., year, statistic) for a run of windows."""
    shape, first = values.shape[:-1], job.years.first
    edges = job.years.windows[windows[0] : windows[-1] + 2]

    def by_period(array: Array) -> Array:
        return np.moveaxis(array, -1, 0).reshape(array.shape[-1], int(np.prod(shape)))

    rows = by_period(values).astype(float_type(values.dtype), copy=False)
    shares = None if coverage is None else by_period(coverage)
    out = np.empty((rows.shape[1], edges[-1] - edges[0], TAIL + job.tail_size))
    batch = max(1, _BATCH // max(1, int(np.diff(first[edges]).max())))
    starts = range(0, len(out), batch)

    def work(item: int) -> None:
        window, start = divmod(item, len(starts))
        years, cells = (
            range(*edges[window : window + 2]),
            slice(starts[start], starts[start] + batch),
        )
        periods = slice(first[years.start] - first[edges[0]], None)
        result = out[cells, years.start - edges[0] : years.stop - edges[0]]
        share = None if shares is None else shares[periods, cells]
        _window(rows[periods, cells], share, years, job, result)

    run_items(work, len(windows) * len(starts), threads, size=rows.size)
    return out.reshape(*shape, *out.shape[1:])


def summarise(values: Any, coverage: Any, job: Job) -> Any:
    """Reduce (..., period) to (..., year, statistic), lazily if the input is lazy.

    A chunk holds whole windows but not the whole record, so an archive streams through.
    """
    years = job.years
    used = (..., slice(years.first[0], years.first[-1]))
    values, coverage = values[used], None if coverage is None else coverage[used]
    if not is_lazy(values):
        windows = np.arange(len(years.windows) - 1)
        return _summarise_block(values, coverage, windows, job, thread_count())
    import dask.array as da

    first = years.first[years.windows] - years.first[0]
    window_bytes = values.dtype.itemsize * np.diff(first).max()
    by_window, *by_cell = plan_chunks(
        [whole_groups(values.chunks[-1], first), *values.chunks[:-1]], window_bytes
    )
    by_window, by_period = group_chunks(by_window, first)
    ends = np.cumsum([0, *by_window])
    chunks, index = (*by_cell, by_period), list(range(values.ndim))
    return da.blockwise(
        _summarise_block,
        [*index, -1],
        values.rechunk(chunks),
        index,
        *((None, None) if coverage is None else (coverage.rechunk(chunks), index)),
        lazy_indices(by_window),
        index[-1:],
        as_single_task(job),
        None,
        new_axes={-1: TAIL + job.tail_size},
        adjust_chunks={index[-1]: tuple(np.diff(years.windows[ends]).tolist())},
        align_arrays=False,
        meta=np.empty((0,) * (values.ndim + 1)),
        token="mevd-years",
    )
