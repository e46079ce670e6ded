"""Kernels of the conserving method: the ratio of sub-pixel to pixel depth.

Its distribution is tabulated against the pixel's depth and a roughness index. An entry is a
dry fraction and then the wet part's quantiles at `LEVELS`, joined by straight lines and with
a mean of 1. Blending entries keeps that mean, and so conserves water exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_raindown._core.numerics.jit import inline, kernel
from xr_raindown._core.types import Array

LEVELS = (1 - np.cos(np.linspace(0, np.pi, 32))) / 2
#: Nodes in the log of the pixel's depth in mm, and in the index.
DEPTHS, INDICES = np.linspace(-5.0, 4.0, 9), np.linspace(-3.5, 1.0, 16)
N_FEATURES = 6


class Table(NamedTuple):
    """The model at one factor."""

    #: (depth, index, 1 + level).
    entries: Array
    #: The index is the sum of these times the features: the expected log of the ratio's spread.
    weights: Array


@inline
def _features(root: Array, y: int, x: int) -> tuple[float, ...]:
    """Return 1, the logs of depth and relative roughness, gradient and curvature, and dryness.

    `root` has a border. A missing neighbour is left out, or mirrors the one opposite.
    """
    centre, total, count, dry = np.float64(root[y, x]), 0.0, 0, 0.0
    for j in range(y - 1, y + 2):
        for i in range(x - 1, x + 2):
            if root[j, i] == root[j, i]:
                total, count = total + abs(root[j, i] - centre), count + 1
                dry += max(1 - 4 * root[j, i] / centre, 0.0)
    # With no neighbour at all, a pixel is taken to be ordinarily rough.
    roughness = total / (count - 1) if count > 1 else 0.3 * centre
    squares = curvature = 0.0
    for ahead, behind in ((root[y, x + 1], root[y, x - 1]), (root[y + 1, x], root[y - 1, x])):
        a, b = ahead - centre, behind - centre
        if a == a and b == b:
            squares, curvature = squares + (a - b) ** 2 / 4, curvature + abs(a + b)
        else:
            squares += a * a if a == a else b * b if b == b else roughness**2 / 2
            curvature += roughness
    # A peak has no gradient but is far from flat, so roughness puts a floor under that.
    return (
        1.0,
        2 * math.log(centre),
        math.log(roughness / centre + 0.01),
        math.log(math.sqrt(squares) / centre + 0.4 * roughness / centre + 0.01),
        math.log(curvature / centre + 0.03),
        dry / max(count - 1, 1),
    )


@kernel
def describe_pixels(root: Array, places: Array, out: Array) -> None:
    """Write the features of the pixels at (frame, y, x) `places` of bordered fields."""
    for entry in range(len(places)):
        found = _features(root[places[entry, 0]], places[entry, 1], places[entry, 2])
        for feature in range(N_FEATURES):
            out[entry, feature] = found[feature]


@inline
def _between(value: float, nodes: Array) -> tuple[int, float]:
    place = min(max((value - nodes[0]) / (nodes[1] - nodes[0]), 0.0), len(nodes) - 1.000001)
    return int(place), place - int(place)


@inline
def _blend(root: Array, y: int, x: int, table: Table, entry: Array) -> None:
    found, index = _features(root, y, x), 0.0
    for feature in range(N_FEATURES):
        index += table.weights[feature] * found[feature]
    (j, s), (i, t) = _between(found[1], DEPTHS), _between(index, INDICES)
    a, b = table.entries[j, i], table.entries[j, i + 1]
    c, d = table.entries[j + 1, i], table.entries[j + 1, i + 1]
    for k in range(len(entry)):
        entry[k] = (1 - s) * (a[k] + t * (b[k] - a[k])) + s * (c[k] + t * (d[k] - c[k]))


@inline
def _walk(
    points: Array,
    given: Array,
    wanted: Array,
    shift: float,
    slope: float,
    base: float,
    gain: float,
    out: Array,
) -> None:
    """Write base + gain * interp((points - shift) * slope, given, wanted), or base up to shift."""
    knot, last = np.uint64(1), np.uint64(len(given) - 1)
    for point in range(len(points)):
        value = (points[point] - shift) * slope
        if value >= given[last]:
            for rest in range(point, len(points)):
                out[rest] = base + gain * wanted[last]
            return
        while value > given[knot]:
            knot += np.uint64(1)
        before = knot - np.uint64(1)
        share = max(value - given[before], 0.0) / (given[knot] - given[before])
        found = wanted[before] + share * (wanted[knot] - wanted[before])
        out[point] = base + gain * found if value > 0 else base


@kernel
def evaluate(
    start: int,
    stop: int,
    root: Array,
    depth: Array,
    table: Table,
    points: Array,
    inverse: bool,
    entry: Array,
    out: Array,
) -> None:
    """Write rows `start` to `stop` of (frame, y, x, point): chances, or with `inverse` depths.

    `points` rise, so one walk along the quantiles serves them all. `depth` is in mm.
    """
    height, wet = depth.shape[1], entry[1:]
    for item in range(start, stop):
        frame, y = item // height, item % height
        for x in range(depth.shape[2]):
            mean, result = depth[frame, y, x], out[frame, y, x]
            if not (mean > 0 and root[frame, y + 1, x + 1] > 0):
                for point in range(len(points)):
                    result[point] = np.nan if mean != mean else 0.0 if inverse else 1.0
                continue
            _blend(root[frame], y + 1, x + 1, table, entry)
            dry = entry[0]
            size = mean / (1 - dry)
            if inverse:
                _walk(points, LEVELS, wet, dry, 1 / (1 - dry), 0.0, size, result)
            else:
                _walk(points, wet, LEVELS, 0.0, 1 / size, dry, 1 - dry, result)
