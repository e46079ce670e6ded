from functools import cache

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests.helpers import reference
from tests.helpers.builders import geographic, gridded, refuse_to_compute, showers
from tests.recipes import builtin_subpixel
from tests.skill import cascade as cascade_skill
from tests.skill import subpixel as subpixel_skill
from xr_raindown import samples
from xr_raindown._subpixel.distribution import distribution_at
from xr_raindown._subpixel.model import from_dataset
from xr_raindown._subpixel.options import FAMILIES

STORM = samples.storm(size=192).pr
#: (method, family), or None for the built-in model.
KINDS = [None, ("conserving", "empirical"), ("conserving", "gumbel")]
KINDS += [("van_den_berg", family) for family in FAMILIES]
each_kind = pytest.mark.parametrize("kind", KINDS, ids=str)


@cache
def fitted(kind):
    if kind is None:
        return None
    method, family = kind
    return STORM.rain.fit_copula(8, method=method, family=family)


@each_kind
@given(seed=st.integers(0, 999), size=st.sampled_from([1e-3, 1, 30]), factor=st.integers(2, 16))
def test_it_is_a_distribution_and_the_quantiles_invert_it(kind, seed, size, factor):
    rain = gridded(size * showers((6, 7), seed, "f8"), km=8)
    options = {"model": fitted(kind), "factor": factor}
    rain[0, 0], rain[2, 2] = np.nan, size
    cdf = rain.rain.copula_subpixel_cdf(size * np.append(0, np.geomspace(1e-3, 1e6, 60)), **options)
    assert cdf[:, 0, 0].isnull().all()
    assert (cdf.values[:, rain == 0] == 1).all()
    assert not (cdf.diff("depth") < -1e-12).any()
    assert_allclose(cdf[-1].fillna(1), 1)

    dry = cdf[0, 2, 2].item()
    probabilities = [dry / 2, *(dry + (1 - dry) * np.array([0.1, 0.5, 0.99]))]
    depths = rain.rain.copula_subpixel_quantiles(probabilities, **options)[:, 2, 2]
    assert depths[0] == 0
    assert_allclose(
        rain.rain.copula_subpixel_cdf(depths[1:], **options)[:, 2, 2], probabilities[1:], atol=1e-6
    )


@pytest.mark.parametrize("kind", KINDS[:3], ids=str)
@given(seed=st.integers(0, 999), factor=st.integers(2, 16))
def test_the_conserving_mean_is_the_pixel(kind, seed, factor):
    rain = gridded(showers((4, 5), seed, "f8"), km=8)
    depths = rain.rain.copula_subpixel_quantiles(
        (np.arange(20_000) + 0.5) / 20_000, model=fitted(kind), factor=factor
    )
    assert_allclose(depths.mean("quantile"), rain, rtol=1e-3)


def test_rough_surroundings_widen_the_distribution():
    def centre(around):
        rain = gridded(np.pad([[8.0]], 1, constant_values=around))
        return rain.rain.copula_subpixel_cdf([0, 16], factor=32)[:, 1, 1].values

    assert_allclose(centre(8), [0, 1])
    assert centre(0)[0] > 0.05
    assert centre(0)[1] < 0.95
    assert centre(np.nan)[0] < centre(0)[0]


def test_depths_are_mm_a_step_in_any_order():
    mm = showers((2, 4, 4), dtype="f8")
    expected = gridded(mm, freq="D").rain.copula_subpixel_cdf([0, 1, 5], factor=8)
    flux = gridded(mm / 86400, "kg m-2 s-1", freq="D")
    assert_allclose(
        flux.rain.copula_subpixel_cdf([5, 0, 1], factor=8), expected[[2, 0, 1]], atol=1e-6
    )


def test_a_global_grid_has_no_edge():
    rain = geographic(showers((4, 12)), np.arange(4.0), 30.0 * np.arange(12))
    rolled = rain.roll(lon=5, roll_coords=True).rain.copula_subpixel_cdf(2, factor=8)
    assert_array_equal(np.roll(rolled, -5, axis=-1), rain.rain.copula_subpixel_cdf(2, factor=8))


def test_the_papers_equations():
    settings = {
        "method": "van_den_berg",
        "family": "gaussian",
        "scaling_exponent": -0.1,
        "dry_decay": -5.25,
    }
    model = STORM.rain.fit_copula(32, **settings)
    rain = STORM[0].rain.coarsen_mass(32).astype(float)
    wet = rain.values[rain > 0]
    depths = np.array([0.5, 3, 10])
    rho = model.parameter[-1].item()
    shape, _, scale = stats.gamma.fit(wet, floc=0)
    v = stats.gamma.cdf(wet, shape, scale=scale)
    u = stats.gamma.cdf(depths, shape, scale=1.41421356 * scale)[:, None]
    slices = stats.norm.cdf(stats.norm.ppf(u), rho * stats.norm.ppf(v), np.sqrt(1 - rho**2))
    expected = np.exp(-5.25 * v) + (1 - np.exp(-5.25 * v)) * slices
    assert_allclose(
        rain.rain.copula_subpixel_cdf(depths, model=model).values[:, rain > 0], expected, atol=1e-6
    )


