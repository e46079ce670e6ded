"""Counter-based draws inside kernels: pure functions of a key and a place."""

import numpy as np

from xr_raindown._core.jit import inline

u32, u64 = np.uint32, np.uint64


@inline
def subkey(key: np.uint64, counter: int) -> np.uint64:
    """Derive an independent key, by the SplitMix64 finaliser (Steele et al., 2014)."""
    bits = key + (u64(counter) + u64(1)) * u64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> u64(27))) * u64(0x94D049BB133111EB)
    return bits ^ (bits >> u64(31))


@inline
def random_bits(key: np.uint64, counter: np.uint32) -> np.uint32:
    """Hash a counter to 32 random bits, in 32-bit arithmetic so that it vectorises.

    The key's upper half enters midway. Otherwise two keys would give shifted copies
    of one sequence.
    """
    bits = u32(u32(counter * u32(0x9E3779B1)) + u32(key))
    bits = u32(u32(bits ^ (bits >> u32(16))) * u32(0x85EBCA6B))
    bits = u32(bits ^ u32(key >> u64(32)))
    bits = u32(u32(bits ^ (bits >> u32(13))) * u32(0xC2B2AE35))
    return u32(bits ^ (bits >> u32(16)))
