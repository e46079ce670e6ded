import numpy as np
import pytest
import xarray as xr

from tests.cli.files import rain, run


@pytest.mark.filterwarnings("ignore:The data type .* does not have a Zarr V3 specification")
@pytest.mark.parametrize("target", ["out.nc", "out.zarr"])
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_either_zarr_in_and_either_format_out(zarr_format, target):
    data = rain().assign_attrs(source={"run": 1}, final=True, note=None, sizes=[1, 2])
    data = data.assign_coords(label=("time", ["a", "bb", "c"]), good=("time", [True, False, True]))
    data["level"] = ("time", np.arange(3, dtype=">f4"))
    data["name"] = ("time", np.array(["a", "bb", "c"], object))
    chunks = {"pr": {"chunks": (2, 3, 4)}, "time": {"chunks": (2,)}, "level": {"chunks": (1,)}}
    data.to_zarr("in.zarr", zarr_format=zarr_format, encoding=chunks, consolidated=False)
    written = run(f"coarsen in.zarr {target} --factor 2", target)
    xr.testing.assert_equal(written, data.rain.coarsen_mass(2))


@pytest.mark.parametrize("suffix", ["tsv", "XLSX", "Grib2", "parquet", "nc.gz", "zarr.zip", "png"])
def test_a_suffix_of_another_format_is_refused_before_any_work(suffix, refusal):
    assert ".nc for NetCDF, or in .zarr" in refusal(f"coarsen absent.nc out.{suffix} --factor 2")


@pytest.mark.parametrize("target", ["out", "out.nc4", "out.cdf", "out.h5", "out.v2", "out.ZARR"])
def test_other_suffixes_are_written(target):
    rain().to_netcdf("in.nc")
    xr.testing.assert_equal(run(f"coarsen in.nc {target} --factor 1", target).pr, rain().pr)
