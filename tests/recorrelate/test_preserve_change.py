import warnings

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

from tests.helpers import reference
from tests.helpers.builders import refuse_to_compute, series, times
from tests.recipes.stored_models import FOLDER
from tests.recorrelate.test_recorrelate import climate, error
from tests.skill import recorrelate as skill
from xr_raindown import ModelScaleWarning, recorrelate, samples
from xr_raindown._core.warning_categories import SubdailyWarning
from xr_raindown._recorrelate.delta_mapping import _make_descending
from xr_raindown._recorrelate.quantile_mapping import KNOTS
from xr_raindown._recorrelate.windows import join_windows, moving_windows

METHODS = ["matrix", "sequential", "none"]
QUICK = {"ridge": 0.015, "updates": 1, "seed": 0}


def kept(rain, model, **options):
    return recorrelate(rain, model=model, preserve_change=True, **options)


def plain(rain, model):
    return recorrelate(rain, model=model, preserve_change=False)


def scaled(rain, factor):
    return rain.copy(data=rain.values * factor)


def gamma_days(count, dry, seed, scale=4.0, shape=0.8, **when):
    rng = np.random.default_rng(seed)
    return series(rng.gamma(shape, scale, count) * (rng.random(count) > dry), freq="D", **when)


@pytest.fixture(scope="module")
def observed():
    return climate(6, 0.55, 3000, seed=1, scale=7)


@pytest.fixture(scope="module")
def control():
    return climate(2, 0.2, 3000, seed=2)


@pytest.fixture(scope="module")
def future():
    return climate(2, 0.25, 3000, seed=3, scale=5.2, start="2071-01-01")


@pytest.fixture(scope="module")
def models(control, observed):
    return {
        name: control.rain.fit_recorrelation(observed, method=name, **QUICK) for name in METHODS
    }


@pytest.mark.parametrize("method", METHODS)
def test_each_site_keeps_the_raw_change_and_the_corrected_correlation(
    control, future, models, method
):
    model = models[method]
    past, later, stretched = plain(control, model), kept(future, model), plain(future, model)
    mean_error, tail_error = skill.change_errors((control, future), (past, later))
    assert mean_error < 0.2 < 5 < skill.change_errors((control, future), (past, stretched))[0]
    assert tail_error < 2
    assert error(later, stretched) < 0.02
    assert "preserve_change=True" in later.history


@pytest.mark.parametrize("method", METHODS)
def test_the_control_period_has_no_change_to_keep(control, models, method):
    assert_allclose(kept(control, models[method]), plain(control, models[method]), 0.01, 0.02)


@pytest.mark.parametrize("factor", [0.3, 1.2, 1.9])
def test_rain_that_is_only_scaled_comes_out_scaled(control, models, factor):
    expected = factor * kept(control, models["none"])
    assert_allclose(kept(scaled(control, factor), models["none"]), expected, 1e-3, 1e-3)


def test_heavy_days_follow_the_delta_mapping_equation():
    observed, control = gamma_days(9000, 0.5, 1, 7), gamma_days(9000, 0.1, 2, 2, shape=1.3)
    future = gamma_days(9000, 0.1, 3, 3.2, shape=1)
    later = kept(future, control.rain.fit_recorrelation(observed))
    probabilities = [0.98, 0.99, 0.995]
    o, c, f = (np.quantile(rain, probabilities) for rain in (observed, control, future))
    assert_allclose(np.quantile(later, probabilities), o * f / c, rtol=0.015)
    assert (np.diff(later.values[future.values.argsort()]) >= 0).all()

    # The equation alone misses the mean here, so the test of the mean has something to find.
    wanted = float(observed.mean() * future.mean() / control.mean())
    o, c, f = (np.sort(rain)[4000:] for rain in (observed, control, future))
    assert (o * f / c).sum() / 9000 > 1.05 * wanted
    assert float(later.mean()) == pytest.approx(wanted, rel=2e-3)


@pytest.mark.parametrize(("model_dry", "future_dry"), [(0.2, 0.5), (0.4, 0.1), (0.6, 0.4)])
def test_the_share_of_wet_days_changes_as_the_models(model_dry, future_dry):
    observed, control = gamma_days(9000, 0.6, 1, 7), gamma_days(9000, model_dry, 2)
    future = gamma_days(9000, future_dry, 3)
    later = kept(future, control.rain.fit_recorrelation(observed))
    wet_ratio = (1 - future_dry) / (1 - model_dry)
    assert float((later > 0).mean()) == pytest.approx(0.4 * wet_ratio, abs=0.025)
    assert float(later.mean() / observed.mean()) == pytest.approx(
        float(future.mean() / control.mean()), rel=0.01
    )


