"""Run the neighbour cascade on bare arrays, in tiles small enough to stay in cache."""

from typing import Any

import numpy as np

from xr_raindown._cascade.neighbour.conservation import Tallies
from xr_raindown._cascade.neighbour.cutoffs import MAX_SMALL_FACTOR
from xr_raindown._cascade.neighbour.halving import Scratch
from xr_raindown._cascade.neighbour.noise import WHITE_ROWS
from xr_raindown._cascade.neighbour.parameters import Parameters
from xr_raindown._cascade.neighbour.persistence import MAX_LAGS
from xr_raindown._cascade.neighbour.plan import HALO, Plan
from xr_raindown._cascade.neighbour.predictors import N_SUMS
from xr_raindown._cascade.neighbour.surroundings import TERM_ROWS
from xr_raindown._cascade.neighbour.tile_kernels import SPARE_ROWS, Buffers, Layout, run_tiles
from xr_raindown._core.numerics.simd import LANES
from xr_raindown._core.parallel.threads import Spans, run_ranges
from xr_raindown._core.rain.values import read_only
from xr_raindown._core.types import Array

#: The largest size of a tile, in cells before the last halving.
_MAX_TILE_ROWS, _MAX_TILE_COLUMNS = 192, 1100
#: The largest height of a strip, in pixels.
_MAX_STRIP_ROWS = 64


def downscale(
    coarse: Array,
    keys: Array,
    to_mm: Array,
    plan: Plan,
    *,
    rows: range | None = None,
    columns: range | None = None,
    halo: tuple[int, int] = (0, 0),
    map_indices: Array | None = None,
    threads: int = 1,
) -> Array:
    """Downscale one block of the grid, and return (member, frame, fine y, fine x).

    Parameters
    ----------
    coarse : (frame, y, x) float32 or float64
        The block's rain and its halo, in the data's units and order.
    keys : (member, frame) or (member, frame, lag) uint64
        The random keys. They have lags if the plan has `lag_weights`.
    to_mm : (frame,) float64
        Millimetres in one of the data's units.
    plan : Plan
        The model and the whole grid.
    rows, columns : range, optional
        The block's own cells within the whole grid. By default it is the whole grid.
    halo : tuple of two int
        The rows and columns that `coarse` has before those cells. Any number may follow them.
    map_indices : (frame,) int64, optional
        Which map of the plan's climatology each frame uses. By default it is the first.
    threads : int
        The number of threads that share the tiles.
    """
    rows = range(plan.shape[0]) if rows is None else rows
    columns = range(plan.shape[1]) if columns is None else columns
    if map_indices is None:
        map_indices = np.zeros(len(coarse), np.int64)
    factor = plan.factor
    area_shares = plan.area_shares[rows.start : rows.stop]
    layout = _lay_out(plan, rows, columns, halo, coarse.shape[1:])

    normalised = coarse
    weights = np.empty((1, 0, 0), np.float32)
    if plan.climatology is not None:
        # The cascade sees the rain with the climatology divided out. Otherwise it would
        # continue the climatology's gradients, and multiplying by the weights would leave seams.
        top, left = rows.start - halo[0], columns.start - halo[1]
        cell_means = plan.climatology.coarse[:, top : top + coarse.shape[1]]
        cell_means = cell_means.take(left + np.arange(coarse.shape[2]), axis=2, mode="wrap")
        normalised = (coarse / cell_means[map_indices]).astype(coarse.dtype)
        used_maps, map_indices = np.unique(map_indices, return_inverse=True)
        fine_rows = slice(rows.start * factor, rows.stop * factor)
        fine_columns = slice(columns.start * factor, columns.stop * factor)
        weights = plan.climatology.fine[used_maps, fine_rows, fine_columns]
    if plan.flip_y:
        coarse, normalised, weights = coarse[:, ::-1], normalised[:, ::-1], weights[:, ::-1]
        area_shares = area_shares[::-1, ::-1]
    if plan.flip_x:
        coarse, normalised, weights = coarse[..., ::-1], normalised[..., ::-1], weights[..., ::-1]

    lag_weights = plan.lag_weights
    if lag_weights is None:
        lag_weights = np.ones((plan.parameters.n_levels, 1))
    n_members, n_frames = keys.shape[:2]
    n_fields = n_members * n_frames
    coarse = read_only(coarse)
    normalised = coarse if plan.climatology is None else read_only(normalised)
    inputs = (
        coarse,
        read_only(keys.reshape(n_fields, lag_weights.shape[1])),
        read_only(to_mm),
        read_only(area_shares),
        (normalised, read_only(weights), read_only(map_indices)),
        read_only(lag_weights, np.dtype(np.float32)),
        Parameters(*(read_only(array).reshape(len(array), -1) for array in plan.parameters)),
        plan.is_mirrored,
        np.float32(plan.trace),
        read_only(plan.margins),
        read_only(plan.stencils),
    )
    out = np.empty((n_fields, len(rows) * factor, len(columns) * factor), coarse.dtype)

    def run_spans(spans: Spans) -> None:
        buffers = _allocate(plan, layout, out.dtype)
        for start, stop in spans:
            run_tiles(start, stop, *inputs, layout, buffers, out)

    tiles_down = _divide_up(len(rows), layout.tile_rows)
    tiles_across = _divide_up(len(columns), layout.tile_columns)
    run_ranges(run_spans, n_fields * tiles_down * tiles_across, threads, size=out.size)
    return out.reshape(n_members, n_frames, *out.shape[1:])


