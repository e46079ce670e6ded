"""Stream archives through two workers of 2 GB each.

Run ``python -m tests.benchmarks.archive [downscale] [chain] [graph]``. It needs 25 GB of
temporary disk.
"""

import logging
import os
import sys
import tempfile
import time
from contextlib import contextmanager

import dask
import dask.array as da
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster

from tests.benchmarks.timing import report
from tests.builders import gridded, showers
from tests.contract.strategies import storms

ZARR = {"mode": "w", "consolidated": False}


def _peak_bytes():
    """This process's own peak. getrusage would start from that of its parent."""
    with open("/proc/self/status") as status:
        return 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))


@contextmanager
def _measured(figures):
    """Time a job on new, warm workers, and note their peak memory and their restarts."""
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit="2GB",
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster) as client,
    ):
        workers = set(client.run(_warm_up))
        began = time.perf_counter()
        yield
        figures["seconds"] = time.perf_counter() - began
        peaks = client.run(_peak_bytes)
        figures.update(peak=max(peaks.values()), restarts=len(set(peaks) - workers))


def _warm_up():
    import zarr  # noqa: F401

    gridded(showers((1, 4, 4))).rain.cascade(16, seed=0)


def _downscale(steps, folder):
    gridded(showers((steps, 64, 64))).to_zarr(f"{folder}/coarse.zarr", **ZARR)
    figures = {}
    with _measured(figures):
        coarse = xr.open_zarr(f"{folder}/coarse.zarr", consolidated=False).chunk(time=32)
        fine = coarse.rain.cascade(16, seed=1)
        fine.to_zarr(f"{folder}/fine.zarr", **ZARR)
    return figures | {"bytes": fine.pr.nbytes, "pace": figures["seconds"] / fine.pr.size}


def downscale(folder):
    with dask.config.set({"array.chunk-size": os.environ.get("DASK_ARRAY__CHUNK_SIZE", "32MiB")}):
        small, large = (_downscale(steps, folder) for steps in (480, 4800))
    report("downscale to Zarr: GB", large["bytes"] / 1e9, ">= 20")
    report("  million values a second", 1e-6 / large["pace"], "")
    report("  peak GB of a worker", large["peak"] / 1e9, "< 2")
    report("  restarts", large["restarts"], "0")
    report("  time per value at a tenth, over that", small["pace"] / large["pace"], "0.7 to 1.3")
    report("  peak at a tenth, over that", small["peak"] / large["peak"], "0.7 to 1.3")


def chain(folder):
    control, observed = (
        gridded(storms((1461, 21, 21), seed).astype("f4"), freq="D") for seed in (0, 1)
    )
    model = control[:730].rain.fit_recorrelation(observed[:730], updates=1, ridge=0.01)
    control.to_zarr(f"{folder}/daily.zarr", encoding={"pr": {"chunks": (1, 21, 21)}}, **ZARR)
    figures = {}
    with _measured(figures):
        rain = xr.open_zarr(f"{folder}/daily.zarr", consolidated=False)
        fine = rain.rain.recorrelate(model=model).rain.cascade(16, members=16, seed=1)
        levels = fine.rain.mevd_quantiles([10, 100]).compute()
    report("recorrelate, cascade, mevd_quantiles: intermediate GB", fine.pr.nbytes / 1e9, ">= 10")
    report("  seconds", figures["seconds"], "")
    report("  peak GB of a worker", figures["peak"] / 1e9, "< 2")
    report("  restarts", figures["restarts"], "0")
    report("  share of cells with a level", float(levels.return_level.notnull().mean()), "1")


def graph(_):
    coords = {
        "time": xr.date_range("2001", periods=8760, freq="h"),
        "lat": np.linspace(90, -90, 721),
        "lon": 0.25 * np.arange(1440),
    }
    values = da.zeros((8760, 721, 1440), dtype="f4", chunks=(24, -1, -1))
    began = time.perf_counter()
    xr.DataArray(values, coords, attrs={"units": "m"}).rain.cascade(8, seed=1)
    report("graph of a global hourly year: seconds", time.perf_counter() - began, "< 5")


if __name__ == "__main__":
    for job in (graph, downscale, chain):
        if job.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch:
                job(scratch)
