"""Forecasts as cfgrib lays them out: `time` starts a run, and `valid_time` dates the rain."""

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers.builders import HOUR, forecast, on_cells, refuse_to_compute, showers, times


def daily(rain):
    return rain.rain.coarsen_mass(time="1D")


@pytest.mark.parametrize("chunks", [None, 1, -1])
def test_totals_are_differenced_within_each_run_and_joined(chunks):
    amounts = showers((3, 4), dtype="f8")
    rain = on_cells(forecast([0, 24, 48], [6, 12, 18, 24], amounts.cumsum(axis=1)))
    rain = rain if chunks is None else rain.chunk(chunks)
    with dask.config.set(scheduler=refuse_to_compute):
        declared = rain.rain.declare(running_total=True)
    assert declared.dims == ("valid_time", "y", "x")
    assert_allclose(declared[:, 0, 0], amounts.ravel(), atol=1e-12)
    assert_allclose(daily(declared)[:, 0, 0], amounts.sum(axis=1))
    assert_array_equal(daily(declared).valid_time, times(3, "D"))


@pytest.mark.parametrize("at_start", [0.0, np.nan])
def test_lead_time_zero_holds_no_rain(at_start):
    rain = forecast([0, 12], [0, 6, 12], [at_start, 6, 12])
    assert_array_equal(rain.rain.declare(running_total=True), [6] * 4)
    assert_array_equal(rain[0].rain.declare(running_total=True), [6] * 2)
    assert daily(forecast([0, 12], [0, 6, 12], [at_start, 6, 6])).item() == 24


def test_a_run_whose_step_lengthens():
    hours = [1, 2, 3, 6, 12, 24, 48]
    run = forecast([0], hours, hours)[0]
    for rain in (run, run.to_dataset()):
        days = daily(rain.rain.declare(running_total=True))
        assert_array_equal(getattr(days, "tp", days), [24, 24])


def test_a_later_part_of_a_run_is_not_counted_from_its_start():
    hours = [24, 30, 36, 42, 48]
    day = daily(forecast([0], hours, hours)[0].rain.declare(running_total=True))
    assert day.sel(valid_time="2001-01-02").item() == 24


def test_a_total_that_restarts_within_a_run():
    run = forecast([0], [3, 6, 9, 12], [3, 6, 3, 6])[0]
    assert_array_equal(run.rain.declare(restart="6h"), [3] * 4)


def test_one_field_is_the_total_since_the_start_of_its_run():
    field = on_cells(forecast([0], [6], 5))[0, 0].to_dataset().rain.declare(running_total=True)
    assert_array_equal(field.valid_time_bnds, times(2, "6h"))
    assert_array_equal(field.tp, np.full((2, 2), 5))


def test_runs_that_overlap_keep_their_layout():
    hours = [12, 24, 48]
    declared = on_cells(forecast([0, 24], hours, hours)).rain.declare(running_total=True)
    assert declared.dims == ("time", "step", "y", "x")
    assert_array_equal(declared[..., 0, 0], [[12, 12, 24]] * 2)
    with pytest.raises(ValueError, match=r"overlap.*isel\(time=0\)"):
        daily(declared)
    second = daily(declared.isel(time=1))
    assert_array_equal(second[:, 0, 0], [24, 24])
    assert_array_equal(second.valid_time, times(2, "D", "2001-01-02"))
    assert_array_equal(daily(declared.isel(step=slice(2)))[:, 0, 0], [24, 24])


def test_era5_runs_give_one_series():
    rain = forecast(range(6, 72, 12), range(1, 13), 1)
    assert_array_equal(daily(rain), [np.nan, 24, 24, np.nan])
    assert_array_equal(daily(rain.T.to_dataset()).tp, [np.nan, 24, 24, np.nan])


def test_methods_in_space_keep_the_layout_and_a_runs_draws():
    rain = on_cells(forecast([0, 12], range(1, 13), showers((2, 12))))
    fine = rain.rain.cascade(4, seed=1)
    assert fine.dims == rain.dims
    assert_array_equal(fine[1], rain[1].rain.cascade(4, seed=1))
    xr.testing.assert_allclose(fine.rain.coarsen_mass(4), rain)


