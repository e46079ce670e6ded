"""Counter-based draws inside kernels: pure functions of a key and a place."""

import numpy as np

from xr_raindown._core.numerics.jit import inline
from xr_raindown._core.numerics.simd import Lanes

u64 = np.uint64


@inline
def subkey(key: np.uint64, counter: int) -> np.uint64:
    """Derive an independent key, by the SplitMix64 finaliser (Steele et al., 2014)."""
    bits = key + (u64(counter) + u64(1)) * u64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> u64(27))) * u64(0x94D049BB133111EB)
    return bits ^ (bits >> u64(31))


@inline
def uniform(key: np.uint64, counter: int) -> float:
    """Return a uniform draw strictly between 0 and 1."""
    return (float(subkey(key, counter) >> u64(12)) + 0.5) * 2.0**-52


@inline
def random_bits(key: np.uint64, counters: Lanes) -> Lanes:
    """Hash each counter to 32 random bits, by MurmurHash3's finaliser.

    The key's upper half enters midway. Otherwise two keys would give shifted copies
    of one sequence.
    """
    bits = counters * 0x9E3779B1 + key
    bits = ((bits ^ (bits >> 16)) * 0x85EBCA6B) ^ (key >> u64(32))
    bits = (bits ^ (bits >> 13)) * 0xC2B2AE35
    return bits ^ (bits >> 16)
