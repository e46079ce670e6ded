"""Reduce each cell's series to a few statistics a year, one window of years at a time."""

from typing import NamedTuple

import numpy as np

from xr_raindown._core.numerics.jit import kernel
from xr_raindown._core.parallel.threads import run_items
from xr_raindown._core.rain.values import Limits, float_type, read_only, wet_threshold
from xr_raindown._core.types import Array
from xr_raindown._mevd.options import MIN_COVERAGE
from xr_raindown._mevd.record import Years
from xr_raindown._mevd.weibull import shape_from_moments

#: The columns of a year's statistics. The first two are the year's own, and are NaN if it has too
#: little data. The next three describe its window. From TAIL on come its largest excesses, if any.
N_WET, MAXIMUM, SAMPLE_SIZE, MEAN_EXCESS, SHAPE, TAIL = range(6)
#: Cells are taken in batches of about this many values, which are sorted in one call.
_BATCH_VALUES = 150_000


class SummaryOptions(NamedTuple):
    """What every block needs in order to compute its yearly statistics."""

    years: Years
    #: The factor from the data's units to millimetres in a period.
    to_mm: float
    #: The least wet total, in mm.
    threshold: float
    #: How many of each year's largest excesses to keep.
    tail_size: int
    limits: Limits

    @property
    def n_statistics(self) -> int:
        return TAIL + self.tail_size


@kernel
def _gather_wet(
    values: Array, threshold: float, wet: Array, counts: Array, n_valid: Array, extremes: Array
) -> None:
    """Append each cell's wet values to its row of `wet`, without branching.

    Parameters
    ----------
    values : (period, cell) float32 or float64
        One year of rain, in the data's units.
    threshold : float
        The least wet value, in the data's units.
    wet : (cell, slot), of the type and units of `values`
        The wet values so far. A row needs one spare slot after them.
    counts : (cell,) uint64
        The number of wet values in each row. It is updated.
    n_valid : (cell,) float64
        Gains the number of periods that are not NaN.
    extremes : (2, cell), of the type and units of `values`
        The lowest and the highest value so far. They are updated.
    """
    lowest, highest = extremes[0], extremes[1]
    for period in range(values.shape[0]):
        for cell in range(values.shape[1]):
            value = values[period, cell]
            n_valid[cell] += value == value  # False for NaN
            lowest[cell] = value if value < lowest[cell] else lowest[cell]
            highest[cell] = value if value > highest[cell] else highest[cell]
    for cell in range(values.shape[1]):
        row = wet[cell]
        count = counts[cell]
        for period in range(values.shape[0]):
            # Every value is written. A dry one is then overwritten by the next.
            row[count] = values[period, cell]
            count += np.uint64(values[period, cell] >= threshold)
        counts[cell] = count


@kernel
def _pad_with_infinity(wet: Array, counts: Array) -> None:
    """Fill each row after its wet values, so that a sort leaves those at the front."""
    for cell in range(len(wet)):
        for rank in range(counts[cell], np.uint64(wet.shape[1])):
            wet[cell, rank] = np.inf


@kernel
def _excess_moments(wet: Array, counts: Array, to_mm: float, threshold: float, out: Array) -> None:
    """Write the number, mean (mm) and Weibull shape of each sorted row's excesses."""
    for cell in range(len(wet)):
        count = np.int64(counts[cell])
        total = rank_weighted = 0.0
        for rank in range(count):
            # Summing the running totals counts each value once for every value above it.
            rank_weighted += total
            total += max(wet[cell, rank] * to_mm - threshold, 0.0)
        out[cell, 0] = count
        out[cell, 1] = total / count
        out[cell, 2] = shape_from_moments(total, rank_weighted, float(count))


def _sum_in_order(values: Array) -> Array:
    """Sum along the first axis one row at a time, so that the layout cannot change the rounding."""
    if len(values) == 0:
        return np.zeros(values.shape[1])
    total: Array = np.cumsum(values, axis=0, dtype=float)[-1]
    return total


