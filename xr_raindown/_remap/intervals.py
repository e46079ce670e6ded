"""Overlaps of two grids in one coordinate system, which are products of overlaps along y and x."""

from typing import Any

import numpy as np

from xr_raindown._core.space.axis import Axis
from xr_raindown._core.space.grid import Grid
from xr_raindown._core.types import Array
from xr_raindown._remap.sphere import wrapped
from xr_raindown._remap.weights import Overlaps, check_size, overlap_matrix


def rising_edges(axis: Axis) -> Array:
    """Return the edges from low to high. Longitudes stop after one turn, so none counts twice."""
    edges = np.sort(axis.edges)
    if axis.kind == "longitude":
        edges = np.minimum(edges, edges[0] + 360)
        if axis.periodic:
            edges[-1] = edges[0] + 360
    return edges


def rounding_of(axis: Axis) -> float:
    """Return how far storage as float32, now or earlier, may have moved an edge."""
    most = 0.02 if axis.centres.dtype == np.float32 else 1e-4
    jitter = 2 * float(np.finfo(np.float32).eps) * np.abs(axis.edges).max()
    return float(min(jitter, most * np.abs(np.diff(axis.edges)).min()))


def snapped(values: Array, axis: Axis, tolerance: Array | float) -> Array:
    """Move values that miss an edge of `axis` by mere rounding onto it.

    The sliver between the two would otherwise bring in a neighbour's rain, or its NaN.
    """
    edges, turns = rising_edges(axis), np.zeros(())
    if axis.kind == "longitude":
        from_middle = values - (edges[0] + edges[-1]) / 2
        turns = np.rint((from_middle - wrapped(from_middle)) / 360)
    nearest = edges[np.searchsorted((edges[1:] + edges[:-1]) / 2, values - 360 * turns)]
    nearest = nearest + 360 * turns
    return np.where(np.abs(nearest - values) <= tolerance, nearest, values)


def _measure(low: Array, high: Array, kind: str) -> Array:
    """Return numbers in proportion to the areas of these intervals."""
    if kind != "latitude":
        return np.asarray(high - low)
    return np.asarray(np.cos(np.deg2rad(high + low) / 2) * np.sin(np.deg2rad(high - low) / 2))


def _along(source: Axis, target: Axis) -> Any:
    """Return the (target, source) shares of each target's length, as a sparse array."""
    theirs = rising_edges(source)
    ours = np.sort(target.edges)
    narrowest = min(np.abs(np.diff(axis.edges)).min() for axis in (source, target))
    tolerance = min(max(rounding_of(source), rounding_of(target)), 0.02 * narrowest)
    ours = snapped(ours, source, tolerance)
    shifts = np.zeros(1)
    if source.kind == "longitude":
        first, last = (ours[0] - theirs[-1]) // 360, (ours[-1] - theirs[0]) // 360
        shifts = 360 * np.arange(first, last + 1)
    parts = []
    for shift in shifts:
        cuts = np.union1d(ours, theirs + shift)
        low, high = cuts[:-1], cuts[1:]
        targets = np.searchsorted(ours, low, side="right") - 1
        sources = np.searchsorted(theirs + shift, low, side="right") - 1
        shared = (targets >= 0) & (targets < target.size) & (sources >= 0) & (sources < source.size)
        shared &= high - low > 1e-9 * narrowest
        targets, sources = targets[shared], sources[shared]
        shares = _measure(low[shared], high[shared], source.kind)
        shares /= _measure(ours[targets], ours[targets + 1], source.kind)
        parts.append(
            Overlaps(in_data_order(targets, target), in_data_order(sources, source), shares)
        )
    return overlap_matrix(parts, (target.size, source.size))


def in_data_order(cells: Array, axis: Axis) -> Array:
    """Turn indices that count from the lowest cell into those of the data."""
    return axis.size - 1 - cells if axis.descends else cells


def product_overlaps(source: Grid, target: Grid) -> Any:
    """Return the (target, source) shares of each target's area, as a CSR array."""
    from scipy.sparse import kron

    along_y, along_x = _along(source.y, target.y), _along(source.x, target.x)
    check_size(along_y.nnz * along_x.nnz)
    return kron(along_y, along_x, format="csr")
