"""Kernels of the conserving method, which models the ratio of sub-pixel to pixel depth.

The ratio's distribution is tabulated against the pixel's depth and a roughness index. Each entry
of the table holds a dry fraction, followed by the quantiles of the wet part at `LEVELS`. The
quantiles are joined by straight lines and have a mean of 1. Interpolating between entries keeps
that mean, so water is conserved exactly.

In these kernels, ``value == value`` tests that a value is not NaN.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_raindown._core.numerics.jit import inline, kernel
from xr_raindown._core.types import Array

#: The probabilities of an entry's wet quantiles, which lie closest together in the tails.
LEVELS = (1 - np.cos(np.linspace(0, np.pi, 32))) / 2
#: The table's first axis: the log of the pixel's depth in mm.
LOG_DEPTH_NODES = np.linspace(-5.0, 4.0, 9)
#: The table's second axis: the roughness index, which predicts the log of the ratio's spread.
INDEX_NODES = np.linspace(-3.5, 1.0, 16)
N_FEATURES = 6
#: The position of the log depth among a pixel's features.
LOG_DEPTH_FEATURE = 1


class RatioTable(NamedTuple):
    """The conserving model at one factor, in the form that the kernels read."""

    #: (log depth node, index node, 1 + level).
    entries: Array
    #: The roughness index is the sum of a pixel's features times these weights.
    index_weights: Array


def padded_sqrt(depth: Array) -> Array:
    """Return the float32 square root of (frame, y, x) depths, with a one-pixel border of NaN."""
    sqrt_depth = np.sqrt(depth, dtype=np.float32)
    padded = np.pad(sqrt_depth, [(0, 0), (1, 1), (1, 1)], constant_values=np.nan)
    return np.ascontiguousarray(padded)


@inline
def _features(sqrt_depth: Array, y: int, x: int) -> tuple[float, ...]:
    """Return the features of a wet pixel, from the 3 x 3 square roots of depth around it.

    They are a constant 1; the log of the depth; the logs of roughness, gradient and curvature,
    each relative to the centre; and the mean dryness of the neighbours. Missing neighbours are
    left out, except that the gradient then uses the opposite neighbour alone.
    """
    centre = np.float64(sqrt_depth[y, x])
    total_difference = 0.0
    count = 0
    dryness = 0.0
    for j in range(y - 1, y + 2):
        for i in range(x - 1, x + 2):
            if sqrt_depth[j, i] == sqrt_depth[j, i]:
                total_difference += abs(sqrt_depth[j, i] - centre)
                count += 1
                dryness += max(1 - 4 * sqrt_depth[j, i] / centre, 0.0)
    # `count` includes the centre. A pixel with no neighbours is given a typical roughness.
    roughness = total_difference / (count - 1) if count > 1 else 0.3 * centre

    squared_gradient = curvature = 0.0
    for ahead, behind in (
        (sqrt_depth[y, x + 1], sqrt_depth[y, x - 1]),
        (sqrt_depth[y + 1, x], sqrt_depth[y - 1, x]),
    ):
        a, b = ahead - centre, behind - centre
        if a == a and b == b:
            squared_gradient += (a - b) ** 2 / 4
            curvature += abs(a + b)
        else:
            squared_gradient += a * a if a == a else b * b if b == b else roughness**2 / 2
            curvature += roughness
    return (
        1.0,
        2 * math.log(centre),
        math.log(roughness / centre + 0.01),
        # A peak has no gradient but is far from flat, so part of the roughness is added.
        math.log(math.sqrt(squared_gradient) / centre + 0.4 * roughness / centre + 0.01),
        math.log(curvature / centre + 0.03),
        dryness / max(count - 1, 1),
    )


@kernel
def write_features(sqrt_depth: Array, pixels: Array, out: Array) -> None:
    """Write a row of features for each (frame, y, x) index in `pixels`.

    `sqrt_depth` comes from `padded_sqrt`, and the indices count its border.
    """
    for row in range(len(pixels)):
        features = _features(sqrt_depth[pixels[row, 0]], pixels[row, 1], pixels[row, 2])
        for feature in range(N_FEATURES):
            out[row, feature] = features[feature]


@inline
def _locate(value: float, nodes: Array) -> tuple[int, float]:
    """Return the evenly spaced node below `value`, and the fraction of the way to the next."""
    position = min(max((value - nodes[0]) / (nodes[1] - nodes[0]), 0.0), len(nodes) - 1.000001)
    return int(position), position - int(position)


@inline
def _interpolate_entry(sqrt_depth: Array, y: int, x: int, table: RatioTable, entry: Array) -> None:
    """Write a pixel's `entry`, by bilinear interpolation in its log depth and roughness index."""
    features = _features(sqrt_depth, y, x)
    index = 0.0
    for feature in range(N_FEATURES):
        index += table.index_weights[feature] * features[feature]
    j, s = _locate(features[LOG_DEPTH_FEATURE], LOG_DEPTH_NODES)
    i, t = _locate(index, INDEX_NODES)
    a, b = table.entries[j, i], table.entries[j, i + 1]
    c, d = table.entries[j + 1, i], table.entries[j + 1, i + 1]
    for k in range(len(entry)):
        entry[k] = (1 - s) * (a[k] + t * (b[k] - a[k])) + s * (c[k] + t * (d[k] - c[k]))


