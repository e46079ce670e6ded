"""Running totals that wobble, restart, change step, or come in parts and buckets."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.contract import strategies
from tests.helpers.builders import at_hours, gridded, refuse_to_compute, series, showers, stamped
from xr_raindown import PartialRainWarning, RunningTotalWarning


def totals_since(hour, amounts):
    """Hourly totals from 01:00 on, which restart at `hour` each day."""
    day = (np.arange(len(amounts)) - hour) // 24
    totals = np.concatenate([amounts[day == each].cumsum(axis=0) for each in np.unique(day)])
    return gridded(totals, start="2001-01-01T01")


@given(data=st.data(), hour=st.integers(0, 23), seed=st.integers(0, 99), stated=st.booleans())
def test_a_restart_at_any_hour_in_any_chunks(data, hour, seed, stated):
    amounts = showers((100, 3, 2), seed, "f8")
    totals = totals_since(hour, amounts)
    facts = {"restart": "1D", "restart_hour": hour if stated else None}
    declared = totals.rain.declare(**facts)
    assert_allclose(declared[-99:], amounts[1:], atol=1e-12)
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = totals.chunk(data.draw(strategies.chunks(totals.sizes))).rain.declare(**facts)
    xr.testing.assert_identical(lazy.compute(), declared)


def test_a_restart_is_seen_where_the_new_total_passes_the_old():
    amounts = showers((96, 2, 2), dtype="f8")
    amounts[9:33, 0, 0], amounts[33, 0, 0] = 0.01, 50
    assert totals_since(9, amounts).rain.declare(restart="1D").sel(time="2001-01-02T10")[0, 0] == 50


def test_a_restart_by_the_local_clock():
    stamps = pd.date_range("2021-03-26 01:00", periods=120, freq="h", tz="Europe/Berlin")
    totals = pd.Series(1.0, stamps).groupby((stamps - pd.Timedelta("1h")).date).cumsum()
    assert_array_equal(stamped(stamps, totals.values).rain.declare(restart="1D"), np.ones(120))


def test_a_wrong_restart_is_refused():
    with pytest.raises(ValueError, match=r"falls by.*restart_hour="):
        totals_since(9, np.ones((72, 1, 1))).rain.declare(restart="1D", restart_hour=6)
    with pytest.raises(ValueError, match="needs restart"):
        series([0.0, 1]).rain.declare(running_total=True, restart_hour=6)


@given(data=st.data(), seed=st.integers(0, 99))
def test_the_steps_of_a_total_that_wobbles_sum_to_its_rise(data, seed):
    rng = np.random.default_rng(seed)
    amounts = showers((200, 2, 2), seed, "f8") * (rng.random((200, 1, 1)) < 0.1)
    amounts[100] += 1
    totals = gridded(5 + amounts.cumsum(axis=0) + rng.uniform(-0.2, 0.2, amounts.shape))
    declared = totals.rain.declare(running_total=True)
    assert declared.min() >= 0
    assert_allclose(declared.sum("time"), totals[-1] - totals[0])
    lazy = totals.chunk(data.draw(strategies.chunks(totals.sizes))).rain.declare(running_total=True)
    xr.testing.assert_identical(lazy.compute(), declared)


def test_a_missing_total_spoils_its_step_and_the_next():
    assert_array_equal(
        series([0, 1, np.nan, 3, 4]).rain.declare(running_total=True), [1, np.nan, np.nan, 1]
    )


def test_a_total_with_no_units_may_not_hide_a_restart_as_wobble():
    with pytest.raises(ValueError, match="falls by"):
        series([0, 0.01, 0.02, 0.001], "").rain.declare(running_total=True)


@pytest.mark.parametrize("hours", [np.r_[0:49:3, 54:73:6], np.r_[0:25, 48, 72]])
def test_a_total_whose_step_lengthens(hours):
    declared = at_hours(hours, hours).rain.declare(running_total=True)
    assert_array_equal(declared.rain.coarsen_mass(time="1D"), [24] * 3)


def wrfout(bucket_mm=-1.0, **totals):
    dims = ("Time", "south_north", "west_east")
    variables = {
        name: (dims, np.float32(values)[:, None, None] * np.ones((2, 2), "f4"), {"units": "mm"})
        for name, values in totals.items()
    }
    times = [f"2001-01-01_{hour:02}:00:00".encode() for hour in (0, 6, 12)]
    return xr.Dataset(variables | {"Times": ("Time", times)}, attrs={"BUCKET_MM": bucket_mm})


@pytest.mark.parametrize("time", [None, "Times"])
@pytest.mark.parametrize("lazy", [False, True])
def test_wrf_with_two_kinds_of_rain_in_buckets(time, lazy):
    dataset = wrfout(
        100.0,
        RAINC=[90, 99, 8],
        I_RAINC=[0, 0, 1],
        RAINNC=[0.5, 20.5, 30.5],
        I_RAINNC=[9e4, 9e4, 90001],
    )
    dataset = dataset.chunk(Time=1) if lazy else dataset
    declared = dataset.rain.declare(variable=["RAINC", "RAINNC"], running_total=True, time=time)
    assert set(declared.data_vars) == {"pr", "Times"}
    assert declared.pr.dtype == "f4"
    assert_array_equal(declared.pr[:, 0, 0], [29, 119])
    assert declared.rain.coarsen_mass(time="12h").pr.sel(Time="2001-01-01T00")[0, 0] == 148


def test_wrf_is_told_the_whole_call_and_a_sum_is_still_a_total():
    dataset = wrfout(RAINC=[0, 9, 18], RAINNC=[0, 1, 2])
    with pytest.raises(ValueError, match=r"variable=\['RAINC', 'RAINNC'\], running_total=True"):
        dataset.rain.coarsen_mass(2)
    summed = dataset.rain.declare(variable=["RAINC", "RAINNC"])
    with pytest.raises(ValueError, match="running_total=True"):
        summed.rain.coarsen_mass(2)
    assert_array_equal(summed.rain.declare(running_total=True).pr[:, 0, 0], [10, 10])


def test_buckets_of_unknown_size_are_refused():
    dataset = wrfout(RAINNC=[0, 1, 2], I_RAINNC=[0, 0, 1]).drop_attrs(deep=False)
    with pytest.raises(ValueError, match="BUCKET_MM"):
        dataset.rain.declare(running_total=True)


def parts():
    return xr.Dataset({"cp": series([1.0, 2], "m") / 1000, "lsp": series([3.0, -1], "m") / 1000})


def test_one_part_alone_warns_unless_it_is_listed():
    with pytest.warns(PartialRainWarning, match=r"variable=\['cp', 'lsp'\]"):
        parts().rain.declare(variable="cp")
    assert parts().rain.declare(variable=["cp"]).rain.coarsen_mass(time="2h").cp == 0.003
    with pytest.raises(ValueError, match=r"in parts.*variable=\['cp', 'lsp'\]"):
        parts().rain.coarsen_mass(time="2h")


def test_parts_are_found_by_their_standard_names():
    dataset = xr.Dataset(
        {
            name: series([1.0]).assign_attrs(standard_name=f"{kind}_precipitation_amount")
            for name, kind in (("a", "convective"), ("b", "stratiform"))
        }
    )
    with pytest.warns(PartialRainWarning):
        dataset.rain.declare(variable="b")
    assert dataset.rain.declare(variable=["a", "b"]).pr.attrs["long_name"] == "a + b"


def test_a_code_in_one_part_cannot_hide_in_the_sum():
    with pytest.raises(ValueError, match=r"value -0\.001"):
        parts().rain.declare(variable=["cp", "lsp"])
    summed = parts().rain.declare(variable=["cp", "lsp"], missing=-0.001)
    assert_allclose(summed.pr, [0.004, np.nan])


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["cp", "cp"], "once"),
        ([], "once"),
        (["cp", "mm"], "in the units"),
        (["cp", "tp"], "Choose"),
    ],
)
def test_bad_parts(names, message):
    with pytest.raises(ValueError, match=message):
        parts().assign(mm=series([1.0, 1])).rain.declare(variable=names)


@pytest.mark.parametrize(
    ("before", "units", "after"),
    [
        ("lwe_thickness_of_precipitation_amount", "kg m-2", "precipitation_amount"),
        ("precipitation_flux", "mm/day", "lwe_precipitation_rate"),
        ("convective_precipitation_flux", "kg m-2 h-1", "convective_precipitation_flux"),
    ],
)
def test_the_standard_name_follows_the_units(before, units, after):
    rain = series([1.0]).assign_attrs(standard_name=before)
    assert rain.rain.declare(units=units).standard_name == after


def test_a_gap_does_not_hide_the_hour_of_a_restart():
    totals = totals_since(9, np.ones((96, 1, 1))).drop_isel(time=[32, 33])
    amounts = totals.rain.declare(restart="1D")[1:]
    assert amounts.isnull().sum() == 1
    assert amounts.min() == amounts.max() == 1


@pytest.mark.parametrize("chunks", [None, 20])
@pytest.mark.parametrize("freq", ["D", "3h"])
def test_a_monthly_total_that_restarts_at_nine(freq, chunks):
    starts = pd.date_range("2021-01-01", "2021-04-10", freq=freq)
    totals = pd.Series(1.0, starts).groupby(starts.month).cumsum()
    rain = stamped(starts.shift(1) + pd.Timedelta("9h"), totals.values)
    rain = rain.chunk(time=chunks) if chunks else rain
    assert_array_equal(rain.rain.declare(restart="1MS"), np.ones(len(starts) - 1))


def test_daily_totals_at_nine_that_happen_to_rise():
    totals = at_hours([9, 33, 57], [1, 2, 4])
    assert_array_equal(totals.rain.declare(restart="1D"), [2, 4])


def test_a_restart_that_the_values_do_not_show():
    totals = at_hours(range(10, 34), range(1, 25))
    with pytest.warns(RunningTotalWarning, match="restart_hour="):
        totals.rain.declare(restart="1D")
    assert_array_equal(totals.rain.declare(restart="1D", restart_hour=9), np.ones(24))


def test_a_total_that_is_declared_twice():
    amounts = series([0.0, 1, 2, 3]).rain.declare(running_total=True)
    with pytest.warns(RunningTotalWarning, match="differenced again"):
        amounts.rain.declare(running_total=True)


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "standard"])
def test_wrf_dated_by_xtime(calendar):
    dates = xr.date_range("2004-02-28", periods=3, calendar=calendar)
    dataset = wrfout(RAINNC=[0, 1, 3]).drop_vars("Times").assign_coords(XTIME=("Time", dates))
    if calendar != "standard":
        dataset["Times"] = ("Time", list(dates.strftime("%Y-%m-%d_%H:%M:%S")))
    amounts = dataset.rain.declare(running_total=True).RAINNC
    assert_array_equal(amounts[:, 0, 0], [1, 2])
    assert_array_equal(amounts.Time, dates[1:])
