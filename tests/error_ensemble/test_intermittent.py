"""The default model, through the public functions."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.contract.methods import fitted_errors
from tests.contract.test_damaged_models import assert_no_loss_is_silent
from tests.error_ensemble.test_error_ensemble import TABLE_2, stations, table_2_model
from tests.helpers.builders import gridded, showers, times
from tests.recipes.stored_models import FOLDER, intermittent_errors
from tests.skill.error_ensemble import persistence_scores, persistent_errors
from xr_raindown import ModelScaleWarning, StationWarning, TimeStepWarning, samples
from xr_raindown.cli import main


def at_random_pixels(rain, count):
    chosen = np.random.default_rng(0).choice(rain[0].size, count, replace=False)
    rows, columns = (xr.DataArray(i, dims="station") for i in np.divmod(chosen, rain.shape[-1]))
    return rain.isel(y=rows, x=columns)


def edited(**changes):
    """A model for any step, with errors that reach 12 km."""
    model = fitted_errors().assign({"s0": 0.2, "r1": 6, "r2": 12, "blend_scale": 1} | changes)
    model.attrs = {key: value for key, value in model.attrs.items() if key != "interval_seconds"}
    return model


@pytest.fixture(scope="module")
def satellite():
    """Rain over a whole region, seen on the wrong day half of the time."""
    truth = samples.climate("observed", years=1, size=6).pr
    is_late = np.random.default_rng(0).random((len(truth), 1, 1)) < 0.5
    estimate = truth.copy(data=0.7 * np.where(is_late, truth.roll(time=5), truth))
    gauges = at_random_pixels(truth, 12)
    return estimate, truth, gauges, estimate.rain.fit_error_model(gauges)


def test_missed_rain_has_its_probability_and_depth_and_false_rain_is_dried(satellite):
    estimate, truth, _, model = satellite
    members = estimate.rain.error_ensemble(model=model, members=4, seed=0, add_mismatch=True).values
    for where in (estimate.values == 0, estimate.values > 0):
        assert (members[:, where] > 0).mean() == pytest.approx(
            (truth.values[where] > 0).mean(), abs=0.05
        )
        assert members[:, where].mean() == pytest.approx(truth.values[where].mean(), rel=0.2)


def test_gauges_put_back_the_days_that_were_missed(satellite):
    estimate, truth, gauges, model = satellite
    members = estimate.rain.error_ensemble(gauges, model=model, members=2, seed=0)
    daily = members.mean(["realization", "y", "x"])
    assert daily.sum() == pytest.approx(truth.mean(["y", "x"]).sum().item(), rel=0.05)
    assert xr.corr(daily, truth.mean(["y", "x"])) > 0.97


def test_validation_scores_all_steps_and_totals(satellite):
    estimate, _, gauges, _ = satellite
    gauges = gauges[:120, :5].copy()
    gauges[:40, 0] = np.nan
    estimate = estimate[:120]
    scores = estimate.rain.error_cross_validation(gauges, copula="gaussian", members=50, seed=0)
    seen = estimate.sel(y=gauges.y, x=gauges.x).where(gauges.notnull())
    months, seen_months = (each.resample(time="1MS").sum() for each in (gauges, seen))
    assert scores.count_all_steps == gauges.count()
    assert scores.count_totals == (months > 10).sum()
    assert_allclose(scores.radar_mae_all_steps, abs(seen - gauges).mean(), rtol=1e-5)
    errors = abs(seen_months - months).where(months > 10)
    assert_allclose(scores.radar_mae_totals, errors.mean(), rtol=1e-5)
    assert_allclose(scores.radar_total_ratio, seen.sum() / gauges.sum(), rtol=1e-5)
    assert scores.total_ratio == pytest.approx(1, abs=0.1)
    assert scores.crps_all_steps < 0.5 * scores.radar_mae_all_steps


@pytest.mark.parametrize("correlation", [0, 0.85])
def test_persistence_and_the_spread_of_totals_are_recovered(correlation):
    radar, truth, gauges = persistent_errors(correlation, steps=360, size=16)
    members = radar.rain.error_ensemble(gauges, members=3, seed=0, conditional=False)
    (lag_1, spread), expected = (persistence_scores(radar, each) for each in (members, truth))
    assert lag_1 == pytest.approx(expected[0], abs=0.1)
    assert spread == pytest.approx(expected[1], rel=0.15)


def test_a_gauges_mismatch_is_fitted_and_left_out_of_the_field():
    radar, _, gauges = persistent_errors(0.7, steps=240, size=16, count=50)
    rng = np.random.default_rng(1)
    noise = 0.3 * rng.standard_normal(gauges.shape) + 0.3 * rng.standard_normal(50)
    model = radar.rain.fit_error_model(gauges.copy(data=gauges.values * np.exp(noise)))
    assert model.s0 == pytest.approx(0.18 / 0.43, abs=0.1)
    assert model.lasting_mismatch == pytest.approx(0.5, abs=0.2)
    assert model.persistence == pytest.approx(0.7, abs=0.1)
    assert model.mismatch_persistence < 0.3
    field, readings = (
        radar.rain.error_ensemble(model=model, members=2, seed=0, add_mismatch=each)
        for each in (False, True)
    )
    assert field.mean() == pytest.approx(readings.mean().item(), rel=0.04)
    assert np.log(field).diff("x").std() < 0.3 * np.log(readings.clip(0.01)).diff("x").std()


@pytest.mark.slow
def test_a_fold_is_found_where_there_is_one():
    radar = gridded(np.ones((150, 20, 20)), km=1)
    truth = radar.rain.error_ensemble(model=table_2_model(radar, k=2, m=1), members=None, seed=0)
    model = radar.rain.fit_error_model(at_random_pixels(truth, 40))
    assert model.m == pytest.approx(1, abs=0.4)
    assert model.k == pytest.approx(2, rel=0.4)


def test_an_estimate_that_never_missed_rain_stays_dry():
    radar = samples.storm(size=32, steps=12)
    model = radar.rain.fit_error_model(samples.gauges(radar))
    members = radar.rain.error_ensemble(model=model, members=3, seed=0)
    assert model.blend == 0
    assert (members.pr.values[:, radar.pr.values == 0] == 0).all()


def test_errors_that_grow_with_depth_give_no_absurd_depths():
    """The estimate is exact in light rain, so a few heavy readings alone set the tail."""
    rng = np.random.default_rng(1)
    shape = (40, 10, 10)
    heavy = np.where(rng.random(shape) < 0.2, rng.exponential(10, shape), 0)
    radar = gridded(10 + heavy, km=1, freq="D")
    truth = radar.copy(data=10 + heavy * rng.lognormal(0, 0.5, shape))
    model = radar.rain.fit_error_model(at_random_pixels(truth, 8), copula="gaussian")
    members = radar.rain.error_ensemble(model=model, members=5, seed=0, add_mismatch=True)
    assert members.mean() == pytest.approx(truth.mean().item(), rel=0.1)
    assert members.max() < 10 * truth.max()


def test_a_model_warns_on_pixels_of_another_size(satellite):
    estimate, _, _, model = satellite
    with pytest.warns(ModelScaleWarning, match="fitted on pixels of"):
        estimate[:3].rain.coarsen_mass(2).rain.error_ensemble(model=model, members=1)


def test_a_drip_that_the_model_cannot_explain_does_not_multiply_the_rain_nearby():
    model = edited(blend=0, r1=20, r2=40)
    model["missed"] = 0 * model.missed
    radar = gridded(np.broadcast_to(5.0 * (np.arange(12) > 5), (8, 12, 12)), km=1)
    drips = stations(np.full((8, 2), 0.1), y=[3.4, 9.4], x=[4.4, 4.4])
    free, steered = (
        radar.rain.error_ensemble(gauges, model=model, members=20, seed=0)
        for gauges in (None, drips)
    )
    assert_allclose(steered.sel(y=drips.y, x=drips.x, method="nearest"), 0.1, rtol=1e-6)
    assert steered.mean() == pytest.approx(free.mean().item(), rel=0.1)


@given(
    seed=st.integers(0, 999),
    units=st.sampled_from([("mm", 1), ("m", 1e-3), ("kg m-2 s-1", 1 / 3600)]),
    fold=st.sampled_from([-8.0, 0.5]),
    nugget=st.sampled_from([0.0, 0.2]),
)
def test_members_equal_the_gauges_whatever_the_chunks(seed, units, fold, nugget):
    rng = np.random.default_rng(seed)
    radar = gridded((showers((4, 9, 11), seed) * units[1]).astype("f4"), units[0], km=1)
    rows, columns = np.divmod(rng.choice(99, 12, False), 11)
    depths = showers((4, 12), seed + 1) * 3.0
    depths[rng.random(depths.shape) < 0.2] = np.nan
    depths[0] = np.nan
    gauges = stations(depths, y=rows + 0.3, x=columns + 0.9)
    options = {"model": edited(m=fold, s0=nugget), "seed": seed}
    ensemble = radar.rain.error_ensemble(gauges, members=3, **options)
    at_gauges = ensemble.values[..., rows, columns] / units[1]
    assert_allclose(np.where(np.isnan(depths), np.nan, at_gauges), [depths] * 3, atol=1e-4)
    assert (ensemble >= 0).all()
    late = radar[2:].chunk(time=1, x=4).rain.error_ensemble(gauges, members=2, **options)
    assert_array_equal(late, ensemble[:2, 2:])


def test_a_wet_gauge_wets_a_dry_estimate_as_far_as_errors_are_correlated():
    radar = gridded(np.zeros((2, 5, 41)), km=1)
    gauges = stations([[1.0], [0.0]], y=[2.5], x=[2.5])
    options = {"model": edited(), "members": 300, "seed": 0}
    exact = radar.rain.error_ensemble(gauges, **options)
    wet = (exact[:, :, 2] > 0).mean("realization").values
    assert wet[0, 3] > 0.8
    assert wet[0, 3] > wet[0, 7] > wet[0, 20:].mean() > wet[1, 3]
    free = radar.rain.error_ensemble(**options)
    assert_allclose(exact[..., 16:], free[..., 16:], atol=1e-4)
    smooth = radar.rain.error_ensemble(gauges, exact_at_gauges=False, **options)
    assert smooth[:, 0, 2, 2].std() > 0
    assert_array_equal(smooth[..., 3:], exact[..., 3:])


@pytest.mark.parametrize(
    "when", [{"freq": "h"}, {"freq": "MS"}, {"freq": "D", "calendar": "360_day"}], ids=str
)
def test_errors_persist_on_any_calendar(when):
    radar = gridded(np.full((12, 32, 32), 3.0), km=4, **when)
    members = radar.rain.error_ensemble(model=edited(persistence=0.8), members=2, seed=0).values
    assert np.corrcoef(members[:, 1:].ravel(), members[:, :-1].ravel())[0, 1] > 0.7
    assert abs(np.corrcoef(*members.reshape(2, -1))[0, 1]) < 0.15


def test_errors_do_not_persist_across_a_long_gap_or_without_dates():
    radar = gridded(np.full((2, 48, 48), 3.0), km=4)
    options = {"model": edited(persistence=0.8), "members": None, "seed": 0}
    apart = radar.assign_coords(time=times(2, "100h")).rain.declare(interval="1h")
    with pytest.warns(TimeStepWarning, match="cannot persist"):
        undated = radar.drop_vars("time").rain.error_ensemble(**options)
    for member in (apart.rain.error_ensemble(**options), undated):
        assert abs(np.corrcoef(member.values.reshape(2, -1))[0, 1]) < 0.15


def test_a_fit_ignores_chunks_units_and_order():
    radar = samples.storm(size=24, steps=8)
    gauges = samples.gauges(radar, count=12)
    rates = (radar.pr.astype(float) / 3600).drop_attrs(deep=False).assign_attrs(units="kg m-2 s-1")
    expected, found = (
        each.rain.fit_error_model(gauges, parameters=TABLE_2)
        for each in (radar, rates.transpose("x", "time", "y").chunk(time=3, x=7))
    )
    xr.testing.assert_allclose(found, expected, rtol=1e-2, atol=1e-2)


@pytest.mark.parametrize("with_model", [False, True])
def test_a_stuck_gauge_is_named(with_model):
    radar, _, gauges = persistent_errors(0, steps=48, size=8, count=6)
    gauges = gauges.assign_coords(station=list("abcdef"))
    model = radar.rain.fit_error_model(gauges) if with_model else None
    gauges[30:, 2] = 0
    with pytest.warns(StationWarning, match="'c' from 2001-01-02T06:00 to 2001-01-02T23:00") as got:
        radar.rain.error_ensemble(gauges, model=model, members=1)
    assert len(got) == 1
    gauges[30:, 2] = np.nan
    radar.rain.error_ensemble(gauges, model=model, members=1)


def test_a_new_model_keeps_the_old_names_and_no_loss_from_it_is_silent():
    model, rain = intermittent_errors()
    old = xr.load_dataset(FOLDER / "format-1" / "error-v.model.nc")
    assert model.attrs["raindown_format"] == 2
    assert all(model[name].dims == old[name].dims for name in old.variables)
    assert_no_loss_is_silent("error", model, rain)
    with pytest.raises(ValueError, match="model's persistence"):
        rain.rain.error_ensemble(model=model.assign(persistence=1.0), members=1)


def test_the_commands_flags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    radar = samples.storm(size=16, steps=8)
    gauges = samples.gauges(radar, count=10)
    radar.to_netcdf("radar.nc")
    gauges.to_netcdf("gauges.nc")
    flags = "--gauges gauges.nc --method aghakouchak"
    assert main(f"fit error radar.nc fit.nc {flags}".split()) == 0
    assert xr.load_dataset("fit.nc").attrs["raindown_format"] == 1
    flags = "--gauges gauges.nc --seed 1 --add-mismatch --no-exact-at-gauges"
    assert main(f"ensemble radar.nc out.nc {flags}".split()) == 0
    expected = radar.rain.error_ensemble(
        gauges, members=None, seed=1, add_mismatch=True, exact_at_gauges=False
    )
    assert_allclose(xr.load_dataset("out.nc").pr, expected.pr, rtol=1e-4, atol=1e-4)
