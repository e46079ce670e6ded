"""Kernels for one halving of the neighbour cascade, on the square root of the depth in mm.

A parent's four children differ from it by three Haar details: along x, along y and
diagonal. Each detail is a prediction from the 5 x 5 neighbourhood plus correlated noise.
"""

from typing import Any, NamedTuple

from xr_raindown._cascade.neighbour.mirrored_law import mirrored_details, mirrored_noise
from xr_raindown._cascade.neighbour.noise import (
    Details,
    correlated_noise,
    derive_row_keys,
    draw_row,
)
from xr_raindown._cascade.neighbour.parameters import OFFSETS, PAIRS, Parameters
from xr_raindown._cascade.neighbour.predictors import (
    anisotropy,
    mean_curvature,
    noise_predictors,
    sum_columns,
)
from xr_raindown._cascade.neighbour.surroundings import spread_gains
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


class Box(NamedTuple):
    """A rectangle of cells, by their indices in the whole grid."""

    top: int
    left: int
    n_rows: int
    n_columns: int


class Scratch(NamedTuple):
    """The work space of `halve`."""

    #: (N_SUMS, column): for `sum_columns`, and for values passed from one loop to the next.
    sums: Array
    #: (WHITE_ROWS, column): for `draw_row`.
    white: Array
    #: (lag, 2): for `derive_row_keys`.
    row_keys: Array
    #: (2, column) uint32: each parent's index in the whole grid, and its coarse cell's column
    #: in `Scene.kinds`.
    columns: Array
    #: (2, column): for `spread_gains`.
    gains: Array
    #: (3, column): the details of one row of parents.
    details: Array


class Scene(NamedTuple):
    """What all halvings of one tile share."""

    #: (lag,) uint64: the random keys of this frame and of earlier time steps.
    keys: Array
    #: (level, lag) float32: the weights of the noise's moving average in time.
    lag_weights: Array
    #: The parameters of all levels, with each array flattened to (level, value).
    parameters: Parameters
    #: Whether they are their own mirror image.
    is_mirrored: bool
    #: (row, measure, column) float32: the result of `describe_surroundings`.
    kinds: Array
    #: The row and column of its first cell in the whole coarse grid.
    corner: tuple[int, int]
    #: The number of coarse columns around the globe, or 0.
    period: int


_GLOBAL, _CELL = range(2)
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
    totals = _add_pair(totals, PAIRS[0], context)
    totals = _add_pair(totals, PAIRS[1], context)
    totals = _add_pair(totals, PAIRS[2], context)
    totals = _add_pair(totals, PAIRS[3], context)
    totals = _add_pair(totals, PAIRS[4], context)
    totals = _add_pair(totals, PAIRS[5], context)
    totals = _add_pair(totals, PAIRS[6], context)
    totals = _add_pair(totals, PAIRS[7], context)
    totals = _add_pair(totals, PAIRS[8], context)
    totals = _add_pair(totals, PAIRS[9], context)
    totals = _add_pair(totals, PAIRS[10], context)
    return _add_pair(totals, PAIRS[11], context)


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
def _store_three(values: Details, rows: Array, j: int) -> None:
    """Keep three values for the next loop."""
    for row in range(3):
        store(rows, row, j, values[row])


@inline
def _load_three(rows: Array, j: int) -> Details:
    return load(rows, 0, j), load(rows, 1, j), load(rows, 2, j)


@subkernel
def _index_columns(box: Box, span: int, scene: Scene, columns: Array) -> None:
    """Find each parent's coarse cell, and the index on which its noise is keyed."""
    # An odd number of pixels around the globe is no whole number of parents.
    period = scene.period * span // 2 if scene.period * span % 2 == 0 else 0
    cell, remainder = divmod(2 * box.left + 1, span)
    # The noise of the parents on either side is drawn too.
    column = (box.left - 1) % period if period else box.left - 1
    for j in range(box.n_columns + 2):
        columns[_GLOBAL, j], columns[_CELL, j] = column, cell - scene.corner[1]
        column = 0 if period and column + 1 == period else column + 1
        remainder += 2
        if remainder >= span:
            cell, remainder = cell + 1, remainder - span


