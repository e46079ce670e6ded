"""Design depths: order, seasons, gaps, flags, warnings and refusals."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers import reference
from tests.helpers.builders import refuse_to_compute
from tests.skill.idf import HOURLY_DURATIONS, at_gauge, series
from xr_raindown import ShortRecordWarning, samples

METHODS = ["peaks", "gumbel", "gev", "smev"]


@pytest.fixture(scope="module")
def hourly():
    return samples.hourly_gauges(years=8, count=2).pr


@pytest.fixture(scope="module")
def daily(hourly):
    return hourly.rain.coarsen_mass(time="1D")


def meaning(levels):
    return [levels.flag.flag_meanings.split()[flag] for flag in np.ravel(levels.flag)]


@pytest.mark.filterwarnings("ignore::xr_raindown.ShortRecordWarning")
@given(
    seed=st.integers(0, 999),
    method=st.sampled_from(METHODS),
    resolution=st.sampled_from([0.1, 2.5]),
)
def test_levels_never_fall_and_lie_inside_their_intervals(seed, method, resolution):
    rng = np.random.default_rng(seed)
    depths = rng.weibull(0.7, (2192, 3)) * 6 * (rng.random((2192, 3)) < 0.3)
    rain = series(np.round(depths / resolution) * resolution)
    durations, periods = rng.permutation(["1D", "2D", "3D", "7D"]), [100, 1.01, 2, 1e5]
    levels = rain.rain.idf(durations, periods, method=method, confidence=0.8)
    assert_array_equal(levels.duration, pd.to_timedelta(durations))
    levels = levels.sortby(["duration", "return_period"])
    for values in (levels, levels.return_level_lower, levels.return_level_upper):
        assert (values.diff("duration") >= 0).all()
        assert (values.diff("return_period") >= 0).all()
    assert ((levels.return_level_lower <= levels) & (levels <= levels.return_level_upper)).all()
    assert levels.return_level_lower.min() >= 0


def test_a_rate_gives_the_same_depths_and_intensities_are_per_hour(hourly):
    rate = (hourly.astype(float) / 3600).assign_attrs(units="kg m-2 s-1")
    levels = rate.to_dataset().rain.idf(["1h", "6h"], 10)
    assert_allclose(levels.return_level, hourly.rain.idf(["1h", "6h"], 10), rtol=1e-6)
    assert_allclose(levels.intensity.sel(duration="6h") * 6, levels.return_level.sel(duration="6h"))
    assert (levels.years_used == 8).all()


@pytest.mark.parametrize("method", METHODS)
def test_chunks_and_absent_rows_change_nothing(daily, method):
    dates = daily.time.dt
    gaps = daily.where((dates.year != 2004) & ((dates.month != 12) | (dates.day != 31)))
    call = {"durations": ["1D", "10D"], "return_periods": 10, "method": method, "confidence": 0.9}
    with dask.config.set({"array.chunk-size": "4KiB", "scheduler": refuse_to_compute}):
        lazy = gaps.dropna("time").chunk(time=100).rain.idf(**call)
    xr.testing.assert_identical(lazy.compute(), gaps.dropna("time").rain.idf(**call))
    xr.testing.assert_allclose(lazy, gaps.rain.idf(**call), rtol=1e-12)
    assert (lazy.years_used == 7).all()


@given(seed=st.integers(0, 999), duration=st.sampled_from(["1D", "4D", "30D"]))
def test_no_cut_in_time_changes_a_level(daily, seed, duration):
    rng = np.random.default_rng(seed)
    rows = rng.random(len(daily)) > 0.03
    rows[(start := rng.integers(len(daily))) : start + 200] = False
    rain = daily[rows]
    cuts = np.unique([0, *rng.integers(1, len(rain), 9), len(rain)])
    lazy = rain.chunk(time=tuple(np.diff(cuts).tolist()), station=1)
    xr.testing.assert_identical(lazy.rain.idf(duration, 10).compute(), rain.rain.idf(duration, 10))


def test_a_storm_across_new_year_counts_once_and_whole():
    rain = series(np.tile([0, 0, 0, 1.0], 460)[:1826] * np.linspace(1, 2, 1826))
    shifted = rain.copy()
    rain.loc["2002-12-31":"2003-01-01"] = shifted.loc["2003-01-04":"2003-01-05"] = 50
    assert_allclose(*(each.rain.idf("2D", 10) for each in (rain, shifted)), rtol=0.01)


@pytest.mark.parametrize("months", [[7], [12, 1, 2]])
def test_a_season_reads_only_its_own_months(hourly, months):
    season = hourly.sel(time=hourly.time.dt.month.isin(months))
    levels = season.rain.idf(["1h", "1D"], 10, months=months)
    assert_array_equal(levels, hourly.rain.idf(["1h", "1D"], 10, months=months))
    long = {"durations": "20D", "return_periods": 10, "months": months, "method": "gumbel"}
    assert_array_equal(season.chunk(time=500).rain.idf(**long), season.rain.idf(**long))
    # The first and the last winter are not whole.
    assert (levels.years_used == (8 if months == [7] else 7)).all()
    assert (levels < 1.1 * hourly.rain.idf(["1h", "1D"], 10)).all()
    with pytest.warns(ShortRecordWarning, match="give months="):
        assert season.rain.idf("1h", 10).isnull().all()


@pytest.mark.parametrize("method", METHODS)
def test_years_in_which_a_gauge_recorded_nothing_are_left_out(daily, method):
    works = ~daily.time.dt.year.isin([2003, 2004])
    stuck, missing = (
        daily.where(works, fill).rain.idf(["1D", "3D"], 10, method=method) for fill in (0, np.nan)
    )
    xr.testing.assert_identical(stuck, missing)
    assert (stuck.years_used == 6).all()


def test_in_a_desert_dry_years_count_and_common_levels_are_the_records_own():
    rng = np.random.default_rng(0)
    rain = series(rng.weibull(0.6, (21915, 20)) * 8 * (rng.random((21915, 20)) < 1.2 / 365))
    levels = rain.rain.idf("1D", 2, step_correction=False, confidence=0.9).squeeze()
    assert (levels.years_used == 60).all()
    true = 8 * np.log(1.2 / np.log(2)) ** (1 / 0.6)
    assert levels.mean() == pytest.approx(true, rel=0.1)
    assert ((levels.return_level_lower < true) & (true < levels.return_level_upper)).mean() >= 0.8


def test_years_may_start_in_another_month(daily):
    water_years = daily.sel(time=slice("2001-10", "2006-09"))
    assert (water_years.rain.idf("1D", 10).years_used == 4).all()
    assert (water_years.rain.idf("1D", 10, year_start=10).years_used == 5).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_place_that_cannot_be_fitted_is_flagged_and_the_rest_go_on(daily, method):
    good = daily.values[:, 0]
    brief = np.where(daily.time.dt.year < 2003, good, np.nan)
    equal = np.resize([5, 0, 0, 0], len(good))
    rain = series(np.column_stack([good, brief, good * np.nan, good * 0, equal]))
    levels = rain.rain.idf("1D", 10, method=method, confidence=0.9)
    assert meaning(levels) == ["fitted", *["too_few_years"] * 2, "too_dry", "no_convergence"]
    assert_array_equal(levels.notnull().squeeze(), [True, False, False, False, False])
    assert_array_equal(levels[..., 0], rain[:, 0].rain.idf("1D", 10, method=method))


@pytest.mark.parametrize("lazy", [False, True])
def test_a_short_record_gives_nan_and_a_warning(daily, lazy):
    with pytest.warns(ShortRecordWarning, match="needs 3 years .* has 0"):
        levels = (daily[:40].chunk() if lazy else daily[:40]).rain.idf("1D", 10)
    assert levels.isnull().all()
    assert meaning(levels) == ["too_few_years"] * 2


def test_a_long_extrapolation_warns_as_soon_as_it_shows(daily):
    for rain in (daily, daily.chunk()):
        with pytest.warns(ShortRecordWarning, match="100 years is over 5 times"):
            rain.rain.idf("1D", [10, 100])
    lazy = daily.where(daily.time.dt.year < 2005).chunk().rain.idf("1D", 30)
    with pytest.warns(ShortRecordWarning, match="30 years is over 5 times"):
        lazy.compute()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"durations": "1h"}, r"shorter than the data's step of 1D.*disaggregate\('1h'\)"),
        ({"durations": "36h"}, "no whole number of steps of 1D. Use 1D or 2D"),
        ({"durations": ["1D", "24h"]}, "1D twice"),
        ({"durations": []}, "empty"),
        ({"durations": [1, 6]}, "such as '5min'"),
        ({"durations": "1MS"}, "at most '30D'"),
        ({"return_periods": 1}, "years above 1"),
        ({"method": "mevd"}, "'peaks', 'gumbel', 'gev', 'smev'"),
        ({"confidence": 90}, "confidence must be"),
        ({"months": [0, 1]}, "from 1 to 12"),
        ({"months": []}, "empty"),
    ],
)
def test_a_mistake_is_refused(daily, options, message):
    with pytest.raises(ValueError, match=message):
        daily.rain.idf(**{"durations": "1D", "return_periods": 10} | options)


def test_a_dimension_that_idf_adds_is_refused(daily):
    with pytest.raises(ValueError, match="dimension 'duration'"):
        daily.expand_dims("duration").rain.idf("1D", 10)


@pytest.mark.slow
@reference.needs_reference
@pytest.mark.filterwarnings("ignore::xr_raindown.ShortRecordWarning")
def test_at_a_real_gauge_the_default_beats_the_gev():
    rain = reference.load("gauges/braunschweig_1h").pr
    ours, gev = (
        at_gauge(rain, HOURLY_DURATIONS, method=method, step_correction=False)
        for method in ("peaks", "gev")
    )
    assert (ours[:2] < gev[:2]).all()
    assert ours[-1] == gev[-1] == 0
