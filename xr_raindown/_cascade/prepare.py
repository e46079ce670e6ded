"""From the user's grid, factor and scale to the levels and areas that the numerics take."""

import numpy as np

from xr_raindown._core.arguments import check_factor, check_number
from xr_raindown._core.space.grid import Grid
from xr_raindown._core.types import Array


def levels_within(grid: Grid, factor: int) -> int:
    """Return the number of halvings in `factor`, which must be a power of two that fits."""
    factor = check_factor(factor)
    if factor.bit_count() != 1 or factor > min(grid.y.size, grid.x.size):
        raise ValueError(
            f"factor must be a power of two that fits the grid of {grid.y.size} x {grid.x.size}, "
            f"not {factor}."
        )
    return factor.bit_length() - 1


def levels_covering(grid: Grid, factor: int) -> int:
    """Return the fewest halvings that reach any `factor`, if the grid is large enough for them."""
    n_levels = (factor - 1).bit_length()
    side = 2**n_levels
    if min(grid.y.size, grid.x.size) < side:
        raise ValueError(
            f"A fit for factor {factor} needs at least {side} x {side} pixels, and the grid has "
            f"{grid.y.size} x {grid.x.size}. Fit on fine data, or for a smaller factor."
        )
    return n_levels


def nearest_level(grid: Grid, reference_scale: float | None, n_levels: int) -> int | None:
    """Return the number of halvings from `reference_scale`, if there is one, down to a pixel.

    The scale is in km, or in pixels where their size is unknown.
    """
    if reference_scale is None:
        return None
    pixel = grid.cell_km or 1.0
    # Scales within these limits round to a level from 1 to `n_levels`.
    scale = check_number("reference_scale", reference_scale, 1.5 * pixel, 1.4 * pixel * 2**n_levels)
    return round(float(np.log2(scale / pixel)))


def pixel_area_shares(fine_grid: Grid, factor: int) -> Array:
    """Return (coarse row, fine row): one pixel's share of its coarse cell's area."""
    row_areas = fine_grid.y.weights().reshape(-1, factor)
    shares: Array = row_areas / (factor * row_areas.sum(axis=1, keepdims=True))
    return shares
