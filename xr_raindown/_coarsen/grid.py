"""The coarser grid."""

from xr_raindown._coarsen.periods import not_a_multiple_error
from xr_raindown._core.space.axis import Axis
from xr_raindown._core.space.grid import Grid


def coarsen_grid(grid: Grid, rows: int, columns: int, boundary: str) -> Grid:
    """Return the grid whose cells are blocks of `rows` by `columns` cells."""
    return Grid(_coarsen_axis(grid.y, rows, boundary), _coarsen_axis(grid.x, columns, boundary))


def _coarsen_axis(axis: Axis, factor: int, boundary: str) -> Axis:
    size, left_over = divmod(axis.size, factor)
    if left_over and boundary == "exact":
        raise not_a_multiple_error(axis.dim, axis.size, factor)
    if left_over and boundary == "pad":
        size += 1
    if size == 0:
        raise ValueError(
            f"Dimension {axis.dim!r} has size {axis.size}, less than the factor {factor}, so "
            'trimming leaves nothing. Use a smaller factor, or boundary="pad".'
        )
    return axis.coarsen(factor, size)
