import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests.helpers import reference
from tests.helpers.builders import geographic, gridded, refuse_to_compute, times
from tests.skill import recorrelate as skill
from xr_raindown import samples

LAT, LON = 40 + 0.5 * np.arange(4), -1 + 0.5 * np.arange(5)


def climate(range_cells, dry, days=1500, seed=0, scale=4.0, **when):
    """Daily rain from a Gaussian copula whose correlation falls off over `range_cells` cells."""
    points = np.indices((4, 5)).reshape(2, -1).T
    matrix = np.exp(-np.linalg.norm(points[:, None] - points, axis=-1) / range_cells)
    latent = np.random.default_rng(seed).multivariate_normal(np.zeros(20), matrix, days)
    rain = stats.gamma.ppf(((stats.norm.cdf(latent) - dry) / (1 - dry)).clip(0), 0.8, scale=scale)
    return geographic(rain.reshape(days, 4, 5), LAT, LON, **{"freq": "D"} | when)


def correlations(rain):
    return np.corrcoef(rain.values.reshape(len(rain), -1).T)[np.triu_indices(rain[0].size, 1)]


def error(rain, observed):
    return np.sqrt(np.mean((correlations(rain) - correlations(observed)) ** 2))


@pytest.fixture(scope="module")
def observed():
    return climate(8, 0.6, seed=1, scale=7)


@pytest.fixture(scope="module")
def control():
    return climate(2, 0.2, seed=2)


@pytest.fixture(scope="module")
def model(control, observed):
    return control.rain.fit_recorrelation(observed)


@pytest.mark.parametrize("estimator", ["normal_scores", "censored"])
@pytest.mark.parametrize("options", [{}, {"method": "sequential", "neighbours": 8, "seed": 0}])
def test_days_that_the_fit_did_not_see_get_the_right_correlation(
    control, observed, estimator, options
):
    fitted = control.rain.fit_recorrelation(observed, estimator=estimator, **options)
    later, truth = climate(2, 0.2, 6000, seed=3), climate(8, 0.6, 6000, seed=4, scale=7)
    corrected = later.rain.recorrelate(model=fitted)
    assert error(corrected, truth) < 0.06 < 0.3 < error(later, truth)
    assert float((corrected == 0).mean()) == pytest.approx(0.6, abs=0.02)
    assert float(corrected.mean()) == pytest.approx(float(observed.mean()), rel=0.06)


@pytest.mark.parametrize("method", ["matrix", "sequential", "none"])
def test_the_control_period_gets_the_observed_distribution(control, observed, method):
    corrected = control.rain.recorrelate(observed, method=method, seed=0)
    assert_array_equal((corrected == 0).sum("time"), (observed == 0).sum("time"))
    probabilities = [0.7, 0.9, 0.99, 1]
    assert_allclose(
        corrected.quantile(probabilities, "time"), observed.quantile(probabilities, "time"), 0.03
    )


def test_quantile_mapping_keeps_the_order_of_days(control, observed):
    corrected = control.rain.recorrelate(observed, method="none")
    in_control_order = np.take_along_axis(corrected.values, control.values.argsort(0), 0)
    assert (np.diff(in_control_order, axis=0) >= 0).all()


def test_the_papers_match_is_of_normal_scores():
    observed, control = climate(8, 0, seed=1), climate(2, 0, seed=2)

    def scores(rain):
        return rain.copy(data=stats.norm.ppf(stats.rankdata(rain, axis=0) / (len(rain) + 1)))

    corrected = control.rain.recorrelate(observed, match="normal_scores")
    assert error(scores(corrected), scores(observed)) < 0.003


@pytest.mark.parametrize("later_range", [6, 8])
def test_projected_changes_pass_through_a_mild_correction(observed, later_range):
    past, future = climate(6, 0.2, 6000, seed=5), climate(later_range, 0.2, 6000, seed=5, scale=4.8)
    changes = []
    for method in ("none", "matrix"):
        fitted = past.rain.fit_recorrelation(observed, method=method)
        before, after = (rain.rain.recorrelate(model=fitted) for rain in (past, future))
        changes.append(float(after.mean() / before.mean()))
    assert changes[1] == pytest.approx(changes[0], abs=0.05)
    if later_range > 6:
        assert correlations(after).mean() > correlations(before).mean() + 0.03


