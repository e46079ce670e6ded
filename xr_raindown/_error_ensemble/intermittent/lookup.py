"""Kernels that read a table of depths, from a latent value to rain and back."""

import numpy as np

from xr_raindown._core.numerics.jit import inline, kernel
from xr_raindown._core.types import Array
from xr_raindown._error_ensemble.intermittent.parameters import SCORES, DepthTable


@inline
def _between_rows(table: Array, position: float, node: int) -> float:
    row = min(int(position), len(table) - 2)
    return float(table[row, node] + (position - row) * (table[row + 1, node] - table[row, node]))


@kernel
def _find_nodes(table: Array, positions: Array, depths: Array, out: Array) -> None:
    """Write the fractional node of each depth. That of 0 is the last node that is dry."""
    for reading in range(len(out)):
        low, high = 0, table.shape[1] - 1
        while high - low > 1:
            middle = (low + high) // 2
            if _between_rows(table, positions[reading], middle) <= depths[reading]:
                low = middle
            else:
                high = middle
        below = _between_rows(table, positions[reading], low)
        gap = _between_rows(table, positions[reading], high) - below
        share = (depths[reading] - below) / gap if gap > 0 else 1.0
        out[reading] = low + min(max(share, 0.0), 1.0)


def normal_scores(table: DepthTable, estimates: Array, depths: Array) -> Array:
    """Return the scores of 1-D gauge `depths`. That of a dry gauge is an upper limit."""
    positions, factors = table.locate(estimates)
    nodes = np.empty(len(depths))
    _find_nodes(table.depths, positions, depths / factors, nodes)
    return np.asarray(np.interp(nodes, np.arange(len(SCORES)), SCORES))


@kernel
def read_depths(nodes: Array, positions: Array, factors: Array, table: Array, out: Array) -> None:
    """Write `factors` times the (row, node) `table`, at fractional rows and nodes."""
    last = table.shape[1] - 1
    for cell in range(len(out)):
        at = min(max(nodes[cell], 0.0), last)
        node = min(int(at), last - 1)
        low = _between_rows(table, positions[cell], node)
        high = _between_rows(table, positions[cell], node + 1)
        out[cell] = factors[cell] * (low + (at - node) * (high - low))
