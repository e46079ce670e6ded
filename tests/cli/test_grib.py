import os

import numpy as np
import pytest
import xarray as xr

from tests.cli.files import message, rain, read, run, write_grib
from tests.helpers import reference

COARSEN = "coarsen in.grib out.nc --factor 2"


@pytest.mark.parametrize("name", ["in.grib", "in.GRB2", "gfs.f006", "in.nc"])
@pytest.mark.parametrize("heading", [b"", b"\x01\r\r\n001\r\r\nYEXA01 KWBC 010000\r\r\n"])
def test_grib_is_known_by_its_content_and_gets_no_index_file(name, heading):
    write_grib(name, heading, message(1, 6))
    assert run(f"coarsen {name} out.nc --factor 2").tp[0, 0] == pytest.approx(1.875, abs=0.01)
    assert sorted(os.listdir()) == sorted([name, "out.nc"])


def test_netcdf_under_a_grib_name():
    rain().to_netcdf("in.grib", engine="netcdf4")
    assert run(COARSEN).pr.shape == (3, 2, 3)


def test_the_layout_is_that_of_cfgrib():
    steps = [message(day + n, n, dataDate=20200100 + day) for day in (2, 1) for n in (1, 2, 5)]
    write_grib("in.grib", *steps)
    expected = xr.load_dataset("in.grib", engine="cfgrib", indexpath="", decode_timedelta=True)
    del expected.tp.attrs["GRIB_dataType"]
    xr.testing.assert_identical(read("in.grib").tp, expected.tp)


def test_rain_is_found_among_variables_that_fit_no_one_dataset():
    others = [message(280, 0, "t2m"), message(280, 3, "t2m"), message(5, 6, "u10")]
    write_grib("in.grib", *others, message(1, 6))
    assert list(run(COARSEN)) == ["tp"]


def test_the_variables_are_listed_if_the_rain_is_not_certain(refusal):
    write_grib("in.grib", message(280, 0, "t2m"), message(5, 6, "u10"))
    assert "['t2m', 'u10']" in refusal(COARSEN)
    assert "no variable 'rain'" in refusal(f"{COARSEN} --variable rain")


def test_kinds_that_share_a_name_are_told_apart(refusal):
    finer = {"longitudeOfLastGridPointInDegrees": 10.25, "iDirectionIncrementInDegrees": 0.05}
    write_grib("in.grib", message(1, 6), message(9, 6, **finer))
    assert "['tp_grid1', 'tp_grid2']" in refusal(COARSEN)
    assert run(f"{COARSEN} --variable tp_grid2").tp_grid2.min() > 9


def test_mixed_step_types():
    mean = message(9, 6, typeOfStatisticalProcessing=0)
    write_grib("in.grib", mean, message(280, 6, "t2m"), message(1, 6))
    assert read("in.grib", variables=["tp"]).tp.min() == 1


def test_several_variables():
    write_grib("in.grib", message(1, 6), message(280, 6, "t2m"), message(2, 6, "cp"))
    both = read("in.grib", variables=["tp", "cp"])
    assert (both.tp.min(), both.cp.min()) == (1, 2)


def test_a_total_since_the_start_wins_over_a_shorter_one():
    write_grib("in.grib", message(6, 6), message(6, 6), message(3, stepRange="6-9"), message(9, 9))
    np.testing.assert_array_equal(read("in.grib").tp[:, 0, 0], [6, 9])


def test_rival_fields_are_refused(refusal):
    write_grib("in.grib", message(1, 6), message(2, 6))
    assert "different fields of 'tp'" in refusal(COARSEN)


def test_a_control_run_and_its_members_are_one_variable():
    members = [
        message(n, 6, productDefinitionTemplateNumber=11, number=n, typeOfProcessedData=3 + (n > 0))
        for n in range(3)
    ]
    write_grib("in.grib", *members)
    np.testing.assert_array_equal(read("in.grib").tp[:, 0, 0], [0, 1, 2])


def test_without_the_extra(refusal, monkeypatch):
    write_grib("in.grib", message(1, 6))
    monkeypatch.setattr("xr_raindown._cli.grib.find_spec", lambda name: None)
    assert "[grib] extra" in refusal(COARSEN)


@reference.needs_reference
def test_real_files():
    products = reference.ROOT / "data" / "products"
    assert read(str(products / "arpege.grib")).tp[-1].mean() == pytest.approx(7.25, abs=0.01)
    facts = "--units mm --interval 72h --stamp end --missing -1 -3"
    coarse = run(f"coarsen {products}/mrms_72h.grib2 out.nc --factor 100 {facts}")
    assert coarse.unknown.shape[-2:] == (22, 26)