def test_the_scaling_exponent_of_a_beta_cascade():
    """If a share p of children stays wet, wet means grow by 1 / p at each halving."""
    rng = np.random.default_rng(0)
    field = rng.gamma(1, 1, (4, 16, 16))
    for _ in range(3):
        order = rng.permuted(np.broadcast_to([0, 4 / 3, 4 / 3, 4 / 3], (*field.shape, 4)), axis=-1)
        children = (field[..., None] * order).reshape(*field.shape, 2, 2)
        field = children.swapaxes(2, 3).reshape(4, 2 * field.shape[1], -1)
    model = gridded(field, km=1).rain.fit_copula(8, method="van_den_berg", family="empirical")
    assert model.H.item() == pytest.approx(np.log2(3 / 4), abs=1e-4)


def test_the_law_predicts_the_parameter_at_other_factors():
    model = STORM.rain.fit_copula(16, method="van_den_berg", family="gaussian")
    for factor in (3, 6, 24):
        direct = STORM.rain.fit_copula(factor, method="van_den_berg", family="gaussian")
        predicted = distribution_at(from_dataset(model), factor).copula.theta
        assert predicted == pytest.approx(direct.parameter[-1].item(), abs=0.05)


@pytest.mark.parametrize("method", ["conserving", "van_den_berg"])
def test_auto_takes_the_best_family_and_beats_the_baselines(method):
    model = STORM.rain.fit_copula(8, method=method)
    other = samples.storm(size=192, seed=1).pr
    assert model.family == model.held_out_emd.idxmin().item()
    ours, gamma, flat = (
        other.rain.subpixel_emd(8, model=model, against=kind).mean()
        for kind in ("model", "marginal", "flat")
    )
    assert ours < gamma / 2
    assert ours < flat


def test_the_distance_agrees_with_scipy():
    fine = STORM[:1, :35, :40].astype(float)
    coarse = fine.rain.coarsen_mass(8, boundary="trim")
    predicted = coarse.rain.copula_subpixel_quantiles((np.arange(64) + 0.5) / 64, factor=8)
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = fine.chunk(x=13).rain.subpixel_emd(8)
    for y, x in np.ndindex(4, 5):
        observed = fine[0, 8 * y : 8 * y + 8, 8 * x : 8 * x + 8].values.ravel()
        expected = stats.wasserstein_distance(observed, predicted[:, 0, y, x])
        assert lazy.compute()[0, y, x].item() == pytest.approx(expected, abs=1e-12)


def test_an_image_too_dry_for_a_gamma_uses_the_models_shape():
    model = fitted(("van_den_berg", "frank"))
    cdf = gridded(np.pad([[3.0]], 1), km=8).rain.copula_subpixel_cdf(0, model=model)[0, 1, 1]
    v = stats.gamma.cdf(model.gamma_shape, model.gamma_shape)
    assert cdf.item() == pytest.approx(np.exp(model.a[-1].item() * v))


@pytest.mark.parametrize("engine", ["netcdf4", "zarr"])
@pytest.mark.parametrize("method", ["conserving", "van_den_berg"])
def test_a_saved_model_gives_the_same_answer(method, engine, tmp_path):
    model = STORM[:1, :96, :96].rain.fit_copula(4, method=method)
    path = tmp_path / "model"
    if engine == "zarr":
        model.to_zarr(path)
    else:
        model.to_netcdf(path, engine=engine)
    rain = gridded(showers((5, 5)), km=4).rain
    with xr.open_dataset(path, engine=engine, chunks={}) as saved:
        xr.testing.assert_identical(
            rain.copula_subpixel_cdf(1, model=saved), rain.copula_subpixel_cdf(1, model=model)
        )


def test_pixels_far_larger_than_those_of_the_fit_give_a_warning():
    with pytest.warns(UserWarning, match="up to 8 km, not 100 km"):
        gridded(np.ones((2, 2)), km=100).rain.copula_subpixel_cdf(1, model=fitted(KINDS[1]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda rain: rain.copula_subpixel_cdf(1), "Give factor"),
        (lambda rain: rain.copula_subpixel_cdf(-1, factor=4), "not negative"),
        (lambda rain: rain.copula_subpixel_quantiles(95, factor=4), "Divide percentiles"),
        (
            lambda rain: rain.copula_subpixel_cdf(1, model=STORM[:1].rain.fit_cascade(2)),
            "not a copula model",
        ),
        (
            lambda rain: rain.copula_subpixel_cdf(1, model=fitted(KINDS[1]).isel(entry=[0])),
            "lost its shape",
        ),
        (lambda rain: rain.fit_copula(8), "Too little rain"),
        (lambda rain: rain.fit_copula(2, method="van_den_berg"), "different depths"),
        (lambda rain: rain.fit_copula(2, family="joe"), "'gumbel'"),
        (lambda rain: rain.fit_copula(2, rotation=90), "parametric family"),
        (lambda rain: rain.fit_copula(2, dry_decay=-5), "van_den_berg"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(gridded(np.ones((16, 16)), km=8).rain)


@reference.needs_reference
@pytest.mark.parametrize(
    ("radar", "limit"), [("radar_brisbane_hourly", 0.55), ("radar_germany_hourly", 0.36)]
)
@pytest.mark.slow
def test_skill_on_radar_is_as_good_as_our_earlier_trial(radar, limit):
    training, truth = cascade_skill.halves(radar)
    distance, mean_error = subpixel_skill.score(truth, training.rain.fit_copula(32))
    assert distance <= limit
    assert mean_error <= 0.01
    left_out = builtin_subpixel.fit_regime("hourly", without=builtin_subpixel.COUNTRIES[radar])
    assert subpixel_skill.score(truth, left_out)[0] <= limit + 0.1
    paper = training.rain.fit_copula(32, method="van_den_berg")
    assert subpixel_skill.score(truth, paper)[0] <= subpixel_skill.field_wide(truth) / 2