def _lay_out(
    plan: Plan, rows: range, columns: range, halo: tuple[int, int], shape: tuple[int, ...]
) -> Layout:
    """Describe a block, whose `shape` includes its halo, as it lies once y and x increase."""
    halo_rows, halo_columns = halo
    first_row, first_column = rows.start, columns.start
    if plan.flip_y:
        halo_rows = shape[0] - len(rows) - halo_rows
        first_row = plan.shape[0] - rows.stop
    if plan.flip_x:
        halo_columns = shape[1] - len(columns) - halo_columns
        first_column = plan.shape[1] - columns.stop
    return Layout(
        tile_rows=_tile_length(len(rows), max(1, _MAX_TILE_ROWS // plan.side)),
        tile_columns=_tile_length(len(columns), max(1, _MAX_TILE_COLUMNS // plan.side)),
        strip_rows=max(1, _MAX_STRIP_ROWS // plan.factor),
        halo_rows=halo_rows,
        halo_columns=halo_columns,
        first_row=plan.origin[0] + first_row,
        first_column=plan.origin[1] + first_column,
        period=plan.shape[1] if plan.periodic else 0,
        wraps=plan.periodic and len(columns) == plan.shape[1],
        flip_y=plan.flip_y,
        flip_x=plan.flip_x,
    )


def _divide_up(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)


def _tile_length(n_cells: int, max_length: int) -> int:
    """Return the length that divides `n_cells` evenly among as few tiles as possible."""
    n_tiles = _divide_up(n_cells, max_length)
    return _divide_up(n_cells, n_tiles)


def _aligned_zeros(n_rows: int, n_columns: int) -> Array:
    """Return float32 zeros, at least `n_columns` wide, whose rows start on 64-byte cache lines."""
    # With an odd number of lines in a row, successive rows do not compete for one cache set.
    lines_per_row = (n_columns // 16 + 1) | 1
    width = lines_per_row * 16
    flat = np.zeros(n_rows * width + 16, np.float32)
    start = -flat.ctypes.data % 64 // 4
    return flat[start : start + n_rows * width].reshape(n_rows, width)


def _allocate(plan: Plan, layout: Layout, dtype: np.dtype[Any]) -> Buffers:
    """Return the work space for one tile. Rows are padded, since kernels touch whole vectors."""
    factor = plan.factor
    n_rows, n_columns = layout.tile_rows, layout.tile_columns
    # These leave room for a level's margins, and for the last vector or square of vectors.
    height = n_rows * plan.side + 2 * HALO + LANES
    width = n_columns * plan.side + 2 * HALO + 3 * LANES
    window_shape = (n_rows + 2 * HALO, n_columns + 2 * HALO + LANES)
    pixels_shape = (factor**2 + 1, LANES) if factor <= MAX_SMALL_FACTOR else (1, factor**2)
    return Buffers(
        window=_aligned_zeros(*window_shape),
        terms=_aligned_zeros(TERM_ROWS, window_shape[1]),
        kinds=_aligned_zeros(3 * window_shape[0], window_shape[1]).reshape(window_shape[0], 3, -1),
        roots=_aligned_zeros(2 * height, width).reshape(2, height, -1),
        scratch=Scratch(
            sums=_aligned_zeros(N_SUMS, width),
            white=_aligned_zeros(WHITE_ROWS, width),
            row_keys=np.empty((MAX_LAGS, 2), np.uint64),
            columns=_aligned_zeros(2, width).view(np.uint32),
            gains=_aligned_zeros(2, width),
            details=_aligned_zeros(3, width),
        ),
        sources=np.zeros((2, max(height, width), 2), np.int64),
        square=_aligned_zeros(2 * LANES, LANES),
        slab=_aligned_zeros(width, LANES),
        strip=_aligned_zeros(layout.strip_rows * factor + 2 * SPARE_ROWS, 2 * width),
        depths=np.empty(n_columns),
        tallies=Tallies(
            totals=np.empty((2, n_columns * factor + LANES)),
            table=np.empty((4, n_columns + LANES)),
            cells=np.empty(n_columns, np.int64),
            pixels=_aligned_zeros(*pixels_shape),
        ),
        rescaling=np.empty((3, n_columns * factor), dtype),
    )
