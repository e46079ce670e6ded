"""The result is a Dataset that the methods take, and that can be saved."""

import numpy as np
import pytest
import xarray as xr

from tests.read_gauges.tables import read, read_gauges
from xr_raindown import samples
from xr_raindown._core.rain.describe import describe
from xr_raindown._core.space.sites import Sites

TABLE = """id,name,lat,lon,time,rain (mm)
    007,São Tomé,0.3,6.7,2020-01-31 22:00Z,1
    007,São Tomé,0.3,6.7,2020-01-31 23:00Z,
    =B,Príncipe,1.6,7.4,2020-01-31 23:00Z,2"""


@pytest.mark.parametrize("stamp", [None, "end"])
def test_it_survives_netcdf_and_zarr(stamp, tmp_path):
    gauges = read(TABLE, stamp=stamp)
    gauges.to_netcdf(tmp_path / "a.nc")
    gauges.to_zarr(tmp_path / "a.zarr")
    for name, engine in (("a.nc", "netcdf4"), ("a.zarr", "zarr")):
        back = xr.load_dataset(tmp_path / name, engine=engine).set_coords(list(gauges.coords))
        xr.testing.assert_identical(back, gauges)


@pytest.mark.parametrize(("stamp", "start"), [(None, 22), ("start", 22), ("end", 21)])
def test_methods_find_its_steps_and_places_with_no_warning(stamp, start):
    gauges = read(TABLE, stamp=stamp)
    for rain in (gauges, gauges.pr):
        field = describe(rain)
        assert (field.steps.start // 3600 % 24).tolist() == [start, start + 1]
        assert field.steps.lengths.tolist() == [3600, 3600]
        np.testing.assert_array_equal(Sites.of(field).geographic(), [[0.3, 1.6], [6.7, 7.4]])


def test_days_from_a_table_equal_those_from_the_dataset_that_it_came_from():
    hourly = samples.hourly_gauges(years=1, count=2).pr.isel(time=slice(240))
    days = read_gauges(hourly.to_pandas(), units="mm").rain.coarsen_mass(time="1D")
    assert days.pr.sum() > 0
    np.testing.assert_allclose(days.pr, hourly.values.reshape(10, 24, 2).sum(axis=1), rtol=1e-6)
