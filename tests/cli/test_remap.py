"""``raindown remap``, and the formats that hold only values."""

import dask
import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from shapely import box

from tests.helpers.builders import cordex, geographic, gridded, series, showers
from xr_raindown.cli import main

RAIN = geographic(showers((3, 4, 6)), 46.5 + np.arange(4), 350.5 + np.arange(6))
BASINS = geopandas.GeoDataFrame(
    {"name": ["a, upper", "b"]}, geometry=[box(-9, 47, -7.5, 48), box(-5, 49, -3, 50)], crs=4326
)


@pytest.fixture(autouse=True)
def files(in_an_empty_folder):
    RAIN.to_netcdf("in.nc")
    BASINS.to_file("basins.gpkg")


def run(command):
    assert main(command.split()) == 0


def test_polygons_give_a_table():
    run("remap in.nc out.csv --like basins.gpkg --coverage --min-coverage 0.9")
    table = pd.read_csv("out.csv", parse_dates=["time"])
    assert " ".join(table) == "time region area lat lon pr coverage units"
    written = table.set_index(["time", "region"]).to_xarray()
    expected = RAIN.rain.remap_mass(BASINS, min_coverage=0.9)
    assert_allclose(written.pr, expected, rtol=1e-6)
    assert_array_equal(written.time, RAIN.time)
    assert_allclose(written.coverage[0], [1, 0.5])
    assert set(table.units) == {"mm"}


def test_one_gauge_on_a_model_calendar_gives_a_table():
    series(np.ones(48), calendar="360_day", start="2001-02-29").to_netcdf("gauge.nc")
    run("coarsen gauge.nc out.csv --time 1D")
    assert pd.read_csv("out.csv").values.tolist()[1] == ["2001-02-30 00:00:00", 24, "mm"]


def test_a_geotiff_has_a_band_for_each_map_and_serves_as_a_grid():
    with dask.config.set({"array.chunk-size": "200B"}):
        run("downscale in.nc fine.tif --factor 2 --members 2 --seed 1")
    expected = RAIN.rain.cascade(2, members=2, seed=1)
    with rasterio.open("fine.tif") as file:
        assert (file.crs.to_epsg(), tuple(file.bounds)) == (4326, (-10, 46, -4, 50))
        assert_array_equal(file.read(), expected.values.reshape(6, 8, 12)[:, ::-1])
        assert file.descriptions[4] == "pr realization=1 time=2001-01-01T01:00:00"
        assert file.units[0] == "mm"
    run("remap in.nc out.nc --like fine.tif")
    assert_array_equal(xr.load_dataset("out.nc").pr[:, ::-2, ::2], RAIN)


@pytest.mark.filterwarnings("default::xr_raindown.RainWarning")
def test_a_projection_in_km_is_written_in_its_own_units(capfd):
    rain = gridded(showers((2, 4, 4))).transpose("x", "time", "y")
    rain[0, 0, 0] = np.nan
    rain.to_netcdf("radar.nc")
    run("remap radar.nc out.tif --like radar.nc --crs EPSG:32632 --like-crs EPSG:32632 --coverage")
    with rasterio.open("out.tif") as file:
        assert (file.crs.to_epsg(), tuple(file.bounds)) == (32632, (0, 0, 64_000, 64_000))
        assert_array_equal(file.read([1, 2]), rain.transpose("time", "y", "x")[:, ::-1])
        assert (file.descriptions[2][:8], file.read(3)[-1, 0]) == ("coverage", 0)
    run("coarsen radar.nc unplaced.tif --factor 2")
    assert "a GIS cannot place the GeoTIFF" in capfd.readouterr().err


def test_what_a_format_cannot_hold_is_refused(refusal):
    cordex(np.ones((2, 2, 2))).to_netcdf("rotated.nc")
    RAIN.assign_coords(lat=[1, 2, 3.2, 4.7]).to_netcdf("uneven.nc")
    gridded(np.ones((2, 2))).to_netcdf("plane.nc")
    for command, message in {
        "coarsen in.nc out.csv --factor 2": "is on a grid",
        "remap in.nc out.tif --like basins.gpkg": "has no grid",
        "coarsen rotated.nc out.tif --factor 1": "rotated pole",
        "coarsen uneven.nc out.tif --factor 1": "evenly spaced",
        "fit copula in.nc out.csv --factor 2": "could not be read back",
        "remap in.nc out.nc --like plane.nc": "Here that is --like-crs.",
        "remap plane.nc out.nc --like basins.gpkg": "Here that is --crs.",
    }.items():
        assert message in refusal(command)