@subkernel
def halve(
    root: Array,
    corner: tuple[int, int],
    box: Box,
    span: int,
    level: int,
    scene: Scene,
    scratch: Scratch,
    children: Array,
    target: tuple[int, int],
) -> None:
    """Split each parent in a box into four children.

    Parameters
    ----------
    root : (row, column) float32
        The square root of the parents' depth in mm, to two cells beyond the box.
    corner : tuple of two int
        The row and column of ``root[0, 0]`` in the whole grid.
    box : Box
        The parents to split.
    span : int
        The number of children along a coarse cell.
    level : int
        The number of halvings before this one.
    scene : Scene
        The model, the random keys and the coarse cells' kind of rain.
    scratch : Scratch
        Work space.
    children : (row, column) float32
        Output: the square root of the depth in mm, or at the last level the depth itself.
    target : tuple of two int
        The row and column in `children` of the first child. A column of -1 drops that child
        into the padding of the row before.
    """
    parameters = scene.parameters
    weights = parameters.neighbour_weights[level]
    noise_filter = parameters.noise_filter[level]
    floors = parameters.roughness_floors[level]
    noise_size = parameters.noise_size[level]
    noise_shape = parameters.noise_shape[level]
    kind_slopes = parameters.kind_slopes[level]
    lag_weights = scene.lag_weights[level]
    is_final = level == len(parameters.noise_size) - 1
    sums, white, row_keys, columns, gains, details = scratch
    width = box.n_columns
    # The predictors count columns from two before the cell that they describe.
    left = box.left - corner[1] - 2
    _index_columns(box, span, scene, columns)
    last_drawn_row = described_row = -2
    for row in range(box.top - corner[0], box.top - corner[0] + box.n_rows):
        child_row = target[0] + 2 * (row + corner[0] - box.top)
        values = root[row, left + 2 :]
        j = 0
        while j < width and values[j] == 0:
            j += 1
        if j == width:
            for j in range(target[1], target[1] + 2 * width, LANES):
                store(children, child_row, j, zeros())
                store(children, child_row + 1, j, zeros())
            continue
        for y in range(max(last_drawn_row + 1, row - 1), row + 2):
            derive_row_keys(scene.keys, level, corner[0] + y, row_keys)
            draw_row(row_keys, lag_weights, columns, width + 2, white, y & 3)
        last_drawn_row = row + 1
        coarse_row = (2 * (corner[0] + row) + 1) // span - scene.corner[0]
        if coarse_row != described_row:
            described_row = coarse_row
            spread_gains(scene.kinds[coarse_row], kind_slopes, columns[_CELL], width, gains)
        sum_columns(root, row, left, width, sums)

        # Short loops beat one long one: a processor can overlap a short loop's iterations.
        for j in range(0, width, LANES):
            stretch, shear = anisotropy(sums, j)
            depth, slope, curvature, edge = noise_predictors(
                root, row, left + j, mean_curvature(sums, j), floors
            )
            log_size = load(gains, 0, j) + noise_size[0]
            log_size = fma(depth, noise_size[1], fma(slope, noise_size[2], log_size))
            size = _exp2(fma(curvature, noise_size[3], fma(edge, noise_size[4], log_size)))
            _store_three((stretch, shear, size), sums, j)
        for j in range(0, width, LANES):
            stretch, shear, _ = _load_three(sums, j)
            if scene.is_mirrored:
                expected = mirrored_details(root, row, left + j, weights, (stretch, shear))
            else:
                expected = _expected_details(root, row, left + j, weights, stretch, shear)
            _store_three(expected, details, j)
        for j in range(0, width, LANES):
            if scene.is_mirrored:
                noise_x, noise_y, noise_diagonal = mirrored_noise(white, row, j, noise_filter)
            else:
                noise_x, noise_y, noise_diagonal = correlated_noise(white, row, j, noise_filter)
            stretch, shear, size = _load_three(sums, j)
            east, north, diagonal = _load_three(details, j)
            # The noise is stronger across a band of rain than along it, as the gradients are.
            axial, cross = noise_shape[1] * stretch, noise_shape[2] * shear
            east = fma(size, fma(cross, noise_y, fma(axial, noise_x, noise_x)), east)
            north = fma(size, fma(cross, noise_x, noise_y - axial * noise_y), north)
            diagonal = fma(size, noise_shape[0] * noise_diagonal, diagonal)
            _store_three((east, north, diagonal), details, j)
        for j in range(0, width, LANES):
            parent = load(root, row, left + j + 2)
            _write_children(
                parent, _load_three(details, j), is_final, children, child_row, target[1] + 2 * j
            )
