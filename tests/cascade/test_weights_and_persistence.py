"""Persistence in time, and weights in space."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.contract.methods import persistent_cascade
from tests.helpers import reference
from tests.helpers.builders import forecast, geographic, gridded, showers, times
from tests.skill import persistence as persistence_skill
from xr_raindown import samples
from xr_raindown._cascade.neighbour.model import persistence_for
from xr_raindown._cascade.neighbour.persistence import moving_average


@given(correlation=st.floats(0, 0.97))
def test_the_moving_average_keeps_variance_and_has_its_correlation(correlation):
    (weights,) = moving_average(np.array([correlation]))
    assert weights @ weights == pytest.approx(1)
    assert weights[1:] @ weights[:-1] == pytest.approx(correlation, abs=0.04)
    if correlation > 0.8:
        assert weights[1:] @ weights[:-1] == pytest.approx(correlation, abs=0.001)


def test_a_model_of_format_1_persists_no_more_than_equal_weights_do():
    model = persistent_cascade().drop_vars("level_kind").assign_attrs(raindown_format=1)
    assert_allclose(moving_average(persistence_for(model, 8, None, 60)), 12**-0.5, rtol=1e-6)
    assert (persistence_for(persistent_cascade(), 8, None, 60) > 0.97).all()


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_the_built_in_model_persists_only_at_steps_under_an_hour(calendar):
    def correlations(freq):
        rain = gridded(np.full((30, 20, 20), 4.0), freq=freq, calendar=calendar)
        fine = rain.isel(time=[0, 1, 2, 20, 21]).rain.cascade(8, seed=0)
        return np.corrcoef(fine.values.reshape(5, -1))

    short = correlations("5min")
    assert min(short[0, 1], short[3, 4]) > max(short[0, 2], 0.4)
    assert abs(short[2, 3]) < 0.06
    assert_allclose(correlations("h"), np.eye(5), atol=0.06)


def test_built_in_persistence_ignores_selections_and_chunks_but_not_scenarios():
    rain = gridded(showers((20, 4, 5)), freq="5min").expand_dims(scenario=["low", "high"])
    whole = rain.rain.cascade(5, seed=0)
    assert not np.array_equal(whole[0], whole[1])
    part = {"scenario": 1, "time": [7, 8, 9, 15, 16]}
    xr.testing.assert_equal(rain.isel(part).rain.cascade(5, seed=0), whole.isel(part))
    xr.testing.assert_equal(rain.chunk(time=3).rain.cascade(5, seed=0).compute(), whole)


@pytest.mark.parametrize("units", ["mm", "mm/h"])
def test_each_of_several_forecast_runs_persists_as_it_does_alone(units):
    leads = np.arange(1, 5) * np.timedelta64(15, "m")
    runs = forecast([0, 1, 6], [1, 2, 3, 4], 4.0).drop_vars("valid_time").assign_coords(step=leads)
    rain = (runs * gridded(np.ones((12, 12)))).drop_attrs(deep=False).assign_attrs(units=units)
    rain = rain.transpose("step", "time", ...)
    whole = rain.rain.cascade(4, seed=0)
    for run in range(3):
        xr.testing.assert_equal(rain[:, run].rain.cascade(4, seed=0), whole[:, run])
    xr.testing.assert_equal(rain.chunk(time=2, step=3).rain.cascade(4, seed=0).compute(), whole)
    assert np.corrcoef(whole[:2, 0].values.reshape(2, -1))[0, 1] > 0.15


def test_detail_persists_and_a_gap_breaks_it():
    rain = gridded(np.full((30, 20, 20), 4.0)).isel(time=[0, 1, 2, 20, 21])
    fine = rain.rain.cascade(8, model=persistent_cascade(), seed=0).values.reshape(5, -1)
    matrix = np.corrcoef(fine)
    assert min(matrix[0, 1], matrix[3, 4]) > matrix[0, 2] > 0.3
    assert abs(matrix[2, 3]) < 0.06


def test_a_fit_gives_back_the_persistence():
    coarse = samples.storm(size=160, steps=16).pr.rain.coarsen_mass(8) + 1
    fine = coarse.rain.cascade(8, model=persistent_cascade(), seed=0)
    again = coarse.rain.cascade(8, model=fine.rain.fit_cascade(8), seed=1)

    def lag_one(field):
        anomaly = field.values - coarse.values.repeat(8, 1).repeat(8, 2)
        return np.corrcoef(anomaly[1:].ravel(), anomaly[:-1].ravel())[0, 1]

    assert lag_one(again) == pytest.approx(lag_one(fine), abs=0.03)
    assert "level_persistence" not in fine[:2].rain.fit_cascade(2, persistence=False)


@reference.needs_reference
@pytest.mark.parametrize(
    "name", ["gothenburg_radar_5min", "radar_brisbane_hourly", "radar_germany_hourly"]
)
@pytest.mark.slow
def test_persistence_on_radar(name):
    simulated, observed = persistence_skill.compare(name)
    assert simulated[0] == pytest.approx(observed[0], abs=0.08)


def hills(size, km=2.0):
    y, x = np.indices((size, size))
    return gridded(1.5 + np.sin(y / 3.1) * np.cos(x / 4.3) + x / size, km=km)


def test_the_long_term_mean_follows_the_weights_without_seams():
    weights = hills(64)
    storms = samples.storm(size=64, steps=500).pr.values
    coarse = (weights.copy(data=weights.values) * gridded(storms, km=2.0)).assign_attrs(units="mm")
    coarse = coarse.transpose("time", ...).rain.coarsen_mass(8)
    mean = coarse.rain.cascade(8, weights=weights, seed=0).mean("time").assign_attrs(units="mm")

    def within(field):
        return (field.values / field.rain.coarsen_mass(8).values.repeat(8, 0).repeat(8, 1)).ravel()

    assert np.corrcoef(within(mean), within(weights))[0, 1] > 0.95

    def jump_at_cell_edges(field):
        jumps = np.abs(np.diff(field.values, axis=1)).mean(axis=0)
        return jumps[7::8].mean() / jumps.mean()

    assert jump_at_cell_edges(mean) == pytest.approx(jump_at_cell_edges(weights), rel=0.05)


@given(seed=st.integers(0, 99), factor=st.sampled_from([4, 5]))
def test_awkward_weights_lose_no_water(seed, factor):
    rain = geographic(showers((2, 16, 18), seed), 60 - np.arange(16.0), 20.0 * np.arange(18))
    grid = rain[0].rain.cascade(factor, seed=0).drop_vars("time")
    weights = grid.copy(data=showers(grid.shape, seed + 1))
    weights[:factor, :factor], weights[-2:] = 0, np.nan
    fine = rain.rain.cascade(factor, weights=weights[::-1].T, seed=1)
    assert_allclose(fine.rain.coarsen_mass(factor), rain, rtol=1e-6)
    assert not (fine[:, factor:].where(weights == 0) > 0).any()
    lazy = rain.chunk(lat=8, lon=9).rain.cascade(factor, weights=weights, seed=1)
    xr.testing.assert_identical(lazy.compute(), fine)


def test_weights_by_month():
    rain = gridded(np.ones((3, 2, 2)), freq="D").assign_coords(time=times(3, "D", "2001-01-30"))
    maps = xr.concat([hills(16), 1 / hills(16)], xr.DataArray([2, 1], dims="month"))
    fine = rain.rain.cascade(8, weights=maps.assign_coords(month=[2, 1]), seed=0)
    for step, entry in ((1, 1), (2, 0)):
        alone = rain.rain.cascade(
            8, weights=maps[entry].drop_vars("month", errors="ignore"), seed=0
        )
        xr.testing.assert_equal(fine[step], alone[step])


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (hills(8), "fine grid is 16 x 16"),
        (hills(16, km=3), "not that of the fine grid"),
        (hills(16) - 2, "not negative"),
        (hills(16).expand_dims(month=[7]), "no map for month 1"),
        (hills(16).expand_dims(season=2), "only a 'month'"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(ValueError, match=message):
        gridded(np.ones((2, 2, 2))).rain.cascade(8, weights=weights)
