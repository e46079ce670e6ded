"""Kernels that condition the latent Gaussian field on gauges, and turn it into rain."""

import math

import numpy as np

from xr_raindown._core.numerics.jit import allocating_kernel, inline, kernel
from xr_raindown._core.numerics.statistics import normal_cdf
from xr_raindown._core.random.draws import subkey, uniform
from xr_raindown._core.types import Array

#: Ratios are tabulated at this many latent values, from -`LATENT_RANGE` to `LATENT_RANGE`.
N_LATENT_NODES = 4097
LATENT_RANGE = 5.5
_GIBBS_SWEEPS = 40
#: After each sweep, this many clusters of gauges try to change branch together.
_FLIPS_PER_SWEEP = 6


@inline
def _truncated_normal_quantile(low: float, high: float, probability: float) -> float:
    """Return a quantile of a standard normal truncated to (low, high), by bisection."""
    # The CDF is precise only in the lower tail, so an interval above zero is mirrored.
    mirrored = low + high > 0
    low, high = (-high, -low) if mirrored else (low, high)
    if high < -30:
        return -high if mirrored else high
    low = max(low, min(high, 0.0) - 8)
    high = min(high, 8.0)
    target = normal_cdf(low) + probability * (normal_cdf(high) - normal_cdf(low))
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (middle, high) if normal_cdf(middle) < target else (low, middle)
    return -(low + high) / 2 if mirrored else (low + high) / 2


@inline
def set_latent(gauge: int, value: float, latent: Array, gradient: Array, precision: Array) -> None:
    """Set one gauge's value, and keep `gradient` equal to ``precision @ latent``."""
    change = value - latent[gauge]
    row = precision[gauge]
    if change != 0:
        latent[gauge] = value
        for other in range(len(gradient)):
            gradient[other] += row[other] * change


@allocating_kernel
def flip_clusters(
    lower: Array,
    upper: Array,
    is_dry: Array,
    precision: Array,
    nearest: Array,
    k: float,
    sweep_key: np.uint64,
    latent: Array,
    gradient: Array,
) -> None:
    """Make Metropolis moves, each of which proposes that a cluster of gauges changes branch.

    Parameters
    ----------
    lower, upper, is_dry, precision, nearest, k : as in `sample_latent_at_gauges`
    sweep_key : uint64
        The random key of this sweep.
    latent, gradient : (gauge,) float64
        The latent values in standard deviations, and ``precision @ latent``. Both are updated.
    """
    n_gauges = len(lower)
    for flip in range(_FLIPS_PER_SWEEP if n_gauges > 1 else 0):
        flip_key = subkey(sweep_key, -1 - flip)
        # A cluster is a random gauge and its nearest others. Its size is log-uniform.
        size = min(n_gauges, int((n_gauges + 1.0) ** uniform(flip_key, 0)) + 1)
        cluster = nearest[int(uniform(flip_key, 1) * n_gauges), :size]
        changes = np.zeros(size)
        log_ratio = 0.0
        for i, gauge in enumerate(cluster):
            # Mirroring about the middle swaps the branches, and keeps a dry gauge between.
            changes[i] = lower[gauge] + upper[gauge] - 2 * latent[gauge]
            log_ratio -= changes[i] * gradient[gauge]
            if not is_dry[gauge]:
                log_ratio -= math.copysign(1.0, changes[i]) * math.log(k)
        for i, gauge in enumerate(cluster):
            for j, other in enumerate(cluster):
                log_ratio -= changes[i] * precision[gauge, other] * changes[j] / 2
        if math.log(uniform(flip_key, 2)) < log_ratio:
            for i, gauge in enumerate(cluster):
                set_latent(gauge, latent[gauge] + changes[i], latent, gradient, precision)


