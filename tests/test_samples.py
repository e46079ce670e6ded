"""The synthetic samples have the traits that their docstrings promise."""

import numpy as np
import pytest
import xarray as xr

from xr_raindown import samples


def test_the_model_climate_has_the_stated_biases_and_change():
    observed, control, future = (
        samples.climate(name, years=60, size=4).pr for name in ("observed", "control", "future")
    )
    assert (control > 0).mean() > (observed > 0).mean() + 0.2
    near = [each.rain.correlation_by_distance([0, 30]).item() for each in (observed, control)]
    assert near[1] < near[0] - 0.04
    assert float(future.mean() / control.mean()) == pytest.approx(1.15, abs=0.04)
    assert abs(np.corrcoef(control[:, 0, 0], future[:, 0, 0])[0, 1]) < 0.03


@pytest.mark.parametrize("make", [samples.storm, samples.record])
def test_a_sample_too_large_for_memory_is_refused(make):
    with pytest.raises(MemoryError, match="smaller or shorter"):
        make(size=10**6)


@pytest.fixture(scope="module")
def hourly():
    return samples.hourly_gauges(years=30).pr


def test_hourly_gauges_rain_in_spells_that_neighbours_share(hourly):
    wet = hourly.values > 0
    assert wet.mean() == pytest.approx(0.08, abs=0.01)
    assert 600 < hourly.mean() * 8766 < 1000
    # Hours that were independent would give spells of 1.09 hours.
    assert 2 < wet.sum() / (wet[1:] & ~wet[:-1]).sum() < 4
    assert 0.6 < wet[wet[:, 0], 1:].mean() < 0.9


def test_hourly_gauges_have_heavier_summers_with_an_afternoon_peak(hourly):
    summer, winter = (hourly[hourly.time.dt.season == name] for name in ("JJA", "DJF"))
    assert summer.where(summer > 0).mean() > 1.5 * winter.where(winter > 0).mean()
    by_hour = summer.groupby("time.hour").mean(...)
    assert 14 <= by_hour.idxmax() <= 18
    assert by_hour.sel(hour=16) > 2 * by_hour.sel(hour=4)


def test_hourly_gauges_are_seeded_whole_years_at_nearby_places():
    gauges = samples.hourly_gauges(years=4, count=9, seed=1)
    xr.testing.assert_identical(gauges, samples.hourly_gauges(years=4, count=9, seed=1))
    assert not np.array_equal(gauges.pr, samples.hourly_gauges(years=4, count=9, seed=2).pr)
    yearly = gauges.rain.coarsen_mass(time="12MS").pr
    np.testing.assert_allclose(yearly, gauges.pr.groupby("time.year").sum(), rtol=1e-4)
    near = gauges.pr.rain.correlation_by_distance([0, 30, 1000])
    assert near[0] > 0.5
    assert near[1].isnull()
