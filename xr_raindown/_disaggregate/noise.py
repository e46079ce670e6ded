"""Gaussian noise that is smooth in time and space, and a pure function of both.

Each octave has independent draws on a lattice, and turns from one to the next by a cosine and a
sine. So its variance is 1 everywhere, and it changes as fast at a knot as between two.
"""

import math

import numpy as np

from xr_raindown._core.numerics.jit import inline, kernel, subkernel
from xr_raindown._core.random.draws import subkey
from xr_raindown._core.types import Array

f32, u32, u64 = np.float32, np.uint32, np.uint64
#: The first is white in time. The last has about two knots in a coarse step.
N_OCTAVES = 4


@inline
def _between_knots(scaled: float) -> tuple[int, np.float32, np.float32]:
    """Return the knot below a position, its weight and that of the next."""
    below = math.floor(scaled)
    turn = f32(math.pi / 2 * (scaled - below))
    return below, max(f32(math.cos(turn)), f32(0)), f32(math.sin(turn))


@kernel
def _fill_corners(positions: Array, reaches: Array, keys: Array, weights: Array) -> None:
    for cell in range(len(positions)):
        for octave in range(N_OCTAVES):
            # The offset keeps the origin, on which a fit centres its cells, off the knots.
            axes = (
                _between_knots(positions[cell, 0] / reaches[octave] + 0.4),
                _between_knots(positions[cell, 1] / reaches[octave] + 0.4),
                _between_knots(positions[cell, 2] / reaches[octave]),
            )
            filled = 0
            for corner in range(8):
                key, weight = u64(octave), f32(1)
                for axis in range(3):
                    below, lower, upper = axes[axis]
                    is_above = (corner >> axis) & 1
                    key, weight = (
                        subkey(key, below + is_above),
                        weight * (upper if is_above else lower),
                    )
                if weight > 0:
                    keys[cell, octave, filled], weights[cell, octave, filled] = key, weight
                    filled += 1


def lattice_corners(positions: Array, white_km: float, slow_km: float) -> tuple[Array, Array]:
    """Return (cell, octave, corner) keys and weights for (cell, 3) positions in km.

    Corners of no weight come last. A plane has four at most.
    """
    keys = np.zeros((len(positions), N_OCTAVES, 8), u64)
    weights = np.zeros(keys.shape, f32)
    reaches = np.geomspace(white_km, slow_km, N_OCTAVES)
    _fill_corners(np.array(positions, float, order="C"), reaches, keys, weights)
    return keys, weights


@inline
def _normal(low: np.uint32, high: np.uint32, counter: np.uint32) -> np.float32:
    """Return a nearly normal draw, as the sum of the four bytes of a MurmurHash3 finaliser."""
    bits = u32(u32(counter * u32(0x9E3779B1)) + low)
    bits = u32(u32(u32(bits ^ (bits >> u32(16))) * u32(0x85EBCA6B)) ^ high)
    bits = u32(u32(bits ^ (bits >> u32(13))) * u32(0xC2B2AE35))
    bits = u32(bits ^ (bits >> u32(16)))
    pairs = u32((bits & u32(0x00FF00FF)) + ((bits >> u32(8)) & u32(0x00FF00FF)))
    total = np.int32((pairs & u32(0xFFFF)) + (pairs >> u32(16)))
    return (f32(total) - f32(510)) * f32(1 / 147.8)


@inline
def draw_knots(key: np.uint64, corners: tuple[Array, Array], first: int, knots: Array) -> None:
    """Fill `knots` with one octave's draws at a cell, for the knots in time from `first` on."""
    keys, weights = corners
    for knot in range(len(knots)):
        knots[knot] = 0
    for corner in range(8):
        weight, mixed = weights[corner], key ^ keys[corner]
        if weight == 0:
            break
        low, high = u32(mixed), u32(mixed >> u64(32))
        for knot in range(len(knots)):
            knots[knot] += weight * _normal(low, high, u32(u32(first) + u32(knot)))


@subkernel
def place_knots(first: int, count: int, spacing: float, knots: Array, weights: Array) -> int:
    """Find the knot before each of `count` fine steps, and (2, step) weights for it and the next.

    The knots are counted from the one that is returned.
    """
    first_knot = math.floor(first / spacing)
    for fine in range(count):
        below, weights[0, fine], weights[1, fine] = _between_knots((first + fine) / spacing)
        knots[fine] = below - first_knot
    return first_knot


@inline
def knot_spacing(ratio: float, octave: int) -> float:
    """Return the fine steps between knots. The odd factor keeps them from a fixed time of day."""
    return float(max(ratio / 2, 1.5) ** (octave / (N_OCTAVES - 1)) * 1.0471975)
