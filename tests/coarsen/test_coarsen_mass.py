import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers.builders import geographic, gridded, series, showers, times, with_bounds


@given(
    rows=st.integers(1, 5),
    columns=st.integers(2, 40),
    seed=st.integers(0, 99),
    min_coverage=st.sampled_from([0, 0.5, 1]),
)
def test_agrees_with_a_weighted_mean(rows, columns, seed, min_coverage):
    values = showers((2, 3 * rows, 2 * columns), seed, "f8")
    values[values > 8] = np.nan
    lat = 20 + 3.0 * np.arange(3 * rows)
    rain = geographic(values, lat, np.arange(2.0 * columns))
    area = xr.ones_like(rain) * np.cos(np.deg2rad(rain.lat))

    def total(array):
        return array.coarsen(lat=rows, lon=columns).sum()

    valid_area = total(area.where(rain.notnull()))
    coverage = valid_area / total(area)
    result = rain.rain.coarsen_mass(
        {"lat": rows, "lon": columns}, min_coverage=min_coverage, coverage=True, wet_fraction=True
    )
    enough = coverage >= min_coverage - 1e-12
    assert_allclose(result, (total(rain * area) / valid_area).where(enough), rtol=1e-12)
    assert_allclose(result.coverage, coverage, rtol=1e-12)
    assert_allclose(result.wet_fraction, (total(area * (rain >= 0.1)) / valid_area).where(enough))
    assert_allclose(result.lat, valid_area.lat)


def test_latitude_bands_are_weighted_by_area():
    rain = geographic([[0.0, 0.0], [10.0, 10.0]], [15, 45], [0, 1])
    assert rain.rain.coarsen_mass(2).item() == pytest.approx(4.2265, abs=1e-4)


def test_edges_stop_at_the_poles():
    rain = geographic(np.full((5, 4), 3.0), [-90, -45, 0, 45, 90], [0, 90, 180, 270]).to_dataset()
    merged = rain.rain.coarsen_mass({"lat": 5, "lon": 4})
    assert merged.pr.item() == pytest.approx(3)
    assert_array_equal(merged.lat_bnds, [[-90, 90]])
    rain.pr.values[:] = np.array([0, 0, 0, 0, 1])[:, None]
    cap = (1 - np.sin(np.deg2rad(67.5))) / 2
    assert rain.rain.coarsen_mass({"lat": 5, "lon": 4}).pr.item() == pytest.approx(cap)


def test_the_spelling_of_a_grid_changes_nothing():
    values, lat, lon = showers((4, 4), dtype="f8"), 60.05 + 0.1 * np.arange(4), [-2.0, -1, 0, 1]
    plain = geographic(values, lat, lon)
    expected = plain.rain.coarsen_mass(2).values
    assert_allclose(plain[::-1].rain.coarsen_mass(2)[::-1], expected)
    assert_allclose(geographic(values, lat.astype("f4"), lon).rain.coarsen_mass(2), expected, 1e-6)
    wrapped = geographic(values, lat, [358.0, 359, 0, 1]).rain.coarsen_mass(2)
    assert_allclose(wrapped, expected)
    assert_array_equal(wrapped.lon, [358.5, 0.5])
    bounded = with_bounds(plain.to_dataset(), "lat", 60 + 0.1 * np.arange(5))
    for order in ([0, 1], [1, 0]):
        assert_allclose(bounded.isel(bnds=order).rain.coarsen_mass(2).pr, expected)


def test_bounds_outrank_centres():
    rain = with_bounds(gridded([[0.0, 4.0]], km=2).to_dataset(), "x", [0, 1.0, 4])
    assert rain.rain.coarsen_mass({"x": 2}).pr.item() == 3


def test_missing_cells_and_coverage():
    values = np.ones((4, 4))
    values[:2, :2] = values[0, 3] = np.nan
    rain = gridded(values).to_dataset()
    assert_array_equal(rain.rain.coarsen_mass(2).pr, [[np.nan, np.nan], [1, 1]])
    result = rain.rain.coarsen_mass(2, min_coverage=0.7, coverage=True)
    assert_array_equal(result.pr, [[np.nan, 1], [1, 1]])
    assert_array_equal(result.coverage, [[0, 0.75], [1, 1]])
    assert result.pr.attrs["ancillary_variables"] == "coverage"
    assert "coverage" not in result.rain.cascade(2, seed=0)


@pytest.mark.parametrize("lazy", [False, True])
def test_boundaries(lazy):
    rain = gridded(np.arange(35.0).reshape(5, 7), km=1)
    rain = rain.chunk(2) if lazy else rain
    with pytest.raises(ValueError, match=r"'y' has size 5.*factor 2.*\"trim\".*\"pad\""):
        rain.rain.coarsen_mass(2)
    trimmed = rain.rain.coarsen_mass(2, boundary="trim")
    xr.testing.assert_allclose(trimmed, rain.coarsen(y=2, x=2, boundary="trim").mean())
    padded = rain.rain.coarsen_mass(2, boundary="pad", min_coverage=0.25, coverage=True)
    assert_allclose(padded, rain.coarsen(y=2, x=2, boundary="pad").mean())
    assert_array_equal(padded.y, [1, 3, 5])
    assert padded.coverage[-1, -1] == 0.25
    assert rain.rain.coarsen_mass(2, boundary="pad")[-1].isnull().all()