@pytest.mark.filterwarnings("ignore:At some sites preserve_change")
@given(
    st.sampled_from([1e-6, 1e-3, 0.05, 4]),
    st.sampled_from([1e-6, 0.05, 4, 12]),
    st.sampled_from([0, 0.5, 0.97, 0.999, 1]),
    st.sampled_from([0, 0.5, 0.97, 1]),
)
def test_no_drizzle_becomes_a_flood(control_scale, future_scale, control_dry, future_dry):
    observed = gamma_days(1000, 0.5, 1, 7)
    control = gamma_days(1000, control_dry, 2, control_scale)
    future = gamma_days(1000, future_dry, 3, future_scale)
    later = kept(future, control.rain.fit_recorrelation(observed)).values
    assert (later >= 0).all()
    assert (later[future == 0] == 0).all()
    bound = np.maximum(2 * np.sort(observed), 4 * np.sort(future))
    assert (np.sort(later) <= 1.05 * bound + 0.05).all()


@pytest.mark.parametrize(("future_dry", "future_scale"), [(0.2, 2.4), (0.7, 3)])
def test_a_change_that_is_limited_warns_when_it_is_computed(future_dry, future_scale):
    model = gamma_days(9000, 0.2, 2, 1).rain.fit_recorrelation(gamma_days(9000, 0.8, 1, 10))
    lazy = kept(gamma_days(9000, future_dry, 3, future_scale).chunk(), model)
    with pytest.warns(ModelScaleWarning, match="cannot keep the raw model's change"):
        lazy.compute()


def test_quantised_rain_keeps_its_mean():
    observed = gamma_days(5000, 0.5, 1, 7)
    control, future = (gamma_days(5000, 0.1, seed, scale) for seed, scale in ((2, 4), (3, 5)))
    control, future = (rain.copy(data=rain.values.round()) for rain in (control, future))
    model = control.rain.fit_recorrelation(observed)
    change = kept(future, model).mean() / plain(control, model).mean()
    assert float(change) == pytest.approx(float(future.mean() / control.mean()), abs=0.015)


def test_each_group_keeps_its_own_change(control, observed, future):
    future = scaled(future, np.where(future.time.dt.season == "JJA", 0.5, 1)[:, None, None])
    model = control.rain.fit_recorrelation(observed, group="season", **QUICK)
    raw_past, raw_later, past, later = (
        rain.groupby("time.season").mean()
        for rain in (control, future, plain(control, model), kept(future, model))
    )
    assert_allclose(later / past, raw_later / raw_past, atol=0.005)
    labels = (control.time.dt.season, observed.time.dt.season)
    labelled = control.rain.fit_recorrelation(observed, group=labels, **QUICK)
    assert_array_equal(kept(future, labelled, group=future.time.dt.season), kept(future, model))


def test_gaps_and_sites_without_a_fit(control, observed, future):
    observed, future = observed.copy(), future.copy()
    observed[:, 0, 0], future[5:50, 1, 1], future[10:, 2, 2], future[60] = *[np.nan] * 3, 0
    flux = scaled(future, 1 / 86400).assign_attrs(units="kg m-2 s-1")
    model = control.rain.fit_recorrelation(observed, **QUICK)
    with pytest.warns(ModelScaleWarning, match="under 20 values.*become NaN"):
        later = kept(flux, model)
    missing = future.isnull().values
    missing[:, 0, 0] = missing[:, 2, 2] = True
    assert_array_equal(later.isnull(), missing)
    assert later[60].max() == 0
    with pytest.warns(ModelScaleWarning, match="under 20 values"):
        assert_allclose(86400 * later, kept(future, model), rtol=1e-3, atol=1e-3)
    # A site that has no values loses none, and gives no warning.
    future[:, 2, 2] = np.nan
    kept(future, model)


@pytest.fixture(scope="module")
def long_run():
    """The same weather each year from 1950 to 2100, which grows by 60%, and a fit on its start."""
    year = gamma_days(360, 0.1, 2, 2, shape=1.3).values
    growth = np.linspace(1, 1.6, 151)
    run = series(np.outer(growth, year).ravel(), freq="D", start="1950-01-01", calendar="360_day")
    observed = gamma_days(10_800, 0.5, 1, 7)
    return run, run[:10_800].rain.fit_recorrelation(observed), growth


