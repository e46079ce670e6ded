"""Reduce a record to each year's largest storms, in memory or in dask blocks of whole years."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from xr_raindown._core.parallel.chunking import (
    as_single_task,
    is_lazy,
    lazy_indices,
    plan_chunks,
    whole_groups,
)
from xr_raindown._core.parallel.threads import run_items, thread_count
from xr_raindown._core.rain.values import Limits, read_only
from xr_raindown._core.types import Array
from xr_raindown._idf.record import Record
from xr_raindown._idf.storms import PEAKS, Year, summarise_year

#: Cells are turned into mm in batches of about this many values, which stay in the cache.
_BATCH_VALUES = 200_000


@dataclass(frozen=True, kw_only=True)
class Plan:
    """All that a block needs besides its rain."""

    record: Record
    to_mm: float
    limits: Limits
    storms_kept: int


def summarise_years(rain: Any, plan: Plan) -> Any:
    """Reduce (..., step) to (..., year, duration, column), with the columns of `storms`."""
    record, n_years = plan.record, len(plan.record.years)
    if not is_lazy(rain):
        own = rain[..., record.steps_around(0, -1)]
        return _summarise_block(own, np.arange(n_years), plan, threads=thread_count())
    import dask.array as da

    first_steps = np.searchsorted(record.slots, [*record.years[:, 0], record.years[-1, 1]])
    first_steps[[0, -1]] = 0, rain.shape[-1]
    year_bytes = rain.dtype.itemsize * (record.lengths.max() + 2 * record.halo)
    by_year, *by_cell = plan_chunks(
        [whole_groups(rain.chunks[-1], first_steps), *rain.chunks[:-1]], year_bytes
    )
    pieces = [
        rain[..., record.steps_around(first, stop - 1)].rechunk((*by_cell, -1))
        for first, stop in pairwise(np.cumsum([0, *by_year]))
    ]
    axes = [*(f"cell{axis}" for axis in range(len(by_cell))), "year"]
    return da.blockwise(
        _summarise_block,
        [*axes, "duration", "column"],
        *(da.concatenate(pieces, axis=-1), axes),
        *(lazy_indices(by_year), ["year"]),
        *(as_single_task(plan), None),
        new_axes={"duration": len(record.widths), "column": PEAKS + plan.storms_kept},
        adjust_chunks={"year": by_year},
        align_arrays=False,
        meta=np.empty((0,) * (rain.ndim + 2)),
        token="idf-years",
    )


def _summarise_block(rain: Array, years: Array, plan: Plan, threads: int = 1) -> Array:
    """Summarise `years`, given the steps that `Record.steps_around` names for them."""
    record, cells = plan.record, rain.shape[:-1]
    first_step = record.steps_around(years[0], years[-1]).start
    shape = (len(record.widths), PEAKS + plan.storms_kept)
    out = np.zeros((len(years), int(np.prod(cells)), *shape))

    def summarise(index: int) -> None:
        steps = record.steps_around(years[index], years[index])
        start, stop = record.years[years[index]].tolist()
        origin = start - record.halo
        year = Year(
            slots=np.where(record.in_season[steps], record.slots[steps] - origin, -1),
            start=start - origin,
            stop=stop - origin,
            length=int(record.lengths[years[index]]),
            widths=np.array(record.widths),
            separations=np.array(record.separations),
        )
        work = np.zeros((2, year.stop + record.halo + 1), np.int64)
        series = rain[..., steps.start - first_step : steps.stop - first_step]
        series = series.reshape(-1, len(year.slots))
        size = max(_BATCH_VALUES // len(year.slots), 16)
        for cell in range(0, len(series), size):
            depths = read_only(plan.limits.in_mm(series[cell : cell + size], plan.to_mm))
            summarise_year(depths, year, work, out[index, cell : cell + size])

    run_items(summarise, len(years), threads, rain.size)
    return np.moveaxis(out, 0, 1).reshape(*cells, len(years), *shape)
