"""Gaussian noise that is smooth in time and space, and a pure function of both.

Each octave has independent draws on a lattice, and turns from one to the next by a cosine and a
sine. So its variance is 1 everywhere, and it changes as fast at a knot as between two.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_raindown._core.numerics.jit import inline, kernel, subkernel
from xr_raindown._core.numerics.simd import LANES, Lanes, fma, load, store, to_float, zeros
from xr_raindown._core.random.draws import random_bits, subkey
from xr_raindown._core.types import Array

f32, u64 = np.float32, np.uint64
#: The first is white in time. The last has about two knots in a coarse step.
N_OCTAVES = 4
_N_SLOTS = 512
_LANE_NUMBERS = np.arange(LANES, dtype=np.uint32)[None]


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


class RecentDraws(NamedTuple):
    """The latest draws at the lattice's corners, kept because nearby cells share them."""

    #: (slot,) hashes of a corner and its first knot, and the (slot, knot) draws there.
    tags: Array
    draws: Array

    @classmethod
    def empty(cls) -> "RecentDraws":
        return cls(np.zeros(_N_SLOTS, u64), np.zeros((_N_SLOTS, LANES), f32))


@inline
def draw_knots(
    key: np.uint64, corners: tuple[Array, Array], first: int, recent: RecentDraws
) -> Lanes:
    """Return one octave's draws at a cell, for the knots in time from `first` on."""
    keys, weights = corners
    counters, total = load(_LANE_NUMBERS, 0, 0) + first, zeros()
    of_knots = subkey(key, first)
    for corner in range(8):
        if weights[corner] == 0:
            break
        tag = of_knots ^ keys[corner]
        slot = tag % u64(_N_SLOTS)
        if recent.tags[slot] != tag:
            recent.tags[slot] = tag
            store(recent.draws, slot, 0, _nearly_normal(random_bits(key ^ keys[corner], counters)))
        total = fma(load(recent.draws, slot, 0), weights[corner], total)
    return total


@inline
def _nearly_normal(bits: Lanes) -> Lanes:
    """Return the sum of the four bytes, scaled to a mean of 0 and a variance of 1."""
    pairs = (bits & 0x00FF00FF) + ((bits >> 8) & 0x00FF00FF)
    return (to_float((pairs & 0xFFFF) + (pairs >> 16)) - 510) * (1 / 147.8)


@subkernel
def place_knots(first: int, count: int, spacing: float, weights: Array) -> tuple[int, int]:
    """Fill the (knot, lane) weights of `count` fine steps from `first` on.

    Return the first knot that they depend on, and the number of such knots.
    """
    first_knot = math.floor(first / spacing)
    n_knots = math.floor((first + count - 1) / spacing) + 2 - first_knot
    for knot in range(n_knots):
        store(weights, knot, 0, zeros())
    for fine in range(count):
        below, lower, upper = _between_knots((first + fine) / spacing)
        weights[below - first_knot, fine], weights[below - first_knot + 1, fine] = lower, upper
    return first_knot, n_knots


@inline
def knot_spacing(ratio: float, octave: int) -> float:
    """Return the fine steps between knots. The odd factor keeps them from a fixed time of day.

    It is at least 1.19, so one vector of knots covers a vector of fine steps.
    """
    return float(max(ratio / 2, 1.5) ** (octave / (N_OCTAVES - 1)) * 1.0471975)
