"""Choose where the work runs, and show its progress."""

import asyncio
import io
import logging
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any

from xr_raindown._cli import worker_warnings

#: Computes a delayed write, with a progress bar.
Compute = Callable[[Any], None]


@contextmanager
def use_scheduler(scheduler: str) -> Iterator[Compute]:
    """Make `scheduler` dask's default inside the ``with`` block."""
    import dask
    from dask.system import CPU_COUNT

    if scheduler in ("threads", "synchronous"):
        # After a failure, dask leaves the running tasks of its own pool to go on writing.
        pool = ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT)
        settings = {"pool": pool} if scheduler == "threads" else {}
        try:
            with dask.config.set(settings, scheduler=scheduler):
                yield _compute_locally
        finally:
            pool.shutdown(cancel_futures=True)
            _wait_for_zarr()
        return
    if scheduler != "processes" and ":" not in scheduler:
        raise ValueError(
            "--scheduler must be threads, synchronous, processes, or an address such as "
            f"tcp://127.0.0.1:8786, not {scheduler!r}."
        )
    if not find_spec("distributed"):
        raise ImportError(f"--scheduler {scheduler} needs the package's [distributed] extra.")
    from distributed import Client, KilledWorker, LocalCluster

    with ExitStack() as cleanup:
        cleanup.callback(_wait_for_zarr)
        if scheduler == "processes":
            # dask's plain process pool cannot share the lock that a NetCDF file needs.
            cluster = LocalCluster(
                host="127.0.0.1",
                # Without a dashboard it would still claim port 8787, which may be another's.
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.CRITICAL,
            )
            scheduler = cleanup.enter_context(cluster).scheduler_address
        client = cleanup.enter_context(Client(scheduler))
        cleanup.enter_context(worker_warnings.forwarded(client))
        try:
            yield _compute_on_cluster
        except KilledWorker as error:
            raise MemoryError(
                "Workers kept dying, most likely for lack of memory. Give them more, or set "
                "DASK_ARRAY__CHUNK_SIZE=32MiB for smaller chunks."
            ) from error


def _wait_for_zarr() -> None:
    """Wait for zarr's own thread, whose other writes go on after one has failed."""
    if "zarr" not in sys.modules:
        return
    from zarr.core.sync import sync

    async def other_tasks() -> None:
        while tasks := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.gather(*tasks, return_exceptions=True)

    sync(other_tasks())


def _compute_locally(job: Any) -> None:
    """Draw a bar on a terminal. A log gets only the bar's last state."""
    from dask.diagnostics.progress import ProgressBar

    log = io.StringIO()
    with ProgressBar(out=sys.stderr if sys.stderr.isatty() else log):
        job.compute()
    sys.stderr.write(log.getvalue().rpartition("\r")[2])


def _compute_on_cluster(job: Any) -> None:
    from distributed import progress

    job = job.persist()
    if sys.stderr.isatty():
        progress(job, notebook=False)
    job.compute()
