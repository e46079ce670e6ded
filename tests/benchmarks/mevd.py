"""Return levels: skill and speed."""

import time
import tracemalloc

import dask
import dask.array as da
import numpy as np
import xarray as xr

from tests.benchmarks.timing import FIGURES, figure, race
from tests.helpers import mevd_by_scipy, reference
from tests.helpers.builders import times
from tests.mevd.test_change_of_scale import figure_6
from tests.mevd.test_return_levels import analytic, weibull_years
from xr_raindown import samples


def oklahoma():
    tmpa = reference.load("tmpa_oklahoma_3h").pr.sel(time=slice("1998", "2015"))
    fit = tmpa.rain.fit_mevd(scale="point").isel(lat=1, lon=1)
    yield "Figure", "Here", "Zorzetto and Marani"
    for name, theirs in {"gamma0": 0.89, "beta0": 1.09, "epsilon": 26.5, "alpha": 0.23}.items():
        yield f"`{name}`", f"{fit[name].item():.3f}", theirs
    for scale in ("pixel", "point"):
        levels = fit.rain.mevd_quantiles([10, 100], scale=scale).return_level.values
        yield f"10-year and 100-year day, {scale} (mm)", _joined(levels, ".1f"), ""
    yield "Error of wet-day quantiles, before and after", _joined(figure_6(tmpa), ".0%"), ""


def _joined(values, form):
    return ", ".join(format(float(value), form) for value in values)


def skill():
    gauges, years = reference.load("gauges_germany_daily").pr, weibull_years(30, 2000)
    truth = analytic([10, 100])[:, None]
    yield "Method", "Gauges: error", "Gauges: bias", "Weibull years: bias", "90% intervals cover"
    for method in ("mevd", "smev", "gev"):
        unseen = gauges.rain.mevd_cross_validation(10, method=method, resamples=1000, seed=1)[0]
        found = years.rain.mevd_quantiles([10, 100], method=method, confidence=0.9, seed=1)
        covered = (found.return_level_lower < truth) & (truth < found.return_level_upper)
        yield (
            method.upper(),
            f"{unseen.mean():.3f}",
            f"{unseen.bias.mean():+.0%}",
            _joined((found / truth - 1).mean("station"), "+z.0%"),
            _joined(covered.mean("station"), ".0%"),
        )


def speed():
    record = samples.record(years=20, size=16).pr
    best = race({"ours": lambda: record.rain.mevd_quantiles([10, 100], scale="point")}, rounds=3)
    yield FIGURES
    yield figure("Point scale, 20 years of 3-hourly data: ms a pixel", best["ours"] / 0.256, "10")

    daily = weibull_years(30, 4000).astype("f4").assign_coords(time=times(30 * 365, "D"))
    ends = np.flatnonzero(np.diff(daily.time.dt.year)) + 1

    def loop():
        for cell in daily.values.T:
            mevd_by_scipy.levels(*mevd_by_scipy.yearly_weibull(np.split(cell, ends)), [10, 100])

    best = race({"peer": loop, "ours": lambda: daily.rain.mevd_quantiles([10, 100])}, rounds=3)
    yield figure("Pixel scale, 30 daily years: microseconds a cell", 1e6 * best["ours"] / 4000)
    yield figure("… times a NumPy and SciPy loop", best["peer"] / best["ours"], "20")
    days = samples.record(years=30, size=24).pr.rain.coarsen_mass(time="1D")
    yield from _growth("Pixel scale", days, 6)
    yield from _growth("Point scale", samples.record(years=20, size=10).pr, 6, scale="point")


def _growth(name, tile, copies, **options):
    """Time and memory under dask, on lazy copies of `tile` side by side."""
    found = []
    for count in (copies, copies, 10 * copies):
        blocks = [
            dask.delayed(np.copy)(tile.values, dask_key_name=f"tile-{n}") for n in range(count)
        ]
        data = da.concatenate([da.from_delayed(b, tile.shape, tile.dtype) for b in blocks], axis=-1)
        coords = {key: tile[key] for key in tile.dims[:-1]}
        coords["x"] = ("x", 25.0 * np.arange(data.shape[-1]), {"units": "km"})
        rain = xr.DataArray(data, coords, attrs=tile.attrs)

        def run(rain=rain):
            return rain.rain.mevd_quantiles([10, 100], **options).compute(scheduler="synchronous")

        began = time.perf_counter()
        run()
        seconds = time.perf_counter() - began
        tracemalloc.start()
        run()
        found.append((seconds, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    time_ratio, memory_ratio = np.divide(found[2], found[1])
    yield figure(f"{name} under dask, ten times the cells: times the time", time_ratio, "10")
    yield figure("… times the peak memory", memory_ratio, "1")
