"""Apply the weights to frames of rain."""

from dataclasses import dataclass

import numpy as np

from xr_raindown._core.arguments import COVERAGE_TOLERANCE
from xr_raindown._core.numerics.jit import kernel
from xr_raindown._core.parallel.threads import run_items
from xr_raindown._core.rain.values import Limits, float_type, read_only
from xr_raindown._core.types import Array
from xr_raindown._remap.weights import Weights

#: The planes of a sum: the rain, what rounding took from it, and the shares that are not NaN.
_WATER, _ERROR, _VALID = range(3)
#: About so many values are worked on at once, so that their sums stay in the processor's cache.
_BATCH = 200_000


@dataclass(frozen=True)
class Averaging:
    """How sums become results."""

    #: The sum of each target's shares, and the part of its area that the source covers.
    totals: Array
    inside: Array
    min_coverage: float
    coverage: bool


@kernel
def _add_up(
    rain: Array, starts: Array, cells: Array, shares: Array, sums: Array
) -> tuple[float, float]:
    """Fill (plane, frame, target) `sums` from (frame, cell) rain, and return its extremes."""
    lowest = highest = 0.0
    for frame in range(len(rain)):
        values = rain[frame]
        for target in range(len(starts) - 1):
            water = error = valid = 0.0
            # Unsigned indices spare numba's test for negative ones.
            for entry in range(np.uint64(starts[target]), np.uint64(starts[target + 1])):
                value, share = np.float64(values[np.uint64(cells[entry])]), shares[entry]
                # NaN fails every comparison, so it changes none of the extremes or sums.
                lowest = value if value < lowest else lowest
                highest = value if value > highest else highest
                valid += share if value == value else 0.0
                term = share * (value if value > 0 else 0.0)
                # Keeping what rounding takes (Knuth's two-sum) makes the order of the terms, and
                # so the chunks, not matter.
                total = water + term
                taken = total - water
                error += (water - (total - taken)) + (term - taken)
                water = total
            sums[_WATER, frame, target] = water
            sums[_ERROR, frame, target] = error
            sums[_VALID, frame, target] = valid
    return lowest, highest


def weighted_sums(rain: Array, weights: Weights, limits: Limits) -> Array:
    """Reduce (..., y, x) rain to (plane, ..., target) sums."""
    frames = read_only(rain, float_type(rain.dtype)).reshape(-1, rain.shape[-2] * rain.shape[-1])
    sums = np.empty((3, len(frames), weights.n_targets))
    matrix = map(read_only, (weights.starts, weights.cells, weights.shares))
    limits.check(np.array(_add_up(frames, *matrix, sums), frames.dtype))
    return sums.reshape(3, *rain.shape[:-2], weights.n_targets)


def add_sums(sums: Array, part: Array, targets: Array) -> None:
    """Add the sums over some more cells to those of these `targets`."""
    before = sums[..., targets]
    after = before + part
    taken = after[_WATER] - before[_WATER]
    after[_ERROR] += (before[_WATER] - (after[_WATER] - taken)) + (part[_WATER] - taken)
    sums[..., targets] = after


def write_means(sums: Array, averaging: Averaging, out: Array) -> None:
    """Fill `out` with the mean rain, and with the coverage if that is asked for."""
    with np.errstate(invalid="ignore"):
        # Dividing by the covered part gives what is missing the mean rate of the rest.
        out[0] = (sums[_WATER] + sums[_ERROR]) / sums[_VALID]
    coverage = sums[_VALID] / np.maximum(averaging.totals, 0.5) * averaging.inside
    np.copyto(out[0], np.nan, where=coverage < averaging.min_coverage - COVERAGE_TOLERANCE)
    if averaging.coverage:
        out[1] = coverage


def remap_frames(
    rain: Array, weights: Weights, averaging: Averaging, *, limits: Limits, threads: int
) -> Array:
    """Reduce (..., y, x) rain in memory to (plane, ..., target) results."""
    frames = rain.reshape(-1, *rain.shape[-2:])
    out = np.empty((1 + averaging.coverage, len(frames), weights.n_targets), float_type(rain.dtype))
    work = max(weights.n_targets, len(weights.cells))
    count = max(1, _BATCH // work)

    def fill(batch: int) -> None:
        some = slice(batch * count, (batch + 1) * count)
        write_means(weighted_sums(frames[some], weights, limits), averaging, out[:, some])

    run_items(fill, -(-len(frames) // count), threads, size=len(frames) * work)
    return out.reshape(len(out), *rain.shape[:-2], weights.n_targets)
