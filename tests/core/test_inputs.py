"""Files as users have them."""

import os
import subprocess
import sys

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_raindown
from tests.helpers import products, reference
from tests.helpers.builders import (
    cordex,
    geographic,
    gridded,
    series,
    showers,
    times,
    unrotate,
    with_bounds,
)

#: What 1 mm in an hour is in each unit.
UNITS = {
    **dict.fromkeys(["mm", "kg m-2", "kg/m^2", "mm/hr", "mm h-1", "MM", "Millimeters"], 1),
    **dict.fromkeys(["mm/day", "mm d-1"], 24),
    **dict.fromkeys(["kg m-2 s-1", "kg m**-2 s**-1"], 1 / 3600),
    **dict.fromkeys(["m", "m of water equivalent"], 1e-3),
    "in": 1 / 25.4,
    "mm/3h": 3,
}


@pytest.mark.parametrize("units", UNITS)
def test_the_same_rain_in_any_unit(units):
    mm = showers((24, 4, 4), dtype="f8")
    rain = gridded(mm * UNITS[units], units)
    fine = rain.rain.cascade(4, seed=0)
    assert fine.attrs["units"] == units
    assert_allclose(fine / UNITS[units], gridded(mm).rain.cascade(4, seed=0), rtol=1e-4, atol=1e-4)
    is_rate = any(clock in units for clock in ("h-", "/h", "3h", "day", "d-", " s"))
    daily = rain.rain.coarsen_mass(time="1D")[0] / UNITS[units] * (24 if is_rate else 1)
    assert_allclose(daily, mm.sum(axis=0))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("product", products.PRODUCTS)
def test_products_downscale_and_come_back(product, lazy, tmp_path):
    make, name, facts, to_mm = products.PRODUCTS[product]
    mm = showers((48, 6, 8), dtype="f8")
    make(mm).to_netcdf(tmp_path / "in.nc")
    with xr.open_dataset(tmp_path / "in.nc", chunks={} if lazy else None) as opened:
        rain = opened.rain.declare(**facts) if facts else opened
        rain.rain.cascade(3, members=2, seed=0).to_netcdf(tmp_path / "out.nc")
        back = xr.load_dataset(tmp_path / "out.nc").rain.coarsen_mass(3)[name][1]
        xr.testing.assert_allclose(back.drop_vars("realization"), rain[name].compute(), atol=1e-9)
        if product != "MRMS":
            ordered = back.transpose("time", "lat", "lon") if product == "IMERG" else back
            assert_allclose(ordered * to_mm, mm, atol=1e-9)
            assert rain.rain.coarsen_mass(2, time="1D")[name].notnull().all()


@reference.needs_reference
@pytest.mark.parametrize(
    "name",
    [
        "eobs_iberia_djf",
        "gcm_quebec_360day",
        "gothenburg_radar_5min",
        "radar_brisbane_hourly",
        "radar_germany_daily",
        "rcm_iberia_djf_rcp85",
        "rcm_iberia_rotated_pole",
        "tmpa_oklahoma_3h",
    ],
)
def test_real_files_downscale_and_come_back(name):
    rain = reference.load(name).isel(time=slice(20))
    back = rain.rain.cascade(2, seed=0).rain.coarsen_mass(2)
    key = next(key for key in back.data_vars if back[key].ndim == 3)
    xr.testing.assert_allclose(back[key], rain[key].clip(0), rtol=1e-6, atol=0)
    xr.align(back[key], rain[key], join="exact")


@pytest.mark.parametrize(
    "values",
    [
        np.zeros((2, 3, 3)),
        np.full((2, 3, 3), np.nan),
        np.full((2, 3, 3), 4.0),
        np.full((2, 3, 3), 1e-42, "f4"),
        np.pad(np.full((1, 1, 1), 90.0), 1),
        np.ones((2, 1, 1)),
        np.ones((2, 1, 5)),
        showers((1, 3, 3)),
        showers((3, 3)),
        np.arange(18, dtype="i2").reshape(2, 3, 3),
        showers((2, 3, 3), dtype=">f4"),
    ],
)
@pytest.mark.parametrize("units", ["mm", "mm/day"])
@pytest.mark.parametrize("factor", [2, 10])
def test_degenerate_frames(values, units, factor):
    rain = gridded(values, units)
    fine = rain.rain.cascade(factor, seed=0)
    assert fine.notnull().sum() == rain.notnull().sum() * factor**2
    xr.testing.assert_allclose(fine.rain.coarsen_mass(factor), rain, rtol=1e-6, atol=1e-44)


