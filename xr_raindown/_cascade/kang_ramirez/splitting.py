"""Kernels of the two submodels. Each coarse cell is split on its own, with y and x increasing."""

import math

import numpy as np
from scipy import special

from xr_raindown._core.numerics.jit import allocating_kernel, inline
from xr_raindown._core.random.draws import subkey
from xr_raindown._core.types import Array

u64 = np.uint64
#: Equally likely values of a standard normal, with variance 1. Twelve random bits pick one.
NORMALS = special.ndtri((np.arange(4096) + 0.5) / 4096)
NORMALS /= NORMALS.std()


@inline
def _sixteen(bits: np.uint64, child: int) -> np.uint64:
    return (bits >> u64(16 * child)) & u64(0xFFFF)


@allocating_kernel
def split_in_time(
    parents: Array,
    keys: Array,
    follows: Array,
    rows: Array,
    columns: Array,
    level: tuple[Array, ...],
    means: Array,
    exact: bool,
) -> Array:
    """Halve (step, y, x) by eq. 6. `rows` and `columns` are places in the whole grid."""
    memory, slope, noise = level
    n_steps, height, width = parents.shape
    out, earlier, now = (
        np.empty((n_steps, 2 * height, 2 * width)),
        np.zeros((height, width, 4)),
        np.empty(4),
    )
    for step in range(n_steps):
        for y in range(height):
            row_key = subkey(keys[step], rows[y])
            for x in range(width):
                parent, before, total = parents[step, y, x], earlier[y, x], 0.0
                if not parent > 0:
                    for child in range(4):
                        before[child], out[step, 2 * y + child // 2, 2 * x + child % 2] = 0, parent
                    continue
                bits = subkey(row_key, columns[x])
                anomaly = min(max(math.log(parent) - means[1], -means[2]), means[2])
                for child in range(4):
                    value, shock, variance = means[0] + slope[child] * anomaly, 0.0, 0.0
                    for other in range(4):
                        value += memory[child, other] * before[other] * follows[step]
                        shock += noise[child, other] * NORMALS[_sixteen(bits, other) >> u64(4)]
                        variance += noise[child, other] ** 2
                    value = min(max(value, -30.0), 30.0)
                    now[child] = math.exp(value + shock)
                    # Without the second, A and B would add water to some parents on average.
                    total += now[child] if exact else math.exp(value + variance / 2)
                for child in range(4):
                    ratio = now[child] * 4 / total
                    before[child] = math.log(ratio) - means[0]
                    out[step, 2 * y + child // 2, 2 * x + child % 2] = parent * ratio
    return out


@allocating_kernel
def split_intermittently(
    parents: Array,
    dry_chances: Array,
    key: np.uint64,
    rows: Array,
    columns: Array,
    weights: Array,
    exact: bool,
    out: Array,
) -> None:
    """Fill `out` from (y, x) by the beta-lognormal cascade. `weights` are equally likely."""
    side = len(out) // len(parents)
    buffers = np.empty((2, side, side), np.float32)
    for y in range(len(parents)):
        for x in range(parents.shape[1]):
            parent, cell_key = parents[y, x], subkey(subkey(key, rows[y]), columns[x])
            limit, lift = u64(dry_chances[y, x] * 65536), np.float32(1 / (1 - dry_chances[y, x]))
            old, new, size, count = buffers[0], buffers[1], 1, 0
            old[0, 0] = 1
            while size < side:
                for j in range(size):
                    for i in range(size):
                        count += 2
                        share, a, b, c, d = (
                            old[j, i],
                            np.float32(0),
                            np.float32(0),
                            np.float32(0),
                            np.float32(0),
                        )
                        if share > 0 and parent > 0:
                            bits, wet = subkey(cell_key, count), subkey(cell_key, count + 1)
                            a = weights[_sixteen(bits, 0) >> u64(4)] * (_sixteen(wet, 0) >= limit)
                            b = weights[_sixteen(bits, 1) >> u64(4)] * (_sixteen(wet, 1) >= limit)
                            c = weights[_sixteen(bits, 2) >> u64(4)] * (_sixteen(wet, 2) >= limit)
                            d = weights[_sixteen(bits, 3) >> u64(4)] * (_sixteen(wet, 3) >= limit)
                            if exact and a + b + c + d == 0:
                                pick = bits & u64(3)
                                a, b = np.float32(pick == 0), np.float32(pick == 1)
                                c, d = np.float32(pick == 2), np.float32(pick == 3)
                            share *= np.float32(4) / (a + b + c + d) if exact else lift
                        new[2 * j, 2 * i], new[2 * j, 2 * i + 1] = share * a, share * b
                        new[2 * j + 1, 2 * i], new[2 * j + 1, 2 * i + 1] = share * c, share * d
                old, new, size = new, old, 2 * size
            for j in range(side):
                target, source = out[y * side + j, x * side :], old[j]
                for i in range(side):
                    target[i] = parent * source[i]


@allocating_kernel
def conserve(coarse: Array, areas: Array, fine: Array) -> None:
    """Scale each cell of `fine` to its exact mass. `areas` is (row, pixel row)."""
    factor, sums = areas.shape[1], np.empty(fine.shape[1])
    for y in range(len(coarse)):
        sums[:] = 0
        for j in range(factor):
            values, area = fine[y * factor + j], areas[y, j]
            for i in range(len(sums)):
                sums[i] += area * values[i]
        for x in range(coarse.shape[1]):
            mean = sums[x * factor : (x + 1) * factor].sum()
            sums[x * factor : (x + 1) * factor] = coarse[y, x] / mean if mean > 0 else 1.0
        for j in range(factor):
            values = fine[y * factor + j]
            for i in range(len(sums)):
                values[i] *= sums[i]
