"""Speed and memory beside the peers:  python -m tests.benchmarks.cascade_speed"""

import os
import subprocess
import sys
import tempfile
import tracemalloc

import dask
import numpy as np
from pysteps.downscaling import rainfarm

from tests.benchmarks.timing import race, report
from tests.builders import gridded
from xr_raindown import samples


def cascade(name, values):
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
    print(f"{name}: RainFARM {times['peer']:.2f} s, cascade {times['one']:.3f} s")
    report("  cascade, times RainFARM", times["peer"] / times["one"], "at least 25")
    report("  two threads, times one", times["one"] / times["two"], "at least 1.6")
    tracemalloc.start()
    size = ours(2).nbytes
    report(
        "  peak memory over the output", tracemalloc.get_traced_memory()[1] / size, "at most 1.5"
    )
    tracemalloc.stop()


def coarsen():
    fine = gridded(np.random.default_rng(0).random((48, 1024, 1024), "f4"))
    times = race(
        {"peer": lambda: fine.coarsen(y=8, x=8).mean(), "ours": lambda: fine.rain.coarsen_mass(8)}
    )
    report("coarsen_mass, times xarray's coarsen", times["peer"] / times["ours"], "at least 8")


def cold(setup, statement):
    code = f"from time import time; {setup}; t = time(); {statement}; print(time() - t)"
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        return float(subprocess.check_output([sys.executable, "-c", code], env=environment))


def main():
    rng = np.random.default_rng(0)
    cascade("White noise, all wet", rng.gamma(0.7, 2, (32, 64, 64)) + 0.1)
    storm = samples.storm(size=1024, steps=32).rain.coarsen_mass(16)
    cascade("Synthetic storm, all wet", storm.pr.values + 0.5)
    coarsen()
    imports = [cold("import xarray", "import xr_raindown") for _ in range(3)]
    report("import, seconds beyond xarray's", min(imports), "under 0.3")
    setup = "import xr_raindown as r; rain = r.samples.storm(size=16)"
    report("first cascade, seconds", cold(setup, "rain.rain.cascade(16)"), "under 15")
    report("first coarsen_mass, seconds", cold(setup, "rain.rain.coarsen_mass(4)"), "under 15")


if __name__ == "__main__":
    main()
