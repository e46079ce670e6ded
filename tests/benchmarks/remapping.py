"""The speed, memory and agreement of `remap_mass`, beside xarray-regrid and exactextract.

``python -m tests.benchmarks.remapping 200`` prints the tables for grids of 200 cells a side.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import geopandas
import numpy as np
import shapely
import xarray as xr

from tests.benchmarks.timing import FIGURES, figure, race
from tests.helpers.builders import cordex, geographic, gridded, showers

#: Cells along each side of a grid.
SIDE = 1000


def _weights(side):
    """Return the seconds and the peak GB to remap one frame from a rotated grid, when warm."""
    pole = cordex(np.ones((1, 2, 2))).rotated_pole

    def remap(count):
        line = 0.04 * (np.arange(count) - count / 2)
        rain = geographic(np.ones((count, count), "f4"), line, line).rename(lat="rlat", lon="rlon")
        target = xr.Dataset(coords={"lat": 50.75 + 0.9 * line, "lon": 18 + 1.4 * line})
        began = time.perf_counter()
        rain.assign_coords(rotated_pole=pole).rain.remap_mass(target)
        return time.perf_counter() - began

    remap(8)
    seconds = remap(side)
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def _in_new_process(side):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_weights, side).result()


def _frames(steps, side):
    """Showers that repeat, since drawing each step would take longer than the race."""
    return np.resize(showers((10, side, side)), (steps, side, side))


def _regular(side, steps, ratio):
    import xarray_regrid  # noqa: F401  (registers .regrid)

    line = 0.04 * np.arange(side)
    rain = geographic(_frames(steps, side), 20 + line, line)
    new = np.arange(0.3, line[-1] - 0.3, 0.04 * ratio)
    target = xr.Dataset(coords={"lat": 20 + new, "lon": new})
    return {
        "ours": lambda: rain.rain.remap_mass(target).values,
        "peer": lambda: rain.regrid.conservative(target, latitude_coord="lat").values,
        "peer, no gaps": lambda: (
            rain.regrid.conservative(target, latitude_coord="lat", skipna=False).values
        ),
    }


def _catchments(side, steps):
    from exactextract import exact_extract
    from exactextract.raster import NumPyRasterSource

    rng, metres = np.random.default_rng(0), 1000.0 * side
    angles = np.linspace(0, 2 * np.pi, 500, endpoint=False)
    shapes = []
    for x, y in rng.uniform(0.1 * metres, 0.9 * metres, (100, 2)):
        waves = sum(np.sin(n * angles + rng.uniform(0, 7)) / n for n in range(2, 40))
        radii = metres * rng.uniform(0.01, 0.05) * np.exp(0.3 * waves)
        shapes.append(
            shapely.Polygon(np.c_[x + radii * np.cos(angles), y + radii * np.sin(angles)])
        )
    # An equal-area map, on which exactextract's shares of cells are true areas too.
    table = (
        geopandas.GeoDataFrame(geometry=shapes, crs=3035).translate(4e6, 2.5e6).to_frame("geometry")
    )
    rain = gridded(_frames(steps, side), km=1)
    rain = rain.assign_coords(y=2.5e6 + 1000 * rain.y.values[::-1], x=4e6 + 1000 * rain.x.values)
    rain = rain.rain.declare(crs=3035)
    # These are exactextract's fastest input and strategy. A DataArray takes it many times as long.
    extent = 4e6, 2.5e6, 4e6 + metres, 2.5e6 + metres
    bands = [NumPyRasterSource(frame, *extent, name=f"b{n}") for n, frame in enumerate(rain.values)]
    options = {"output": "pandas", "strategy": "raster-sequential"}
    return {
        "ours": lambda: rain.rain.remap_mass(table).values,
        "peer": lambda: exact_extract(bands, table, "mean", **options).values.T,
    }


def speed(side=SIDE):
    yield FIGURES
    (seconds, peak), (quarter, _) = _in_new_process(side), _in_new_process(side // 2)
    yield figure(
        f"Weights from {side**2:,} rotated cells to as many regular: seconds", seconds, "30"
    )
    yield figure("… peak memory of the process, GB", peak, "2")
    yield figure("… over the time for a quarter of the cells", seconds / quarter, "about 4")
    for name, ratio, steps in (("2.3 times as wide", 2.3, 100), ("0.7 times as wide", 0.7, 30)):
        times = race(_regular(side, steps, ratio), rounds=2)
        yield figure(f"{steps} steps of {side} x {side} to cells {name}: seconds", times["ours"])
        yield figure("… times xarray-regrid", times["peer"] / times["ours"], "1")
        yield figure(
            "… times xarray-regrid with `skipna=False`", times["peer, no gaps"] / times["ours"]
        )
    times = race(_catchments(side // 2, side), rounds=2)
    case = f"{side:,} steps of {side // 2} x {side // 2} over 100 catchments: seconds"
    yield figure(case, times["ours"])
    yield figure("… times exactextract", times["peer"] / times["ours"], "1")


def agreement(side=SIDE):
    yield "Peer", "Largest difference, over the mean rain"
    cases = {
        "xarray-regrid, regular grids": _regular(side // 5, 3, 2.3),
        "exactextract, 100 catchments": _catchments(side // 5, 3),
    }
    for name, rivals in cases.items():
        ours = rivals["ours"]()
        yield name, f"{np.abs(ours - rivals['peer']()).max() / ours.mean():.1e}"


if __name__ == "__main__":
    for table in (agreement, speed):
        for row in table(*map(int, sys.argv[1:])):
            print(*row, sep=" | ", flush=True)