def test_days_that_are_missing_dry_or_incomplete():
    values = np.repeat([np.nan, 0, 1], 24)
    values[50] = np.nan
    assert_array_equal(series(values).rain.coarsen_mass(time="1D"), [np.nan, 0, np.nan])
    assert series(values).rain.coarsen_mass(time="1D", min_coverage=0.9)[2] == pytest.approx(24)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day", "julian"])
@pytest.mark.parametrize("period", ["1MS", "QS-DEC", "YS-OCT", "5D"])
@pytest.mark.parametrize("units", ["mm", "mm/day"])
def test_agrees_with_resample(calendar, period, units):
    rain = series(
        showers(800, dtype="f8"), units, freq="D", start="1999-11-17T12", calendar=calendar
    )
    groups = rain.resample(time=period)
    expected = groups.sum() if units == "mm" else groups.mean()
    result = rain.rain.coarsen_mass(time=period)
    assert_array_equal(result.time, expected.time)
    assert_allclose(result[1:-1], expected[1:-1])
    assert result[0].isnull() == (period != "5D")
    assert result.attrs["cell_methods"] == ("time: sum" if units == "mm" else "time: mean")
    xr.testing.assert_equal(
        rain.rain.coarsen_mass(time=period, boundary="trim"), result.dropna("time")
    )


@pytest.mark.parametrize("start", ["2001-01-01", "2001-01-16T12", "2001-01-31"])
def test_monthly_rates_are_weighted_by_the_length_of_the_month(start):
    first = np.datetime64(start, "ns")
    stamps = times(12, "ME") if "31" in start else times(12, "MS") + (first - np.datetime64("2001"))
    rain = series(np.eye(12)[1], "mm/day").assign_coords(time=stamps)
    assert rain.rain.coarsen_mass(time="1YS").item() == pytest.approx(28 / 365)
    per_month = rain.assign_attrs(units="mm/month")
    assert per_month.rain.coarsen_mass(time="1YS").item() == pytest.approx(1 / 12)


@pytest.mark.parametrize("chunk", [None, 1, 30])
def test_a_gap_is_missing_time(chunk):
    rain = series(np.ones(120)).isel(time=np.r_[0:24, 72:96, 97:120])
    rain = rain.chunk(chunk) if chunk else rain
    assert_array_equal(rain.rain.coarsen_mass(time="1D"), [24, np.nan, np.nan, 24, np.nan])
    assert_array_equal(rain.rain.coarsen_mass({"time": 24}), [24, np.nan, np.nan, 24, np.nan])


def test_bounds_put_a_step_in_the_day_that_it_covers():
    rain = series(np.repeat([1.0, 2.0], 24), start="2001-01-01T01").to_dataset()
    daily = with_bounds(rain, "time", times(49)).rain.coarsen_mass(time="1D")
    assert_array_equal(daily.pr, [24, 48])
    assert_array_equal(daily.time_bnds[1], times(3, "D")[1:])


def test_steps_off_the_clock_shift_their_periods():
    rain = series(np.ones(31), freq="D", start="2001-01-02T06").rain.declare(stamp="end")
    month = rain.rain.coarsen_mass(time="1MS")
    assert month.item() == 31
    assert month.time == np.datetime64("2001-01-01T06")


def test_a_count_of_steps_follows_the_boundary():
    rain = series(np.arange(7.0))
    with pytest.raises(ValueError, match=r"'time' has size 7.*factor 3"):
        rain.rain.coarsen_mass({"time": 3})
    assert_array_equal(rain.rain.coarsen_mass({"time": 3}, boundary="trim"), [3, 12])
    assert_array_equal(rain.rain.coarsen_mass({"time": 3}, boundary="pad"), [3, 12, np.nan])


def test_wet_fraction_threshold_is_mm_a_step_in_any_unit():
    depths = np.array([[[0, 0.05], [0.1, 3]]] * 2)
    rain = gridded((depths / 86400).astype("f4"), "kg m-2 s-1", freq="D")
    assert_array_equal(rain.rain.coarsen_mass(2, wet_fraction=True).wet_fraction, 0.5)
    assert_array_equal(rain.rain.coarsen_mass(2, wet_fraction=True, threshold=0).wet_fraction, 0.75)


def test_merging_time_splits_space():
    import dask
    import dask.array as da

    rain = gridded(np.ones((1, 200, 200))).isel(time=[0] * 240).assign_coords(time=times(240))
    rain = rain.copy(data=da.ones(rain.shape, chunks=(1, -1, -1)))
    with dask.config.set({"array.chunk-size": "1MiB"}):
        result = rain.rain.coarsen_mass(time="10D")
    assert np.prod(result.data.chunksize) * 240 * 8 <= 2**20
    assert (result == 240).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Say what to coarsen"),
        ({"factor": 0}, "at least 1"),
        ({"factor": 2.5}, "integer"),
        ({"factor": {"z": 2}}, "'z'"),
        ({"factor": 8, "boundary": "trim"}, "leaves nothing"),
        ({"factor": 2, "boundary": "wrap"}, "'exact', 'trim', 'pad'"),
        ({"factor": 2, "min_coverage": 90}, "from 0 to 1"),
        ({"time": "90min"}, "do not fit whole"),
        ({"time": "30min"}, "do not fit whole"),
        ({"time": "1ME"}, "'1MS'"),
        ({"time": "1D", "boundary": "trim"}, "no whole period"),
        ({"factor": {"time": 2}, "time": "2h"}, "only one"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        gridded(np.ones((4, 4, 4))).rain.coarsen_mass(**arguments)
