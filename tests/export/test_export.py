"""Rain in millimetres, and results as tables."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.helpers.builders import cordex, gridded, refuse_to_compute, series, showers
from xr_raindown import samples

#: One millimetre in three hours, in other units.
ONE_MM = {"m": 1e-3, "mm": 1, "mm/h": 1 / 3, "mm/day": 8, "kg m-2 s-1": 1 / 10800, "in": 1 / 25.4}


@given(units=st.sampled_from(sorted(ONE_MM)), seed=st.integers(0, 99), lazy=st.booleans())
def test_any_units_give_the_same_millimetres(units, seed, lazy):
    depths = showers((6, 2, 3), seed)
    depths[1, 0, 0] = np.nan
    rain = gridded(depths * np.float32(ONE_MM[units]), units, freq="3h").transpose("x", "time", "y")
    with dask.config.set(scheduler=refuse_to_compute):
        result = (rain.chunk(time=4) if lazy else rain).rain.to_mm()
    assert (result.units, result.dtype, result.dims) == ("mm", "f4", rain.dims)
    assert_allclose(result.transpose("time", "y", "x"), depths, rtol=1e-6)


def test_a_flux_is_relabelled_as_a_depth():
    rain = cordex(np.full((3, 2, 2), 5.0))
    rain.pr.attrs.update(long_name="Precipitation flux", cell_methods="time: mean area: mean")
    result = rain.rain.to_mm().pr
    assert_allclose(result, 5, rtol=1e-6)
    assert (result.long_name, result.cell_methods) == ("rain", "time: sum area: mean")
    assert result.standard_name == "lwe_thickness_of_precipitation_amount"
    assert result.grid_mapping == rain.pr.grid_mapping


def test_monthly_means_of_days_are_converted_once():
    rain = series([0.001, 0.001, 0.001], "m", freq="MS").assign_attrs(GRIB_stepType="avgad")
    assert_allclose(rain.rain.to_mm(), [31, 28, 31])
    assert_allclose(rain.rain.to_mm().rain.to_mm(), [31, 28, 31])


def test_a_code_for_missing_is_not_converted():
    with pytest.raises(ValueError, match=r"declare\(missing=\[-9999\]\)"):
        series([1.0, -9999], "mm/h").rain.to_mm()


def test_time_bounds_do_not_repeat_the_rows(tmp_path):
    daily = samples.hourly_gauges(years=1, count=2).rain.coarsen_mass(time="1D")
    assert len(daily.to_dataframe()) == 2 * daily.pr.size
    daily.chunk().rain.to_csv(tmp_path / "days.csv")
    table = pd.read_csv(tmp_path / "days.csv")
    assert " ".join(table) == "time station lat lon pr units"
    assert_allclose(table.pr, daily.pr.values.ravel(), rtol=1e-6)


def test_an_array_gives_the_table_of_its_dataset_and_a_selection_keeps_its_label(tmp_path):
    gauges, tables = samples.hourly_gauges(count=2), []
    for rain in (gauges, gauges.pr):
        levels = rain.rain.idf(["1h", "6h"], [2, 10], confidence=0.9)
        levels.sel(return_period=10, duration="6h").rain.to_csv(tmp_path / "levels.csv")
        tables.append(pd.read_csv(tmp_path / "levels.csv"))
    pd.testing.assert_frame_equal(*tables, check_like=True)
    row = tables[0].iloc[1]
    assert (row.duration, row.return_period, row.flag, row.units) == ("6h", 10, "fitted", "mm")
    assert row.return_level == pytest.approx(levels[1, 1, 1].item())


def test_a_grid_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(ValueError, match=r"on a grid.*remap_mass"):
        xr.Dataset({"pr": gridded(np.ones((2, 2, 2)))}).rain.to_csv(tmp_path / "grid.csv")
    assert not list(tmp_path.iterdir())


def test_local_times_keep_their_offset_when_the_clocks_go_back(tmp_path):
    stamps = pd.date_range("2020-10-25 00:00", periods=2, freq="h", tz="UTC")
    rain = series([1.0, 2.0]).assign_coords(time=stamps.tz_convert("Europe/Berlin"))
    rain.rain.to_csv(tmp_path / "local.csv")
    assert list(pd.to_datetime(pd.read_csv(tmp_path / "local.csv").time, utc=True)) == list(stamps)


def test_a_position_is_written_in_full_and_a_missing_one_is_blank(tmp_path):
    rain = series([1.0, 2.0]).expand_dims(station=["a", "b"])
    rain.assign_coords(height=("station", [1 / 3, np.nan])).rain.to_csv(tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out.csv", dtype=str, keep_default_na=False)
    assert list(table.height) == [repr(1 / 3)] * 2 + [""] * 2


def test_an_empty_selection_is_named(tmp_path):
    with pytest.raises(ValueError, match="'time' is empty"):
        series([1.0, 2.0]).sel(time=slice("1900", "1901")).rain.to_csv(tmp_path / "none.csv")


def test_a_change_has_the_same_columns_as_an_array_and_as_a_dataset(tmp_path):
    gauge, columns = samples.hourly_gauges(count=1), []
    for rain in (gauge, gauge.pr):
        levels = rain.rain.idf("1h", 2, confidence=0.9)
        levels.rain.idf_change(levels).rain.to_csv(tmp_path / "change.csv")
        columns.append(list(pd.read_csv(tmp_path / "change.csv")))
    assert columns[0] == columns[1]
