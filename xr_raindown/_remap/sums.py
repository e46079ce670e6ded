"""Apply the weights to frames of rain."""

from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np

from xr_raindown._core.arguments import COVERAGE_TOLERANCE
from xr_raindown._core.numerics.jit import kernel
from xr_raindown._core.parallel.threads import run_items
from xr_raindown._core.rain.values import Limits, float_type, read_only
from xr_raindown._core.types import Array
from xr_raindown._remap.weights import Weights

#: The planes of a sum: the rain, what rounding took from it, and the shares that are NaN.
_WATER, _ERROR, _MISSING = range(3)
#: A batch has about so many weights and products, so that it stays in the processor's cache.
_BATCH_WEIGHTS, _BATCH_PRODUCTS = 16_000, 400_000


@dataclass(frozen=True)
class Averaging:
    """How sums become results."""

    #: The sum of each target's shares, and the part of its area that the source covers. Both
    #: have the target's shape.
    totals: Array
    inside: Array
    min_coverage: float
    coverage: bool

    def select(self, block: tuple[slice, ...]) -> "Averaging":
        return replace(self, totals=self.totals[block], inside=self.inside[block])

    def flattened(self) -> "Averaging":
        totals, inside = (read_only(each).ravel() for each in (self.totals, self.inside))
        return replace(self, totals=totals, inside=inside)


@kernel
def _add_up(
    rain: Array, starts: Array, cells: Array, shares: Array, limit: float, sums: Array
) -> tuple[float, float]:
    """Sum over each target's cells, and return the extremes of the values that are out of range.

    Parameters
    ----------
    rain : (frame, cell) float32 or float64
        Depths or rates, in the data's units.
    starts : (target + 1,) int64
        Each target's first entry in `cells` and `shares`.
    cells, shares : (entry,) int64 and float64
        The source cell, and its share of the target.
    limit : float
        The highest value that can be rain, in the data's units.
    sums : (plane, frame, target) float64
        Output.
    """
    lowest = highest = 0.0
    for frame in range(len(rain)):
        values = rain[frame]
        for target in range(len(starts) - 1):
            water = error = missing = 0.0
            # Unsigned indices spare numba's test for negative ones.
            entry, stop = np.uint64(starts[target]), np.uint64(starts[target + 1])
            while entry < stop:
                value, share = np.float64(values[np.uint64(cells[entry])]), shares[entry]
                entry += np.uint64(1)
                if value >= 0 and value <= limit:
                    # Keeping what rounding takes (Knuth's two-sum) makes the order of the terms,
                    # and so the chunks, not matter.
                    term = share * value
                    total = water + term
                    taken = total - water
                    error += (water - (total - taken)) + (term - taken)
                    water = total
                elif np.isnan(value):
                    missing += share
                else:
                    lowest, highest = min(lowest, value), max(highest, value)
            sums[_WATER, frame, target] = water
            sums[_ERROR, frame, target] = error
            sums[_MISSING, frame, target] = missing
    return lowest, highest


@kernel
def _divide(sums: Array, totals: Array, inside: Array, least_coverage: float) -> None:
    """Turn the first two planes of (plane, frame, target) sums into the mean and the coverage."""
    for frame in range(sums.shape[1]):
        water, error, missing = sums[_WATER, frame], sums[_ERROR, frame], sums[_MISSING, frame]
        for target in range(len(totals)):
            valid = totals[target] - missing[target]
            coverage = valid / totals[target] * inside[target] if valid > 0 else 0.0
            # Dividing by the covered part gives what is missing the mean rate of the rest.
            mean = (water[target] + error[target]) / valid
            water[target] = mean if valid > 0 and coverage >= least_coverage else np.nan
            error[target] = coverage


def weighted_sums(rain: Array, weights: Weights, limits: Limits) -> Array:
    """Reduce (..., y, x) rain to (plane, frame, target) sums."""
    frames = read_only(rain, float_type(rain.dtype)).reshape(-1, rain.shape[-2] * rain.shape[-1])
    sums = np.empty((3, len(frames), weights.n_targets))
    starts, cells, shares = map(read_only, (weights.starts, weights.cells, weights.shares))
    extremes = _add_up(frames, starts, cells, shares, float(limits.highest), sums)
    if any(extremes):
        limits.check(np.array(extremes, frames.dtype))
    return sums


def add_sums(sums: Array, part: Array, targets: Array) -> None:
    """Add the sums over some more cells to those of these `targets`."""
    before = sums.take(targets, axis=-1)
    after = before + part
    taken = after[_WATER] - before[_WATER]
    after[_ERROR] += (before[_WATER] - (after[_WATER] - taken)) + (part[_WATER] - taken)
    sums[..., targets] = after


def as_means(sums: Array, averaging: Averaging) -> Array:
    """Return the mean rain, and then any coverage, in the memory of `sums`."""
    flat = averaging.flattened()
    _divide(sums, flat.totals, flat.inside, averaging.min_coverage - COVERAGE_TOLERANCE)
    return sums[: 1 + averaging.coverage]


def remap_frames(
    rain: Array, weights: Weights, averaging: Averaging, *, limits: Limits, threads: int = 1
) -> Array:
    """Reduce (..., y, x) rain in memory to (plane, frame, target) results."""
    frames = read_only(rain, float_type(rain.dtype)).reshape(-1, *rain.shape[-2:])
    out = np.empty((1 + averaging.coverage, len(frames), weights.n_targets), frames.dtype)
    # A target costs something even if it has no weights.
    work = weights.starts + np.arange(len(weights.starts))
    cuts = np.searchsorted(work, np.arange(0, work[-1], _BATCH_WEIGHTS))
    runs = list(pairwise(np.union1d(cuts, [weights.n_targets]).tolist()))
    count = max(1, _BATCH_PRODUCTS * len(runs) // int(work[-1]))
    batches = list(product(range(0, len(frames), count), runs))
    flat = averaging.flattened()

    def fill(batch: int) -> None:
        first, (start, stop) = batches[batch]
        part = replace(weights, starts=weights.starts[start : stop + 1])
        sums = weighted_sums(frames[first : first + count], part, limits)
        means = as_means(sums, flat.select((slice(start, stop),)))
        out[:, first : first + count, start:stop] = means

    run_items(fill, len(batches), threads, size=len(frames) * int(work[-1]))
    return out
