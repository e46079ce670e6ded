"""Noise that persists: a moving average of draws that are keyed on the stamps of earlier steps.

No step then needs the data of another, so results do not depend on chunks.
"""

from functools import cache

import numpy as np
from scipy import optimize, special

from xr_raindown._core.numerics.jit import allocating_kernel, kernel
from xr_raindown._core.random.draws import subkey
from xr_raindown._core.types import Array

#: The largest number of steps in the average, counting the current one.
MAX_LAGS = 64
#: Weights below this share of the first are dropped, to save their draws.
_MIN_WEIGHT = 0.03
#: A draw picks one of 2**13 normal quantiles, so one 64-bit hash gives four draws.
_BITS = 13
_QUANTILES = special.ndtri((np.arange(2**_BITS) + 0.5) / 2**_BITS).astype(np.float32)
#: An average of this many draws is nearly normal even if they are uniform, which is faster.
_MIN_UNIFORM_LAGS = 24


@cache
def lag_weights(correlation: float) -> Array:
    """Return geometric weights of unit norm, whose average has this lag-1 correlation."""

    def weights_for(ratio: float) -> Array:
        weights = ratio ** np.arange(MAX_LAGS)
        weights = weights[weights >= _MIN_WEIGHT]
        return np.asarray(weights / np.linalg.norm(weights))

    def shortfall(ratio: float) -> float:
        weights = weights_for(ratio)
        return float(weights[1:] @ weights[:-1]) - correlation

    ratio = optimize.brentq(shortfall, 0, 1) if correlation > _MIN_WEIGHT else 0.0
    return weights_for(ratio).astype(np.float32)


@kernel
def _add_draws(keys: Array, stream: int, weights: Array, quantiles: Array, out: Array) -> None:
    """Add each lag's weighted draws to (n, 4) `out`."""
    mask = np.uint64(2**_BITS - 1)
    # A few thousand values at a time stay in the processor's cache through all the lags.
    for start in range(0, len(out), 512):
        part = out[start : start + 512]
        for lag in range(len(weights)):
            key, weight = subkey(keys[lag], stream), weights[lag]
            for group in range(len(part)):
                bits = subkey(key, start + group)
                for lane in range(4):
                    part[group, lane] += weight * quantiles[(bits >> np.uint64(16 * lane)) & mask]


@allocating_kernel
def _add_uniform_draws(keys: Array, stream: int, weights: Array, out: Array) -> None:
    """Do as `_add_draws`, with uniform draws of unit variance and a flat `out`."""
    bits = np.empty(512, np.uint64)
    draws = bits.view(np.int16)
    for start in range(0, len(out), len(draws)):
        part = out[start : start + len(draws)]
        for lag in range(len(weights)):
            key, weight = subkey(keys[lag], stream), np.float32(weights[lag] * 3**0.5 / 2**15)
            for group in range(len(part) // 4):
                bits[group] = subkey(key, start + group)
            for value in range(len(part)):
                part[value] += weight * np.float32(draws[value])


def persistent_noise(keys: Array, stream: int, correlation: float, size: int) -> Array:
    """Return `size` standard normal values in float32, each with this correlation in time.

    `keys` holds this step's key and then those of the steps before it. Each `stream` is
    independent of the others.
    """
    weights = lag_weights(correlation)
    assert len(keys) >= len(weights)
    out = np.zeros((-(-size // 4), 4), np.float32)
    if len(weights) >= _MIN_UNIFORM_LAGS:
        _add_uniform_draws(np.ascontiguousarray(keys), stream, weights, out.ravel())
    else:
        _add_draws(np.ascontiguousarray(keys), stream, weights, _QUANTILES, out)
    return out.ravel()[:size]
