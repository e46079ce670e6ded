"""Apply a kernel that treats each cell on its own, to in-memory or lazy variables."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.parallel.chunking import plan_chunks
from xr_raindown._core.parallel.threads import Spans, run_ranges, thread_count
from xr_raindown._core.rain.values import read_only
from xr_raindown._core.types import Array


def per_cell(
    kernel: Callable[..., None],
    inputs: Sequence[tuple[xr.Variable, Sequence[Hashable]]],
    outputs: Sequence[Mapping[Any, int]],
    constants: Sequence[object] = (),
    cost: int = 1000,
) -> tuple[xr.Variable, ...]:
    """Call ``kernel(*inputs, *outputs, *constants)`` on float64 arrays of (cell, *core).

    Each input comes with its core dimensions, and each output is given by the sizes of its
    own. All other dimensions broadcast. `cost` is the work for a cell, in values touched.
    """
    lazy = any(variable.chunks is not None for variable, _ in inputs)
    threads = 1 if lazy else thread_count()
    ranks = [len(core) for _, core in inputs]
    shapes = [tuple(sizes.values()) for sizes in outputs]

    def run(*arrays: Array) -> Any:
        split = [
            (a.shape[: a.ndim - n], a.shape[a.ndim - n :])
            for a, n in zip(arrays, ranks, strict=True)
        ]
        cells = np.broadcast_shapes(*(lead for lead, _ in split))
        count = math.prod(cells)
        flat = [
            read_only(np.broadcast_to(array, cells + core), np.dtype(float)).reshape(count, *core)
            for array, (_, core) in zip(arrays, split, strict=True)
        ]
        made = [np.empty((count, *shape)) for shape in shapes]

        def work(spans: Spans) -> None:
            for start, stop in spans:
                kernel(*(array[start:stop] for array in (*flat, *made)), *constants)

        run_ranges(work, count, threads, size=count * cost)
        results = tuple(array.reshape(cells + array.shape[1:]) for array in made)
        return results if len(results) > 1 else results[0]

    variables = _rechunked(inputs, shapes) if lazy else [variable for variable, _ in inputs]
    results = xr.apply_ufunc(
        run,
        *variables,
        input_core_dims=[core for _, core in inputs],
        output_core_dims=[list(sizes) for sizes in outputs],
        dask="parallelized",
        output_dtypes=[float] * len(outputs),
        dask_gufunc_kwargs={"output_sizes": {k: v for sizes in outputs for k, v in sizes.items()}},
        keep_attrs=False,
    )
    return results if isinstance(results, tuple) else (results,)


def _rechunked(
    inputs: Sequence[tuple[xr.Variable, Sequence[Hashable]]], shapes: Sequence[tuple[int, ...]]
) -> list[xr.Variable]:
    """Make core dimensions whole, and give all inputs the same chunks of cells."""
    chunks: dict[Hashable, tuple[int, ...]] = {}
    for variable, core in sorted(inputs, key=lambda pair: pair[0].chunks is None):
        for dim, size in variable.sizes.items():
            if dim not in core:
                chunks.setdefault(dim, variable.chunksizes.get(dim, (size,)))
    sizes = [math.prod(variable.sizes[dim] for dim in core) for variable, core in inputs]
    cell_bytes = 8 * max(sum(sizes), sum(map(math.prod, shapes)))
    planned = dict(zip(chunks, plan_chunks(list(chunks.values()), cell_bytes), strict=True))
    return [
        v.chunk({dim: -1 if dim in core else planned[dim] for dim in v.dims}) for v, core in inputs
    ]