def test_values_beyond_the_fit_grow_but_are_bounded(control, observed, model):
    plain = control.rain.fit_recorrelation(observed, method="none")
    record = control[:3].copy(
        data=control.max("time").values * np.array([1, 1.5, 1e4])[:, None, None]
    )
    record = record.rain.declare(check_values=False)
    ratios = record.rain.recorrelate(model=plain) / observed.max("time")
    assert_allclose(ratios.mean(["lat", "lon"]), [1, 1.5, 2], rtol=1e-4)
    assert (record.rain.recorrelate(model=model) <= 2.0001 * observed.max("time")).all()


def test_units_calendars_lengths_and_axes_may_differ(observed):
    control = climate(2, 0.2, 720, calendar="360_day", start="2001-01-01T12")
    flux = (control / 86400).assign_attrs(units="kg m-2 s-1")
    other = observed.rename(lat="latitude", lon="longitude", time="day")[:, ::-1].transpose()
    other = other.assign_coords(longitude=other.longitude % 360).sortby("longitude")
    other = other.roll(longitude=2, roll_coords=True)
    corrected = flux.rain.recorrelate(other.to_dataset(name="rr"), group="season")
    xr.testing.assert_identical(corrected.time, flux.time)
    assert corrected.units == "kg m-2 s-1"
    assert_allclose(
        corrected * 86400, control.rain.recorrelate(observed, group="season"), atol=2e-3
    )


def test_a_model_serves_a_flipped_grid(control, model):
    flipped = control[:, ::-1].rain.recorrelate(model=model)
    xr.testing.assert_equal(flipped[:, ::-1], control.rain.recorrelate(model=model))


def as_stations(rain):
    flat = rain.stack(station=["lat", "lon"]).reset_index("station")
    return flat.assign_coords(station=[f"s{number}" for number in range(flat.sizes["station"])])


@pytest.mark.parametrize("options", [{}, {"method": "sequential", "seed": 0, "neighbours": 6}])
def test_a_sea_site_changes_no_other(control, observed, options):
    control, observed = as_stations(control), as_stations(observed).copy()
    observed[:, 7] = np.nan
    corrected = control.rain.recorrelate(observed[:, ::-1], **options)
    assert corrected[:, 7].isnull().all()
    assert corrected.recorrelation_flag[7] == 1
    control, observed, corrected = (
        rain.drop_isel(station=7) for rain in (control, observed, corrected)
    )
    assert_allclose(corrected, control.rain.recorrelate(observed, **options), rtol=1e-5)


@pytest.mark.parametrize("method", ["matrix", "sequential"])
def test_a_gap_stays_one_gap(control, observed, method):
    day = int(control.min(["lat", "lon"]).argmax("time"))
    holed, holed_observed = control.copy(), observed.copy()
    holed[day, 1, 1], holed_observed[5:10, 2, 2] = np.nan, np.nan
    fitted = holed.rain.fit_recorrelation(holed_observed, method=method, seed=0)
    corrected = holed.rain.recorrelate(model=fitted)
    assert_array_equal(corrected.isnull(), holed.isnull())
    whole = control.rain.recorrelate(model=fitted).where(holed.notnull())
    assert float(corrected[day].mean()) == pytest.approx(float(whole[day].mean()), rel=0.1)


def test_dry_sites_are_flagged_and_bounded(control, observed):
    control, observed = control.copy(), observed.copy()
    observed[:, 0, :2] = observed[:, 0, :2].where(
        observed[:, 0, :2] > observed[:, 0, :2].quantile(0.99), 0
    )
    control[:, 0, 0], control[:, 0, 1] = 0, 1e-3 * control[:, 0, 1]
    observed[:, 0, 2], control[:, 0, 3] = 0, 0.01
    fitted = control.rain.fit_recorrelation(observed)
    assert_array_equal(fitted.flag[0, 0], [2, 0, 3, 2, 0])
    corrected = (control + 0.5).assign_attrs(units="mm").rain.recorrelate(model=fitted)
    assert (corrected <= 2.0001 * observed.max("time")).all()


def test_a_day_that_is_dry_everywhere_stays_dry(control, model):
    assert (control[:3].copy(data=np.zeros((3, 4, 5))).rain.recorrelate(model=model) == 0).all()


