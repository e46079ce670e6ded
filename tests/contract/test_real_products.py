"""Real products, exactly as their users had them, with the calls that the manual lists."""

import numpy as np
import pytest
import xarray as xr

from tests.helpers import reference
from xr_raindown import RunningTotalWarning

pytestmark = [pytest.mark.slow, reference.needs_reference]

#: For each file: the rain's name in a result, and what must be declared.
PRODUCTS = {
    "era5_land.nc": ("tp", {"restart": "1D"}),
    "era5_old_layout.nc": ("tp", {}),
    "arpege.grib": ("tp", {"running_total": True}),
    "wrf.nc": ("pr", {"variable": ["RAINC", "RAINNC"], "running_total": True, "spacing": 30}),
    "mrms_72h.grib2": ("unknown", {"units": "mm", "interval": "72h", "missing": [-1, -3]}),
    "imerg.HDF5": ("precipitation", {}),
    "sitter_rain.nc": ("RhiresD", {}),
}


def opened(name, **options):
    if "grib" in name:
        options |= {"indexpath": "", "decode_timedelta": True}
    if "HDF5" in name:
        options["group"] = "Grid"
    return xr.open_dataset(reference.ROOT / "data" / "products" / name, **options)


def declared(name, **options):
    with opened(name, **options) as dataset:
        facts = PRODUCTS[name][1]
        return (dataset.rain.declare(**facts) if facts else dataset).load()


@pytest.mark.parametrize("name", PRODUCTS)
def test_downscales_and_comes_back(name, tmp_path):
    rain = declared(name).rain.coarsen_mass(10 if "mrms" in name else 2, boundary="trim")
    rain.rain.cascade(3, seed=1).to_netcdf(tmp_path / "fine.nc")
    back = xr.load_dataset(tmp_path / "fine.nc").rain.coarsen_mass(3)
    key = PRODUCTS[name][0]
    np.testing.assert_allclose(back[key], rain[key], rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize("chunks", [None, {}])
def test_the_totals_of_the_reference_notes(chunks):
    def daily(name):
        return declared(name, chunks=chunks).rain.coarsen_mass(time="1D")

    assert daily("era5_land.nc").tp.mean() == pytest.approx(0.995e-3, abs=0.5e-6)
    assert daily("arpege.grib").tp.mean() == pytest.approx(7.25, abs=0.005)
    assert daily("era5_old_layout.nc").time[0] == np.datetime64("2019-12-31")
    with opened("wrf.nc") as wrf:
        rise = (wrf.RAINC + wrf.RAINNC).diff("Time").values
    np.testing.assert_allclose(declared("wrf.nc", chunks=chunks).pr, rise, atol=1e-7)


def test_mrms_ends_at_its_stamp():
    bounds = declared("mrms_72h.grib2").rain.coarsen_mass(100).time_bnds
    np.testing.assert_array_equal(bounds, np.array(["2022-05-29T23", "2022-06-01T23"], "M8[ns]"))


@pytest.mark.parametrize("chunks", [-1, 5])
@pytest.mark.parametrize("name", ["era5_land.nc", "arpege.grib"])
def test_undeclared_totals_are_noticed(name, chunks):
    with opened(name) as dataset, pytest.warns(RunningTotalWarning):
        dataset.load().chunk(chunks).rain.coarsen_mass(2, boundary="trim").compute()
