"""How stamps, bounds, declarations and products' conventions are read, and checked together."""

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers import products
from tests.helpers.builders import HOUR, at_hours, on_cells, showers, stamped, times, with_bounds
from xr_raindown import TimeStepWarning, samples
from xr_raindown._core.rain.describe import describe
from xr_raindown._core.time.calendars import Calendar


def daily(rain, **options):
    return rain.rain.coarsen_mass(time="1D", **options)


def median_mm(rain):
    """The depth in a step, as a method that needs the step's length sees it."""
    result = rain.rain.copula_subpixel_quantiles(0.5, factor=8)
    return (result.subpixel_quantile if isinstance(result, xr.Dataset) else result)[0, :, 0, 0]


def bounded_hours(values, units="mm"):
    rain = on_cells(at_hours(range(len(values)), values, units=units))
    return with_bounds(rain.to_dataset(), "time", times(len(values) + 1))


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", "Asia/Kolkata", "America/Santiago"])
@pytest.mark.parametrize("period", ["1D", "1MS", "6h"])
def test_periods_in_a_time_zone_are_those_of_pandas(zone, period):
    stamps = pd.date_range("2021-03-01", "2021-12-01", freq="h", tz=zone, inclusive="left")
    rain = stamped(stamps, showers(len(stamps)))
    result = rain.rain.coarsen_mass(time=period, boundary="trim").to_series()
    expected = rain.to_series().resample(period).sum()[: len(result)]
    assert len(result) >= 9
    assert_allclose(result, expected)
    assert (result.index == expected.index).all()
    assert str(result.index.tz) == zone


def test_local_days_chain_and_weigh_rates_by_their_true_length():
    stamps = pd.date_range("2021-03-01", "2021-04-01", freq="D", tz="Europe/Berlin")[:-1]
    depths = median_mm(on_cells(stamped(stamps, 1, "mm/h")))
    assert_allclose(depths[26:29], [24, 23, 24], rtol=0.02)
    hourly = stamped(pd.date_range(stamps[0], periods=743, freq="h")).to_dataset()
    assert daily(hourly).rain.coarsen_mass(time="1MS").pr.item() == 743


def test_extremes_in_a_time_zone_use_days_of_standard_time():
    rain = samples.record(years=4, size=1).pr.squeeze(drop=True)
    local = rain.indexes["time"].tz_localize("Etc/GMT-1").tz_convert("Europe/Berlin")
    found = rain.assign_coords(time=local).rain.mevd_quantiles(10)
    assert_array_equal(found, rain.rain.mevd_quantiles(10))


def test_one_instant_draws_the_same_noise_in_any_zone():
    rain = on_cells(at_hours(range(3), 5))
    local = rain.assign_coords(
        time=rain.indexes["time"].tz_localize("UTC").tz_convert("Asia/Tokyo")
    )
    assert_array_equal(local.rain.cascade(4, seed=1), rain.rain.cascade(4, seed=1))


@pytest.mark.parametrize(
    "days", [(1, 11, 21), (10, 20, None), (5, 15, 25), (1, 6, 11, 16, 21, 26), (1, 16)]
)
def test_parts_of_months_add_up_to_months(days):
    months = pd.date_range("2021-01-01", periods=12, freq="MS")
    stamps = pd.DatetimeIndex([m.replace(day=d or m.days_in_month) for m in months for d in days])
    assert_array_equal(stamped(stamps).rain.coarsen_mass(time="1MS"), [len(days)] * 12)
    declared = stamped(stamps).rain.declare(interval=f"{30 // len(days)}D")
    assert_array_equal(declared.rain.coarsen_mass(time="1MS"), [len(days)] * 12)
    rates = stamped(stamps, np.arange(len(stamps)) == len(days) * 2 - 1, "mm/day")
    last_of_february = 28 - 30 * (len(days) - 1) // len(days)
    assert rates.rain.coarsen_mass(time="1MS")[1] == pytest.approx(last_of_february / 28)


def test_steps_of_exactly_ten_days_are_not_dekads():
    rain = stamped(times(12, "10D"))
    assert_array_equal(rain.rain.coarsen_mass(time="20D"), [2] * 6)