@pytest.mark.parametrize("match", ["rainfall", "normal_scores"])
@pytest.mark.parametrize("method", ["matrix", "sequential"])
def test_more_sites_than_days(method, match):
    def daily(seed):
        return samples.record(years=1, size=14, seed=seed).pr.rain.coarsen_mass(time="1D")

    fitted = daily(0)[:90].rain.fit_recorrelation(daily(1)[:90], method=method, match=match, seed=0)
    later = daily(2)
    plain = daily(0)[:90].rain.fit_recorrelation(daily(1)[:90], method="none")
    corrected = later.rain.recorrelate(model=fitted)
    quantile_mapped = later.rain.recorrelate(model=plain)
    assert np.corrcoef(corrected.values.ravel(), quantile_mapped.values.ravel())[0, 1] > 0.7


def test_groups_are_fitted_separately(control, observed):
    by_season = control.rain.recorrelate(observed, group="season")
    summer = [rain[rain.time.dt.season == "JJA"] for rain in (control, observed)]
    assert_allclose(
        by_season.sel(time=summer[0].time), summer[0].rain.recorrelate(summer[1]), rtol=1e-5
    )

    labels = control.time.dt.season
    named = [rain.assign_coords(pattern=labels) for rain in (control, observed)]
    assert_array_equal(named[0].rain.recorrelate(named[1], group="pattern"), by_season)
    fitted = control.rain.fit_recorrelation(observed, group=(labels, labels.values))
    for group in (labels, labels.values[::-1]):
        assert_array_equal(control[::-1].rain.recorrelate(model=fitted, group=group), by_season)
    with pytest.raises(ValueError, match="group=labels"):
        control.rain.recorrelate(model=fitted)
    with pytest.raises(ValueError, match=r"groups \['new'\]"):
        control.rain.recorrelate(model=fitted, group=["new"] * len(control))
    assert (
        control.rain.fit_recorrelation(observed, group="month", method="none").sizes["group"] == 12
    )


def test_each_member_gets_its_own_fit(control, observed):
    members = xr.concat([control, climate(5, 0.4)], "member").assign_coords(member=[3, 8])
    fitted = members.rain.fit_recorrelation(observed)
    alone = members[1].rain.recorrelate(observed)
    assert_array_equal(members[::-1].rain.recorrelate(model=fitted)[0], alone)
    assert_array_equal(members[1].rain.recorrelate(model=fitted), alone)
    with pytest.raises(ValueError, match=r"model\.sel"):
        control.rain.recorrelate(model=fitted)


def test_a_single_series(control, observed):
    corrected = control[:, 0, 0].rain.recorrelate(observed[:, 0, 0])
    assert_array_equal(corrected, control.rain.recorrelate(observed, method="none")[:, 0, 0])


def test_the_seed_fixes_the_path(control, observed):
    first, second = (control.rain.recorrelate(observed, method="sequential") for _ in range(2))
    assert not first.equals(second)
    again = control.rain.recorrelate(observed, method="sequential", seed=first.raindown_seed)
    xr.testing.assert_identical(again, first)


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf", "scipy", "zarr"])
@pytest.mark.parametrize("method", ["matrix", "sequential", "none"])
def test_a_saved_model_gives_the_same_rain(control, observed, method, engine, tmp_path):
    fitted = control[:400].rain.fit_recorrelation(observed[:400], method=method, group="season")
    path = tmp_path / "model"
    if engine == "zarr":
        fitted.to_zarr(path)
    else:
        fitted.to_netcdf(path, engine=engine)
    with xr.open_dataset(path, engine=engine, chunks={}) as saved:
        xr.testing.assert_equal(
            control.rain.recorrelate(model=saved), control.rain.recorrelate(model=fitted)
        )


