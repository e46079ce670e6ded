"""Quantiles of more values than memory holds, from histograms that can be added."""

import numpy as np

from xr_raindown._core.types import Array

#: A float32's leading bits number bins that are at most 2**-10 of their value wide.
_DROPPED_BITS = 13
_FIRST, _LAST = np.array([2.0**-14, 2.0**14], np.float32).view(np.int32) >> _DROPPED_BITS
N_BINS = int(_LAST - _FIRST) + 1


def histogram(depths: Array) -> Array:
    """Return the count and the sum of the depths in each bin, as (2, bin)."""
    flat = depths.ravel()
    bins = (flat.astype(np.float32).view(np.int32) >> _DROPPED_BITS).clip(_FIRST, _LAST) - _FIRST
    return np.stack([np.bincount(bins, weights, N_BINS) for weights in (None, flat)])


def quantiles(binned: Array, chances: Array) -> Array:
    """Interpolate as NumPy does, with each value taken as the mean of its bin."""
    counts, sums = binned[:, binned[0] > 0]
    if not len(counts):
        return np.full(len(chances), np.nan)
    place = chances * (counts.sum() - 1)
    below, above = (
        (sums / counts)[np.searchsorted(np.cumsum(counts), rank, side="right")]
        for rank in (np.floor(place), np.ceil(place))
    )
    return np.asarray(below + (above - below) * (place % 1))