@pytest.mark.parametrize("stamp", [None, "start", "end"])
@pytest.mark.parametrize("lengths", [[1] * 48 + [3] * 16 + [6] * 8, [3] * 16 + [1] * 48])
def test_steps_that_change_in_length(lengths, stamp):
    ends = np.cumsum(lengths)
    rain = at_hours(ends if stamp == "end" else ends - lengths, lengths)
    rain = rain if stamp is None else rain.rain.declare(stamp=stamp)
    assert_array_equal(daily(rain), [24] * (ends[-1] // 24))
    assert_array_equal(daily(rain[-8:] if lengths[-1] == 6 else rain[-24:])[-1], 24)


def test_a_gap_among_steps_that_lengthen_stays_missing():
    hours = np.delete(np.r_[0:48, 48:120:3], [5, 60])
    assert_array_equal(
        daily(at_hours(hours, np.where(hours < 48, 1, 3))), [np.nan, 24, 24, np.nan, 24]
    )


def test_a_few_longer_steps_get_a_warning_and_either_reading_can_be_declared():
    rain = at_hours([*range(15), 16, 18, 20, 22])
    with pytest.warns(TimeStepWarning, match="interval='varying'.*interval='1h'"):
        daily(rain)
    assert daily(rain.rain.declare(interval="varying")) == 19
    assert daily(rain.rain.declare(interval="1h"), min_coverage=0) == 24


def test_longer_steps_amid_shorter_ones_are_refused():
    rain = at_hours(np.r_[0:24, 24:72:3, 72:96])
    with pytest.raises(ValueError, match=r"1h apart, but 3h apart from 2001-01-02.*'varying'"):
        daily(rain)
    assert_array_equal(daily(rain.rain.declare(interval="varying")), [24, 8, 8, 24])


def test_a_distribution_refuses_steps_of_two_lengths():
    rain = at_hours(np.r_[0:480, 480:960:3], showers(640))
    with pytest.raises(ValueError, match="needs one length"):
        rain.rain.recorrelate(at_hours(range(640), showers(640)))


@given(seed=st.integers(0, 999), share=st.sampled_from([0.02, 0.2]))
def test_stamps_missing_at_random_are_gaps(seed, share):
    present = np.random.default_rng(seed).random(240) > share
    present[[0, 1, 2, -3, -2, -1]] = True
    days = daily(at_hours(np.flatnonzero(present)))
    assert_array_equal(days.notnull(), present.reshape(10, 24).all(axis=1))


def test_bounds_left_stale_by_resample():
    means = bounded_hours(np.ones(96), "mm/h").resample(time="1D").mean()
    with pytest.raises(ValueError, match=r"outside its bounds.*interval='1D', stamp='start'"):
        median_mm(means)
    assert_allclose(median_mm(means.rain.declare(interval="1D", stamp="start")), 24, rtol=0.02)
    assert_array_equal(means.rain.coarsen_mass(2).pr, np.ones((4, 1, 1)))


@pytest.mark.parametrize("shift", [10, -5])
def test_bounds_left_stale_by_a_shift(shift):
    utc = bounded_hours(np.repeat([1.0, 2, 3], 24), "mm/h")
    local = utc.assign_coords(time=utc.time.copy(data=utc.time + shift * HOUR))
    with pytest.raises(ValueError, match=r"outside its bounds.*interval='1h'"):
        daily(local)
    second_day = daily(local.rain.declare(stamp="start")).pr.sel(time="2001-01-02")
    assert_allclose(second_day, 2 - shift / 24)
    # The lengths of the steps are not in doubt.
    assert_array_equal(median_mm(local), median_mm(utc))


def test_a_shift_of_one_step_contradicts_the_declaration():
    hours = bounded_hours(np.ones(48)).rain.coarsen_mass(time="1h")
    shifted = hours.assign_coords(time=hours.time.copy(data=hours.time + HOUR))
    with pytest.raises(ValueError, match=r"declared to mark the start.*at the end"):
        daily(shifted)


def test_a_day_from_six_may_be_stamped_with_its_date():
    rain = with_bounds(stamped(times(4, "D")).to_dataset(), "time", times(5, "D") + 6 * HOUR)
    assert_array_equal(rain.rain.coarsen_mass(time="2D").pr, [2, 2])


def end_stamped_months():
    edges = times(25, "MS", calendar="noleap")
    return with_bounds(
        stamped(edges[1:], np.repeat([1, 2], 12), "mm/day").to_dataset(), "time", edges
    )


def test_declaring_the_interval_keeps_true_bounds():
    declared = end_stamped_months().rain.declare(interval="1MS")
    assert_allclose(declared.rain.coarsen_mass(time="1YS").pr, [1, 2])
    assert_allclose(declared.pr.rain.coarsen_mass(time="1YS"), [1, 2])


def test_an_array_that_lost_its_bounds_warns_even_after_another_method():
    rain = on_cells(end_stamped_months().pr)
    for each in (rain, rain.rain.coarsen_mass(2)):
        with pytest.warns(TimeStepWarning, match="bounds 'time_bnds' are absent"):
            each.rain.coarsen_mass(time="1YS")
    assert_allclose(rain.rain.declare(stamp="end").rain.coarsen_mass(time="1YS")[:, 0, 0], [1, 2])


def test_stamps_in_the_middle_need_no_bounds():
    assert products.cmip6(np.ones((4, 2, 2))).pr.rain.coarsen_mass(time="2D").notnull().all()


def test_steps_declared_singly_and_then_resampled():
    rain = on_cells(at_hours(range(48), 1, units="mm/h"))
    joined = xr.concat([rain[[step]].rain.declare(interval="1h") for step in range(48)], "time")
    assert_allclose(daily(joined), 1)
    with pytest.raises(ValueError, match=r"declared to last 1h.*now 1D apart"):
        median_mm(joined.resample(time="1D").mean())


def test_era5_after_resample():
    era5 = products.era5(np.ones((24 * 60, 1, 1))).tp
    days = era5.resample(valid_time="1D").sum()
    with pytest.raises(ValueError, match=r"GRIB_stepType='accum'.*resample.*stamp='start'"):
        days.rain.coarsen_mass(time="1MS")
    assert days.rain.declare(stamp="start").rain.coarsen_mass(time="1MS")[0] == pytest.approx(0.743)
    with pytest.warns(TimeStepWarning, match="The end is assumed"):
        daily(era5.resample(valid_time="6h").sum())


def test_era5_land_at_midnight_is_the_day_before():
    midnights = products.era5_land(np.ones((24 * 31, 1, 1))).tp[23::24]
    assert midnights.rain.coarsen_mass(time="1MS").item() == pytest.approx(0.744)


def test_the_old_layout_of_era5_stamps_the_end():
    rain = at_hours(range(1, 25)).to_dataset(name="tp")
    assert daily(rain.assign_attrs(history="by grib_to_netcdf-2.23.0")).tp.item() == 24


def test_mrms_stamps_the_end():
    rain = at_hours(range(1, 25), GRIB_dataType="ra", GRIB_stepType="instant")
    rain = rain.assign_coords(step=0 * HOUR, valid_time=("time", rain.time.values))
    assert daily(rain).sel(time="2001-01-01").item() == 24


def test_era5_monthly_means_are_for_one_day():
    rain = on_cells(stamped(times(12, "MS"), 0.002, "m", GRIB_stepType="avgad"))
    assert rain.rain.coarsen_mass(2).units == "m"
    for each in (rain, rain.rain.coarsen_mass(2)):
        year = each.rain.coarsen_mass(time="1YS")
        assert (year.units, year[0, 0, 0].item()) == ("m day-1", pytest.approx(0.002))
    with pytest.raises(ValueError, match="units='mm/day'"):
        (1000 * rain).rain.declare(units="mm")


def test_a_period_shorter_than_the_steps_is_refused_before_it_is_laid_out():
    with pytest.raises(ValueError, match="do not fit"):
        stamped(times(3, "100YS")).rain.coarsen_mass(time="1s")


@pytest.mark.parametrize(("part", "days"), [("dekad", (1, 11, 21)), ("pentad", range(1, 27, 5))])
def test_a_rate_for_each_part_of_a_month(part, days):
    stamps = pd.DatetimeIndex([f"2021-{month}-{day}" for month in (1, 2, 3) for day in days])
    rain = stamped(stamps, 2, f"mm/{part}")
    assert_allclose(describe(rain).mm_per_step(), 1)
    months = rain.rain.coarsen_mass(time="1MS")
    assert_allclose(months * describe(months).mm_per_step(), 2 * len(days))


def test_a_count_of_hours_with_a_leading_zero():
    assert_allclose(describe(at_hours([0, 3], units="mm/03h")).mm_per_step(), 1)


@pytest.mark.parametrize("name", ["standard", "julian", "noleap", "all_leap", "360_day"])
def test_seconds_since_1970_are_those_of_cftime(name):
    units = "seconds since 1970-01-01"
    exact = np.random.default_rng(0).uniform(-5e10, 2e10, (20, 2))
    dates = cftime.num2date(exact, units, name)
    assert_array_equal(Calendar(dates[0, 0]).seconds(dates), np.rint(exact))