def test_too_many_sites_are_refused_at_once():
    big = gridded(np.ones((80, 80))).chunk().expand_dims(time=times(40_000, "D")).chunk(time=10)
    with pytest.raises(ValueError, match=r"at most 4,000 sites.*'sequential'"):
        big.rain.fit_recorrelation(big)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c, o, m: c.rain.recorrelate(), "either observed"),
        (lambda c, o, m: c.rain.recorrelate(o, model=m), "either observed"),
        (lambda c, o, m: c.rain.recorrelate(m), "as model="),
        (lambda c, o, m: c.rain.recorrelate(model=m, method="none"), "is for fitting"),
        (lambda c, o, m: c.rain.recorrelate(model=m, group="month"), "cannot be changed"),
        (lambda c, o, m: c[:, 1:].rain.recorrelate(model=m), "same grid"),
        (lambda c, o, m: c.rain.recorrelate(o[:, 1:]), "same grid"),
        (lambda c, o, m: c.rain.recorrelate(o.assign_coords(lat=LAT + 0.2)), "grids differ"),
        (lambda c, o, m: c.rain.recorrelate(o.rain.coarsen_mass(time="2D")), "one interval"),
        (lambda c, o, m: c.rain.coarsen_mass(time="2D").rain.recorrelate(model=m), "one interval"),
        (lambda c, o, m: c.rain.recorrelate(o[:70], group="month"), "'3' has 124 days.* 11 in"),
        (lambda c, o, m: c.rain.recorrelate(o, group="pattern"), "assign_coords"),
        (lambda c, o, m: c.rain.recorrelate(o, group=([1], [1])), "one for each"),
        (lambda c, o, m: c.rain.recorrelate(o.where(o < 0)), "all missing"),
        (lambda c, o, m: c.rain.recorrelate(o.expand_dims(member=2)), "extra dimensions"),
        (lambda c, o, m: c.rain.recorrelate(o, method="dotc"), "'matrix', 'sequential', 'none'"),
        (lambda c, o, m: c.rain.recorrelate(model=m.isel(fitted_site=slice(9))), "whole"),
        (
            lambda c, o, m: (s := as_stations(c).drop_vars(["lat", "lon"])).rain.recorrelate(
                s, method="sequential"
            ),
            "where every site is",
        ),
    ],
)
def test_bad_input(control, observed, model, call, message):
    with pytest.raises(ValueError, match=message):
        call(control, observed, model)


def test_correlation_by_distance():
    rain = gridded(climate(3, 0.3).values, km=10, freq="D")
    actual = rain.rain.correlation_by_distance([0, 11, 15, 16])
    matrix = np.corrcoef(rain.values.reshape(-1, 20).T)
    points = 10 * np.indices((4, 5)).reshape(2, -1).T
    distances = np.linalg.norm(points[:, None] - points, axis=-1).round()
    assert_allclose(
        actual, [matrix[distances == 10].mean(), matrix[distances == 14].mean(), np.nan]
    )
    assert_array_equal(actual.distance, [5.5, 13, 15.5])


def test_areal_quantiles(observed):
    actual = (observed / 24).assign_attrs(units="mm/h").rain.areal_quantiles([0.5, 0.99], [0, 1e4])
    whole = observed.weighted(np.cos(np.deg2rad(observed.lat))).mean(["lat", "lon"])
    assert_allclose(actual[0], observed.quantile([0.5, 0.99], "time").mean(["lat", "lon"]))
    assert_allclose(actual[1], whole.quantile([0.5, 0.99]))


def test_triple_entropy_spans_its_limits():
    independent = climate(1e-3, 0.5, 20_000)
    same = independent.copy(data=np.broadcast_to(independent[:, :1, :1], independent.shape))
    single = stats.entropy([0.9, 0.1], base=2)
    assert_allclose(same.rain.triple_entropy(), single, rtol=1e-9)
    assert_allclose(independent.rain.triple_entropy(), 3 * single, rtol=1e-3)


@pytest.mark.parametrize(
    "call",
    [
        lambda rain: rain.rain.correlation_by_distance(),
        lambda rain: rain.rain.areal_quantiles(0.9, [0, 100]),
        lambda rain: rain.rain.triple_entropy(),
    ],
)
def test_diagnostics_are_lazy_and_broadcast(control, observed, call):
    both = (
        xr.concat([control, observed], "source").where(control.lat + control.lon > 39).to_dataset()
    )
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = call(both.chunk(time=100, lat=2))
    xr.testing.assert_allclose(lazy.compute().isel(source=1), call(both.isel(source=1)))


@reference.needs_reference
@pytest.mark.slow
def test_skill_over_iberia_is_close_to_our_earlier_trials():
    """The bounds lie near what this project's prototypes scored. They are not the paper's."""
    fitted, unseen = skill.all_winters(skill.ours()), skill.other_winters(skill.ours())
    assert fitted["correlation_rmse"] <= 0.04
    assert fitted["areal_q99_ratio"] == pytest.approx(1, abs=0.03)
    assert fitted["dry_day_error"] <= 0.005
    assert min(fitted["chronology"], unseen["chronology"]) >= 0.97
    assert unseen["correlation_rmse"] <= 0.099
    sequential = skill.all_winters(skill.ours(method="sequential", neighbours=1000, seed=1))
    assert sequential["correlation_rmse"] == pytest.approx(fitted["correlation_rmse"], abs=0.02)
    assert_allclose(skill.projected_change(), skill.projected_change(method="none"), atol=5)
