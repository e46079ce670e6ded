"""Run the aggregation on a dask array, in chunks that hold whole blocks and periods."""

from typing import Any

import dask.array as da
import numpy as np

from xr_raindown._coarsen.block_sums import aggregate
from xr_raindown._coarsen.options import Request, Runs
from xr_raindown._core.parallel.chunking import (
    as_single_task,
    group_chunks,
    lazy_indices,
    plan_chunks,
    whole_groups,
)
from xr_raindown._core.rain.values import Limits, float_type
from xr_raindown._core.types import Array


def _aggregate_block(
    rain: Array, periods: Array, rows: Array, columns: Array, job: tuple[Any, ...]
) -> Array:
    heights, widths, runs, request, limits = job
    first = runs.first[periods[0] : periods[-1] + 2]
    steps = slice(first[0], first[-1])
    local = Runs(first - first[0], runs.lengths[steps], runs.totals[periods], runs.wet[steps])
    heights = heights.reshape(-1, request.rows)[rows].ravel()
    widths = widths.reshape(-1, request.columns)[columns].ravel()
    return aggregate(rain, heights, widths, local, request, limits)


def aggregate_lazily(
    rain: Any, heights: Array, widths: Array, runs: Runs, request: Request, limits: Limits
) -> Any:
    """Do as `aggregate`, lazily. Space is split where merging time makes chunks too large."""
    n_lead, dtype = rain.ndim - 3, float_type(rain.dtype)
    firsts = [
        runs.first,
        np.arange(0, len(heights) + 1, request.rows).clip(max=rain.shape[-2]),
        np.arange(0, len(widths) + 1, request.columns).clip(max=rain.shape[-1]),
    ]
    grouped = [whole_groups(*pair) for pair in zip(rain.chunks[n_lead:], firsts, strict=True)]
    group_bytes = dtype.itemsize * np.prod([max(1, np.diff(first).max()) for first in firsts])
    planned = plan_chunks([*rain.chunks[:n_lead], *grouped], group_bytes)
    pairs = [group_chunks(*pair) for pair in zip(planned[n_lead:], firsts, strict=True)]
    planned[n_lead:], source = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    index = list(range(rain.ndim))
    return da.blockwise(
        _aggregate_block,
        [-1, *index],
        rain.rechunk((*planned[:n_lead], *source)),
        index,
        *(item for axis in index[n_lead:] for item in (lazy_indices(planned[axis]), [axis])),
        as_single_task((heights, widths, runs, request, limits)),
        None,
        new_axes={-1: 1 + request.coverage + request.wet_fraction},
        adjust_chunks=dict(enumerate(planned)),
        align_arrays=False,
        meta=np.empty((0,) * (rain.ndim + 1), dtype),
        token="coarsen_mass",
    )