def _largest_excesses(wet: Array, counts: Array, options: SummaryOptions) -> Array:
    """Return (cell, rank) excesses in mm from sorted rows, largest first and padded with NaN."""
    slots = counts.astype(np.int64)[:, None] - 1 - np.arange(options.tail_size)
    largest = np.take_along_axis(wet, slots.clip(0), axis=1)
    excesses = largest.astype(float) * options.to_mm - options.threshold
    return np.where(slots >= 0, excesses.clip(0), np.nan)


def _summarise_window(
    values: Array, coverage: Array | None, years: range, options: SummaryOptions, out: Array
) -> None:
    """Fill (cell, year, statistic) from (period, cell), which starts at the window's start."""
    first_period = options.years.first_period - options.years.first_period[years.start]
    n_cells = values.shape[1]
    threshold = wet_threshold(options.threshold, options.to_mm)
    wet = np.empty((n_cells, first_period[years.stop] + 1), values.dtype)
    counts = np.zeros(n_cells, np.uint64)
    for year, statistics in zip(years, out.swapaxes(0, 1), strict=True):
        periods = slice(first_period[year], first_period[year + 1])
        length = options.years.lengths[year]
        counts_before = counts.copy()
        n_valid = np.zeros(n_cells)
        extremes = np.zeros((2, n_cells), wet.dtype)
        _gather_wet(read_only(values[periods]), threshold, wet, counts, n_valid, extremes)
        options.limits.check(extremes)

        # A year needs most of its input steps, and half of its periods without any gap.
        covered = n_valid if coverage is None else _sum_in_order(coverage[periods])
        usable = (covered >= MIN_COVERAGE * length - 1e-4) & (n_valid >= length / 2)
        # Periods that are missing are taken to be wet as often as the others.
        n_wet = (counts - counts_before) * (length / np.maximum(n_valid, 1))
        statistics[:, N_WET] = np.where(usable, n_wet, np.nan)
        statistics[:, MAXIMUM] = np.where(usable, extremes[1].astype(float) * options.to_mm, np.nan)
        # Take the values of an unusable year out of the window's sample again.
        counts = np.where(usable, counts, counts_before)

    wet = wet[:, : int(counts.max()) + 1]
    _pad_with_infinity(wet, counts)
    wet.sort(axis=1)
    moments = np.empty((n_cells, 3))
    _excess_moments(wet, counts, options.to_mm, options.threshold, moments)
    out[:, :, SAMPLE_SIZE : SHAPE + 1] = moments[:, None]
    if options.tail_size:
        # Only SMEV keeps a tail, and its windows are single years.
        out[:, 0, TAIL:] = _largest_excesses(wet, counts, options)


def _period_first(array: Array) -> Array:
    """Reshape (..., period) to (period, cell)."""
    return np.moveaxis(array, -1, 0).reshape(array.shape[-1], int(np.prod(array.shape[:-1])))


def summarise_block(
    values: Array, coverage: Array | None, windows: Array, options: SummaryOptions, threads: int = 1
) -> Array:
    """Reduce (..., period) to (..., year, statistic). The block holds these `windows`, whole."""
    first_period = options.years.first_period
    window_edges = options.years.window_edges[windows[0] : windows[-1] + 2]
    first_year = window_edges[0]
    rain = _period_first(values).astype(float_type(values.dtype), copy=False)
    if coverage is not None:
        coverage = _period_first(coverage)
    n_cells = rain.shape[1]
    out = np.empty((n_cells, window_edges[-1] - first_year, options.n_statistics))

    longest_window = int(np.diff(first_period[window_edges]).max())
    batch_size = max(1, _BATCH_VALUES // max(1, longest_window))
    batches = [slice(start, start + batch_size) for start in range(0, n_cells, batch_size)]

    def summarise_batch(item: int) -> None:
        window, batch = divmod(item, len(batches))
        years = range(window_edges[window], window_edges[window + 1])
        cells = batches[batch]
        periods = slice(first_period[years.start] - first_period[first_year], None)
        batch_coverage = None if coverage is None else coverage[periods, cells]
        batch_out = out[cells, years.start - first_year : years.stop - first_year]
        _summarise_window(rain[periods, cells], batch_coverage, years, options, batch_out)

    run_items(summarise_batch, len(windows) * len(batches), threads, size=rain.size)
    return out.reshape(*values.shape[:-1], *out.shape[1:])
