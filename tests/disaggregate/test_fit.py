"""Fitted models: what they learn, and what a fit refuses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.disaggregate.test_disaggregate import series, showers
from tests.helpers.reference import needs_reference
from tests.skill import disaggregation as skill
from xr_raindown import ModelScaleWarning, samples
from xr_raindown._disaggregate.model import builtin_parameters
from xr_raindown._disaggregate.parameters import named
from xr_raindown._disaggregate.scene import Scales


@pytest.fixture(scope="module")
def hourly():
    return samples.hourly_gauges(years=8, count=2).pr


@pytest.fixture(scope="module")
def model(hourly):
    return hourly[{"time": slice(4 * 8760)}].rain.fit_disaggregation("1D")


def test_a_fit_gives_the_wet_hours_and_daily_cycle_of_later_years(hourly, model):
    truth = hourly[{"time": slice(4 * 8760, None)}]
    drawn = truth.rain.coarsen_mass(time="1D").rain.disaggregate(
        "1h", model=model, members=4, seed=1
    )
    assert float((drawn >= 0.0999).mean()) == pytest.approx(
        float((truth >= 0.0999).mean()), rel=0.1
    )
    cycles = [each.groupby("time.hour").mean(...) for each in (drawn, truth)]
    assert np.corrcoef(cycles)[0, 1] > 0.7


def test_a_model_is_small_and_holds_no_dates(model):
    assert model.nbytes < 1000
    assert set(model.dims) == {"term"}


def test_a_few_days_barely_move_the_built_in_model(hourly, model):
    builtin = builtin_parameters(Scales(coarse_seconds=86400, fine_seconds=3600, cell_km=0))
    brief = hourly[{"time": slice(24 * 10)}].rain.fit_disaggregation("1D")
    little, much = (np.abs(each.coefficients - builtin).sum() for each in (brief, model))
    assert 0 < little < much / 2


def test_a_model_at_other_steps_warns_and_keeps_totals(model):
    rain = series(showers(20))
    with pytest.warns(ModelScaleWarning, match="fitted for 1D to 1h, and this is 1D to 10min"):
        fine = rain.rain.disaggregate("10min", model=model, seed=1)
    assert_allclose(fine.resample(time="D").sum(), rain)


def test_a_fitted_model_lends_its_latitude_only_to_rain_that_has_none(model):
    def at_two_latitudes(days):
        models = (model.assign_attrs(latitude=latitude) for latitude in (5.0, 60.0))
        return (days.rain.disaggregate("1h", model=each, seed=1) for each in models)

    days = series(showers(100))
    tropical, northern = at_two_latitudes(days)
    assert (tropical > 0).sum() < 0.8 * (northern > 0).sum()
    assert_allclose(*at_two_latitudes(days.assign_coords(lat=30.0, lon=0.0)))


def test_a_model_fitted_with_no_latitude_reads_none():
    model = series(showers(24 * 20), "h").rain.fit_disaggregation("1D")
    blind = model.assign(coefficients=model.coefficients * ~named("latitude"))
    placed = series(showers(60)).assign_coords(lat=5.0, lon=0.0)
    assert_allclose(
        *(placed.rain.disaggregate("1h", model=each, seed=1) for each in (model, blind))
    )


def test_a_model_with_an_unknown_term_is_refused(model):
    newer = model.assign_attrs(terms=model.terms.replace("rim", "moon"))
    with pytest.raises(ValueError, match=r"unknown terms \['moon'\]. Upgrade"):
        series([1, 0, 2]).rain.disaggregate("1h", model=newer)


def test_a_coarse_gauges_model_changes_little_at_a_slightly_other_step(model):
    coarse = model.assign(least_depth=model.least_depth * 5)
    days = series(showers(300))
    same, near = (days.rain.disaggregate(step, model=coarse, seed=1) for step in ("1h", "48min"))
    assert float((near > 0).mean()) == pytest.approx(float((same > 0).mean()), rel=0.15)


def test_a_model_cut_short_is_refused(model):
    with pytest.raises(ValueError, match="one coefficient for each"):
        series([1, 0, 2]).rain.disaggregate("1h", model=model.isel(term=slice(9)))


@pytest.mark.parametrize(
    ("values", "step", "message"),
    [
        (showers(48), "1h", "time is the coarse step"),
        (showers(48), "90min", "two or more whole steps"),
        (np.zeros(48), "1D", "nothing to fit"),
        (showers(20), "1D", "no complete step"),
    ],
)
def test_a_record_that_cannot_be_fitted_is_refused(values, step, message):
    with pytest.raises(ValueError, match=message):
        series(values, "h").rain.fit_disaggregation(step)


def test_too_large_a_record_is_refused_before_it_is_read():
    rain = series(showers(2400), "h").chunk().expand_dims(station=100_000)
    with pytest.raises(ValueError, match="at most 200,000,000"):
        rain.rain.fit_disaggregation("1D")


@pytest.mark.slow
@needs_reference
def test_skill_at_a_real_gauge():
    scores = skill.at_gauge("braunschweig_1h")
    # Those of the method of fragments, fitted on other gauges.
    limits = {"wet_hours": 0.128, "spell_length": 0.182, "lag_1": 0.086, "lag_3h": 0.086}
    assert all(scores[name] < limit for name, limit in limits.items())
    assert scores["peaks"] < 0.246
    assert scores["mass"] < 1e-6
