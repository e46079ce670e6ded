"""Kernels that take each tile from coarse cells to output pixels, with y and x increasing."""

from typing import NamedTuple

import numpy as np

from xr_raindown._cascade.neighbour.conservation import (
    apply_climatology,
    find_rescaling,
    remap_band,
    write_row,
)
from xr_raindown._cascade.neighbour.halving import MARGIN, halve
from xr_raindown._cascade.neighbour.parameters import Parameters
from xr_raindown._cascade.neighbour.plan import HALO
from xr_raindown._cascade.neighbour.predictors import FILL_RADIUS, fill_gaps
from xr_raindown._core.numerics.jit import inlined_once, kernel, subkernel
from xr_raindown._core.types import Array

assert HALO == MARGIN + FILL_RADIUS


class Buffers(NamedTuple):
    """One thread's work space. The kernels allocate nothing themselves."""

    #: The tile's coarse cells and their halo, before gaps are filled.
    window: Array
    #: (2, row, column): parents and children, which swap roles at each level.
    roots: Array
    # These four are described in `halve`.
    sums: Array
    white: Array
    row_keys: Array
    global_columns: Array
    #: (factor + 1, column): the band that `remap_band` writes, and then its `line`.
    band: Array
    # These four are described in `find_rescaling`.
    depths: Array
    totals: Array
    rescaling: Array
    pixels: Array


class Layout(NamedTuple):
    """Where a block lies and how it is tiled, in coarse cells counted as y and x increase."""

    tile_rows: int
    tile_columns: int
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
def _read_window(
    frame: Array, to_mm: float, top: int, left: int, n_columns: int, wraps: bool, window: Array
) -> None:
    """Copy a tile and its halo out of a frame, as the square root of the depth in mm.

    Parameters
    ----------
    frame : (y, x) float32 or float64
        Coarse rain, in the data's units.
    to_mm : float
        Millimetres in one of those units.
    top, left : int
        The row and column in `frame` at which the window starts. They may be negative.
    n_columns : int
        The number of columns to copy.
    wraps : bool
        Whether columns beyond one end of `frame` are taken from the other.
    window : (row, column) float32
        Output, with NaN outside the frame.
    """
    height, width = frame.shape
    for i in range(window.shape[0]):
        for j in range(n_columns):
            row = top + i
            column = (left + j) % width if wraps else left + j
            is_inside = 0 <= row < height and 0 <= column < width
            depth = frame[row, column] * to_mm if is_inside else np.nan
            window[i, j] = 0 if depth < 0 else np.sqrt(depth)


