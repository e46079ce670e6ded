import json
from pathlib import Path

import dask.array as da
import numcodecs
import numpy as np
import pytest
import xarray as xr

from tests.cli.files import rain, run
from xr_raindown._cli.encodings import for_zarr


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


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_zarr_chunk_is_plain_blosc_and_holds_every_bit(dtype):
    data = rain().astype(dtype)
    data.pr[0, 0, 0] = np.nan
    data.to_netcdf("in.nc")
    run("downscale in.nc out.zarr --factor 2 --seed 1", "out.zarr")
    layout, codec = json.loads(Path("out.zarr/pr/zarr.json").read_text())["codecs"]
    assert (layout["name"], codec["name"]) == ("bytes", "blosc")
    assert codec["configuration"]["cname"] == "lz4"
    assert codec["configuration"]["typesize"] == data.pr.dtype.itemsize
    stored = numcodecs.Blosc().decode(Path("out.zarr/pr/c/0/0/0").read_bytes())
    assert stored == data.rain.cascade(2, seed=1).pr.values.tobytes()


def test_a_zarr_chunk_that_is_all_missing_is_stored():
    (rain() * np.nan).assign(pr=lambda data: data.pr.assign_attrs(units="mm")).to_netcdf("in.nc")
    assert run("coarsen in.nc out.zarr --factor 2", "out.zarr").pr.isnull().all()
    assert Path("out.zarr/pr/c/0/0/0").exists()


@pytest.mark.parametrize(("size", "is_blosc"), [(2**29 - 5, True), (2**29 - 4, False)])
def test_blosc_is_not_given_a_chunk_that_is_too_large_for_it(size, is_blosc):
    data = xr.Dataset({"pr": ("x", da.zeros(size, dtype="f4", chunks=-1))})
    assert (data.nbytes <= numcodecs.blosc.MAX_BUFFERSIZE) == is_blosc
    assert ("compressors" in for_zarr(data).pr.encoding) == is_blosc