def test_a_long_run_follows_the_trend_with_no_jump(long_run):
    run, model, growth = long_run
    later, stretched = (correct(run, model).values.reshape(151, 360) for correct in (kept, plain))
    raw_change = growth[-30:].mean() / growth[:30].mean()
    assert later[-30:].mean() / later[:30].mean() == pytest.approx(raw_change, abs=0.02)
    assert stretched[-30:].mean() / stretched[:30].mean() > raw_change + 0.5
    detrended = (later.mean(axis=1) / growth)[15:-15]
    assert_allclose(detrended, detrended.mean(), rtol=0.005)
    # Windows side by side would jump by several percent where they meet.
    for rank in (270, 324, 350):
        assert np.abs(np.diff(np.log(np.sort(later)[:, rank]))).max() < 0.02


def test_a_selection_agrees_with_the_whole_run_30_years_from_its_ends(long_run):
    run, model, _ = long_run
    inner = {"time": slice("2003", "2047")}
    part = kept(run.sel(time=slice("1973", "2077")), model)
    assert_allclose(part.sel(inner), kept(run, model).sel(inner), rtol=1e-6)


def test_time_slices_that_were_joined_stay_apart(long_run):
    run, model, _ = long_run
    slices = [run.sel(time=slice(*years)) for years in (("1981", "2000"), ("2011", "2030"))]
    assert_array_equal(
        kept(xr.concat(slices, "time"), model), np.concatenate([kept(s, model) for s in slices])
    )


@given(st.floats(-200, 200), st.integers(1, 600), st.sampled_from([0.01, 0.25]), st.integers(0, 99))
def test_every_day_has_weights_that_sum_to_one(start, count, step, seed):
    gaps = np.random.default_rng(seed).choice([0.25, 4, 9], count, p=[0.98, 0.017, 0.003])
    years = start + np.cumsum(gaps)
    windows = moving_windows(years, step)
    days = np.arange(len(years))
    assert_allclose(
        join_windows([w.weights * days[w.served] for w in windows], windows), days, 1e-6
    )
    for window in windows:
        assert set(days[window.served]) <= set(days[window.sample])
        assert np.ptp(years[window.sample]) <= 31.001


@given(st.integers(0, 2**31), st.integers(1, KNOTS))
def test_pooling_is_isotonic_regression(seed, n_used):
    rng = np.random.default_rng(seed)
    depths, weights = (0.1 + rng.random((2, 1, KNOTS))).astype("f4")
    weights[:, n_used:] = 0
    expected = optimize.isotonic_regression(
        depths[0, :n_used], weights=weights[0, :n_used], increasing=False
    )
    _make_descending(depths, weights, -np.arange(KNOTS, dtype="f4")[None])
    assert_allclose(depths[0, :n_used], expected.x, rtol=1e-5)


@pytest.fixture(scope="module")
def two_members():
    """50 years in steps of ten days, with a fit for each member, season and method."""

    def rain(cells, dry, seed):
        return climate(cells, dry, 1800, seed=seed, freq="10D")[:, :2, :3].astype("f4")

    control, run = (xr.concat([rain(2, 0.2, n), rain(3, 0.1, n + 1)], "member") for n in (2, 4))
    fits = {
        name: control.rain.fit_recorrelation(rain(6, 0.5, 1), method=name, group="season", **QUICK)
        for name in METHODS
    }
    return run, fits, {name: kept(run, fit) for name, fit in fits.items()}


@given(
    st.sampled_from(METHODS),
    st.fixed_dictionaries(
        {"member": st.integers(1, 2), "time": st.integers(300, 1800), "lon": st.integers(1, 3)}
    ),
    st.permutations(["member", "time", "lat", "lon"]),
    st.sampled_from(["20KiB", "128MiB"]),
)
def test_it_is_lazy_and_ignores_chunks(two_members, method, chunks, order, chunk_size):
    run, fits, expected = two_members
    chunked = run.transpose(*order).chunk(chunks)
    with dask.config.set({"scheduler": refuse_to_compute, "array.chunk-size": chunk_size}):
        lazy = kept(chunked, fits[method])
        assert lazy.chunks == plain(chunked, fits[method]).chunks
    assert lazy.dims == chunked.dims
    found = lazy.transpose(*run.dims).compute(scheduler="synchronous")
    assert found.dtype == "f4"
    assert_allclose(found, expected[method], rtol=1e-4 if method == "matrix" else 0)


