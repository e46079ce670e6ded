"""Run the two passes over the rain, on an array in memory or on the chunks of a dask array."""

from typing import Any

import numpy as np

from xr_raindown._core.parallel.chunking import (
    as_single_task,
    group_chunks,
    is_lazy,
    lazy_indices,
    plan_chunks,
    row_and_column_indices,
    split_chunks,
    target_chunk_bytes,
    whole_groups,
    with_halo,
)
from xr_raindown._core.parallel.threads import thread_count
from xr_raindown._mevd.lattice import N_MEASURES, LatticeOptions, measure_block
from xr_raindown._mevd.yearly_statistics import SummaryOptions, summarise_block


def summarise_years(values: Any, coverage: Any, options: SummaryOptions) -> Any:
    """Reduce (..., period) to (..., year, statistic), lazily if the input is lazy.

    A chunk holds whole windows of years, so a long record need never be in memory at once.
    """
    years = options.years
    in_years = slice(years.first_period[0], years.first_period[-1])
    values = values[..., in_years]
    if coverage is not None:
        coverage = coverage[..., in_years]
    if not is_lazy(values):
        windows = np.arange(len(years.window_edges) - 1)
        return summarise_block(values, coverage, windows, options, threads=thread_count())
    import dask.array as da

    # The chunks along time are counted in three ways: in windows, in periods and in years.
    window_starts = years.first_period[years.window_edges] - years.first_period[0]
    window_bytes = values.dtype.itemsize * np.diff(window_starts).max()
    window_chunks, *cell_chunks = plan_chunks(
        [whole_groups(values.chunks[-1], window_starts), *values.chunks[:-1]], window_bytes
    )
    window_chunks, period_chunks = group_chunks(window_chunks, window_starts)
    year_chunks = np.diff(years.window_edges[np.cumsum([0, *window_chunks])])

    chunks = (*cell_chunks, period_chunks)
    axes = [*(f"cell{axis}" for axis in range(len(cell_chunks))), "time"]
    coverage_argument = (None, None) if coverage is None else (coverage.rechunk(chunks), axes)
    return da.blockwise(
        summarise_block,
        [*axes, "statistic"],
        values.rechunk(chunks),
        axes,
        *coverage_argument,
        lazy_indices(window_chunks),
        ["time"],
        as_single_task(options),
        None,
        new_axes={"statistic": options.n_statistics},
        adjust_chunks={"time": tuple(year_chunks.tolist())},
        align_arrays=False,
        meta=np.empty((0,) * (values.ndim + 1)),
        token="mevd-years",
    )


def measure_lattices(values: Any, options: LatticeOptions) -> Any:
    """Reduce (..., step, y, x) to (..., y, x, measure), lazily if the input is lazy.

    A chunk holds whole series, with a halo of one pixel.
    """
    *_, n_steps, height, width = values.shape
    if not is_lazy(values):
        rows, columns = np.arange(height), np.arange(width)
        return measure_block(values, rows, columns, options, threads=thread_count())
    import dask.array as da

    # Square chunks keep the halo's share small.
    series_bytes = n_steps * values.dtype.itemsize
    side = max(1, int((target_chunk_bytes() / series_bytes) ** 0.5) - 2)
    row_chunks = split_chunks(values.chunks[-2], side)
    column_chunks = split_chunks(values.chunks[-1], side)
    tile_bytes = series_bytes * max(row_chunks) * max(column_chunks)
    leading_chunks = plan_chunks(values.chunks[:-3], tile_bytes)
    whole_series = values.rechunk((*leading_chunks, -1, row_chunks, column_chunks))

    leading = [f"lead{axis}" for axis in range(len(leading_chunks))]
    return da.blockwise(
        measure_block,
        [*leading, "y", "x", "measure"],
        with_halo(whole_series, 1, options.periodic),
        [*leading, "step", "y", "x"],
        *row_and_column_indices(row_chunks, column_chunks),
        as_single_task(options),
        None,
        new_axes={"measure": N_MEASURES},
        adjust_chunks={"y": row_chunks, "x": column_chunks},
        align_arrays=False,
        concatenate=True,
        meta=np.empty((0,) * values.ndim),
        token="mevd-lattice",
    )
