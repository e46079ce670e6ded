"""The speed and memory of the cascade and of coarsening, beside the peers."""

import os
import subprocess
import sys
import tempfile
import tracemalloc

import dask
import numpy as np
from pysteps.downscaling import rainfarm

from tests.benchmarks.timing import FIGURES, figure, race
from tests.helpers import reference
from tests.helpers.builders import gridded
from xr_raindown import samples


def _cascade(name, values):
    coarse = gridded(values.astype("f4"))

    def ours(threads, factor=16):
        with dask.config.set(num_workers=threads):
            return coarse.rain.cascade(factor, seed=1)

    times = race(
        {
            "peer": lambda: [rainfarm.downscale(field, 16) for field in coarse.values],
            "one": lambda: ours(1),
            "two": lambda: ours(2),
        }
    )
    yield figure(f"`cascade` on {name}: seconds", times["one"])
    yield figure(
        "… times RainFARM without smoothing", times["peer"] / times["one"], "50 (Xeon: 30)"
    )
    yield figure("… two threads, times one", times["one"] / times["two"], "1.6")
    tracemalloc.start()
    size = ours(2).nbytes
    yield figure("… peak memory over the output", tracemalloc.get_traced_memory()[1] / size, "1.5")
    tracemalloc.stop()


def _against_rainfarm(factor):
    size = round(1024 / factor)
    coarse = gridded((np.random.default_rng(0).gamma(0.7, 2, (32, size, size)) + 0.1).astype("f4"))
    rivals = {
        "peer": lambda: [rainfarm.downscale(field, factor) for field in coarse.values],
        "ours": lambda: coarse.rain.cascade(factor, seed=1),
    }
    times = race(rivals, 2)
    ratio = times["peer"] / times["ours"]
    return figure(f"`cascade` at factor {factor}, times RainFARM", ratio, "30 (Xeon: 20)")


def _mostly_dry():
    radar = reference.load_rain("radar_germany_hourly")[:, :896, :896].astype("f4")
    dry = radar.rain.coarsen_mass(16)
    wet = dry.copy(data=np.random.default_rng(0).gamma(0.7, 2, dry.shape).astype("f4") + 0.1)
    times = race({"dry": lambda: dry.rain.cascade(16), "wet": lambda: wet.rain.cascade(16)}, 15)
    return figure("German hourly radar, times the all-wet rate", times["wet"] / times["dry"], "2")


def _coarsen():
    fine = gridded(np.random.default_rng(0).random((48, 1024, 1024), "f4"))
    times = race(
        {"peer": lambda: fine.coarsen(y=8, x=8).mean(), "ours": lambda: fine.rain.coarsen_mass(8)}
    )
    return figure("`coarsen_mass`, times xarray's `coarsen`", times["peer"] / times["ours"], "8")


def _cold(setup, statement):
    code = f"from time import time; {setup}; t = time(); {statement}; print(time() - t)"
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        return float(subprocess.check_output([sys.executable, "-c", code], env=environment))


def speed():
    yield FIGURES
    yield from _cascade("white noise", np.random.default_rng(0).gamma(0.7, 2, (32, 64, 64)) + 0.1)
    storm = samples.storm(size=1024, steps=32).rain.coarsen_mass(16)
    yield from _cascade("a synthetic storm", storm.pr.values + 0.5)
    yield from map(_against_rainfarm, (5, 10, 12, 25, 31))
    yield _mostly_dry()
    yield _coarsen()
    imports = [_cold("import xarray", "import xr_raindown") for _ in range(3)]
    yield figure("`import xr_raindown` after xarray: seconds", min(imports), "0.3")
    setup = "import xr_raindown as r; rain = r.samples.storm(size=16)"
    for call in ("cascade", "coarsen_mass"):
        seconds = min(_cold(setup, f"rain.rain.{call}(16)") for _ in range(2))
        yield figure(f"First `{call}`, with an empty cache: seconds", seconds, "15")
