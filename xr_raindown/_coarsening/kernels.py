"""Weighted sums over blocks of cells and runs of time steps."""

import numpy as np

from xr_raindown._coarsening.request import Request, Runs
from xr_raindown._core.jit import kernel
from xr_raindown._core.threads import run_ranges
from xr_raindown._core.types import Array
from xr_raindown._core.values import Limits, float_type, frozen


@kernel
def _sum_blocks(
    start: int,
    stop: int,
    rain: Array,
    heights: Array,
    widths: Array,
    runs: Runs,
    request: Request,
    limits: tuple[float, float],
    sums: Array,
    out: Array,
) -> bool:
    """Fill output rows `start` to `stop`. Return whether every value could be rain.

    `heights` and `widths` reach past the data where it is padded.
    """
    _, _, n_periods, n_rows, n_columns = out.shape
    water, seen, wet = sums[0], sums[1], sums[2]
    width, suspect = rain.shape[3], False
    for item in range(start, stop):
        lead, period, row = item // (n_periods * n_rows), item // n_rows % n_periods, item % n_rows
        top = row * request.rows
        for j in range(len(water)):
            water[j], seen[j], wet[j] = 0, 0, 0
        for step in range(runs.first[period], runs.first[period + 1]):
            for y in range(top, min(top + request.rows, rain.shape[2])):
                values = rain[lead, step, y]
                weight, extent = heights[y] * runs.weights[step], heights[y] * runs.lengths[step]
                for j in range(width):
                    value = np.float64(values[j])
                    suspect |= (value < limits[0]) | (value > limits[1])
                    water[j] += weight * value if value > 0 else 0.0
                    seen[j] += 0.0 if np.isnan(value) else extent
                if request.wet_fraction:
                    least = runs.wet[step]
                    for j in range(width):
                        wet[j] += extent if values[j] >= least else 0.0

        height = 0.0
        for y in range(top, top + request.rows):
            height += heights[y]
        for column in range(n_columns):
            area = block_water = block_seen = block_wet = 0.0
            for j in range(column * request.columns, (column + 1) * request.columns):
                x = np.uint64(j)
                area += widths[x]
                block_water += widths[x] * water[x]
                block_seen += widths[x] * seen[x]
                block_wet += widths[x] * wet[x]
            area *= height
            coverage = block_seen / (area * runs.totals[period])
            if coverage > 1 - 1e-12:
                coverage = 1.0
            enough = coverage > 0 and coverage >= request.min_coverage - 1e-12
            out[0, lead, period, row, column] = block_water / (area * coverage) if enough else np.nan
            if request.coverage:
                out[1, lead, period, row, column] = coverage
            if request.wet_fraction:
                share = block_wet / block_seen if enough else np.nan
                out[len(out) - 1, lead, period, row, column] = share
    return not suspect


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
    values = frozen(rain, float_type(rain.dtype)).reshape(int(np.prod(lead)), n_steps, height, width)
    shape = (len(runs.totals), len(heights) // request.rows, len(widths) // request.columns)
    planes = 1 + request.coverage + request.wet_fraction
    out = np.empty((planes, len(values), *shape), values.dtype)
    fixed = (values, frozen(heights), frozen(widths), Runs(*map(frozen, runs)), request)

    def work(start: int, stop: int) -> None:
        sums = np.empty((3, len(widths)))
        if not _sum_blocks(start, stop, *fixed, (limits.lowest, limits.highest), sums, out):
            limits.check(values)

    run_ranges(work, len(values) * shape[0] * shape[1], threads, size=values.size)
    return out.reshape(planes, *lead, *shape)
