"""Kernels that take each tile from coarse cells to output pixels, with y and x increasing."""

from typing import NamedTuple

import numpy as np

from xr_raindown._cascade.neighbour.conservation import (
    Tallies,
    apply_climatology,
    find_rescaling,
    write_row,
)
from xr_raindown._cascade.neighbour.halving import Box, Scene, Scratch, halve
from xr_raindown._cascade.neighbour.parameters import Parameters
from xr_raindown._cascade.neighbour.plan import HALO
from xr_raindown._cascade.neighbour.predictors import FILL_RADIUS, fill_gaps
from xr_raindown._cascade.neighbour.resampling import locate_sources, remap_to_parents
from xr_raindown._cascade.neighbour.surroundings import SURROUNDINGS_RADIUS, describe_surroundings
from xr_raindown._cascade.neighbour.wet_boxes import next_wet_run, wet_part
from xr_raindown._core.numerics.jit import inline, inlined_once, kernel, subkernel
from xr_raindown._core.numerics.simd import LANES
from xr_raindown._core.types import Array

#: The coarse cells beyond a tile that are filled, and those whose surroundings are described.
_FILLED, _DESCRIBED = HALO - FILL_RADIUS, HALO - SURROUNDINGS_RADIUS
#: The rows of `Buffers.strip` before its pixels, for the children of parents across its edge.
SPARE_ROWS = 2


class Buffers(NamedTuple):
    """One thread's work space. The kernels allocate nothing themselves."""

    #: The tile's coarse cells and their halo, before gaps are filled.
    window: Array
    # These two are described in `describe_surroundings`.
    terms: Array
    kinds: Array
    #: (2, row, column): parents and children, which swap roles at each level.
    roots: Array
    scratch: Scratch
    # These three are described in `remap_to_parents`.
    sources: Array
    square: Array
    slab: Array
    #: The pixels of a few rows of coarse cells, in mm, before they are rescaled.
    strip: Array
    # These three are described in `find_rescaling`.
    depths: Array
    tallies: Tallies
    rescaling: Array


class Layout(NamedTuple):
    """Where a block lies and how it is tiled, in coarse cells counted as y and x increase."""

    tile_rows: int
    tile_columns: int
    #: The rows that go through the last halving together, and are written while still in cache.
    strip_rows: int
    #: The cells of halo before the block's own first row and column.
    halo_rows: int
    halo_columns: int
    #: The indices of that row and column in the whole grid.
    first_row: int
    first_column: int
    #: The number of columns around the globe, or 0 if x is not periodic.
    period: int
    #: Whether the block itself goes round the globe, so that its two ends are neighbours.
    wraps: bool
    #: Whether the output is written in descending order.
    flip_y: bool
    flip_x: bool


@subkernel
def _read_window(frame: Array, to_mm: float, box: Box, wraps: bool, window: Array) -> None:
    """Copy a box of a frame and its halo, as the square root of the depth in mm.

    Cells outside the frame are NaN, or those of its other end if x `wraps`.
    """
    height, width = frame.shape
    left, n_columns = box.left - HALO, box.n_columns + 2 * HALO
    for i in range(box.n_rows + 2 * HALO):
        row, roots = box.top - HALO + i, window[i]
        j = 0
        while j < n_columns:
            column = (left + j) % width if wraps else left + j
            if 0 <= row < height and 0 <= column < width:
                count = min(n_columns - j, width - column)
                values, copy = frame[row, column:], roots[j:]
                for cell in range(count):
                    depth = values[cell] * to_mm
                    copy[cell] = 0 if depth < 0 else np.sqrt(depth)
                j += count
            else:
                roots[j] = np.nan
                j += 1


@inline
def _last_parents(cells: Box, factor: int) -> Box:
    """Return the parents of 2 x 2 pixels that cover some coarse cells."""
    top, left = cells.top * factor // 2, cells.left * factor // 2
    bottom = ((cells.top + cells.n_rows) * factor + 1) // 2
    right = ((cells.left + cells.n_columns) * factor + 1) // 2
    return Box(top, left, bottom - top, right - left)


