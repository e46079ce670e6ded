"""Kernels of the two submodels. Each coarse cell is split on its own, with y and x increasing."""

import math

import numpy as np
from scipy import special

from xr_raindown._cascade.kang_ramirez.parameters import Intermittency
from xr_raindown._core.numerics.jit import allocating_kernel, inline
from xr_raindown._core.random.draws import subkey
from xr_raindown._core.types import Array

f32, u64 = np.float32, np.uint64
#: Equally likely values of a standard normal, with variance 1. Twelve random bits pick one.
_NORMALS = special.ndtri((np.arange(4096) + 0.5) / 4096)
_NORMALS /= _NORMALS.std()


def dry_probabilities(depths: Array, intermittency: Intermittency, *, exact: bool) -> Array:
    """Return the probability of drawing a child as dry, for background rain of these mm."""
    log_depths = np.log(np.fmax(depths, 1e-30))
    beta = np.interp(log_depths, intermittency.log_depths, intermittency.beta)
    probability = 1 - 4**-beta
    if not exact:
        return np.asarray(probability)
    # Exact conservation wets one child when all four are drawn dry, so drawing with probability p
    # leaves p - p**4 / 4 of them dry. Invert that, to end with the model's probability.
    drawn = np.linspace(0, 0.9999, 500)
    return np.asarray(np.interp(probability, drawn - drawn**4 / 4, drawn))


def lognormal_weights(eps: float, *, exact: bool) -> Array:
    """Return 4096 equally likely weights of a wet child, with a mean of 1."""
    if exact:
        # Rescaling four children to their mean removes a quarter of their variance.
        eps = eps * (4 / 3) ** 0.5
    weights = 4 ** (eps * _NORMALS)
    return np.asarray(weights / weights.mean(), np.float32)


@inline
def _child_bits(bits: np.uint64, child: int) -> np.uint64:
    """Return one child's 16 of the 64 random bits."""
    return (bits >> u64(16 * child)) & u64(0xFFFF)


