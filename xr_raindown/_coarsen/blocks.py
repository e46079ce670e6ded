"""Run the aggregation on a dask array, in chunks that hold whole blocks of cells and periods."""

from typing import Any

import dask.array as da
import numpy as np

from xr_raindown._coarsen.block_sums import aggregate
from xr_raindown._coarsen.options import Aggregation, StepGroups
from xr_raindown._core.parallel.chunking import (
    as_single_task,
    group_chunks,
    lazy_indices,
    plan_chunks,
    row_and_column_indices,
    whole_groups,
)
from xr_raindown._core.rain.values import float_type
from xr_raindown._core.types import Array


def _aggregate_chunk(
    rain: Array, periods: Array, rows: Array, columns: Array, whole: Aggregation
) -> Array:
    """Aggregate the chunk that gives these `periods`, `rows` and `columns` of the output."""
    first_step = whole.groups.first_step[periods[0] : periods[-1] + 2]
    steps = slice(first_step[0], first_step[-1])
    part = whole._replace(
        heights=whole.heights.reshape(-1, whole.options.rows)[rows].ravel(),
        widths=whole.widths.reshape(-1, whole.options.columns)[columns].ravel(),
        groups=StepGroups(
            first_step=first_step - first_step[0],
            step_lengths=whole.groups.step_lengths[steps],
            period_lengths=whole.groups.period_lengths[periods],
            wet_thresholds=whole.groups.wet_thresholds[steps],
        ),
    )
    return aggregate(rain, part)


def aggregate_lazily(rain: Any, aggregation: Aggregation) -> Any:
    """Do as `aggregate`, lazily. Space is split where merging time makes chunks too large."""
    options = aggregation.options
    dtype = float_type(rain.dtype)
    # Along time, y and x: the input index at which each output value starts, and then the end.
    step_edges = aggregation.groups.first_step
    row_edges = np.arange(0, len(aggregation.heights) + 1, options.rows).clip(max=rain.shape[-2])
    column_edges = np.arange(0, len(aggregation.widths) + 1, options.columns).clip(
        max=rain.shape[-1]
    )

    # Plan the chunks in output values, each of which costs the bytes of the input behind it.
    group_sizes = [max(1, np.diff(edges).max()) for edges in (step_edges, row_edges, column_edges)]
    *leading_chunks, period_chunks, row_chunks, column_chunks = plan_chunks(
        [
            *rain.chunks[:-3],
            whole_groups(rain.chunks[-3], step_edges),
            whole_groups(rain.chunks[-2], row_edges),
            whole_groups(rain.chunks[-1], column_edges),
        ],
        item_bytes=dtype.itemsize * np.prod(group_sizes),
    )
    period_chunks, input_steps = group_chunks(period_chunks, step_edges)
    row_chunks, input_rows = group_chunks(row_chunks, row_edges)
    column_chunks, input_columns = group_chunks(column_chunks, column_edges)

    axes = [*(f"lead{axis}" for axis in range(len(leading_chunks))), "time", "y", "x"]
    return da.blockwise(
        _aggregate_chunk,
        ["plane", *axes],
        rain.rechunk((*leading_chunks, input_steps, input_rows, input_columns)),
        axes,
        lazy_indices(period_chunks),
        ["time"],
        *row_and_column_indices(row_chunks, column_chunks),
        as_single_task(aggregation),
        None,
        new_axes={"plane": options.n_planes},
        adjust_chunks={"time": period_chunks, "y": row_chunks, "x": column_chunks},
        align_arrays=False,
        meta=np.empty((0,) * (rain.ndim + 1), dtype),
        token="coarsen_mass",
    )