@inlined_once
def _halve_all_levels(
    keys: Array,
    lag_weights: Array,
    parameters: Parameters,
    n_rows: int,
    n_columns: int,
    first_row: int,
    first_column: int,
    period: int,
    ends_in_pixels: bool,
    buffers: Buffers,
) -> None:
    """Take the tile in ``buffers.window`` through every level.

    Parameters
    ----------
    keys : (lag,) uint64
        The random keys of this frame and of earlier time steps.
    lag_weights : (level, lag) float32
        The weights of the noise's moving average in time.
    parameters : Parameters
        With each array flattened to (level, value).
    n_rows, n_columns : int
        The number of coarse cells in the tile.
    first_row, first_column : int
        The indices of its first cell in the whole grid.
    period : int
        The number of coarse columns around the globe, or 0.
    ends_in_pixels : bool
        Whether the last level is the output's grid, so that no remapping follows.
    buffers : Buffers
        Work space. The last level is left in ``buffers.roots[n_levels % 2]``.
    """
    roots = buffers.roots
    global_columns = buffers.global_columns
    fill_gaps(buffers.window, roots[0], n_rows + 2 * MARGIN, n_columns + 2 * MARGIN)
    n_levels = len(parameters.neighbour_weights)
    for level in range(n_levels):
        for j in range((n_columns << level) + 2 * MARGIN):
            column = (first_column << level) - MARGIN + 1 + j
            global_columns[0, j] = column % (period << level) if period else column
        halve(
            roots[level % 2],
            roots[1 - level % 2],
            n_rows << level,
            n_columns << level,
            (first_row << level) - MARGIN,
            global_columns,
            keys,
            lag_weights[level],
            parameters,
            level,
            ends_in_pixels and level == n_levels - 1,
            buffers.sums,
            buffers.white,
            buffers.row_keys,
        )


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
    trace: np.float32,
    remap_starts: Array,
    remap_weights: Array,
    layout: Layout,
    buffers: Buffers,
    out: Array,
) -> None:
    """Downscale a range of a block's tiles.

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
        which have no maps if there is no climatology; and each frame's index among the maps.
    lag_weights : (level, lag) float32
        The weights of the noise's moving average in time.
    parameters : Parameters
        With each array flattened to (level, value).
    trace : float32
        The smallest wet depth, in mm.
    remap_starts : (factor,) int64
        Each pixel's first source cell, from `Plan.remap`.
    remap_weights : (factor, 6) float32
        The weights of each pixel's sources, from `Plan.remap`.
    layout : Layout
        Where the block lies, and the size of its tiles.
    buffers : Buffers
        Work space for one tile.
    out : (member * frame, fine y, fine x) float32 or float64
        Output, in the data's units and in the data's order of rows and columns.
    """
    block_rows, factor = area_shares.shape
    block_columns = out.shape[2] // factor
    n_levels = len(parameters.neighbour_weights)
    side = 1 << n_levels
    tiles_down = -(-block_rows // layout.tile_rows)
    tiles_across = -(-block_columns // layout.tile_columns)
    remapped, line = buffers.band[:factor], buffers.band[factor]
    totals, pixels, rescaling = buffers.totals, buffers.pixels, buffers.rescaling
    normalised, weights, map_indices = climatology
    for tile in range(start, stop):
        field = tile // (tiles_down * tiles_across)
        frame = field % len(coarse)
        rain = coarse[frame]
        frame_to_mm = to_mm[frame]
        top = tile // tiles_across % tiles_down * layout.tile_rows
        left = tile % tiles_across * layout.tile_columns
        n_rows = min(layout.tile_rows, block_rows - top)
        n_columns = min(layout.tile_columns, block_columns - left)
        y, x = layout.halo_rows + top, layout.halo_columns + left
        last_level = buffers.roots[n_levels % 2]
        is_halved = False

        for row in range(n_rows):
            values = rain[y + row, x : x + n_columns]
            depths = buffers.depths[:n_columns]
            is_wet = False
            for cell in range(n_columns):
                depths[cell] = values[cell] * frame_to_mm
                is_wet |= depths[cell] > 0
            # The cascade waits for the tile's first wet row, so a dry tile never runs it.
            if is_wet and not is_halved:
                _read_window(
                    normalised[frame],
                    frame_to_mm,
                    y - HALO,
                    x - HALO,
                    n_columns + 2 * HALO,
                    layout.wraps,
                    buffers.window,
                )
                _halve_all_levels(
                    keys[field],
                    lag_weights,
                    parameters,
                    n_rows,
                    n_columns,
                    layout.first_row + top,
                    layout.first_column + left,
                    layout.period,
                    side == factor,
                    buffers,
                )
                is_halved = True
            # What a dry row's band holds does not matter, since its base and gain are 0 or NaN.
            band = (
                last_level[row * side : (row + 1) * side] if is_wet and side == factor else remapped
            )
            if is_wet and side != factor:
                remap_band(
                    last_level, row * side, n_columns, side, remap_starts, remap_weights, line, band
                )
            if is_wet and len(weights):
                band_weights = weights[map_indices[frame], (top + row) * factor :]
                apply_climatology(band, band_weights, left * factor, n_columns)
            find_rescaling(
                band, values, depths, area_shares[top + row], trace, totals, pixels, rescaling
            )

            out_column = (block_columns - left - n_columns if layout.flip_x else left) * factor
            for pixel_row in range(factor):
                out_row = (top + row) * factor + pixel_row
                if layout.flip_y:
                    out_row = block_rows * factor - 1 - out_row
                segment = out[field, out_row, out_column : out_column + n_columns * factor]
                write_row(band[pixel_row], trace, rescaling, layout.flip_x, segment)
