"""Reduce a record to each year's largest storms, in memory or in dask blocks.

A storm near the end of a chunk depends on the next chunk. If blocks were given halos, whole chunks
would wait in memory for their neighbours. So the inside of each chunk is summarised alone, and the
seams are summarised apart, from small copies of the chunks' ends.
"""

from dataclasses import dataclass
from itertools import pairwise
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from xr_raindown._core.parallel.chunking import as_single_task, is_lazy, lazy_indices, plan_chunks
from xr_raindown._core.parallel.threads import run_items, thread_count
from xr_raindown._core.rain.values import Limits, read_only
from xr_raindown._core.types import Array
from xr_raindown._idf.record import Record
from xr_raindown._idf.storms import COVERAGE, MAXIMUM, N_STORMS, PEAKS, Year, summarise_year

#: Cells are turned into mm in batches of about this many values, which stay in the cache.
_BATCH_VALUES = 200_000


@dataclass(frozen=True, kw_only=True)
class Plan:
    """All that a block needs besides its rain."""

    record: Record
    to_mm: float
    limits: Limits
    storms_kept: int


class _Stretch(NamedTuple):
    """A run of slots that is summarised at once."""

    #: The step at which its block of rain begins.
    first_step: int
    #: The years that it meets, and its own first and next slot in each.
    years: Array
    slots: Array

    @classmethod
    def between(cls, record: Record, first_step: int, start: int, stop: int) -> "_Stretch":
        slots = record.years.clip(start, stop)
        years = np.flatnonzero(slots[:, 1] > slots[:, 0])
        return cls(first_step, years, slots[years])


def summarise_years(rain: Any, plan: Plan) -> Any:
    """Reduce (..., step) to (..., year, duration, column), with the columns of `storms`."""
    record = plan.record
    if not is_lazy(rain):
        whole = _Stretch.between(record, 0, record.years[0, 0], record.years[-1, 1])
        return _as_shares(_summarise(rain, whole, plan, thread_count()), record)
    import dask.array as da

    halo, (*by_cell, by_step) = record.halo, rain.chunks
    # A year in one chunk keeps the summaries far smaller than the rain.
    shortest = max(4 * halo, int(record.lengths.max()))
    by_step, *by_cell = plan_chunks(
        [by_step, *by_cell], rain.dtype.itemsize, [shortest] + [1] * len(by_cell)
    )
    rain = rain.rechunk((*by_cell, by_step))
    cuts = np.cumsum(by_step)[:-1]
    seams = np.column_stack([record.slots[cuts - halo], record.slots[cuts + halo]])
    edges = [record.years[0, 0], *seams.ravel(), record.years[-1, 1]]
    first_steps = [0, *np.column_stack([cuts - 2 * halo, cuts]).ravel()]
    stretches = [
        _Stretch.between(record, first, start, max(start, stop))
        for first, (start, stop) in zip(first_steps, pairwise(edges), strict=True)
    ]
    pieces, ends = _summarise_lazily(rain, stretches[::2], plan)
    if len(cuts):
        around = ends[..., 2 * halo : -2 * halo].rechunk({rain.ndim - 1: 4 * halo})
        pieces = da.concatenate([pieces, _summarise_lazily(around, stretches[1::2], plan)[0]], -3)

    years = np.concatenate([each.years for each in (*stretches[::2], *stretches[1::2])])
    by_cell = plan_chunks(by_cell, pieces.itemsize * np.prod(pieces.shape[-3:]))
    return pieces.rechunk((*by_cell, -1, -1, -1)).map_blocks(
        _merge,
        as_single_task((years, plan)),
        chunks=(*by_cell, (len(record.years),), *pieces.chunks[-2:]),
        meta=pieces._meta,
    )


