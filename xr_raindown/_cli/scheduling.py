"""Choose where the work runs, and show its progress."""

import io
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any

#: Computes a delayed write, with a progress bar.
Compute = Callable[[Any], None]


@contextmanager
def use_scheduler(scheduler: str) -> Iterator[Compute]:
    """Make `scheduler` dask's default inside the ``with`` block."""
    import dask

    if scheduler in ("threads", "synchronous"):
        with dask.config.set(scheduler=scheduler):
            yield _compute_locally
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
        if scheduler == "processes":
            # dask's plain process pool cannot share the lock that a NetCDF file needs.
            cluster = LocalCluster(
                host="127.0.0.1",
                # Without a dashboard it would still claim port 8787, which may be another's.
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.CRITICAL,
            )
            scheduler = cleanup.enter_context(cluster).scheduler_address
        cleanup.enter_context(Client(scheduler))
        try:
            yield _compute_on_cluster
        except KilledWorker as error:
            raise MemoryError(
                "Workers kept dying, most likely for lack of memory. Give them more, or set "
                "DASK_ARRAY__CHUNK_SIZE=32MiB for smaller chunks."
            ) from error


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
