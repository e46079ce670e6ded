"""Weighted sums over blocks of cells and groups of time steps."""

import numpy as np

from xr_raindown._coarsen.options import Aggregation, CoarsenOptions, StepGroups
from xr_raindown._core.arguments import COVERAGE_TOLERANCE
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
from xr_raindown._core.rain.values import float_type, read_only
from xr_raindown._core.types import Array

#: The rows of `sums`: the rain, the weight of the values that are not NaN, and that of wet ones.
_WATER, _VALID, _WET = range(3)
#: The rows of `scratch`: the extreme values so far, and a copy of the end of a row of rain.
_LOWEST, _HIGHEST, _ROW_END = range(3)


@inline
def _load_within_row(frame: Array, row: int, x: int, scratch: Array) -> Lanes:
    """Load a vector without reading past the end of the row. The lanes beyond it are NaN."""
    remaining = frame.shape[1] - x
    if remaining >= LANES:
        return load(frame, row, x)
    for lane in range(remaining):
        scratch[_ROW_END, lane] = frame[row, x + lane]
    return load(scratch, _ROW_END, 0)


@kernel
def _sum_blocks(
    start: int,
    stop: int,
    rain: Array,
    heights: Array,
    widths: Array,
    groups: StepGroups,
    options: CoarsenOptions,
    sums: Array,
    scratch: Array,
    out: Array,
) -> None:
    """Fill a range of output rows.

    Parameters
    ----------
    start, stop : int
        The rows to fill, counted through the (lead, period, row) axes of `out`.
    rain : (lead, step, y, x) float32 or float64
        Depths or rates, in the data's units.
    heights, widths : (y,) and (x,) float64
        Relative sizes of the cells. They are longer than `rain` where it is padded.
    groups : StepGroups
        The steps in each period.
    options : CoarsenOptions
        The size of a block, and what to compute.
    sums : (3, x + LANES) float64
        Work space for one output row: each input column's sums over y and time.
    scratch : (3, LANES), of the type and units of `rain`
        Work space whose `_ROW_END` starts as NaN. Its extremes are updated for the caller.
    out : (plane, lead, period, row, column), of the type of `rain`
        Output: the rain in the data's units, then any coverage and wet fraction.
    """
    _, _, n_periods, n_rows, n_columns = out.shape
    lowest, highest = load(scratch, _LOWEST, 0), load(scratch, _HIGHEST, 0)
    for item in range(start, stop):
        lead = item // (n_periods * n_rows)
        period = item // n_rows % n_periods
        row = item % n_rows
        top = row * options.rows

        # First sum each input column over the block's rows and steps, a vector at a time.
        for left in range(0, len(widths), LANES):
            for quantity in range(len(sums)):
                store(sums, quantity, left, widen(zeros()))
        for step in range(groups.first_step[period], groups.first_step[period + 1]):
            frame = rain[lead, step]
            length = groups.step_lengths[step]
            weight = 1.0 if options.sum_in_time else length
            for left in range(0, frame.shape[1], LANES):
                water = valid = wet = widen(zeros())
                for y in range(top, min(top + options.rows, len(frame))):
                    values = _load_within_row(frame, y, left, scratch)
                    prefetch(frame, y + options.rows, left)
                    # NaN fails every comparison, so it changes none of the extremes or sums.
                    lowest, highest = minimum(values, lowest), maximum(values, highest)
                    depths = widen(values)
                    water = fma(maximum(depths, 0), heights[y], water)
                    valid = valid + reaches(depths, -np.inf) * heights[y]
                    if options.wet_fraction:
                        wet = wet + reaches(depths, groups.wet_thresholds[step]) * heights[y]
                store(sums, _WATER, left, fma(water, weight, load(sums, _WATER, left)))
                store(sums, _VALID, left, fma(valid, length, load(sums, _VALID, left)))
                store(sums, _WET, left, fma(wet, length, load(sums, _WET, left)))

        # Then add up the columns of each block.
        height = 0.0
        for y in range(top, top + options.rows):
            height += heights[y]
        for column in range(n_columns):
            area = block_water = block_valid = block_wet = 0.0
            for input_column in range(column * options.columns, (column + 1) * options.columns):
                # An unsigned index spares numba's test for negative ones.
                x = np.uint64(input_column)
                area += widths[x]
                block_water += widths[x] * sums[_WATER, x]
                block_valid += widths[x] * sums[_VALID, x]
                block_wet += widths[x] * sums[_WET, x]
            area *= height
            coverage = block_valid / (area * groups.period_lengths[period])
            if coverage > 1 - COVERAGE_TOLERANCE:
                coverage = 1.0
            enough = coverage > 0 and coverage >= options.min_coverage - COVERAGE_TOLERANCE
            # Dividing by the covered part gives what is missing the mean rate of the rest.
            covered = area * coverage if options.sum_in_time else block_valid
            out[0, lead, period, row, column] = block_water / covered if enough else np.nan
            if options.coverage:
                out[1, lead, period, row, column] = coverage
            if options.wet_fraction:
                wet_fraction = block_wet / block_valid if enough else np.nan
                out[len(out) - 1, lead, period, row, column] = wet_fraction
    store(scratch, _LOWEST, 0, lowest)
    store(scratch, _HIGHEST, 0, highest)


def aggregate(rain: Array, aggregation: Aggregation, threads: int = 1) -> Array:
    """Reduce (..., step, y, x) to (plane, ..., period, y, x)."""
    leading_shape = rain.shape[:-3]
    n_leading = int(np.prod(leading_shape))
    values = read_only(rain, float_type(rain.dtype)).reshape(n_leading, *rain.shape[-3:])
    heights, widths = read_only(aggregation.heights), read_only(aggregation.widths)
    groups = StepGroups(*map(read_only, aggregation.groups))
    options = aggregation.options

    n_periods = len(groups.period_lengths)
    n_rows = len(heights) // options.rows
    n_columns = len(widths) // options.columns
    out = np.empty((options.n_planes, n_leading, n_periods, n_rows, n_columns), values.dtype)

    def fill_rows(spans: Spans) -> None:
        sums = np.empty((3, len(widths) + LANES))
        scratch = np.zeros((3, LANES), values.dtype)
        scratch[_ROW_END] = np.nan
        for start, stop in spans:
            _sum_blocks(start, stop, values, heights, widths, groups, options, sums, scratch, out)
        # The kernel kept the extreme values, so the check needs no second pass over the rain.
        aggregation.limits.check(scratch)

    run_ranges(fill_rows, n_leading * n_periods * n_rows, threads, size=values.size)
    return out.reshape(options.n_planes, *leading_shape, n_periods, n_rows, n_columns)