def test_a_lazy_series_and_members_that_share_a_fit():
    model = gamma_days(800, 0.1, 2).rain.fit_recorrelation(gamma_days(800, 0.5, 1, 7))
    members = [gamma_days(800, 0.1, seed, seed) for seed in (3, 6)]
    together = kept(xr.concat(members, "member").chunk(time=300), model)
    assert_array_equal(together, [kept(member.chunk(time=170), model) for member in members])


def test_a_short_period_is_refused(control, observed, future, models):
    for short in (future[:30], future[:365], future[:1500:10].rain.declare(interval="1D")):
        with pytest.raises(ValueError, match=r"too short.*preserve_change=False"):
            kept(short.chunk(), models["none"])
    by_month = control.rain.fit_recorrelation(observed, method="none", group="month")
    with pytest.raises(ValueError, match=r"Group '3' has 8 steps.*too short"):
        kept(future[(future.time.dt.month != 3) | (future.time.dt.day == 1)][:2700], by_month)
    with pytest.raises(ValueError, match="needs dates"):
        kept(future.drop_vars("time"), models["none"])
    with pytest.raises(TypeError, match="True, False or None"):
        recorrelate(future, model=models["none"], preserve_change="yes")


def test_the_default_warns_only_far_from_the_fitted_period(control, future, models):
    model = models["matrix"]
    both_choices = r"2071 to 2079.*2001 to 2009.*preserve_change=True.*preserve_change=False"
    with pytest.warns(ModelScaleWarning, match=both_choices):
        xr.testing.assert_identical(recorrelate(future, model=model), plain(future, model))
    with pytest.warns(ModelScaleWarning, match="1950 to"):
        recorrelate(control.assign_coords(time=times(3000, "D", "1950-01-01")), model=model)
    with warnings.catch_warnings(action="error"):
        recorrelate(control.assign_coords(time=times(3000, "D", "2015-01-01")), model=model)


def test_a_saved_model_serves_and_one_of_the_first_release_must_be_fitted_again(
    future, models, tmp_path
):
    models["matrix"].to_netcdf(tmp_path / "model.nc")
    saved = xr.load_dataset(tmp_path / "model.nc")
    assert saved.raindown_format == 1
    assert_array_equal(kept(future, saved), kept(future, models["matrix"]))
    stem = FOLDER / "format-1" / "recorrelation-matrix"
    with pytest.raises(ValueError, match="Fit it again"):
        kept(*(xr.load_dataset(f"{stem}.{role}.nc") for role in ("input", "model")))


def test_steps_under_a_day_warn_once_in_each_call():
    control, observed = (samples.record(years=1, size=2, seed=n)[["pr"]] for n in (1, 2))
    advice = r"Steps of 3h.*single steps.*coarsen_mass.*disaggregate"
    with pytest.warns(SubdailyWarning, match=advice) as caught:  # noqa: PT031
        model = control.rain.fit_recorrelation(observed, method="none")
        control.rain.recorrelate(model=model)
        control.rain.recorrelate(observed, method="none")
    assert [each.filename for each in caught] == [__file__] * 3


@pytest.mark.parametrize("role", ["members", "stations", "not fitted"])
def test_the_rain_may_have_a_dimension_named_group(control, observed, role, tmp_path):
    def correct(name):
        rain, truth = control[:800, 0].drop_vars("lat"), observed[:800, 0].drop_vars("lat")
        if role == "stations":
            rain, truth = (
                each.rename(lon=name).assign_coords({name: list("abcde")}) for each in (rain, truth)
            )
            fitted = rain
        else:
            rain = xr.concat([rain, scaled(rain, 2)], name).assign_coords({name: ["a", "b"]})
            fitted = rain if role == "members" else rain.isel({name: 0}, drop=True)
        path = tmp_path / f"{name}.nc"
        fitted.rain.fit_recorrelation(truth, group="season", **QUICK).to_netcdf(path)
        return kept(rain, xr.load_dataset(path))

    xr.testing.assert_equal(correct("group").rename(group="other"), correct("other"))


@reference.needs_reference
@pytest.mark.slow
def test_iberia_keeps_its_change():
    observed, control, future = skill.iberia()
    model = control.rain.fit_recorrelation(observed, **QUICK)
    later = kept(future, model)
    mean_error, tail_error = skill.change_errors((control, future), (plain(control, model), later))
    assert mean_error < 2
    assert tail_error < 3
    assert skill.correlation_difference(later, plain(future, model)) < 0.02
