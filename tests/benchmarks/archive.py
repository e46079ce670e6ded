"""Stream archives through two workers of 2 GB each. It needs 25 GB of temporary disk."""

import logging
import shutil
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster

from tests.benchmarks.timing import FIGURES, figure
from tests.contract.strategies import storms
from tests.helpers import reference
from tests.helpers.builders import gridded, showers
from xr_raindown._cli.writing import zarr_job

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
            dashboard_address="127.0.0.1:0",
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


def _as_the_command(fine, store):
    zarr_job(fine, store).compute()


def _with_zarrs_defaults(fine, store):
    fine.to_zarr(store, **ZARR)


def _downscale(values, folder, write=_as_the_command, tile=64):
    # Left to itself, Zarr cuts the frames into tiles, which differ with the length.
    layout = {"pr": {"chunks": (32, tile, tile)}}
    gridded(values).to_zarr(f"{folder}/coarse.zarr", encoding=layout, **ZARR)
    figures, store = {}, Path(folder, "fine.zarr")
    with _measured(figures):
        coarse = xr.open_zarr(f"{folder}/coarse.zarr", consolidated=False)
        fine = coarse.rain.cascade(16, seed=1)
        write(fine, store)
    on_disk = sum(path.stat().st_size for path in store.rglob("*") if path.is_file())
    shutil.rmtree(store)
    return figures | {
        "bytes": fine.pr.nbytes,
        "pace": figures["seconds"] / fine.pr.size,
        "stored": on_disk / fine.pr.size,
    }


def _streaming(folder, chunk_size):
    with dask.config.set({"array.chunk-size": chunk_size}):
        small, large = (_downscale(showers((steps, 64, 64)), folder) for steps in (480, 4800))
    job = f"`cascade` to {large['bytes'] / 1e9:.0f} GB of Zarr, in chunks of {chunk_size}"
    yield figure(f"{job}: million values a second", 1e-6 / large["pace"], "100")
    yield figure("… bytes on disk for each value of 4", large["stored"])
    yield figure("… a worker's peak, GB", large["peak"] / 1e9, "2")
    yield figure("… restarts", large["restarts"], "0")
    for what, key in (("time for each value", "pace"), ("peak", "peak")):
        yield figure(
            f"… a tenth of the job: times the {what}", small[key] / large[key], "0.7 to 1.3"
        )


def _chain(folder):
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
    assert levels.return_level.notnull().all()
    job = f"`recorrelate`, `cascade` and `mevd_quantiles` through {fine.pr.nbytes / 1e9:.1f} GB"
    yield figure(f"{job}: seconds", figures["seconds"])
    yield figure("… a worker's peak, GB", figures["peak"] / 1e9, "2")
    yield figure("… restarts", figures["restarts"], "0")


def _graph():
    coords = {
        "time": xr.date_range("2001", periods=8760, freq="h"),
        "lat": np.linspace(90, -90, 721),
        "lon": 0.25 * np.arange(1440),
    }
    values = da.zeros((8760, 721, 1440), dtype="f4", chunks=(24, -1, -1))
    began = time.perf_counter()
    xr.DataArray(values, coords, attrs={"units": "m"}).rain.cascade(8, seed=1)
    return figure("The graph for a global hourly year: seconds", time.perf_counter() - began, "5")


def speed():
    yield FIGURES
    with tempfile.TemporaryDirectory() as folder:
        for chunk_size in ("32MiB", "128MiB"):
            yield from _streaming(folder, chunk_size)
        tiled = _downscale(showers((480, 64, 64)), folder, tile=16)
        job = "`cascade` to 2 GB of Zarr, from tiles of 16 x 16 cells: million values a second"
        yield figure(job, 1e-6 / tiled["pace"])
        yield from _chain(folder)
    yield _graph()


def encodings():
    """Compare the command's encoding with Zarr's own, on a day of radar repeated 40 times."""
    radar = reference.load_rain("radar_germany_hourly")[:, :896, :896].rain.coarsen_mass(16)
    hours = np.tile(radar.values.astype("f4"), (40, 1, 1))
    cases = {
        "German radar, mostly dry or missing": hours,
        "The same with 0.5 mm added, all wet": np.nan_to_num(hours) + 0.5,
        "Random showers": showers(hours.shape),
    }
    yield "Million values a second; bytes on disk for each", "The command", "Zarr's defaults"
    with tempfile.TemporaryDirectory() as folder:
        for name, values in cases.items():
            runs = [
                _downscale(values, folder, how) for how in (_as_the_command, _with_zarrs_defaults)
            ]
            yield name, *(f"{1e-6 / run['pace']:.0f}; {run['stored']:.2f}" for run in runs)
