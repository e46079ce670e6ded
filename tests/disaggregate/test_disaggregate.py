"""Splitting steps in time: totals, calendars, reach, streams and refusals."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from xr_raindown import ModelScaleWarning, StationWarning, samples
from xr_raindown._disaggregate.motion import find_motion


def series(values, freq="D", start="2001-01-01", units="mm", **calendar):
    time = xr.date_range(start, periods=len(values), freq=freq, **calendar)
    return xr.DataArray(
        np.asarray(values, float), {"time": time}, name="pr", attrs={"units": units}
    )


def showers(count, seed=0):
    rng = np.random.default_rng(seed)
    return rng.gamma(0.7, 10, count) * (rng.random(count) < 0.5)


def stations(values, km):
    """The same series at stations that lie along a meridian."""
    rain = series(values).expand_dims(station=np.arange(len(km)), axis=1)
    latitude = 50 + np.array(km) / 111.2
    return rain.assign_coords(lat=("station", latitude), lon=("station", [8.0] * len(km)))


def moving_storm(cells_an_hour):
    """Hourly totals of a round storm that crosses a 1 km grid along x."""
    hours = (np.arange(6 * 12) + 0.5) / 12 - 3
    y, x = np.arange(32.0), np.arange(160.0)
    squares = (x - 80 - cells_an_hour * hours[:, None, None]) ** 2 + (y[:, None] - 16) ** 2
    totals = np.maximum(np.exp(-squares / 50) - 0.05, 0).reshape(6, 12, 32, 160).sum(1)
    coords = {
        "time": xr.date_range("2001", periods=6, freq="h"),
        "y": ("y", y, {"units": "km"}),
        "x": ("x", x, {"units": "km"}),
    }
    return xr.DataArray(totals, coords, ["time", "y", "x"], attrs={"units": "mm"})


@pytest.mark.parametrize(
    ("coarse", "fine", "ratio"),
    [("D", "6h", 4), ("D", "1h", 24), ("D", "5min", 288), ("3h", "1h", 3), ("h", "5min", 12)],
)
@given(depths=st.lists(st.sampled_from([0, np.nan, 1e-30]) | st.floats(0.001, 300), min_size=2))
def test_any_whole_ratio_keeps_totals_gaps_and_dry_steps(coarse, fine, ratio, depths):
    rain = series(depths, coarse).rain.declare(running_total=False)
    split = rain.rain.disaggregate(fine, seed=1)
    assert_array_equal(split.time, xr.date_range("2001", periods=len(depths) * ratio, freq=fine))
    steps = split.values.reshape(-1, ratio)
    assert_allclose(steps.sum(1), depths, rtol=1e-12)
    assert_array_equal(np.isnan(steps).all(1), np.isnan(depths))
    assert not (steps < 0).any()


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day", "julian"])
def test_every_calendar_is_kept(calendar):
    rain = series(showers(70), start="2004-01-01", calendar=calendar, use_cftime=True)
    hourly = rain.rain.disaggregate("1h", seed=1)
    assert hourly.time.dt.calendar == rain.time.dt.calendar
    xr.testing.assert_allclose(hourly.resample(time="D").sum(), rain)


def test_days_that_end_at_nine_are_split_backwards_from_their_stamps():
    rain = series([0, 12, 0], start="2001-01-02T09").rain.declare(stamp="end")
    hourly = rain.to_dataset().rain.disaggregate("1h", seed=1)
    assert hourly.time[0] == np.datetime64("2001-01-01T09")
    assert hourly.time_bnds[-1, 1] == np.datetime64("2001-01-04T09")
    assert hourly.pr.sel(time=slice("2001-01-02T09", "2001-01-03T08")).sum() == pytest.approx(12)


def test_local_days_have_their_own_number_of_hours():
    time = pd.date_range("2021-03-26", periods=5, freq="D", tz="Europe/Berlin")
    rain = xr.DataArray([5.0, 9, 30, 2, 0], {"time": time}, attrs={"units": "mm"})
    by_day = rain.rain.disaggregate("1h", seed=1).to_series().resample("D")
    assert by_day.count().tolist() == [24, 24, 23, 24, 24]
    assert_allclose(by_day.sum(), rain)


def test_days_that_are_absent_stay_absent_and_act_as_missing_ones():
    rain = series(showers(30))
    is_kept = (rain.time.dt.day < 10) | (rain.time.dt.day > 12)
    skipped = rain[is_kept].rain.disaggregate("1h", seed=1)
    assert_array_equal(skipped, rain.where(is_kept).rain.disaggregate("1h", seed=1).dropna("time"))


def test_a_rate_gives_the_same_rain_as_a_depth():
    depth = series(showers(60))
    rate = (depth / 86400).assign_attrs(units="kg m-2 s-1")
    split = rate.rain.disaggregate("1h", seed=1)
    assert split.attrs["units"] == "kg m-2 s-1"
    assert split.attrs["cell_methods"] == "time: mean"
    assert_allclose(split * 3600, depth.rain.disaggregate("1h", seed=1), rtol=1e-5)


def test_months_split_into_their_own_days_with_a_warning():
    rain = series([80, 20, 50], "MS")
    with pytest.warns(ModelScaleWarning, match="1MS to 1D"):
        daily = rain.rain.disaggregate("1D", seed=1)
    assert daily.sizes["time"] == 90
    assert_allclose(daily.resample(time="MS").sum(), rain)


def test_a_rate_for_each_month_is_refused():
    with pytest.raises(ValueError, match="these are totals"):
        series([80, 20, 50], "MS", units="mm/month").rain.disaggregate("1D")


def test_a_station_with_no_position_gives_a_warning():
    with pytest.warns(StationWarning, match="will not rain together"):
        stations(showers(9), [0, 5, np.nan]).rain.disaggregate("1h")


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("7h", "7h does not divide the step of 1D"),
        ("2D", "coarsen_mass"),
        ("10s", "limit is 3,000"),
        ("1MS", "fixed length"),
        (24, "such as '5min'"),
    ],
)
def test_a_step_that_cannot_be_made_is_refused(step, message):
    with pytest.raises(ValueError, match=message):
        series([1, 0, 2]).rain.disaggregate(step)


@pytest.mark.parametrize(("freq", "step", "reach"), [("D", "1h", 60), ("h", "5min", 1)])
def test_a_selection_in_time_equals_the_whole_beyond_the_reach(freq, step, reach):
    rain = series(showers(300) + 0.5, freq)
    whole, part = (each.rain.disaggregate(step, seed=1) for each in (rain, rain[40:260]))
    ratio = len(whole) // 300
    inner = part[reach * ratio : -reach * ratio]
    assert_array_equal(inner, whole.sel(time=inner.time))
    assert not np.array_equal(part, whole.sel(time=part.time))


@pytest.mark.parametrize("size", [1, 70, 400])
def test_chunks_of_a_long_record_change_nothing(size):
    daily = samples.hourly_gauges(years=2).rain.coarsen_mass(time="1D")
    with dask.config.set({"array.chunk-size": "40KiB"}):
        lazy = daily.chunk(time=size, station=3).rain.disaggregate("1h", members=2, seed=1)
    assert lazy.pr.data.npartitions > 4
    xr.testing.assert_identical(lazy.compute(), daily.rain.disaggregate("1h", members=2, seed=1))


def test_chunks_change_nothing_where_storms_move():
    storm = moving_storm(20)
    with dask.config.set({"array.chunk-size": "100KiB"}):
        lazy = storm.chunk(time=2, x=50).rain.disaggregate("5min", seed=1)
    assert lazy.data.numblocks[1] > 1
    xr.testing.assert_identical(lazy.compute(), storm.rain.disaggregate("5min", seed=1))


def test_some_stations_in_another_order_draw_as_in_the_whole():
    rain = stations(showers(50), [0, 10, 50, 300])
    whole, part = (r.rain.disaggregate("1h", seed=1) for r in (rain, rain.isel(station=[3, 1])))
    assert_array_equal(part, whole.isel(station=[3, 1]))


def test_members_scenarios_and_seeds_share_no_noise():
    same = series([10] * 1000).rain.declare(running_total=False)
    same = same.expand_dims(scenario=["low", "high"], realization=[0, 1])
    drawn = np.array([same.rain.disaggregate("1h", seed=seed) for seed in (0, 1)])
    days = drawn.reshape(8, -1, 24)
    departures = (days - days.mean((0, 1))).reshape(8, -1)
    assert np.abs(np.corrcoef(departures) - np.eye(8)).max() < 0.05


def test_a_cascade_with_the_same_seed_shares_no_noise():
    coarse = moving_storm(0)[:, :, :32].assign_coords(time=series([0] * 6).time)
    even = xr.full_like(coarse, 10).rain.declare(running_total=False)
    in_time = even.rain.disaggregate("12h", members=20, seed=1).values[:, ::2]
    in_space = even.rain.cascade(2, members=20, seed=1).values[..., ::2, ::2]
    assert abs(np.corrcoef(in_time.ravel(), in_space.ravel())[0, 1]) < 0.02


def test_near_stations_rain_together_and_far_ones_do_not():
    rain = stations([10] * 1000, [0, 2, 40, 2000]).rain.declare(running_total=False)
    near, middling, far = np.corrcoef(rain.rain.disaggregate("1h", seed=1).T)[0, 1:]
    assert near > 0.8
    assert 0.1 < middling < near - 0.1
    assert abs(far) < 0.06


def test_rain_leans_towards_a_wet_neighbour_and_runs_on_across_midnight():
    rain = series([0, 15, 15, 0] * 300)
    wet = rain.rain.disaggregate("1h", seed=1).values.reshape(-1, 4, 24) > 0
    before, after = wet[:, 1, -1], wet[:, 2, 0]
    assert before.mean() > 3 * wet[:, 1, 0].mean()
    assert after[before].mean() > after[~before].mean() + 0.2


def test_the_built_in_model_has_no_favourite_hour():
    rain = series([10] * 8000).rain.declare(running_total=False)
    by_hour = rain.rain.disaggregate("1h", seed=1).values.reshape(-1, 24).mean(0)[5:-5]
    assert_allclose(by_hour, by_hour.mean(), rtol=0.12)


def test_larger_cells_have_steadier_rain():
    def wet_share(km):
        axes = {dim: (dim, km * np.arange(2.0), {"units": "km"}) for dim in "yx"}
        rain = series(showers(2000)).expand_dims(y=2, x=2).assign_coords(axes)
        return float((rain.rain.disaggregate("1h", seed=1) > 0).mean())

    assert wet_share(50) > 1.1 * wet_share(1)


@pytest.mark.parametrize("speed", [-20, 20])
def test_a_storm_moves_its_own_way_within_the_hour(speed):
    fine = moving_storm(speed).rain.disaggregate("5min", members=20, seed=1)
    along_x = fine.sum(["realization", "y"])[24:36]
    centres = (along_x * along_x.x).sum("x") / along_x.sum("x")
    # Noise blurs the motion, so the mean of the members falls short of the storm's speed.
    assert 0.65 < np.polyfit(np.arange(12) / 12, centres, 1)[0] / speed < 1.1


@pytest.mark.parametrize("shift", [(0, 24), (-24, 12)])
def test_the_texture_inside_widespread_rain_moves_with_it(shift):
    pattern = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(96, 96)), 3, mode="wrap"
    )
    totals = [3 + np.roll(pattern, np.multiply(shift, hour), (0, 1)) for hour in range(6)]
    axes = {dim: (dim, np.arange(96.0), {"units": "km"}) for dim in "yx"}
    hours = xr.DataArray(totals, {"time": moving_storm(0).time, **axes}, attrs={"units": "mm"})
    fine = hours.rain.declare(running_total=False).rain.disaggregate("5min", seed=1).values
    # The totals are nearly even, so this is the motion of the noise alone.
    motion = find_motion(np.sqrt(fine)[:, None], np.arange(72) > 0, 8)[:, 0].mean(axis=0) * 12
    assert 0.5 < motion @ shift / np.dot(shift, shift) < 1.1


def test_warm_latitudes_and_summers_have_fewer_wet_hours():
    def wet_hours(latitude, start):
        days = series([15] * 60, start=start).assign_coords(lat=latitude, lon=0.0)
        fine = days.rain.declare(running_total=False).rain.disaggregate("1h", members=20, seed=1)
        return float((fine > 0).mean())

    summer, winter = wet_hours(45.0, "2001-06-25"), wet_hours(45.0, "2001-12-25")
    assert wet_hours(10.0, "2001-12-25") < 0.9 * summer < 0.75 * winter
    assert wet_hours(-45.0, "2001-12-25") == pytest.approx(summer, rel=0.07)


def test_a_series_reads_its_latitude_as_one_station_does():
    station = stations(showers(300), [0]).assign_coords(lat=("station", [10.0]))
    alone, listed = (r.rain.disaggregate("1h", members=9, seed=1) for r in (station[:, 0], station))
    assert float((alone > 0).mean()) == pytest.approx(float((listed > 0).mean()), rel=0.05)


def _with_latitude_bounds(days):
    bounds = xr.Variable("side", [4.5, 5.5], {"units": "degrees_north"})
    return days.assign_coords(lat=5.0, lon=0.0).to_dataset().assign(lat_bnds=bounds)


@pytest.mark.parametrize(
    "place",
    [
        lambda days: days.assign_coords(lat=5.0),
        lambda days: days.assign_coords(lat=("time", [np.nan] + [5.0] * 59)),
        _with_latitude_bounds,
        lambda days: days.expand_dims(station=2).assign_coords(
            lat=("station", [5, np.nan]), lon=("station", [0, 0])
        ),
        lambda days: days.expand_dims(lon=[0.0, 1.0]).assign_coords(lat=5.0).chunk(lon=1),
    ],
    ids=["no longitude", "in each row", "with bounds", "beside one with none", "transect"],
)
@pytest.mark.filterwarnings("ignore::xr_raindown.StationWarning")
def test_a_latitude_is_read_in_any_form(place):
    def wet_share(rain):
        fine = rain.rain.declare(running_total=False).rain.disaggregate("1h", members=20, seed=1)
        fine = fine.pr if isinstance(fine, xr.Dataset) else fine
        return float((fine.isel(station=0, missing_dims="ignore") > 0).mean())

    days = series([15] * 60)
    tropical = wet_share(days.assign_coords(lat=5.0, lon=0.0))
    assert wet_share(place(days)) == pytest.approx(tropical, rel=0.1)
    assert tropical < 0.8 * wet_share(days)


def test_a_transect_warns_that_its_cells_do_not_rain_together():
    transect = series(showers(9)).expand_dims(lon=[0.0, 1.0]).assign_coords(lat=5.0)
    with pytest.warns(StationWarning, match="will not rain together"):
        transect.rain.disaggregate("1h", seed=1)


@pytest.mark.parametrize(("step", "limit_mm"), [("5min", 37.1), ("1h", 211)])
def test_no_burst_passes_the_stated_limit(step, limit_mm):
    days = series([0, 200, 0, 700, 0]).assign_coords(lat=10.0, lon=0.0)
    fine = days.rain.disaggregate(step, members=300, seed=1)
    assert fine.max() < limit_mm
    assert_allclose(fine.sum("time"), 900)


def test_chunks_change_nothing_where_storms_move_in_unequal_steps():
    edges = np.datetime64("2001", "ns") + np.timedelta64(1, "h") * np.array([0, 1, 2, 3, 4, 7, 10])
    storm = moving_storm(8).to_dataset(name="pr")
    storm = storm.assign_coords(
        time=("time", edges[:-1], {"bounds": "spans"}),
        spans=(("time", "side"), np.column_stack([edges[:-1], edges[1:]])),
    )
    whole, lazy = (s.rain.disaggregate("5min", seed=1) for s in (storm, storm.chunk(time=2)))
    assert_array_equal(lazy.pr, whole.pr)


def test_bounds_that_have_units_are_not_taken_for_the_centres():
    gauges = stations(showers(20), [0, 30]).to_dataset()
    edges = gauges.lat.values[:, None] + [-2, 2]
    bounded = gauges.assign(lat_bnds=(("station", "side"), edges, {"units": "degrees_north"}))
    bounded["lat"] = bounded.lat.assign_attrs(bounds="lat_bnds")
    assert_array_equal(*(each.rain.disaggregate("1h", seed=1).pr for each in (bounded, gauges)))


def test_stacked_cells_keep_their_totals():
    cells = moving_storm(20)[:, 14:18, 78:82].stack(cell=("y", "x"))
    fine = cells.rain.disaggregate("30min", seed=1)
    assert_allclose(fine.values.reshape(6, 2, -1).sum(axis=1), cells)