@allocating_kernel
def split_in_time(
    parents: Array,
    keys: Array,
    follows: Array,
    rows: Array,
    columns: Array,
    matrices: tuple[Array, Array, Array],
    statistics: Array,
    exact: bool,
) -> Array:
    """Halve a record by eq. 6, and return its children as (step, 2 y, 2 x) in mm.

    Parameters
    ----------
    parents : (step, y, x) float64
        Depths in mm.
    keys : (step,) uint64
        Each step's random key.
    follows : (step,) bool
        Whether a step comes directly after the one before.
    rows, columns : (y,) and (x,) int64
        The parents' indices in the whole grid.
    matrices : tuple of (4, 4), (4,) and (4, 4) float64
        A, B and C, as in `SpaceTimeLevel`.
    statistics : (3,) float64
        That level's `mean_log_ratio`, `mean_log_parent` and `max_anomaly`.
    exact : bool
        Whether the children keep their parent's water exactly, and not only on average.
    """
    autoregression, parent_slope, noise_loading = matrices
    mean_log_ratio, mean_log_parent, max_anomaly = statistics[0], statistics[1], statistics[2]
    n_steps, height, width = parents.shape
    out = np.empty((n_steps, 2 * height, 2 * width))
    # X of eq. 6 for every parent. A dry or missing parent resets it.
    state = np.zeros((height, width, 4))
    weights = np.empty(4)
    for step in range(n_steps):
        for y in range(height):
            row_key = subkey(keys[step], rows[y])
            for x in range(width):
                parent = parents[step, y, x]
                previous = state[y, x]
                if not parent > 0:
                    for child in range(4):
                        previous[child] = 0
                        out[step, 2 * y + child // 2, 2 * x + child % 2] = parent
                    continue
                bits = subkey(row_key, columns[x])
                anomaly = min(max(math.log(parent) - mean_log_parent, -max_anomaly), max_anomaly)
                total = 0.0
                for child in range(4):
                    expected = mean_log_ratio + parent_slope[child] * anomaly
                    noise, variance = 0.0, 0.0
                    for other in range(4):
                        # After a gap in time, `follows` is 0 and cancels the previous step.
                        expected += autoregression[child, other] * previous[other] * follows[step]
                        normal = _NORMALS[_child_bits(bits, other) >> u64(4)]
                        noise += noise_loading[child, other] * normal
                        variance += noise_loading[child, other] ** 2
                    expected = min(max(expected, -30.0), 30.0)
                    weights[child] = math.exp(expected + noise)
                    # To conserve on average, divide by the expected total. Otherwise A and B
                    # would give some parents more water on average than they had.
                    total += weights[child] if exact else math.exp(expected + variance / 2)
                for child in range(4):
                    ratio = weights[child] * 4 / total
                    previous[child] = math.log(ratio) - mean_log_ratio
                    out[step, 2 * y + child // 2, 2 * x + child % 2] = parent * ratio
    return out


@allocating_kernel
def split_intermittently(
    parents: Array,
    dry_probability: Array,
    key: np.uint64,
    rows: Array,
    columns: Array,
    weights: Array,
    exact: bool,
    out: Array,
) -> None:
    """Split one field down to pixels by the beta-lognormal cascade.

    Parameters
    ----------
    parents : (y, x) float64
        Rain at the reference scale, in the data's units.
    dry_probability : (y, x) float64
        The result of `dry_probabilities`. It holds for every halving inside a parent.
    key : uint64
        The field's random key.
    rows, columns : (y,) and (x,) int64
        The parents' indices in the whole grid.
    weights : (4096,) float32
        The result of `lognormal_weights`.
    exact : bool
        Whether each halving keeps its water exactly, and not only on average.
    out : (fine y, fine x) float32 or float64
        Output, in the data's units. It is finer than `parents` by a power of two.
    """
    side = len(out) // len(parents)
    buffers = np.empty((2, side, side), np.float32)
    for y in range(len(parents)):
        for x in range(parents.shape[1]):
            parent = parents[y, x]
            cell_key = subkey(subkey(key, rows[y]), columns[x])
            # A child is wet if its 16 random bits reach this.
            cutoff = u64(dry_probability[y, x] * 65536)
            wet_gain = f32(1 / (1 - dry_probability[y, x]))
            # These hold the depth relative to the parent's, at one level and at the next.
            old, new = buffers[0], buffers[1]
            old[0, 0] = 1
            size = 1
            counter = 0
            while size < side:
                for j in range(size):
                    for i in range(size):
                        counter += 2
                        ratio = old[j, i]
                        sw = se = nw = ne = f32(0)
                        if ratio > 0 and parent > 0:
                            bits, wet = subkey(cell_key, counter), subkey(cell_key, counter + 1)
                            # Multiplying by the comparison avoids an unpredictable branch.
                            sw = weights[_child_bits(bits, 0) >> u64(4)]
                            sw *= _child_bits(wet, 0) >= cutoff
                            se = weights[_child_bits(bits, 1) >> u64(4)]
                            se *= _child_bits(wet, 1) >= cutoff
                            nw = weights[_child_bits(bits, 2) >> u64(4)]
                            nw *= _child_bits(wet, 2) >= cutoff
                            ne = weights[_child_bits(bits, 3) >> u64(4)]
                            ne *= _child_bits(wet, 3) >= cutoff
                            if exact and sw + se + nw + ne == 0:
                                # The water must go somewhere, so one child at random takes it.
                                chosen = bits & u64(3)
                                sw, se = f32(chosen == 0), f32(chosen == 1)
                                nw, ne = f32(chosen == 2), f32(chosen == 3)
                            ratio *= f32(4) / (sw + se + nw + ne) if exact else wet_gain
                        new[2 * j, 2 * i], new[2 * j, 2 * i + 1] = ratio * sw, ratio * se
                        new[2 * j + 1, 2 * i], new[2 * j + 1, 2 * i + 1] = ratio * nw, ratio * ne
                old, new = new, old
                size *= 2
            for j in range(side):
                target, source = out[y * side + j, x * side :], old[j]
                for i in range(side):
                    target[i] = parent * source[i]


@allocating_kernel
def rescale_to_mass(coarse: Array, area_shares: Array, fine: Array) -> None:
    """Scale `fine` in place, so that its area-weighted mean over each cell equals `coarse`.

    `area_shares` is (coarse row, fine row): one pixel's share of its coarse cell's area.
    """
    factor = area_shares.shape[1]
    # This holds each column's area-weighted sum, and then the gain of the cell that it lies in.
    by_column = np.empty(fine.shape[1])
    for y in range(len(coarse)):
        by_column[:] = 0
        for j in range(factor):
            values = fine[y * factor + j]
            area = area_shares[y, j]
            for i in range(len(by_column)):
                by_column[i] += area * values[i]
        for x in range(coarse.shape[1]):
            mean = by_column[x * factor : (x + 1) * factor].sum()
            by_column[x * factor : (x + 1) * factor] = coarse[y, x] / mean if mean > 0 else 1.0
        for j in range(factor):
            values = fine[y * factor + j]
            for i in range(len(by_column)):
                values[i] *= by_column[i]
