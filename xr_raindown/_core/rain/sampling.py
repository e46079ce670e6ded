"""A small sample of the rain, from which to learn what its metadata hides.

The sample follows from the shape alone, so what it shows does not depend on the chunks. The one
exception is `Sample.evaluate` with ``few_blocks=True``.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from itertools import chain, product
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.types import Array

#: Cells in the sample, and the most cells between two of them along a dimension.
_CELLS, _MAX_STRIDE = 256, 32
#: A window has at least so many steps, and more if there are few cells.
_MIN_STEPS, _VALUES = 72, 18_000
#: One task cuts the sample from blocks of up to this many bytes in all.
_BYTES_PER_TASK = 32_000_000
#: "Few blocks" are those that fill so many bytes, or else so many blocks, in at least two places.
_FEW_BYTES, _FEW_BLOCKS, _MIN_PLACES = 128_000_000, 6, 2

Summary = Callable[[Sequence[Array]], float]
#: Along one axis, each block that the sample meets and the slice within that block.
_Pieces = list[tuple[int, slice]]


class Sample:
    """Up to three windows of consecutive steps, on a lattice of cells about the middle."""

    def __init__(self, rain: xr.Variable, time: Hashable) -> None:
        self._rain, self._time = rain, time
        others = sorted((dim for dim in rain.dims if dim != time), key=rain.sizes.__getitem__)
        self._lattice: dict[Hashable, slice] = {}
        cells = 1
        for place, dim in enumerate(others):
            # The two longest dimensions are taken for space. Members and runs need few entries.
            left = len(others) - place
            wanted = 2 if left > 2 else max(1, round((_CELLS / cells) ** (1 / left)))
            size = rain.sizes[dim]
            count = min(size, wanted)
            stride = min(size // count, _MAX_STRIDE)
            first = (size - 1 - stride * (count - 1)) // 2
            self._lattice[dim] = slice(first, first + stride * (count - 1) + 1, stride)
            cells *= count
        total, length = rain.sizes[time], max(_MIN_STEPS, _VALUES // cells)
        self.windows = [slice(0, total)]
        if total > 3 * length:
            starts = (0, (total - length) // 2, total - length)
            self.windows = [slice(start, start + length) for start in starts]

    def _selection(self, window: slice) -> tuple[slice, ...]:
        return tuple(window if dim == self._time else self._lattice[dim] for dim in self._rain.dims)

    def evaluate(self, function: Summary, *, few_blocks: bool = False) -> Any:
        """Call `function` on the windows, each as (step, cell). Lazy rain gives a dask scalar.

        dask reads the sampled blocks first, and may hold them all until it turns to their other
        work. With `few_blocks`, the cells of large lazy rain come from only some of those blocks.
        """
        time_axis = self._rain.dims.index(self._time)
        summarise = partial(_summarise, function, time_axis)
        selections = [self._selection(window) for window in self.windows]
        if self._rain.chunks is None:
            return summarise([self._rain[selection].values for selection in selections])
        array = self._rain.data
        windows = [list(map(_split, selection, array.chunks)) for selection in selections]
        if few_blocks:
            windows = _in_few_blocks(array, windows, time_axis)
        return _lazily(array, windows, summarise)


def _summarise(function: Summary, time_axis: int, windows: Sequence[Array]) -> Array:
    by_step = [np.moveaxis(window, time_axis, 0) for window in windows]
    return np.asarray(
        function([each.astype(float).reshape(len(each), -1) for each in by_step]), float
    )


def _block_bytes(array: Any) -> int:
    return int(math.prod(array.chunksize) * array.itemsize)


def _in_few_blocks(array: Any, windows: list[list[_Pieces]], time_axis: int) -> list[list[_Pieces]]:
    """Keep every window's steps, and take its cells from fewer places, spread over the lattice."""
    in_time = len({block for axes in windows for block, _ in axes[time_axis]})
    n_places = max(max(_FEW_BYTES // _block_bytes(array), _FEW_BLOCKS) // in_time, _MIN_PLACES)
    lattice = {axis: pieces for axis, pieces in enumerate(windows[0]) if axis != time_axis}
    counts = {axis: len(pieces) for axis, pieces in lattice.items()}
    while math.prod(counts.values()) > n_places:
        counts[max(counts, key=counts.__getitem__)] -= 1
    thinned = {axis: _thin(lattice[axis], array.chunks[axis], counts[axis]) for axis in lattice}
    return [[thinned.get(axis, pieces) for axis, pieces in enumerate(axes)] for axes in windows]


def _thin(pieces: _Pieces, chunks: Sequence[int], count: int) -> _Pieces:
    """Keep `count` evenly spaced blocks along an axis, with about as many cells as all had."""
    if count == len(pieces):
        return pieces
    n_cells = sum(len(range(chunks[block])[part]) for block, part in pieces)
    kept = [pieces[(2 * place + 1) * len(pieces) // (2 * count)][0] for place in range(count)]
    return [(block, slice(0, None, max(1, chunks[block] * count // n_cells))) for block in kept]


def _lazily(array: Any, windows: Sequence[Sequence[_Pieces]], summarise: Any) -> Any:
    """Build the graph by hand. Slicing by dask adds tasks for each block, which would cost more."""
    import dask.array as da
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    blocks, parts, shapes = [], [], []
    for axes in windows:
        shapes.append(tuple(map(len, axes)))
        for pieces in product(*axes):
            blocks.append((array.name, *(block for block, _ in pieces)))
            parts.append(tuple(part for _, part in pieces))
    name = f"raindown-sample-{tokenize(array, repr(windows), summarise)}"
    per_task = max(1, _BYTES_PER_TASK // _block_bytes(array))
    layer: dict[Any, Any] = {
        (f"{name}-part", first): (
            partial(_cut, parts[first : first + per_task]),
            blocks[first : first + per_task],
        )
        for first in range(0, len(blocks), per_task)
    }
    layer[(name,)] = (partial(_assemble, summarise, shapes), list(layer))
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[array])
    return da.Array(graph, name, (), meta=np.empty(()))


def _split(selection: slice, chunks: Sequence[int]) -> _Pieces:
    """Return each block that a slice meets along one axis, and the slice within that block."""
    edges = np.cumsum([0, *chunks])
    indices = np.arange(*selection.indices(edges[-1]))
    owners = np.searchsorted(edges, indices, "right") - 1
    blocks, firsts = np.unique(owners, return_index=True)
    starts, stops = indices[firsts] - edges[blocks], selection.stop - edges[blocks]
    rows = zip(blocks.tolist(), starts.tolist(), stops.tolist(), strict=True)
    return [(block, slice(start, stop, selection.step)) for block, start, stop in rows]


def _cut(parts: Sequence[tuple[slice, ...]], blocks: Sequence[Array]) -> list[Array]:
    # Copies, so that the blocks can be freed.
    return [np.array(block[part]) for block, part in zip(blocks, parts, strict=True)]


def _assemble(summarise: Any, shapes: Sequence[tuple[int, ...]], groups: Sequence[Any]) -> Array:
    pieces = chain.from_iterable(groups)

    def nested(shape: tuple[int, ...]) -> Any:
        return [nested(shape[1:]) for _ in range(shape[0])] if shape else next(pieces)

    return np.asarray(summarise([np.block(nested(shape)) for shape in shapes]))


def after(array: Any, check: Any) -> Any:
    """Return a dask `array` whose middle block waits for `check`, so that computing runs it.

    If every block waited, dask would hold the sampled blocks in memory until the check was done.
    """
    import dask.array as da
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    name = f"raindown-checked-{tokenize(check.name)}"
    layer: dict[Any, Any] = {
        (name, *block): (array.name, *block) for block in product(*map(range, array.numblocks))
    }
    middle = tuple(count // 2 for count in array.numblocks)
    layer[name, *middle] = (_first, (array.name, *middle), (check.name,))
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[array, check])
    return da.Array(graph, name, array.chunks, meta=array._meta)


def _first(block: Array, _: object) -> Array:
    return block
