"""Kernels for one halving of the neighbour cascade, on the square root of the depth in mm.

A parent's four children differ from it by three Haar details: along x, along y and
diagonal. Each detail is a prediction from the 5 x 5 neighbourhood plus correlated noise.
"""

from typing import Any

from xr_raindown._cascade.neighbour.noise import (
    Details,
    correlated_noise,
    derive_row_keys,
    draw_row,
)
from xr_raindown._cascade.neighbour.parameters import OFFSETS, Parameters
from xr_raindown._cascade.neighbour.predictors import anisotropy, noise_predictors, sum_columns
from xr_raindown._core.numerics.jit import inline, subkernel
from xr_raindown._core.numerics.simd import (
    LANES,
    Lanes,
    floor,
    fma,
    from_bits,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    to_integer,
    zeros,
    zip_first,
    zip_second,
)
from xr_raindown._core.types import Array

#: The cells kept around a tile at every level. The inner two are split as well, which gives the
#: next level its margin of four. The outer two are only their neighbours.
MARGIN = 4
_N_PAIRS = len(OFFSETS)


@inline
def _exp2(power: Lanes) -> Lanes:
    """Approximate 2**power to within 0.3%, after clipping the power to +-30."""
    power = minimum(maximum(power, -30), 30)
    whole = floor(power)
    fraction = power - whole
    return from_bits((to_integer(whole) + 127) << 23) * fma(fraction, fma(fraction, 0.34, 0.66), 1)


@inline
def _local_weight(weights: Array, index: int, stretch: Lanes, shear: Lanes) -> Lanes:
    """Return a neighbour's weight, which is linear in the local anisotropy."""
    return fma(
        shear,
        weights[index + 2 * _N_PAIRS],
        fma(stretch, weights[index + _N_PAIRS], weights[index]),
    )


@inline
def _add_pair(totals: Details, pair: int, context: tuple[Any, ...]) -> Details:
    """Add one pair of opposite neighbours to the expected details.

    The x and y details follow the pair's difference, and the diagonal one its second difference.
    """
    root, row, j, weights, stretch, shear, twice_parent = context
    dy, dx = OFFSETS[pair, 0], OFFSETS[pair, 1]
    ahead, behind = load(root, row + dy, j + 2 + dx), load(root, row - dy, j + 2 - dx)
    odd, even = ahead - behind, (ahead + behind) - twice_parent
    return (
        fma(_local_weight(weights, pair, stretch, shear), odd, totals[0]),
        fma(_local_weight(weights, pair + 3 * _N_PAIRS, stretch, shear), odd, totals[1]),
        fma(_local_weight(weights, pair + 6 * _N_PAIRS, stretch, shear), even, totals[2]),
    )


@inline
def _expected_details(
    root: Array, row: int, j: int, weights: Array, stretch: Lanes, shear: Lanes
) -> Details:
    """Predict the details from the 5 x 5 neighbourhood.

    The pairs are written out so that their offsets are constants to the compiler.

    Parameters
    ----------
    root : (row, column) float32
        The square root of the parents' depth in mm.
    row, j : int
        The first parent is ``root[row, j + 2]``.
    weights : (detail * term * offset,) float32
        One level of `Parameters.neighbour_weights`, flattened.
    stretch, shear : Lanes
        The anisotropy around each parent, from -1 to 1.
    """
    context = (root, row, j, weights, stretch, shear, 2 * load(root, row, j + 2))
    totals = (zeros(), zeros(), zeros())
    totals = _add_pair(totals, 0, context)
    totals = _add_pair(totals, 1, context)
    totals = _add_pair(totals, 2, context)
    totals = _add_pair(totals, 3, context)
    totals = _add_pair(totals, 4, context)
    totals = _add_pair(totals, 5, context)
    totals = _add_pair(totals, 6, context)
    totals = _add_pair(totals, 7, context)
    totals = _add_pair(totals, 8, context)
    totals = _add_pair(totals, 9, context)
    totals = _add_pair(totals, 10, context)
    return _add_pair(totals, 11, context)


@inline
def _write_children(
    parent: Lanes, details: Details, as_depths: bool, children: Array, row: int, j: int
) -> None:
    """Form the children, clip them at zero, and rescale them to the parent's mass.

    Parameters
    ----------
    parent : Lanes
        The square root of the parents' depth in mm.
    details : tuple of three Lanes
        Their details, in the same unit.
    as_depths : bool
        Whether to write depths in mm, in place of their square roots.
    children : (row, column) float32
        Output.
    row, j : int
        The row and column in `children` of the first parent's south-west child.
    """
    east, north, diagonal = details
    sw = maximum((parent - north) - (east - diagonal), 0)
    se = maximum((parent - north) + (east - diagonal), 0)
    nw = maximum((parent + north) - (east + diagonal), 0)
    ne = maximum((parent + north) + (east + diagonal), 0)
    total_depth = fma(sw, sw, fma(se, se, 1e-36)) + fma(nw, nw, ne * ne)
    if as_depths:
        scale = 4 * parent * parent / total_depth
        sw, se, nw, ne = sw * sw, se * se, nw * nw, ne * ne
    else:
        scale = (parent + parent) / sqrt(total_depth)
    sw, se, nw, ne = sw * scale, se * scale, nw * scale, ne * scale
    store(children, row, j, zip_first(sw, se))
    store(children, row, j + LANES, zip_second(sw, se))
    store(children, row + 1, j, zip_first(nw, ne))
    store(children, row + 1, j + LANES, zip_second(nw, ne))