@inlined_once
def _make_last_parents(
    cells: Box, factor: int, margins: Array, stencils: Array, scene: Scene, buffers: Buffers
) -> tuple[int, tuple[int, int]]:
    """Take the cells in ``buffers.window`` through every halving but the last.

    Parameters
    ----------
    cells : Box
        Those coarse cells, less their halo, in the whole grid.
    factor : int
        The pixels along a coarse cell.
    margins, stencils : array
        Those of the `Plan`.
    scene : Scene
        The model, the random keys and the cells' kind of rain, which is described here.
    buffers : Buffers
        Work space.

    Returns
    -------
    current : int
        Which of ``buffers.roots`` holds the parents.
    corner : tuple of two int
        The row and column of its first cell in the whole grid.
    """
    roots, window = buffers.roots, buffers.window
    top, left, n_rows, n_columns = cells
    describe_surroundings(
        window,
        n_rows + 2 * _DESCRIBED,
        n_columns + 2 * _DESCRIBED,
        buffers.terms,
        buffers.kinds,
    )
    fill_gaps(window, roots[0], n_rows + 2 * _FILLED, n_columns + 2 * _FILLED)
    corner = (top - _FILLED, left - _FILLED)
    # A literal 0 would make numba compile `halve` a second time.
    current = int(np.int64(0))
    origin = (current, current)
    for level in range(len(margins)):
        margin = margins[level]
        box = Box(
            (top << level) - margin,
            (left << level) - margin,
            (n_rows << level) + 2 * margin,
            (n_columns << level) + 2 * margin,
        )
        parents, children = roots[current], roots[1 - current]
        halve(parents, corner, box, 2 << level, level, scene, buffers.scratch, children, origin)
        current, corner = 1 - current, (2 * box.top, 2 * box.left)
    if not len(stencils):
        return current, corner

    box = _last_parents(cells, factor)
    side, sources = 1 << len(margins), buffers.sources
    # The last halving reads two parents beyond those that it splits.
    shape = (box.n_rows + 4, box.n_columns + 4)
    locate_sources(box.top - 2, shape[0], side, factor, sources[0])
    locate_sources(box.left - 2, shape[1], side, factor, sources[1])
    level_root, parents = roots[current], roots[1 - current]
    remap_to_parents(
        level_root, corner, shape, sources, stencils, buffers.square, buffers.slab, parents
    )
    return 1 - current, (box.top - 2, box.left - 2)


@inline
def _place(start: int, length: int, size: int, flip: bool) -> int:
    """Return where a range of pixels starts along an axis of the output, which may descend."""
    return size - start - length if flip else start


@subkernel
def _write_rainless(rain: Array, cells: Box, factor: int, layout: Layout, out: Array) -> None:
    """Write zeros for the dry `cells` of `rain`, and NaN for the missing ones."""
    width = cells.n_columns * factor
    left = _place((cells.left - layout.halo_columns) * factor, width, out.shape[1], layout.flip_x)
    for row in range(cells.top, cells.top + cells.n_rows):
        top = _place((row - layout.halo_rows) * factor, factor, len(out), layout.flip_y)
        first = out[top, left:]
        for j in range(width):
            first[j] = 0
        for cell in range(cells.n_columns):
            if np.isnan(rain[row, cells.left + cell]):
                pixels = first[_place(cell * factor, factor, width, layout.flip_x) :]
                for j in range(factor):
                    pixels[j] = np.nan
        for pixel_row in range(1, factor):
            copy = out[top + pixel_row, left:]
            for j in range(width):
                copy[j] = first[j]


@inlined_once
def _write_wet(
    rain: Array,
    cells: Box,
    to_mm: float,
    area_shares: Array,
    weights: Array,
    trace: np.float32,
    layout: Layout,
    buffers: Buffers,
    out: Array,
) -> None:
    """Give the pixels in ``buffers.strip`` their coarse cells' exact mass, and write them.

    Parameters
    ----------
    rain : (y, x) float32 or float64
        One frame in the data's units, with the block's halo.
    cells : Box
        The strip's cells in `rain`.
    to_mm : float
        Millimetres in one of the data's units.
    area_shares : (y, factor) float64
        One pixel's share of its coarse cell's area, for the block's own rows.
    weights : (fine y, fine x) float32
        The climatology's weights. It has no rows if there are none.
    trace : float32
        The smallest wet depth, in mm.
    layout : Layout
        Where the block lies.
    buffers : Buffers
        Work space.
    out : (fine y, fine x) float32 or float64
        Output: one field.
    """
    factor = area_shares.shape[1]
    left, width = (cells.left - layout.halo_columns) * factor, cells.n_columns * factor
    out_left = _place(left, width, out.shape[1], layout.flip_x)
    depths, rescaling = buffers.depths[: cells.n_columns], buffers.rescaling
    for row in range(cells.n_rows):
        values = rain[cells.top + row, cells.left :]
        for cell in range(cells.n_columns):
            depths[cell] = values[cell] * to_mm
        band = buffers.strip[SPARE_ROWS + row * factor : SPARE_ROWS + (row + 1) * factor]
        own_row = cells.top + row - layout.halo_rows
        if len(weights):
            apply_climatology(band, weights[own_row * factor :], left, cells.n_columns)
        shares = area_shares[own_row]
        find_rescaling(band, values, depths, shares, trace, buffers.tallies, rescaling)
        for pixel_row in range(factor):
            out_row = _place(own_row * factor + pixel_row, 1, len(out), layout.flip_y)
            segment = out[out_row, out_left : out_left + width]
            write_row(band[pixel_row], trace, rescaling, layout.flip_x, segment)