def test_rounding_below_zero_is_dry():
    rain = gridded(np.array([[-1e-9, 1], [-0.1, 0]]))
    assert rain.rain.coarsen_mass(2).item() == 0.25
    assert (rain.rain.cascade(2, seed=0)[:, :2] == 0).all()


def test_packing_does_not_cut_off_peaks(tmp_path):
    encoding = {"pr": {"dtype": "i2", "scale_factor": 10 / 32767, "_FillValue": -32768}}
    gridded(np.pad([[10.0]], 1)).to_netcdf(tmp_path / "in.nc", encoding=encoding)
    fine = xr.load_dataset(tmp_path / "in.nc").rain.cascade(16, seed=0)
    fine.to_netcdf(tmp_path / "out.nc")
    assert xr.load_dataset(tmp_path / "out.nc").pr.max() == fine.pr.max() > 20
    with pytest.raises(ValueError, match="decode_cf"):
        xr.load_dataset(tmp_path / "in.nc", mask_and_scale=False).rain.coarsen_mass(3)


@pytest.mark.parametrize("lazy", [False, True])
def test_rotated_coordinates_agree_with_proj(lazy):
    rain = cordex(showers((2, 8, 10)))
    corners = np.zeros((8, 10, 4))
    rain = rain.assign(lat_vertices=(("rlat", "rlon", "vertex"), corners))
    rain.lat.attrs["bounds"] = "lat_vertices"
    rain = rain.chunk() if lazy else rain
    for result in (rain.rain.cascade(5, seed=0), rain.rain.coarsen_mass(2)):
        lat, lon = unrotate(result.rlat, result.rlon)
        assert_allclose(result.lat, lat, atol=1e-6)
        assert_allclose(result.lon, lon, atol=1e-6)
        north_east, _ = unrotate(result.rlat_bnds[:, 1], result.rlon_bnds[:, 1])
        assert_allclose(result.lat_vertices[..., 2], north_east, atol=1e-6)


def test_a_part_of_an_uneven_fine_grid_keeps_its_cells():
    rain = geographic(showers((5, 4), dtype="f8"), [90, 60, 40, 30, 25], [0, 1, 2, 3])
    fine = rain.rain.cascade(3, seed=0)
    xr.testing.assert_allclose(fine[:2:-1].rain.coarsen_mass(3), rain[:0:-1], rtol=1e-12)


def test_a_coarse_array_remembers_its_edges():
    rain = geographic(np.ones((4, 4)), [10, 20, 30, 40], [0, 2, 4, 6])
    xr.testing.assert_allclose(rain.rain.coarsen_mass(4).rain.cascade(4, seed=0).lat, rain.lat)


def test_unsorted_stamps_are_sorted():
    rain = gridded(showers((4, 2, 2)))
    xr.testing.assert_identical(rain[[2, 0, 3, 1]].rain.coarsen_mass(2), rain.rain.coarsen_mass(2))


def test_stamps_that_wander_by_seconds():
    rain = series(np.ones(24), freq="5min")
    jitter = np.random.default_rng(0).integers(-8, 9, 24) * np.timedelta64(1, "s")
    assert_array_equal(rain.assign_coords(time=rain.time + jitter).rain.coarsen_mass(time="1h"), 12)


def test_the_accessor_caches_nothing():
    rain = series(np.ones(24))
    assert rain.rain.coarsen_mass(time="1D") == 24
    rain.attrs["units"] = "mm/h"
    assert rain.rain.coarsen_mass(time="1D") == 1


