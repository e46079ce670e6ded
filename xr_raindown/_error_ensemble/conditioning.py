"""Kernels that sample the gauges' branches, and turn a Gaussian field into rain."""

import math

import numpy as np

from xr_raindown._core.numerics.jit import allocating_kernel, inline, kernel
from xr_raindown._core.numerics.statistics import normal_cdf
from xr_raindown._core.random.draws import subkey, uniform
from xr_raindown._core.types import Array

#: Ratios are tabulated at this many values of the Gaussian field, within this of zero.
N_LATENT, LATENT_RANGE = 4097, 5.5
_SWEEPS, _FLIPS = 40, 6


@inline
def _truncated_normal(low: float, high: float, chance: float) -> float:
    """Return a standard normal's quantile between two limits, by bisection."""
    flip = low + high > 0
    low, high = (-high, -low) if flip else (low, high)
    if high < -30:
        return -high if flip else high
    low, high = max(low, min(high, 0.0) - 8), min(high, 8.0)
    target = normal_cdf(low) + chance * (normal_cdf(high) - normal_cdf(low))
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (middle, high) if normal_cdf(middle) < target else (low, middle)
    return -(low + high) / 2 if flip else (low + high) / 2


@inline
def _move(gauge: int, value: float, latent: Array, pull: Array, precision: Array) -> None:
    """Set one value, and keep `pull`, the precision times the values, up to date."""
    change, row = value - latent[gauge], precision[gauge]
    if change != 0:
        latent[gauge] = value
        for other in range(len(pull)):
            pull[other] += row[other] * change


@allocating_kernel
def sample_gauges(
    lower: Array,
    upper: Array,
    dry: Array,
    precision: Array,
    nearest: Array,
    k: float,
    key: np.uint64,
) -> Array:
    """Draw the Gaussian field at the gauges.

    A wet gauge is at `lower` or `upper`, and a dry one between. Gibbs sweeps alone stick
    where close gauges agree, so clusters, from `nearest`, also try changing branch together.
    """
    count = len(lower)
    latent, pull = np.zeros(count), np.zeros(count)
    for sweep in range(_SWEEPS):
        stream = subkey(key, sweep)
        for gauge in range(count):
            # The first sweep starts each gauge from its own distribution.
            weight = precision[gauge, gauge] if sweep else 1.0
            mean, chance = (
                latent[gauge] - pull[gauge] / weight if sweep else 0.0,
                uniform(stream, gauge),
            )
            a, b = (
                (lower[gauge] - mean) * math.sqrt(weight),
                (upper[gauge] - mean) * math.sqrt(weight),
            )
            if dry[gauge]:
                value = mean + _truncated_normal(a, b, chance) / math.sqrt(weight)
            else:
                odds = k * math.exp(min((b * b - a * a) / 2, 600.0))
                value = upper[gauge] if chance * (1 + odds) < 1 else lower[gauge]
            _move(gauge, value, latent, pull, precision)
        for flip in range(_FLIPS if count > 1 else 0):
            draws = subkey(stream, -1 - flip)
            size = min(count, int((count + 1.0) ** uniform(draws, 0)) + 1)
            cluster = nearest[int(uniform(draws, 1) * count), :size]
            changes, gain = np.zeros(size), 0.0
            for entry, gauge in enumerate(cluster):
                # Mirroring about the middle swaps the branches, and keeps a dry gauge inside.
                changes[entry] = lower[gauge] + upper[gauge] - 2 * latent[gauge]
                gain -= changes[entry] * pull[gauge]
                if not dry[gauge]:
                    gain -= math.copysign(1.0, changes[entry]) * math.log(k)
            for entry, gauge in enumerate(cluster):
                for place, other in enumerate(cluster):
                    gain -= changes[entry] * precision[gauge, other] * changes[place] / 2
            if math.log(uniform(draws, 2)) < gain:
                for entry, gauge in enumerate(cluster):
                    _move(gauge, latent[gauge] + changes[entry], latent, pull, precision)
    return latent


@kernel
def add_kriged(field: Array, rows: Array, columns: Array, weights: Array, stencil: Array) -> None:
    """Add each gauge's weight times the correlation around it. `stencil` is centred."""
    half_y, half_x = stencil.shape[0] // 2, stencil.shape[1] // 2
    for gauge in range(len(rows)):
        y, x, weight = rows[gauge], columns[gauge], np.float32(weights[gauge])
        left, right = max(0, x - half_x), min(field.shape[1], x + half_x + 1)
        for row in range(max(0, y - half_y), min(len(field), y + half_y + 1)):
            target, source = field[row, left:right], stencil[row - y + half_y, left - x + half_x :]
            for column in range(right - left):
                target[column] += weight * source[column]


@kernel
def to_rain(
    latent: Array, base: Array, places: Array, added: Array, table: Array, out: Array
) -> None:
    """Write base times ratio, plus `added`, for flat arrays. `table` is (class, latent node)."""
    for cell in range(len(out)):
        ratio = 0.0
        if base[cell] > 0:
            node = (min(max(latent[cell] / LATENT_RANGE, -1.0), 0.999999) + 1) * (N_LATENT // 2)
            i, j = int(node), int(places[cell])
            above, share = min(j + 1, len(table) - 1), node - i
            low = table[j, i] + share * (table[j, i + 1] - table[j, i])
            high = table[above, i] + share * (table[above, i + 1] - table[above, i])
            ratio = low + (places[cell] - j) * (high - low)
        out[cell] = base[cell] * ratio + added[cell]