def _summarise_lazily(rain: Any, stretches: list[_Stretch], plan: Plan) -> tuple[Any, Any]:
    """Return the summaries of one stretch from each chunk in time, and the chunks' two ends."""
    import dask.array as da

    axes = [*(f"cell{axis}" for axis in range(rain.ndim - 1)), "time"]
    # One task gives both. With two, a chunk could wait in memory for the second.
    pairs = da.blockwise(
        _summarise_chunk,
        axes,
        *(rain, axes),
        *(lazy_indices((1,) * len(stretches)), ["time"]),
        *(as_single_task((stretches, plan)), None),
        align_arrays=False,
        adjust_chunks={"time": (4 * plan.record.halo,) * len(stretches)},
        meta=rain._meta,
        token="idf-years",
    )
    summaries = da.blockwise(
        itemgetter(0),
        [*axes, "duration", "column"],
        *(pairs, axes),
        new_axes={"duration": len(plan.record.widths), "column": PEAKS + plan.storms_kept},
        adjust_chunks={"time": tuple(len(each.years) for each in stretches)},
        meta=np.empty((0,) * (rain.ndim + 2)),
        token="idf-summaries",
    )
    return summaries, pairs.map_blocks(itemgetter(1), meta=rain._meta)


def _summarise_chunk(
    rain: Array, index: Array, shared: tuple[list[_Stretch], Plan]
) -> tuple[Array, Array]:
    stretches, plan = shared
    count = 2 * plan.record.halo
    ends = np.concatenate([rain[..., :count], rain[..., -count:]], axis=-1)
    return _summarise(rain, stretches[index[0]], plan), ends


def _summarise(rain: Array, stretch: _Stretch, plan: Plan, threads: int = 1) -> Array:
    """Return (..., year, duration, column) for a stretch, with counts of steps as coverage."""
    record, cells = plan.record, rain.shape[:-1]
    shape = (len(record.widths), PEAKS + plan.storms_kept)
    out = np.zeros((len(stretch.years), int(np.prod(cells)), *shape))

    def summarise(index: int) -> None:
        start, stop = stretch.slots[index].tolist()
        origin = start - record.halo
        first, last = np.searchsorted(record.slots, [origin, stop + record.halo])
        if first == last:
            return
        year = Year(
            slots=np.where(record.in_season[first:last], record.slots[first:last] - origin, -1),
            start=start - origin,
            stop=stop - origin,
            widths=np.array(record.widths),
            separations=np.array(record.separations),
        )
        work = np.zeros((2, year.stop + record.halo + 1), np.int64)
        series = rain[..., first - stretch.first_step : last - stretch.first_step]
        series = series.reshape(out.shape[1], last - first)
        size = max(_BATCH_VALUES // len(year.slots), 16)
        for cell in range(0, len(series), size):
            depths = read_only(plan.limits.in_mm(series[cell : cell + size], plan.to_mm))
            summarise_year(depths, year, work, out[index, cell : cell + size])

    run_items(summarise, len(stretch.years), threads, rain.size)
    return np.moveaxis(out, 0, 1).reshape(*cells, len(stretch.years), *shape)


def _merge(pieces: Array, shared: tuple[Array, Plan]) -> Array:
    """Join the summaries of (..., piece, duration, column) that belong to the same years."""
    years, plan = shared
    out = np.zeros((*pieces.shape[:-3], len(plan.record.years), *pieces.shape[-2:]))
    for index, year in enumerate(years):
        piece, joined = pieces[..., index, :, :], out[..., year, :, :]
        joined[..., [COVERAGE, N_STORMS]] += piece[..., [COVERAGE, N_STORMS]]
        joined[..., MAXIMUM] = np.maximum(joined[..., MAXIMUM], piece[..., MAXIMUM])
        peaks = np.concatenate([joined[..., PEAKS:], piece[..., PEAKS:]], axis=-1)
        joined[..., PEAKS:] = -np.sort(-peaks)[..., : plan.storms_kept]
    return _as_shares(out, plan.record)


def _as_shares(summaries: Array, record: Record) -> Array:
    """Turn each year's count of known steps into its coverage, in place."""
    summaries[..., COVERAGE] /= record.lengths[:, None]
    return summaries
