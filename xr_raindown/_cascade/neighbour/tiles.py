"""Run the neighbour cascade on bare arrays, in tiles small enough to stay in cache."""

from typing import Any, NamedTuple

import numpy as np

from xr_raindown._cascade.neighbour.conservation import (
    remap_band,
    settle_band,
    steer_band,
    write_row,
)
from xr_raindown._cascade.neighbour.halving import MARGIN, WHITE_ROWS, halve
from xr_raindown._cascade.neighbour.parameters import Rules
from xr_raindown._cascade.neighbour.persistence import MAX_MEMORY
from xr_raindown._cascade.neighbour.plan import HALO, Plan
from xr_raindown._cascade.neighbour.predictors import FILL_RADIUS, N_SUMS, fill_gaps
from xr_raindown._core.numerics.jit import inlined_once, kernel, subkernel
from xr_raindown._core.numerics.simd import LANES
from xr_raindown._core.parallel.threads import Spans, run_ranges
from xr_raindown._core.rain.values import read_only
from xr_raindown._core.types import Array

assert HALO == MARGIN + FILL_RADIUS

#: Rows and columns of the last level in one tile.
_TILE = (256, 1024)


class _Buffers(NamedTuple):
    window: Array
    roots: Array
    sums: Array
    white: Array
    row_keys: Array
    places: Array
    band: Array
    depths: Array
    totals: Array
    maps: Array
    pixels: Array


class _Layout(NamedTuple):
    """Where a block lies. Rows and columns count in the direction that y and x increase."""

    tile_rows: int
    tile_columns: int
    #: Cells of halo that the block has before its first row and column.
    top: int
    left: int
    #: The place in the whole grid of that row and column.
    first_row: int
    first_column: int
    #: Cells around the globe, or 0. With `wraps`, the block holds them all.
    period: int
    wraps: bool
    flip_y: bool
    flip_x: bool