def test_only_the_facts_that_are_needed_are_asked_for():
    rain = gridded(np.ones((1, 2, 2)))
    with pytest.raises(ValueError, match=r"one stamp.*declare\(interval="):
        rain.rain.coarsen_mass(time="1D")
    with pytest.warns(UserWarning, match=r"declare\(interval="):
        rain.assign_attrs(units="kg m-2 s-1").rain.cascade(2)
    del rain.attrs["units"]
    assert rain.rain.coarsen_mass(2) == 1
    with pytest.raises(ValueError, match=r"declare\(units="):
        rain.rain.cascade(2)


@pytest.mark.parametrize(
    ("rain", "message"),
    [
        (gridded(np.ones((2, 2))).rename(y="a", x="b"), r"declare\(y=\.\.\., x="),
        (gridded(np.ones((4, 2))).isel(y=[0, 2, 1, 3]), "sortby"),
        (gridded(np.ones((14, 2))).isel(y=np.r_[:5, 9:14]), "skips cells"),
        (gridded(np.ones((2, 2))).isel(y=slice(0)), "no data"),
        (geographic(np.ones((2, 2)), [100, 200], [0, 1]), "reads as latitude"),
        (
            with_bounds(gridded(np.ones((4, 2)), km=1).to_dataset(), "y", range(5)).isel(y=[0, 2]),
            "join up",
        ),
        (gridded(np.ones((2, 2)), "m s-1").assign_attrs(standard_name="wind_speed"), "wind_speed"),
        (products.wrf(np.ones((2, 2, 2))), "running_total=True"),
        (xr.Dataset({"a": ((), 1, {"units": "K"}), "b": ((), 1)}), r"no rain.*\['a', 'b'\]"),
    ],
)
def test_unusable_input(rain, message):
    with pytest.raises(ValueError, match=message):
        rain.rain.coarsen_mass(2)


def test_irregular_or_overlapping_steps():
    irregular = series(np.ones(5)).assign_coords(time=times(9, "30min")[[0, 2, 4, 6, 7]])
    with pytest.raises(ValueError, match=r"irregular.*declare\(interval="):
        irregular.rain.coarsen_mass(time="1D")
    with pytest.raises(ValueError, match="overlaps"):
        series(np.ones(5)).rain.declare(interval="1D").rain.coarsen_mass(time="1D")


def test_a_request_past_memory_is_refused():
    rain = gridded(np.ones((100, 200, 200), "f4"))
    with pytest.raises(MemoryError, match=r"16,000\.0 GB.*\.chunk\(\)"):
        rain.rain.cascade(100, members=100)
    assert rain.chunk().rain.cascade(100, members=2).nbytes == 320e9


def test_a_plain_array_is_refused():
    with pytest.raises(TypeError, match="Dataset or DataArray"):
        xr_raindown.cascade(np.ones((2, 2)), 2)


def test_threads_change_nothing():
    rain = gridded(showers((3, 40, 70)))
    results = []
    for workers in (1, 3):
        with dask.config.set(num_workers=workers):
            fine = rain.rain.cascade(16, seed=0)
            results.append((fine, fine.rain.coarsen_mass(4)))
    for one, several in zip(*results, strict=True):
        xr.testing.assert_identical(one, several)


def run_python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_import_stays_light():
    code = "import sys, xarray; before = set(sys.modules); import xr_raindown; "
    code += "heavy = {'numba', 'scipy', 'dask', 'pint', 'matplotlib', 'shapely', 'pyproj'}; "
    code += "print(heavy & (set(sys.modules) - before))"
    assert run_python(code) == "set()"


@pytest.mark.slow
def test_runs_on_threads_with_no_folder_for_a_cache():
    """The cascade is loaded from the cache first, since it takes ten times as long to compile."""
    code = """
import numba.core.caching, xr_raindown
threads = {"scheduler": "threads", "num_workers": 4}
rain = xr_raindown.samples.storm(size=32, steps=8).chunk(time=1)
fine = rain.rain.cascade(4).persist(**threads)
def refuse(self): raise PermissionError
numba.core.caching._CacheLocator.ensure_cache_path = refuse
back = fine.rain.coarsen_mass(4).compute(**threads)
from xr_raindown._coarsen.block_sums import _sum_blocks
print(bool(abs(back.pr - rain.pr).max() < 1e-4), _sum_blocks.stats.cache_path)
"""
    assert run_python(code, NUMBA_THREADING_LAYER="workqueue") == "True None"
