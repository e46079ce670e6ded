"""The weights of a remapping, as one sparse matrix."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from xr_raindown._core.parallel.memory import require_memory
from xr_raindown._core.types import Array

MAX_OVERLAPS = 100_000_000
#: At the peak, while the matrix is put together and cut along the chunks.
_BYTES_PER_OVERLAP = 100
#: An overlap under this share of the smaller of its two shapes is rounding along a shared edge.
SLIVER = 1e-8
#: A target whose share outside the grid is less than this lies inside it.
_OUTSIDE_TOLERANCE = 5e-7


class Overlaps(NamedTuple):
    """Pairs of a target and a source cell, by flat index, and the area that each pair shares."""

    targets: Array
    sources: Array
    areas: Array

    def swapped(self) -> "Overlaps":
        return Overlaps(self.sources, self.targets, self.areas)


def check_size(count: float) -> None:
    """Refuse more overlaps than the limit, or than memory holds."""
    cure = "Coarsen the finer side first with coarsen_mass, or remap to the target in parts."
    if count > MAX_OVERLAPS:
        raise ValueError(
            f"This would take about {count:,.0f} overlaps of cells, and {MAX_OVERLAPS:,} is the "
            f"most. {cure}"
        )
    require_memory(int(count * _BYTES_PER_OVERLAP), cure)


def overlap_matrix(parts: Iterable[Overlaps], shape: tuple[int, int]) -> Any:
    """Return the (target, source) areas as a SciPy CSR array. Repeated pairs are added."""
    from scipy.sparse import coo_array

    index = np.int32 if max(shape) < 2**31 else np.int64
    kept, count = [Overlaps(np.empty(0, index), np.empty(0, index), np.empty(0))], 0
    for part in parts:
        count += len(part.areas)
        check_size(count)
        kept.append(Overlaps(part.targets.astype(index), part.sources.astype(index), part.areas))
    targets, sources, areas = (np.concatenate(column) for column in zip(*kept, strict=True))
    del kept
    return coo_array((areas, (targets, sources)), shape=shape).tocsr()


@dataclass(frozen=True)
class Weights:
    """Each target's source cells, and their shares, in compressed sparse rows."""

    #: The index of each target's first entry, with one more for the end of the last target's.
    starts: Array
    #: Flat indices into the source's (y, x).
    cells: Array
    #: Each is a multiple of 2**-52 and a target's add up to 1, so any sum of them is exact.
    shares: Array

    @classmethod
    def of(cls, matrix: Any) -> "Weights":
        """Divide each row of a CSR array of areas by its sum."""
        shares = matrix.data / np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
        # Numbers from 1 to 2 are spaced by 2**-52, so this rounds to a multiple of that.
        shares += 1
        shares -= 1
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), shares)

    @property
    def n_targets(self) -> int:
        return len(self.starts) - 1

    def totals(self) -> Array:
        """Return the sum of each target's shares: 1 to rounding, or 0 if it has none."""
        totals, filled = np.zeros(self.n_targets), np.diff(self.starts) > 0
        totals[filled] = np.add.reduceat(self.shares, self.starts[:-1][filled])
        return totals

    def window(self, width: int) -> tuple[slice, slice]:
        """Return the rows and columns that hold all the cells, in a source of this width."""
        columns = self.cells % width
        rows = slice(int(self.cells.min()) // width, int(self.cells.max()) // width + 1)
        return rows, slice(int(columns.min()), int(columns.max()) + 1)

    def within(self, rows: slice, columns: slice, width: int) -> "Weights":
        """Return these weights for the source cut to a window."""
        row, column = np.divmod(self.cells, width)
        cells = (row - rows.start) * (columns.stop - columns.start) + column - columns.start
        return replace(self, cells=cells)


def share_inside(inside: Array, whole: Array) -> Array:
    """Return the share of each target's area that the source covers."""
    shares = np.divide(inside, whole, out=np.zeros(len(inside)), where=inside > 0)
    if shares.max() > 1.01:
        raise ValueError(
            f"The rain's cells overlap one another, and cover a target {shares.max():.3g} times. "
            "Drop any repeated rows or columns with isel, or correct the cells' bounds."
        )
    return np.where(shares > 1 - _OUTSIDE_TOLERANCE, 1.0, shares)