def _aligned(rows: int, columns: int) -> Array:
    """Return zeros whose rows start on cache lines, and not on the same cache sets."""
    width = (columns // 16 + 1 | 1) * 16
    flat = np.zeros(rows * width + 16, np.float32)
    skip = -flat.ctypes.data % 64 // 4
    return flat[skip : skip + rows * width].reshape(rows, width)


def _allocate(rows: int, columns: int, factor: int, side: int, dtype: np.dtype[Any]) -> _Buffers:
    height, width = rows * side + 2 * MARGIN, columns * side + 2 * MARGIN + 4 * LANES
    return _Buffers(
        window=_aligned(rows + 2 * HALO, columns + 2 * HALO + LANES),
        roots=_aligned(2 * height, width).reshape(2, height, -1),
        sums=_aligned(N_SUMS, width // 2),
        white=_aligned(WHITE_ROWS, width // 2),
        row_keys=np.empty((MAX_MEMORY, 2), np.uint64),
        places=np.zeros((1, width), np.uint32),
        band=_aligned(factor + 1, width),
        depths=np.empty(columns),
        totals=np.empty((2, columns * factor + LANES)),
        maps=np.empty((3, columns * factor), dtype),
        pixels=np.empty(factor * factor, np.float32),
    )


@subkernel
def _gather(
    frame: Array, to_mm: float, top: int, left: int, count: int, wraps: bool, window: Array
) -> None:
    """Copy the root of the depth in mm from (`top`, `left`) on, with NaN beyond the frame."""
    height, width = frame.shape
    for i in range(window.shape[0]):
        for j in range(count):
            row, column = top + i, (left + j) % width if wraps else left + j
            inside = 0 <= row < height and 0 <= column < width
            value = frame[row, column] * to_mm if inside else np.nan
            window[i, j] = 0 if value < 0 else np.sqrt(value)


@inlined_once
def _descend(
    keys: Array,
    memory: Array,
    rules: Rules,
    rows: int,
    columns: int,
    first_row: int,
    first_column: int,
    period: int,
    ends_in_pixels: bool,
    buffers: _Buffers,
) -> None:
    """Halve the gathered tile through every level, swapping the two buffers each time."""
    roots, places = buffers.roots, buffers.places
    fill_gaps(buffers.window, roots[0], rows + 2 * MARGIN, columns + 2 * MARGIN)
    n_levels = len(rules.taps)
    for level in range(n_levels):
        for j in range((columns << level) + 2 * MARGIN):
            place = (first_column << level) - MARGIN + 1 + j
            places[0, j] = place % (period << level) if period else place
        halve(
            roots[level % 2],
            roots[1 - level % 2],
            rows << level,
            columns << level,
            (first_row << level) - MARGIN,
            places,
            keys,
            memory[level],
            rules,
            level,
            ends_in_pixels and level == n_levels - 1,
            buffers.sums,
            buffers.white,
            buffers.row_keys,
        )


@kernel
def _run_tiles(
    start: int,
    stop: int,
    coarse: Array,
    keys: Array,
    to_mm: Array,
    areas: Array,
    steering: tuple[Array, Array, Array],
    memory: Array,
    rules: Rules,
    trace: np.float32,
    remap_starts: Array,
    remap_weights: Array,
    layout: _Layout,
    buffers: _Buffers,
    out: Array,
) -> None:
    """Fill the tiles from `start` to `stop`, counted by member, frame, row and column."""
    n_rows, factor = areas.shape
    n_columns, side = out.shape[2] // factor, 1 << len(rules.taps)
    down, across = -(-n_rows // layout.tile_rows), -(-n_columns // layout.tile_columns)
    spare, line, maps = buffers.band[:factor], buffers.band[factor], buffers.maps
    guide, weights, map_numbers = steering
    totals, pixels = buffers.totals, buffers.pixels
    for item in range(start, stop):
        field = item // (down * across)
        frame, scale = coarse[field % len(coarse)], to_mm[field % len(coarse)]
        top, left = item // across % down * layout.tile_rows, item % across * layout.tile_columns
        rows = min(layout.tile_rows, n_rows - top)
        columns = min(layout.tile_columns, n_columns - left)
        y, x = layout.top + top, layout.left + left
        last, descended = buffers.roots[len(rules.taps) % 2], False

        for row in range(rows):
            values, depths = frame[y + row, x : x + columns], buffers.depths[:columns]
            wet = False
            for cell in range(columns):
                depths[cell] = values[cell] * scale
                wet |= depths[cell] > 0
            if wet and not descended:
                _gather(
                    guide[field % len(coarse)],
                    scale,
                    y - HALO,
                    x - HALO,
                    columns + 2 * HALO,
                    layout.wraps,
                    buffers.window,
                )
                south, west = layout.first_row + top, layout.first_column + left
                _descend(
                    keys[field],
                    memory,
                    rules,
                    rows,
                    columns,
                    south,
                    west,
                    layout.period,
                    side == factor,
                    buffers,
                )
                descended = True
            band = last[row * side : (row + 1) * side] if wet and side == factor else spare
            if wet and side != factor:
                remap_band(last, row * side, columns, side, remap_starts, remap_weights, line, band)
            if wet and len(weights):
                chosen = weights[map_numbers[field % len(coarse)], (top + row) * factor :]
                steer_band(band, chosen, left * factor, columns)
            settle_band(band, values, depths, areas[top + row], trace, totals, pixels, maps)

            first = (n_columns - left - columns if layout.flip_x else left) * factor
            for pixel in range(factor):
                target = (top + row) * factor + pixel
                if layout.flip_y:
                    target = n_rows * factor - 1 - target
                segment = out[field, target, first : first + columns * factor]
                write_row(band[pixel], trace, maps, layout.flip_x, segment)


def downscale(
    coarse: Array,
    keys: Array,
    to_mm: Array,
    plan: Plan,
    rows: range,
    columns: range,
    halo: tuple[int, int] = (0, 0),
    threads: int = 1,
    map_numbers: Array | None = None,
) -> Array:
    """Downscale the cells at `rows` and `columns` of the whole grid.

    `coarse` is (frame, y, x) and holds those cells, with `halo` more before them and any
    number after. `keys` is (member, frame), with a last axis for lags if there is memory.
    `to_mm` and `map_numbers`, which choose among the weights, have an entry for each frame.
    The result is (member, frame, y, x).
    """
    factor, side = plan.factor, 1 << len(plan.rules.taps)
    (top, left), areas = halo, plan.areas[rows.start : rows.stop]
    first_row, first_column = rows.start, columns.start
    guide, weights = coarse, np.empty((0, 0, 0), np.float32)
    numbers = np.zeros(len(coarse), np.int64) if map_numbers is None else map_numbers
    if plan.steering is not None:
        # The cascade sees rain with the climatology taken out, so that this leaves no seams.
        means = plan.steering.coarse[:, rows.start - top :][:, : coarse.shape[1]]
        means = means.take(columns.start - left + np.arange(coarse.shape[2]), axis=2, mode="wrap")
        guide = (coarse / means[numbers]).astype(coarse.dtype)
        used, numbers = np.unique(numbers, return_inverse=True)
        y, x = (slice(cells.start * factor, cells.stop * factor) for cells in (rows, columns))
        weights = plan.steering.fine[used, y, x]
    if plan.flip_y:
        coarse, guide, weights = coarse[:, ::-1], guide[:, ::-1], weights[:, ::-1]
        areas = areas[::-1, ::-1]
        top, first_row = coarse.shape[1] - len(rows) - top, plan.shape[0] - rows.stop
    if plan.flip_x:
        coarse, guide, weights = coarse[..., ::-1], guide[..., ::-1], weights[..., ::-1]
        left, first_column = coarse.shape[2] - len(columns) - left, plan.shape[1] - columns.stop
    tile_rows, tile_columns = (
        _even_share(len(cells), max(1, limit // side))
        for cells, limit in zip((rows, columns), _TILE, strict=True)
    )
    layout = _Layout(
        tile_rows,
        tile_columns,
        top,
        left,
        plan.origin[0] + first_row,
        plan.origin[1] + first_column,
        plan.shape[1] * plan.periodic,
        plan.periodic and len(columns) == plan.shape[1],
        plan.flip_y,
        plan.flip_x,
    )
    shape, memory = (
        keys.shape[:2],
        np.ones((len(plan.rules.taps), 1)) if plan.memory is None else plan.memory,
    )
    keys, coarse = keys.reshape(-1, memory.shape[1]), read_only(coarse)
    guide = coarse if plan.steering is None else read_only(guide)
    out = np.empty((len(keys), len(rows) * factor, len(columns) * factor), coarse.dtype)
    arrays = (coarse, read_only(keys), read_only(to_mm), read_only(areas))
    steering, lags = (
        (guide, read_only(weights), read_only(numbers)),
        read_only(memory, np.dtype("f4")),
    )
    rules = Rules(*(read_only(values).reshape(len(values), -1) for values in plan.rules))
    model = (rules, np.float32(plan.trace), read_only(plan.remap[0]), read_only(plan.remap[1]))

    def work(spans: Spans) -> None:
        buffers = _allocate(tile_rows, tile_columns, factor, side, out.dtype)
        for start, stop in spans:
            _run_tiles(start, stop, *arrays, steering, lags, *model, layout, buffers, out)

    n_tiles = -(-len(rows) // tile_rows) * -(-len(columns) // tile_columns)
    run_ranges(work, len(keys) * n_tiles, threads, size=out.size)
    return out.reshape(*shape, *out.shape[1:])


def _even_share(count: int, limit: int) -> int:
    return -(-count // -(-count // limit))
