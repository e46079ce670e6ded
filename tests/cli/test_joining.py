from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.cli.files import message, rain, read, run, write_grib
from tests.helpers import reference


def packed(top):
    return {"dtype": "i2", "scale_factor": top / 65000, "add_offset": top / 2, "_FillValue": -32767}


@pytest.mark.parametrize("target", ["out.nc", "out.zarr"])
@pytest.mark.parametrize("later", [packed(50), {}])
def test_files_with_their_own_packing(later, target):
    data = rain(2)
    data.pr[0], data.pr[1] = 2, 50
    data.isel(time=[0]).to_netcdf("a.nc", encoding={"pr": packed(2)})
    data.isel(time=[1]).to_netcdf("b.nc", encoding={"pr": later})
    written = run(f"subpixel a.nc b.nc {target} --factor 4 --depths 1", target)
    np.testing.assert_allclose(written.pr, data.pr, atol=0.001)


HOUR = np.timedelta64(1, "h")


def write_forecast(name, days, steps):
    """The first cell holds 100 times the day plus the step."""
    write_grib(name, *(message(100 * d + s, s, dataDate=20200100 + d) for d in days for s in steps))


@pytest.mark.parametrize(
    ("files", "dims"),
    [
        ([([1], [6]), ([1], [0]), ([1], [1]), ([1], [3])], ("step",)),
        ([([1], [6, 9]), ([1], [1, 2, 3]), ([1], [12])], ("step",)),
        ([([2], [1, 2]), ([1], [1, 2])], ("time", "step")),
        ([([2], [1]), ([1], [2]), ([1], [1]), ([2], [2])], ("time", "step")),
        ([([1, 3], [1, 2]), ([2], [2, 3]), ([1], [6])], ("time", "step")),
        ([([3], [0]), ([1], [0]), ([2], [0])], ("time",)),
        ([([2, 4], [6]), ([1, 3], [6])], ("time",)),
    ],
)
@pytest.mark.parametrize("as_netcdf", [False, True])
def test_forecast_files_give_what_one_file_of_them_all_gives(files, dims, as_netcdf):
    names = [f"part{number}" for number in range(len(files))]
    with open("whole", "wb") as whole:
        for name, (days, steps) in zip(names, files, strict=True):
            write_forecast(name, days, steps)
            whole.write(Path(name).read_bytes())
            if as_netcdf:
                read(name).to_netcdf(name)
    joined = read(*names)
    xr.testing.assert_equal(joined, read("whole"))
    assert joined.valid_time.dims == dims
    assert joined.time.standard_name == "forecast_reference_time"
    assert joined.tp.GRIB_stepType == "accum"


def test_a_run_that_spans_two_files():
    write_grib(
        "a", *(message(d + s, s, dataDate=20200100 + d) for d, s in [(1, 1), (1, 2), (2, 1)])
    )
    write_grib(
        "b", *(message(d + s, s, dataDate=20200100 + d) for d, s in [(2, 2), (3, 1), (3, 2)])
    )
    np.testing.assert_array_equal(read("b", "a").tp[..., 0, 0], [[2, 3], [3, 4], [4, 5]])
    write_grib("c", message(9, 1))
    with pytest.raises(ValueError, match="different values of 'tp'"):
        read("a", "c")


def test_members_in_separate_files_are_not_taken_for_steps():
    for number in (1, 2):
        write_grib(
            f"m{number}", message(1, number, productDefinitionTemplateNumber=11, number=number)
        )
    with pytest.raises(ValueError, match="cannot be joined"):
        read("m1", "m2")


@pytest.mark.filterwarnings("ignore:In a future version, xarray will not decode:FutureWarning")
def test_steps_stored_as_numbers_in_their_own_units():
    for name, step, units in (("a", 1, "hours"), ("b", 30, "minutes")):
        rain(1).isel(time=0).assign_coords(
            time=(
                (),
                np.datetime64("2020-01-01", "ns"),
                {"standard_name": "forecast_reference_time"},
            ),
            step=((), step, {"units": units}),
        ).to_netcdf(name)
    np.testing.assert_array_equal(read("a", "b").step / HOUR, [0.5, 1])


