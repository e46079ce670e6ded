"""Kernels that remap a level to parents of 2 x 2 pixels, for a factor that is no power of two.

Vectors run along rows, so only y can be resampled quickly. Each pass therefore resamples
along y and transposes its result, and two passes do both axes.
"""

from xr_raindown._cascade.neighbour.parameters import constants
from xr_raindown._cascade.neighbour.plan import N_SOURCES
from xr_raindown._core.numerics.jit import inline, subkernel
from xr_raindown._core.numerics.simd import (
    LANES,
    fma,
    load,
    maximum,
    sqrt,
    store,
    zeros,
    zip_first,
    zip_second,
)
from xr_raindown._core.types import Array

#: The first rows of the two halves of the work space.
_ZERO, _LOWER = constants([0, LANES])


@subkernel
def locate_sources(first: int, count: int, side: int, factor: int, sources: Array) -> None:
    """Write the first source cell and the stencil of each parent along one axis.

    `first` is the first parent's index in the whole grid, and so are the sources'. The rest of
    the last vector repeats the last parent.
    """
    for parent in range(count + LANES):
        # The parent's centre, counted in source cells from the centre of the cell with index 0.
        position = (2 * (first + min(parent, count - 1)) + 1) * 2 * side - factor
        nearest, phase = divmod(position, 2 * factor)
        sources[parent, 0], sources[parent, 1] = nearest - (N_SOURCES // 2 - 1), phase


@inline
def _interleave(source: Array, start: int, target: Array, row: int, j: int) -> None:
    """Shuffle a square of `LANES` rows like a pack of cards. Five shuffles transpose it."""
    for pair in range(LANES // 2):
        upper, lower = load(source, start + pair, 0), load(source, start + pair + LANES // 2, 0)
        store(target, row + 2 * pair, j, zip_first(upper, lower))
        store(target, row + 2 * pair + 1, j, zip_second(upper, lower))


@inline
def _transpose(square: Array, target: Array, row: int, j: int) -> None:
    """Transpose the upper half of `square` into `target`. Its lower half is work space."""
    for _ in range(2):
        _interleave(square, _ZERO, square, _LOWER, _ZERO)
        _interleave(square, _LOWER, square, _ZERO, _ZERO)
    _interleave(square, _ZERO, target, row, j)


@subkernel
def remap_to_parents(
    root: Array,
    corner: tuple[int, int],
    shape: tuple[int, int],
    sources: Array,
    stencils: Array,
    square: Array,
    slab: Array,
    parents: Array,
) -> None:
    """Remap the depths of one level, `LANES` rows of parents at a time.

    Parameters
    ----------
    root : (row, column) float32
        The square root of the level's depth in mm.
    corner : tuple of two int
        The row and column of ``root[0, 0]`` in the whole grid.
    shape : tuple of two int
        The rows and columns of parents to make.
    sources : (axis, parent, 2) int64
        The result of `locate_sources` along y and along x.
    stencils : (phase, N_SOURCES) float32
        `Plan.stencils`.
    square : (2 * LANES, LANES) float32
        Work space for `_transpose`.
    slab : (column, LANES) float32
        Work space for depths in mm that are remapped along y only, and transposed.
    parents : (row, column) float32
        Output: the square root of the parents' depth in mm.
    """
    n_rows, n_columns = shape
    width = sources[1, n_columns - 1, 0] + N_SOURCES - corner[1]
    for top in range(0, n_rows, LANES):
        for j in range(0, width, LANES):
            for row in range(min(LANES, n_rows - top)):
                first, phase = sources[0, top + row, 0] - corner[0], sources[0, top + row, 1]
                depth = zeros()
                for offset in range(N_SOURCES):
                    value = load(root, first + offset, j)
                    depth = fma(value * value, stencils[phase, offset], depth)
                store(square, row, 0, depth)
            _transpose(square, slab, j, _ZERO)
        for left in range(0, n_columns, LANES):
            for row in range(LANES):
                first, phase = sources[1, left + row, 0] - corner[1], sources[1, left + row, 1]
                depth = zeros()
                for offset in range(N_SOURCES):
                    depth = fma(load(slab, first + offset, 0), stencils[phase, offset], depth)
                store(square, row, 0, sqrt(maximum(depth, 0)))
            _transpose(square, parents, top, left)
