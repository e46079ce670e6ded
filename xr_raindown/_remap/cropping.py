"""Find the rows and columns of a grid that lie under a target."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from xr_raindown._core.space.axis import Axis
from xr_raindown._core.space.grid import Grid
from xr_raindown._core.types import Array


def window_under(grid: Grid, matrix: Any, margin: int) -> dict[Hashable, slice | Array]:
    """Return what to select along y and x, given the (target, cell) areas as a CSR array."""
    axes = (grid.y, grid.x)
    touched = np.divmod(np.unique(matrix.indices), grid.x.size)
    return {
        dim: _span(axis, np.unique(cells), margin)
        for dim, axis, cells in zip(grid.dims, axes, touched, strict=True)
    }


def _span(axis: Axis, cells: Array, margin: int) -> slice | Array:
    """Return the shortest run that holds these sorted cells. It may cross a global grid's seam."""
    if not axis.periodic:
        return slice(max(int(cells[0]) - margin, 0), int(cells[-1]) + margin + 1)
    gaps = np.diff(cells, prepend=cells[-1] - axis.size)
    first, count = int(cells[gaps.argmax()]) - margin, axis.size - int(gaps.max()) + 1 + 2 * margin
    if count >= axis.size:
        return slice(None)
    return np.arange(first, first + count) % axis.size
