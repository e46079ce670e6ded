"""Threads for in-memory arrays. Kernels are serial and release the GIL."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

#: Values below which starting threads costs more than it saves.
_WORTH_THREADS = 500_000


def thread_count() -> int:
    """Return the threads to use: dask's setting, else numba's, else every core."""
    import dask
    from dask.system import cpu_count

    if dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded"):
        return 1
    chosen = dask.config.get("num_workers", None) or os.environ.get("NUMBA_NUM_THREADS")
    return max(1, int(chosen or cpu_count()))


def run_ranges(work: Callable[[int, int], object], count: int, threads: int, size: int) -> None:
    """Call ``work(start, stop)`` over `count` items, which touch `size` values in all."""
    if min(threads, count) <= 1 or size < _WORTH_THREADS:
        work(0, count)
        return
    # Several ranges for each thread, because dry items finish far sooner than wet ones.
    pieces = min(count, 4 * threads)
    edges = [count * piece // pieces for piece in range(pieces + 1)]
    with ThreadPoolExecutor(threads) as pool:
        for job in [pool.submit(work, *span) for span in pairwise(edges)]:
            job.result()
