"""Quantiles of more values than memory holds, from histograms that can be added."""

import numpy as np

from xr_raindown._core.types import Array

#: A depth's bin is its float32 bit pattern without the lowest bits. That keeps ten bits of the
#: mantissa, so a bin is at most 2**-10 of its value wide.
_DROPPED_BITS = 13
#: Depths outside this range, in mm, fall into the first or the last bin.
_RANGE_MM = np.array([2.0**-14, 2.0**14], np.float32)
_FIRST_BIN, _LAST_BIN = _RANGE_MM.view(np.int32) >> _DROPPED_BITS
N_BINS = int(_LAST_BIN - _FIRST_BIN) + 1


def histogram(depths: Array) -> Array:
    """Return the count and the sum of the depths in each bin, as (2, bin)."""
    depths = depths.ravel()
    leading_bits = depths.astype(np.float32).view(np.int32) >> _DROPPED_BITS
    bins = leading_bits.clip(_FIRST_BIN, _LAST_BIN) - _FIRST_BIN
    counts = np.bincount(bins, minlength=N_BINS)
    sums = np.bincount(bins, weights=depths, minlength=N_BINS)
    return np.stack([counts, sums])


def quantiles(binned: Array, probabilities: Array) -> Array:
    """Return quantiles from a `histogram`, as `numpy.quantile` would from the bins' means."""
    counts, sums = binned[:, binned[0] > 0]
    if not len(counts):
        return np.full(len(probabilities), np.nan)
    bin_means = sums / counts
    cumulative_counts = np.cumsum(counts)
    rank = probabilities * (counts.sum() - 1)
    below = bin_means[np.searchsorted(cumulative_counts, np.floor(rank), side="right")]
    above = bin_means[np.searchsorted(cumulative_counts, np.ceil(rank), side="right")]
    return np.asarray(below + (above - below) * (rank % 1))