@inline
def _interpolate_sorted(
    points: Array,
    knots_x: Array,
    knots_y: Array,
    x_offset: float,
    x_scale: float,
    y_offset: float,
    y_scale: float,
    out: Array,
) -> None:
    """Write ``y_offset + y_scale * interp((points - x_offset) * x_scale, knots_x, knots_y)``.

    The points are sorted, so one pass along the knots serves them all.

    Parameters
    ----------
    points : (point,) float64
        Increasing depths in mm, or probabilities.
    knots_x, knots_y : (level,) float64
        The corners of an increasing, piecewise linear curve, without units.
    x_offset, x_scale : float
        Convert `points` to the scale of `knots_x`. Points up to `x_offset` give `y_offset`.
    y_offset, y_scale : float
        Convert the curve's value to the scale of `out`.
    out : (point,) float32 or float64
        Receives probabilities, or depths in mm.
    """
    # Unsigned indices spare numba its check for negative ones.
    knot = np.uint64(1)
    last = np.uint64(len(knots_x) - 1)
    for point in range(len(points)):
        x = (points[point] - x_offset) * x_scale
        if x >= knots_x[last]:
            for remaining in range(point, len(points)):
                out[remaining] = y_offset + y_scale * knots_y[last]
            return
        while x > knots_x[knot]:
            knot += np.uint64(1)
        before = knot - np.uint64(1)
        fraction = max(x - knots_x[before], 0.0) / (knots_x[knot] - knots_x[before])
        y = knots_y[before] + fraction * (knots_y[knot] - knots_y[before])
        out[point] = y_offset + y_scale * y if x > 0 else y_offset


@kernel
def evaluate_rows(
    start: int,
    stop: int,
    sqrt_depth: Array,
    depth: Array,
    table: RatioTable,
    points: Array,
    inverse: bool,
    entry: Array,
    out: Array,
) -> None:
    """Write the sub-pixel CDF or quantiles for a range of rows.

    Parameters
    ----------
    start, stop : int
        The range of rows, counted through all frames.
    sqrt_depth : (frame, y + 2, x + 2) float32
        Square roots of mm on the model's depth scale, with a border of neighbours or NaN.
    depth : (frame, y, x) float64
        The pixels' depths, in mm a step.
    table : RatioTable
        The model.
    points : (point,) float64
        Increasing depths in mm, or probabilities if `inverse`.
    inverse : bool
        Whether to write quantiles in place of the CDF.
    entry : (1 + level,) float64
        Scratch space for one entry of the table.
    out : (frame, y, x, point) float32 or float64
        Receives probabilities, or depths in mm if `inverse`.
    """
    height = depth.shape[1]
    wet_quantiles = entry[1:]
    for row in range(start, stop):
        frame, y = row // height, row % height
        for x in range(depth.shape[2]):
            mean = depth[frame, y, x]
            result = out[frame, y, x]
            if not (mean > 0 and sqrt_depth[frame, y + 1, x + 1] > 0):
                # A missing pixel gives NaN. A dry one has quantiles of 0 and a CDF of 1.
                for point in range(len(points)):
                    result[point] = np.nan if mean != mean else 0.0 if inverse else 1.0
                continue
            _interpolate_entry(sqrt_depth[frame], y + 1, x + 1, table, entry)
            dry_fraction = entry[0]
            wet_fraction = 1 - dry_fraction
            wet_mean = mean / wet_fraction
            if inverse:
                _interpolate_sorted(
                    points,
                    LEVELS,
                    wet_quantiles,
                    dry_fraction,
                    1 / wet_fraction,
                    0.0,
                    wet_mean,
                    result,
                )
            else:
                _interpolate_sorted(
                    points,
                    wet_quantiles,
                    LEVELS,
                    0.0,
                    1 / wet_mean,
                    dry_fraction,
                    wet_fraction,
                    result,
                )
