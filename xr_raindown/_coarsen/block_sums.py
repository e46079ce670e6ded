"""Weighted sums over blocks of cells and runs of time steps."""

import numpy as np

from xr_raindown._coarsen.options import Request, Runs
from xr_raindown._core.numerics.jit import inline, kernel
from xr_raindown._core.numerics.simd import (
    LANES,
    Lanes,
    fma,
    load,
    maximum,
    minimum,
    prefetch,
    reaches,
    store,
    widen,
    zeros,
)
from xr_raindown._core.parallel.threads import Spans, run_ranges
from xr_raindown._core.rain.values import Limits, float_type, read_only
from xr_raindown._core.types import Array

_WATER, _SEEN, _WET = range(3)
_LOWEST, _HIGHEST, _TAIL = range(3)
#: Rounding in the sums must not make a whole block look incomplete.
_SLACK = 1e-11


@inline
def _load_within(frame: Array, row: int, j: int, spare: Array) -> Lanes:
    """Load from a user's array, which has no slack: lanes past the row's end are NaN."""
    count = frame.shape[1] - j
    if count >= LANES:
        return load(frame, row, j)
    for lane in range(count):
        spare[_TAIL, lane] = frame[row, j + lane]
    return load(spare, _TAIL, 0)


@kernel
def _sum_blocks(
    start: int,
    stop: int,
    rain: Array,
    heights: Array,
    widths: Array,
    runs: Runs,
    request: Request,
    sums: Array,
    spare: Array,
    out: Array,
) -> None:
    """Fill output rows `start` to `stop`, and leave the extreme values seen in `spare`.

    `heights` and `widths` reach past the data where it is padded.
    """
    _, _, n_periods, n_rows, n_columns = out.shape
    lowest, highest = load(spare, _LOWEST, 0), load(spare, _HIGHEST, 0)
    for item in range(start, stop):
        lead, period, row = item // (n_periods * n_rows), item // n_rows % n_periods, item % n_rows
        top = row * request.rows
        for j in range(0, len(widths), LANES):
            for plane in range(len(sums)):
                store(sums, plane, j, widen(zeros()))
        for step in range(runs.first[period], runs.first[period + 1]):
            frame, length = rain[lead, step], runs.lengths[step]
            weight = 1.0 if request.adds else length
            for j in range(0, frame.shape[1], LANES):
                water = seen = wet = widen(zeros())
                for y in range(top, min(top + request.rows, len(frame))):
                    values = _load_within(frame, y, j, spare)
                    prefetch(frame, y + request.rows, j)
                    # NaN fails every comparison, so it adds to none of these.
                    lowest, highest = minimum(values, lowest), maximum(values, highest)
                    depths = widen(values)
                    water = fma(maximum(depths, 0), heights[y], water)
                    seen = seen + reaches(depths, -np.inf) * heights[y]
                    if request.wet_fraction:
                        wet = wet + reaches(depths, runs.wet[step]) * heights[y]
                store(sums, _WATER, j, fma(water, weight, load(sums, _WATER, j)))
                store(sums, _SEEN, j, fma(seen, length, load(sums, _SEEN, j)))
                store(sums, _WET, j, fma(wet, length, load(sums, _WET, j)))

        height = 0.0
        for y in range(top, top + request.rows):
            height += heights[y]
        for column in range(n_columns):
            area = block_water = block_seen = block_wet = 0.0
            for j in range(column * request.columns, (column + 1) * request.columns):
                x = np.uint64(j)
                area += widths[x]
                block_water += widths[x] * sums[_WATER, x]
                block_seen += widths[x] * sums[_SEEN, x]
                block_wet += widths[x] * sums[_WET, x]
            area *= height
            coverage = block_seen / (area * runs.totals[period])
            if coverage > 1 - _SLACK:
                coverage = 1.0
            enough = coverage > 0 and coverage >= request.min_coverage - _SLACK
            extent = area * coverage if request.adds else block_seen
            out[0, lead, period, row, column] = block_water / extent if enough else np.nan
            if request.coverage:
                out[1, lead, period, row, column] = coverage
            if request.wet_fraction:
                share = block_wet / block_seen if enough else np.nan
                out[len(out) - 1, lead, period, row, column] = share
    store(spare, _LOWEST, 0, lowest)
    store(spare, _HIGHEST, 0, highest)


def aggregate(
    rain: Array,
    heights: Array,
    widths: Array,
    runs: Runs,
    request: Request,
    limits: Limits,
    threads: int = 1,
) -> Array:
    """Reduce (..., step, y, x) to (plane, ..., period, y, x)."""
    *lead, n_steps, height, width = rain.shape
    values = read_only(rain, float_type(rain.dtype)).reshape(
        int(np.prod(lead)), n_steps, height, width
    )
    shape = (len(runs.totals), len(heights) // request.rows, len(widths) // request.columns)
    planes = 1 + request.coverage + request.wet_fraction
    out = np.empty((planes, len(values), *shape), values.dtype)
    fixed = (values, read_only(heights), read_only(widths), Runs(*map(read_only, runs)), request)

    def work(spans: Spans) -> None:
        sums, spare = np.empty((3, len(widths) + LANES)), np.zeros((3, LANES), values.dtype)
        spare[_TAIL] = np.nan
        for start, stop in spans:
            _sum_blocks(start, stop, *fixed, sums, spare, out)
        limits.check(spare)

    run_ranges(work, len(values) * shape[0] * shape[1], threads, size=values.size)
    return out.reshape(planes, *lead, *shape)