@inline
def _store_three(values: Details, sums: Array, j: int) -> None:
    """Keep three values for the next loop, overwriting column sums that are no longer needed."""
    for row in range(3):
        store(sums, row, j, values[row])


@inline
def _load_three(sums: Array, j: int) -> Details:
    return load(sums, 0, j), load(sums, 1, j), load(sums, 2, j)


@subkernel
def halve(
    root: Array,
    children: Array,
    n_rows: int,
    n_columns: int,
    first_row: int,
    global_columns: Array,
    keys: Array,
    lag_weights: Array,
    parameters: Parameters,
    level: int,
    is_final: bool,
    sums: Array,
    white: Array,
    row_keys: Array,
) -> None:
    """Split each parent of a tile into four children.

    Parameters
    ----------
    root : (row, column) float32
        The square root of the parents' depth in mm, with `MARGIN` cells on every side.
    children : (row, column) float32
        Output: the same for the children, unless `is_final`.
    n_rows, n_columns : int
        The number of parents in the tile, without the margin.
    first_row : int
        The index in the whole grid of the first row of `root`.
    global_columns : (1, column) uint32
        The index in the whole grid of each column of `root`, from its second on.
    keys : (lag,) uint64
        The random keys of this frame and of earlier time steps.
    lag_weights : (lag,) float32
        This level's weights for the noise's moving average in time.
    parameters : Parameters
        The parameters of all levels, with each array flattened to (level, value).
    level : int
        The number of halvings before this one.
    is_final : bool
        Whether the children are the output's pixels. They are then written as depths in mm,
        with no margin.
    sums : (N_SUMS, column) float32
        Work space for `sum_columns`, and for values passed from one loop to the next.
    white : (WHITE_ROWS, column) float32
        Work space for `draw_row`.
    row_keys : (lag, 2) uint64
        Work space for `derive_row_keys`.
    """
    weights = parameters.neighbour_weights[level]
    noise_filter = parameters.noise_filter[level]
    floors = parameters.roughness_floors[level]
    noise_size = parameters.noise_size[level]
    noise_shape = parameters.noise_shape[level]
    # Parents in the margin need no splitting if no further level will look at their children.
    skip = MARGIN // 2 if is_final else 0
    stop = n_columns + MARGIN - skip
    last_drawn_row = 0
    for row in range(2 + skip, n_rows + 2 * MARGIN - 2 - skip):
        child_row = 2 * (row - 2 - skip)
        is_wet = False
        for j in range(skip, stop):
            if root[row, j + 2] > 0:
                is_wet = True
                break
        if not is_wet:
            for j in range(2 * (stop - skip)):
                children[child_row, j] = children[child_row + 1, j] = 0
            continue
        for y in range(max(last_drawn_row + 1, row - 1), row + 2):
            derive_row_keys(keys, level, first_row + y, row_keys)
            draw_row(row_keys, lag_weights, global_columns, stop + 2, white, y & 3)
        last_drawn_row = row + 1
        sum_columns(root, row, stop, sums)

        # Three short loops beat one long one: a processor can overlap a short loop's iterations.
        for j in range(skip, stop, LANES):
            stretch, shear = anisotropy(sums, j)
            depth, slope, curvature, edge = noise_predictors(root, row, j, sums, floors)
            log_size = fma(depth, noise_size[1], fma(slope, noise_size[2], noise_size[0]))
            size = _exp2(fma(curvature, noise_size[3], fma(edge, noise_size[4], log_size)))
            _store_three((stretch, shear, size), sums, j - skip)
        for j in range(skip, stop, LANES):
            stretch, shear, size = _load_three(sums, j - skip)
            east, north, diagonal = _expected_details(root, row, j, weights, stretch, shear)
            noise_x, noise_y, noise_diagonal = correlated_noise(white, row, j, noise_filter)
            # The noise is stronger across a band of rain than along it, as the gradients are.
            axial, cross = noise_shape[1] * stretch, noise_shape[2] * shear
            east = fma(size, fma(cross, noise_y, fma(axial, noise_x, noise_x)), east)
            north = fma(size, fma(cross, noise_x, noise_y - axial * noise_y), north)
            diagonal = fma(size, noise_shape[0] * noise_diagonal, diagonal)
            _store_three((east, north, diagonal), sums, j - skip)
        for j in range(skip, stop, LANES):
            parent = load(root, row, j + 2)
            details = _load_three(sums, j - skip)
            _write_children(parent, details, is_final, children, child_row, 2 * (j - skip))