def test_a_rate_acts_for_its_step_and_not_until_the_next_run():
    rain = on_cells(forecast([0, 24], [3, 6, 9], 1)).assign_attrs(units="mm/h", GRIB_stepType="avg")
    assert_allclose(rain.rain.copula_subpixel_quantiles(0.5, factor=8), 3, rtol=0.02)


def test_methods_on_a_record_take_runs_that_follow_on():
    hourly = showers((3 * 730, 12), dtype="f8")
    rain = forecast(range(0, 12 * len(hourly), 12), range(1, 13), hourly)
    plain = xr.DataArray(hourly.ravel(), {"time": times(hourly.size)}, attrs={"units": "mm"})
    assert_allclose(rain.rain.mevd_quantiles(10), plain.rain.mevd_quantiles(10))
    corrected = rain.rain.recorrelate(2 * plain, method="none")
    assert_allclose(corrected, 2 * plain, rtol=0.02, atol=0.02)


def test_one_lead_time_from_each_run_is_dated_by_its_valid_time():
    rain = forecast([0, 24, 48], [24], [[10], [20], [30]]).squeeze("step")
    assert daily(rain).sel(valid_time="2001-01-02") == 20
    later = forecast([0, 24, 48], [48], 1).squeeze("step")
    with pytest.raises(ValueError, match=r"1D apart.*lead time of 2D.*interval="):
        daily(later)
    assert daily(later.rain.declare(interval="1D")).valid_time[0] == np.datetime64("2001-01-02")


def test_lead_times_as_numbers_and_no_valid_time():
    run = forecast([0], [12, 24], [12, 24])[0].drop_vars("valid_time")
    run = run.assign_coords(step=("step", [12.0, 24], {"units": "hours"}))
    assert daily(run.rain.declare(running_total=True)).item() == 24


def test_a_valid_time_left_stale_by_a_shift():
    run = forecast([0], [12, 24], 1)[0]
    shifted = run.assign_coords(time=run.time.copy(data=run.time + 12 * HOUR))
    with pytest.raises(ValueError, match="'valid_time' is not 'time' plus 'step'"):
        daily(shifted)


def unlabelled_runs():
    return forecast([0, 24], [12, 24], [12, 24]).drop_vars("valid_time").drop_attrs()


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("names", [("time", "step"), ("init_time", "lead_time")])
def test_runs_with_no_valid_time_on_any_calendar(names, calendar):
    rain = unlabelled_runs().assign_coords(time=times(2, "D", calendar=calendar))
    rain = rain.rename(time=names[0], step=names[1])
    days = daily(rain.rain.declare(units="mm", running_total=True))
    assert_array_equal(days, [24, 24])
    assert_array_equal(days.valid_time, times(2, "D", calendar=calendar))


def test_totals_along_an_unknown_lead_time_are_not_differenced_across_runs():
    rain = unlabelled_runs().rename(step="horizon")
    with pytest.raises(ValueError, match="'horizon' looks like a lead time"):
        rain.rain.declare(running_total=True)
    rain.horizon.attrs["standard_name"] = "forecast_period"
    assert_array_equal(rain.rain.declare(running_total=True), [12] * 4)


def test_a_valid_time_that_is_worked_out_changes_no_draws():
    rain = on_cells(unlabelled_runs()).assign_attrs(units="mm")
    plain = rain.assign_coords(time=rain.time.assign_attrs(axis="T"))
    expected = plain.rain.declare(interval="12h").rain.cascade(4, seed=1)
    assert_array_equal(rain.rain.cascade(4, seed=1), expected)
    assert_array_equal(rain.rename(time="init_time").rain.cascade(4, seed=1), expected)


def test_a_run_that_restarts_at_an_hour_of_the_day():
    run = forecast([0], [3, 6, 9, 12, 15], [3, 6, 9, 3, 6])[0]
    assert_array_equal(run.rain.declare(restart="1D", restart_hour=9), [3] * 5)