@inline
def _in_whole_grid(cells: Box, layout: Layout) -> Box:
    top = cells.top - layout.halo_rows + layout.first_row
    left = cells.left - layout.halo_columns + layout.first_column
    return Box(top, left, cells.n_rows, cells.n_columns)


@kernel
def run_tiles(
    start: int,
    stop: int,
    coarse: Array,
    keys: Array,
    to_mm: Array,
    area_shares: Array,
    climatology: tuple[Array, Array, Array],
    lag_weights: Array,
    parameters: Parameters,
    is_mirrored: bool,
    trace: np.float32,
    margins: Array,
    stencils: Array,
    layout: Layout,
    buffers: Buffers,
    out: Array,
) -> None:
    """Downscale a range of a block's tiles. Only the parts with rain go through the cascade.

    Parameters
    ----------
    start, stop : int
        The range. Tiles are numbered by member, frame, row and column, the last fastest.
    coarse : (frame, y, x) float32 or float64
        Rain in the data's units, with the block's halo.
    keys : (member * frame, lag) uint64
        The random keys of each field and of its earlier time steps.
    to_mm : (frame,) float64
        Millimetres in one of the data's units.
    area_shares : (y, factor) float64
        One pixel's share of its coarse cell's area, for the block's own rows.
    climatology : tuple of three arrays
        `coarse` divided by the weights' cell means; the (map, fine y, fine x) float32 weights,
        which have no rows if there is no climatology; and each frame's index among the maps.
    lag_weights : (level, lag) float32
        The weights of the noise's moving average in time.
    parameters : Parameters
        With each array flattened to (level, value).
    is_mirrored : bool
        Whether they are their own mirror image.
    trace : float32
        The smallest wet depth, in mm.
    margins, stencils : array
        Those of the `Plan`.
    layout : Layout
        Where the block lies, and the size of its tiles.
    buffers : Buffers
        Work space for one tile.
    out : (member * frame, fine y, fine x) float32 or float64
        Output, in the data's units and in the data's order of rows and columns.
    """
    block_rows, factor = area_shares.shape
    block_columns = out.shape[2] // factor
    tiles_down = -(-block_rows // layout.tile_rows)
    tiles_across = -(-block_columns // layout.tile_columns)
    normalised, maps, map_indices = climatology
    for index in range(start, stop):
        field = index // (tiles_down * tiles_across)
        frame = field % len(coarse)
        rain, fine, weights = coarse[frame], out[field], maps[map_indices[frame]]
        top = index // tiles_across % tiles_down * layout.tile_rows
        left = index % tiles_across * layout.tile_columns
        tile = Box(
            layout.halo_rows + top,
            layout.halo_columns + left,
            min(layout.tile_rows, block_rows - top),
            min(layout.tile_columns, block_columns - left),
        )
        wet = wet_part(rain, tile)
        if not wet.n_rows:
            _write_rainless(rain, tile, factor, layout, fine)
            continue
        _read_window(normalised[frame], to_mm[frame], wet, layout.wraps, buffers.window)
        cells = _in_whole_grid(wet, layout)
        described = (cells.top - _DESCRIBED, cells.left - _DESCRIBED)
        scene = Scene(
            keys[field],
            lag_weights,
            parameters,
            is_mirrored,
            buffers.kinds,
            described,
            layout.period,
        )
        current, corner = _make_last_parents(cells, factor, margins, stencils, scene, buffers)

        for row in range(tile.top, tile.top + tile.n_rows, layout.strip_rows):
            n_rows = min(layout.strip_rows, tile.top + tile.n_rows - row)
            strip = Box(row, tile.left, n_rows, tile.n_columns)
            column = tile.left
            while column < tile.left + tile.n_columns:
                first, end = next_wet_run(rain, strip, column, 2 * LANES // factor)
                run = wet_part(rain, Box(row, first, n_rows, end - first))
                below = run.top + run.n_rows
                for rainless in (
                    Box(row, column, n_rows, first - column),
                    Box(row, first, run.top - row, end - first),
                    Box(below, first, row + n_rows - below, end - first),
                ):
                    if rainless.n_columns:
                        _write_rainless(rain, rainless, factor, layout, fine)
                column = end
                if not run.n_rows:
                    continue
                cells = _in_whole_grid(run, layout)
                halve(
                    buffers.roots[current],
                    corner,
                    _last_parents(cells, factor),
                    factor,
                    len(margins),
                    scene,
                    buffers.scratch,
                    buffers.strip,
                    (SPARE_ROWS - cells.top * factor % 2, -(cells.left * factor % 2)),
                )
                _write_wet(
                    rain, run, to_mm[frame], area_shares, weights, trace, layout, buffers, fine
                )