@allocating_kernel
def sample_latent_at_gauges(
    lower: Array,
    upper: Array,
    is_dry: Array,
    precision: Array,
    nearest: Array,
    k: float,
    key: np.uint64,
) -> Array:
    """Draw the latent field at the gauges, and return it as (gauge,) float64.

    Gibbs sweeps alone get stuck where close gauges are on the same branch. So after each
    sweep, Metropolis moves propose that a whole cluster changes branch.

    Parameters
    ----------
    lower, upper : (gauge,) float64
        The latent values on the two branches, in standard deviations. A wet gauge takes one of
        them, and a dry gauge any value between.
    is_dry : (gauge,) bool
        Whether the gauge had no rain.
    precision : (gauge, gauge) float64
        The inverse of the latent field's correlation matrix. It has no unit.
    nearest : (gauge, gauge) int
        Each row lists all gauges by their distance from that one, nearest first.
    k : float
        The slope of the copula's upper branch. It has no unit.
    key : uint64
        The random key of this member and frame.
    """
    n_gauges = len(lower)
    latent = np.zeros(n_gauges)
    # The gradient of the negative log density, from which each conditional mean follows.
    gradient = np.zeros(n_gauges)
    for sweep in range(_GIBBS_SWEEPS):
        sweep_key = subkey(key, sweep)
        for gauge in range(n_gauges):
            # The first sweep draws each gauge from its marginal distribution.
            inverse_variance = precision[gauge, gauge] if sweep else 1.0
            mean = latent[gauge] - gradient[gauge] / inverse_variance if sweep else 0.0
            draw = uniform(sweep_key, gauge)
            a = (lower[gauge] - mean) * math.sqrt(inverse_variance)
            b = (upper[gauge] - mean) * math.sqrt(inverse_variance)
            if is_dry[gauge]:
                value = mean + _truncated_normal_quantile(a, b, draw) / math.sqrt(inverse_variance)
            else:
                odds_of_lower = k * math.exp(min((b * b - a * a) / 2, 600.0))
                value = upper[gauge] if draw * (1 + odds_of_lower) < 1 else lower[gauge]
            set_latent(gauge, value, latent, gradient, precision)
        flip_clusters(lower, upper, is_dry, precision, nearest, k, sweep_key, latent, gradient)
    return latent


@kernel
def add_kriged_residuals(
    field: Array, rows: Array, columns: Array, weights: Array, stencil: Array
) -> None:
    """Add to `field`, for each gauge, its weight times the `stencil` centred on its pixel."""
    half_y, half_x = stencil.shape[0] // 2, stencil.shape[1] // 2
    for gauge in range(len(rows)):
        y, x = rows[gauge], columns[gauge]
        weight = np.float32(weights[gauge])
        left = max(0, x - half_x)
        right = min(field.shape[1], x + half_x + 1)
        for row in range(max(0, y - half_y), min(len(field), y + half_y + 1)):
            target = field[row, left:right]
            source = stencil[row - y + half_y, left - x + half_x :]
            for column in range(right - left):
                target[column] += weight * source[column]


@kernel
def latent_to_rain(
    latent: Array, unbiased: Array, class_positions: Array, excess: Array, table: Array, out: Array
) -> None:
    """Write `unbiased` times a ratio, plus `excess`. The ratio is bilinear in `table`.

    Parameters
    ----------
    latent : (cell,) float32
        The latent field, in standard deviations.
    unbiased : (cell,) float64
        The radar's estimate times its mean bias, in mm.
    class_positions : (cell,) float64
        The fractional row of `table` for the radar's depth.
    excess : (cell,) float64
        Rain to add, in mm.
    table : (class, node) float64
        The ratio of true to estimated rain, at `N_LATENT_NODES` latent values. It has no unit.
    out : (cell,) float64
        Receives the true rain, in mm.
    """
    for cell in range(len(out)):
        ratio = 0.0
        if unbiased[cell] > 0:
            scaled = min(max(latent[cell] / LATENT_RANGE, -1.0), 0.999999)
            position = (scaled + 1) * (N_LATENT_NODES // 2)
            node = int(position)
            weight = position - node
            row = int(class_positions[cell])
            next_row = min(row + 1, len(table) - 1)
            low = table[row, node] + weight * (table[row, node + 1] - table[row, node])
            high = table[next_row, node] + weight * (
                table[next_row, node + 1] - table[next_row, node]
            )
            ratio = low + (class_positions[cell] - row) * (high - low)
        out[cell] = unbiased[cell] * ratio + excess[cell]
