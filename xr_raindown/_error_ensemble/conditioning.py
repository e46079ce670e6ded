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
#: A dry gauge's value is the middle of one of this many parts of its interval. Another number
#: would change the members of stored models.
_QUANTILE_CELLS = 2**20


@inline
def _normal_quantile(probability: float) -> float:
    """Invert the normal CDF, by Abramowitz and Stegun's 26.2.22 and two of Halley's steps."""
    tail = max(min(probability, 1 - probability), 1e-300)
    root = math.sqrt(-2 * math.log(tail))
    score = (2.30753 + 0.27061 * root) / (1 + (0.99229 + 0.04481 * root) * root) - root
    for _ in range(2):
        step = (normal_cdf(score) - tail) * math.sqrt(2 * math.pi) * math.exp(score * score / 2)
        score -= step / (1 + score * step / 2)
    return score if probability < 0.5 else -score


@inline
def _truncated_normal_quantile(low: float, high: float, probability: float) -> float:
    """Return a quantile of a standard normal truncated to (low, high)."""
    # The CDF is precise only in the lower tail, so an interval above zero is mirrored.
    mirrored = low + high > 0
    low, high = (-high, -low) if mirrored else (low, high)
    if high < -30:
        return -high if mirrored else high
    low = max(low, min(high, 0.0) - 8)
    high = min(high, 8.0)
    target = normal_cdf(low) + probability * (normal_cdf(high) - normal_cdf(low))
    width = max(high - low, 1e-200) / _QUANTILE_CELLS
    cell = min(max((_normal_quantile(target) - low) / width, 0.0), _QUANTILE_CELLS - 1.0)
    value = low + (int(cell) + 0.5) * width
    return -value if mirrored else value


@inline
def set_latent(gauge: int, value: float, latent: Array, gradient: Array, precision: Array) -> None:
    """Set one gauge's value, and keep `gradient` equal to ``precision @ latent``."""
    change = value - latent[gauge]
    row = precision[gauge]
    if change != 0:
        latent[gauge] = value
        for other in range(len(gradient)):
            gradient[other] += row[other] * change


@inline
def _mirror_step(gauge: int, lower: Array, upper: Array, latent: Array) -> float:
    """Return the change that swaps a wet gauge's branch, and keeps a dry one between the two."""
    return float(lower[gauge] + upper[gauge] - 2 * latent[gauge])


@kernel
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
    log_k, log_sizes = math.log(k), math.log(n_gauges + 1.0)
    for flip in range(_FLIPS_PER_SWEEP if n_gauges > 1 else 0):
        flip_key = subkey(sweep_key, -1 - flip)
        # A cluster is a random gauge and its nearest others. Its size is log-uniform.
        size = min(n_gauges, int(math.exp(log_sizes * uniform(flip_key, 0))) + 1)
        cluster = nearest[int(uniform(flip_key, 1) * n_gauges), :size]
        log_ratio = 0.0
        for i, gauge in enumerate(cluster):
            change = _mirror_step(gauge, lower, upper, latent)
            # The precision is symmetric, so each pair is visited once.
            slope = gradient[gauge] + precision[gauge, gauge] * change / 2
            for other in cluster[:i]:
                slope += precision[gauge, other] * _mirror_step(other, lower, upper, latent)
            log_ratio -= change * slope
            if not is_dry[gauge]:
                log_ratio -= math.copysign(1.0, change) * log_k
        if math.log(uniform(flip_key, 2)) < log_ratio:
            for gauge in cluster:
                value = latent[gauge] + _mirror_step(gauge, lower, upper, latent)
                set_latent(gauge, value, latent, gradient, precision)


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
