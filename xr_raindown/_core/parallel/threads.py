"""Threads for in-memory arrays. Kernels are serial and release the GIL."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import pairwise

Spans = Iterator[tuple[int, int]]

#: Values below which starting threads costs more than it saves.
_MIN_VALUES_FOR_THREADS = 500_000


def thread_count() -> int:
    """Return the threads to use: dask's setting, else numba's, else every core."""
    import dask
    from dask.system import CPU_COUNT

    if dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded"):
        return 1
    chosen = dask.config.get("num_workers", None) or os.environ.get("NUMBA_NUM_THREADS")
    return max(1, int(chosen or CPU_COUNT))


def run_ranges(work: Callable[[Spans], object], count: int, threads: int, size: int) -> None:
    """Share `count` items, which touch `size` values in all, among threads.

    Each thread calls `work` once, with an iterator of the (start, stop) that fall to it.
    """
    if min(threads, count) <= 1 or size < _MIN_VALUES_FOR_THREADS:
        work(iter([(0, count)]))
        return
    # Each thread starts on a run of its own, so that no two fault in the same page of the
    # output. Dry items finish far sooner than wet ones, so it then helps with the others' runs.
    pieces = min(count, 32 * threads)
    spans = list(pairwise(count * piece // pieces for piece in range(pieces + 1)))
    runs = [
        deque(spans[pieces * n // threads : pieces * (n + 1) // threads]) for n in range(threads)
    ]

    def share(own: int) -> Spans:
        for take in (runs[own].popleft, *(run.pop for run in runs)):
            with suppress(IndexError):
                while True:
                    yield take()

    with ThreadPoolExecutor(threads - 1) as pool:
        jobs = [pool.submit(work, share(own)) for own in range(1, threads)]
        work(share(0))
        for job in jobs:
            job.result()


def run_items(work: Callable[[int], object], count: int, threads: int, size: int) -> None:
    """Do as `run_ranges`, for work that takes one item and keeps no buffers between them."""

    def each(spans: Spans) -> None:
        for span in spans:
            for item in range(*span):
                work(item)

    run_ranges(each, count, threads, size)