def test_one_file_for_each_step_of_a_running_total():
    for step in (12, 0, 6):
        write_grib(f"f{step}.grib2", message(step, step))
    options = "--factor 2 --running-total --time-axis valid_time"
    written = run(f"coarsen f*.grib2 out.nc {options}")
    np.testing.assert_allclose(written.tp[-2:], 6, rtol=1e-5)


def test_step_types_that_differ(refusal):
    write_grib("a", message(1, 1))
    read("a").tp.assign_attrs(GRIB_stepType="avg").to_netcdf("b")
    assert "GRIB_stepType 'avg' and 'accum'" in refusal("coarsen a b out.nc --factor 2")


def test_steps_that_lengthen():
    ends = pd.Timestamp("2020-01-01") + np.array([1, 2, 3, 6, 9]) * HOUR
    data = rain(5).assign_coords(time=ends)
    for name, steps, interval in (("a", slice(3), "1h"), ("b", slice(3, 5), "3h")):
        part = data.isel(time=steps).rain.declare(interval=interval, stamp="end")
        part.assign_attrs(frequency=interval).to_netcdf(name)
    joined = read("b", "a")
    lengths = np.diff(joined[joined.time.attrs["bounds"]]).ravel() / HOUR
    np.testing.assert_array_equal(lengths, [1, 1, 1, 3, 3])
    assert not {"frequency", "raindown_interval"} & {*joined.attrs, *joined.time.attrs}


@pytest.mark.parametrize(
    ("first", "second", "encoding"),
    [
        ({"valid_range": [0.0, 10.0]}, {"valid_range": [0.0, 50.0]}, {}),
        ({"valid_max": 10.0}, {}, {}),
        ({"valid_max": np.int16(100)}, {"valid_max": np.int16(200)}, {"scale_factor": 0.1}),
        ({"valid_max": 10.0}, {"valid_max": 20.0}, {"scale_factor": 0.1}),
    ],
)
def test_each_file_keeps_its_own_valid_range(first, second, encoding):
    pr = rain(2).pr
    pr[:], pr[:, 0, 0] = 10, 20
    encoding = {"pr": encoding and {"dtype": "i2", "_FillValue": -1, **encoding}}
    pr[:1].assign_attrs(first).to_netcdf("a.nc", encoding=encoding)
    pr[1:].assign_attrs(second).to_netcdf("b.nc", encoding=encoding)
    joined = read("a.nc", "b.nc").pr
    np.testing.assert_allclose(joined[:, 0, :2], [[np.nan, 10], [20, 10]])
    assert not {"valid_range", "valid_max"} & set(joined.attrs)


def wrf(days, **attrs):
    total = (("Time", "south_north", "west_east"), np.multiply.outer(days, np.ones((2, 2))))
    times = np.array([f"2020-01-{day:02}_00:00:00" for day in days], "S19")
    return xr.Dataset({"Times": ("Time", times), "RAINNC": total}, attrs=attrs)


def test_wrf_files_are_sorted_by_their_text_dates(refusal):
    for name, days in (("a", [10]), ("b", [1, 3]), ("c", [2, 9])):
        wrf(days, BUCKET_MM=100.0).to_netcdf(name)
    xr.testing.assert_equal(read("a", "b", "c"), wrf([1, 2, 3, 9, 10]))
    wrf([11], BUCKET_MM=-1.0).to_netcdf("d")
    assert "BUCKET_MM" in refusal("coarsen a d out.nc --factor 2")


@reference.needs_reference
def test_a_real_wrf_file_in_two_parts():
    whole = xr.load_dataset(reference.ROOT / "data" / "products" / "wrf.nc")
    whole = whole[["Times", "RAINC", "RAINNC"]]
    whole.isel(Time=slice(1, None)).to_netcdf("a.nc")
    whole.isel(Time=[0]).to_netcdf("b.nc")
    xr.testing.assert_equal(read("a.nc", "b.nc"), whole)


def test_unnamed_products_that_differ(refusal):
    for number in (201, 202):
        write_grib(f"p{number}", message(1, number, discipline=209, parameterNumber=number))
    assert "GRIB_parameterNumber 202 and 201" in refusal("coarsen p20? out.nc --factor 2")
