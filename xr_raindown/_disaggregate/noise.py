"""Gaussian noise that is smooth in time and space, and a pure function of both.

Each octave has independent draws on a lattice, and turns from one to the next by a cosine and a
sine. So its variance is 1 everywhere, and it changes as fast at a knot as between two.

Where storms move, a cell reads each corner's series late by the time that a storm takes to come
from that corner. The noise then moves with the storms.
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
_N_SLOTS = 256
_LANE_NUMBERS = np.arange(LANES, dtype=np.uint32)[None]


class Corners(NamedTuple):
    """The lattice around each cell, as (cell, octave, corner). Corners of no weight come last."""

    keys: Array
    weights: Array
    #: The km from the corner to the cell, along a further axis for the first two coordinates.
    offsets: Array


class Window(NamedTuple):
    """The noise over one coarse step and a margin on each side, taken a vector at a time."""

    #: (octave, vector, 2): the first knot that a vector depends on, and the number of them.
    knots: Array
    #: (octave, vector, knot, lane).
    knot_weights: Array
    #: The (slot, fine step) series of the latest corners, which nearby cells share, and their tags.
    recent: Array
    tags: Array
    #: (1, lane), so that a vector of draws can be read one at a time.
    draws: Array
    #: The fine steps in each margin, and so the longest delay.
    margin: int

    @classmethod
    def for_steps(cls, count: int, margin: int) -> "Window":
        n_vectors = -(-(count + 2 * margin) // LANES)
        return cls(
            knots=np.zeros((N_OCTAVES, n_vectors, 2), np.int64),
            knot_weights=np.zeros((N_OCTAVES, n_vectors, LANES, LANES), f32),
            recent=np.zeros((_N_SLOTS, (n_vectors + bool(margin)) * LANES), f32),
            tags=np.zeros(_N_SLOTS, u64),
            draws=np.zeros((1, LANES), f32),
            margin=margin,
        )


@inline
def _between_knots(scaled: float) -> tuple[int, np.float32, np.float32]:
    """Return the knot below a position, its weight and that of the next."""
    below = math.floor(scaled)
    turn = f32(math.pi / 2 * (scaled - below))
    return below, max(f32(math.cos(turn)), f32(0)), f32(math.sin(turn))


@kernel
def _fill_corners(positions: Array, reaches: Array, corners: Corners) -> None:
    for cell in range(len(positions)):
        for octave in range(N_OCTAVES):
            reach = reaches[octave]
            # The offset keeps the origin, on which a fit centres its cells, off the knots.
            y, x = positions[cell, 0] / reach + 0.4, positions[cell, 1] / reach + 0.4
            axes = _between_knots(y), _between_knots(x), _between_knots(positions[cell, 2] / reach)
            filled = 0
            for corner in range(8):
                key, weight = u64(octave), f32(1)
                for axis in range(3):
                    below, lower, upper = axes[axis]
                    is_above = (corner >> axis) & 1
                    key = subkey(key, below + is_above)
                    weight *= upper if is_above else lower
                if weight > 0:
                    corners.keys[cell, octave, filled] = key
                    corners.weights[cell, octave, filled] = weight
                    offset = corners.offsets[cell, octave, filled]
                    offset[0] = reach * (y - axes[0][0] - corner % 2)
                    offset[1] = reach * (x - axes[1][0] - corner // 2 % 2)
                    filled += 1


def lattice_corners(positions: Array, white_km: float, slow_km: float) -> Corners:
    """Return the corners around (cell, 3) positions in km. A plane has four at most."""
    shape = (len(positions), N_OCTAVES, 8)
    corners = Corners(np.zeros(shape, u64), np.zeros(shape, f32), np.zeros((*shape, 2), f32))
    reaches = np.geomspace(white_km, slow_km, N_OCTAVES)
    _fill_corners(np.array(positions, float, order="C"), reaches, corners)
    return corners


@subkernel
def place_knots(window: Window, first: int, count: int, ratio: float) -> None:
    """Move `window` to the `count` fine steps from `first` on. `ratio` is their usual number."""
    for octave in range(1, N_OCTAVES):
        # The odd factor keeps knots from a fixed time of day. The spacing is at least 1.19 fine
        # steps, so one vector of knots covers a vector of those.
        spacing = max(ratio / 2, 1.5) ** (octave / (N_OCTAVES - 1)) * 1.0471975
        for vector in range(window.knots.shape[1]):
            start = first - window.margin + vector * LANES
            size = min(first + count + window.margin - start, LANES)
            first_knot = math.floor(start / spacing)
            n_knots = math.floor((start + size - 1) / spacing) + 2 - first_knot
            window.knots[octave, vector, 0], window.knots[octave, vector, 1] = first_knot, n_knots
            weights = window.knot_weights[octave, vector]
            for knot in range(n_knots):
                store(weights, knot, 0, zeros())
            for lane in range(size):
                below, lower, upper = _between_knots((start + lane) / spacing)
                weights[below - first_knot, lane] = lower
                weights[below - first_knot + 1, lane] = upper


@inline
def _normals(key: np.uint64, first: int) -> Lanes:
    """Return nearly normal draws from number `first` on, each the sum of four random bytes."""
    bits = random_bits(key, load(_LANE_NUMBERS, 0, 0) + first)
    pairs = (bits & 0x00FF00FF) + ((bits >> 8) & 0x00FF00FF)
    return (to_float((pairs & 0xFFFF) + (pairs >> 16)) - 510) * (1 / 147.8)


@subkernel
def _draw_series(window: Window, key: np.uint64, octave: int, first: int, slot: int) -> None:
    """Fill a slot with the series of one corner."""
    for vector in range(window.knots.shape[1]):
        if octave == 0:
            series = _normals(key, first - window.margin + vector * LANES)
        else:
            store(window.draws, 0, 0, _normals(key, window.knots[octave, vector, 0]))
            series, weights = zeros(), window.knot_weights[octave, vector]
            for knot in range(window.knots[octave, vector, 1]):
                series = fma(load(weights, knot, 0), window.draws[0, knot], series)
        store(window.recent, slot, vector * LANES, series)


@inline
def _claim_slot(window: Window, tag: np.uint64) -> tuple[int, bool]:
    """Return the slot for the series with this hash, and whether it has yet to be filled."""
    slot = int(np.int64(tag % u64(_N_SLOTS)))
    is_new = window.tags[slot] != tag
    window.tags[slot] = tag
    return slot, is_new


class Reading(NamedTuple):
    """Where a cell reads the noise, in one member and coarse step."""

    key: np.uint64
    cell: int
    #: The number since 1970 of the first fine step.
    first: int
    #: The fine steps that a storm takes to cross a km, along the first two coordinates.
    slowness: tuple[float, float]


@inline
def read_octave(window: Window, corners: Corners, at: Reading, octave: int, start: int) -> Lanes:
    """Return one octave for a vector of the coarse step's fine steps, from `start` on."""
    total, of_step = zeros(), subkey(at.key, at.first)
    for corner in range(8):
        weight, key = (
            corners.weights[at.cell, octave, corner],
            corners.keys[at.cell, octave, corner],
        )
        if weight == 0:
            break
        slot, is_new = _claim_slot(window, of_step ^ key)
        if is_new:
            _draw_series(window, at.key ^ key, octave, at.first, slot)
        if not window.margin:
            total = fma(load(window.recent, slot, start), weight, total)
            continue
        offset = corners.offsets[at.cell, octave, corner]
        delay = offset[0] * at.slowness[0] + offset[1] * at.slowness[1]
        place = min(max(window.margin - delay, 0.0), 2 * window.margin - 1.0)
        below = int(place)
        lower, upper = f32(below + 1 - place), f32(place - below)
        if octave == 0:
            # A mean of two independent draws would have too little variance.
            weight /= f32(math.sqrt(lower * lower + upper * upper))
        total = fma(load(window.recent, slot, start + below), weight * lower, total)
        total = fma(load(window.recent, slot, start + below + 1), weight * upper, total)
    return total


@inline
def draw_pair(window: Window, corners: Corners, at: Reading) -> tuple[float, float]:
    """Return two draws for the whole coarse step, which are smooth in space."""
    total, key = zeros(), subkey(at.key, N_OCTAVES)
    of_step = subkey(key, at.first)
    for corner in range(8):
        weight, corner_key = corners.weights[at.cell, 2, corner], corners.keys[at.cell, 2, corner]
        if weight == 0:
            break
        slot, is_new = _claim_slot(window, of_step ^ corner_key)
        if is_new:
            store(window.recent, slot, 0, _normals(key ^ corner_key, 2 * at.first))
        total = fma(load(window.recent, slot, 0), weight, total)
    store(window.draws, 0, 0, total)
    return window.draws[0, 0], window.draws[0, 1]
