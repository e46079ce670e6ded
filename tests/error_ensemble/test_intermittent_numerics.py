"""The default model's numerics, against SciPy and brute force."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from tests.contract.methods import fitted_errors
from tests.helpers.builders import showers
from xr_raindown._error_ensemble import likelihood
from xr_raindown._error_ensemble.intermittent import dependence, neighbourhood
from xr_raindown._error_ensemble.intermittent.depth_fit import fit_depths
from xr_raindown._error_ensemble.intermittent.lookup import normal_scores
from xr_raindown._error_ensemble.intermittent.noise import MAX_LAGS, persistent_noise
from xr_raindown._error_ensemble.intermittent.parameters import SCORES, Blend
from xr_raindown._error_ensemble.intermittent.simulation import Conditions, IntermittentSimulator
from xr_raindown._error_ensemble.model import from_dataset
from xr_raindown._error_ensemble.vcopula import GAUSSIAN_M, VCopula

GAUSSIAN = VCopula(s0=0.05, s1=0.15, s2=0.8, r1=4, r2=60, k=1.0, m=GAUSSIAN_M)
FOLDED = GAUSSIAN._replace(k=2.0, m=0.7)


def random_keys(*shape):
    return np.random.default_rng(0).integers(0, 2**63, shape).astype(np.uint64)


def one_pair(copula, scores, is_dry, rho):
    pairs = dependence.Pairs(np.array([scores]), np.array([is_dry]), np.ones(1), np.ones(1))
    return np.exp(pairs.log_likelihood(copula, np.array([rho])))


@given(a=st.floats(-2, 2), b=st.floats(-2, 2), rho=st.floats(0, 0.995))
def test_two_dry_gauges_have_the_bivariate_normal_probability(a, b, rho):
    expected = stats.multivariate_normal.cdf([a, b], cov=[[1, rho], [rho, 1]])
    found = one_pair(GAUSSIAN, [a, b], [True, True], rho) * special.ndtr(a) * special.ndtr(b)
    assert found == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("is_dry", [[False, False], [False, True], [True, True]])
def test_folded_pairs_agree_with_the_papers_likelihood(is_dry):
    scores, km = np.array([0.8, -0.3]), np.array([20.0])
    pairs = likelihood.Pairs(special.ndtr(scores)[:, None], np.array(is_dry)[:, None], km)
    expected = np.exp(likelihood.log_likelihood(FOLDED, pairs))
    found = one_pair(FOLDED, scores, is_dry, FOLDED.correlation(km)[0])
    assert found == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.98])
def test_noise_is_normal_and_has_its_correlation(correlation):
    keys = random_keys(MAX_LAGS + 1)
    now, before = (persistent_noise(keys[lag:], 0, correlation, 50_001) for lag in (0, 1))
    assert stats.kstest(now, "norm").statistic < 0.01
    assert np.corrcoef(now, before)[0, 1] == pytest.approx(correlation, abs=0.01)
    for other in (
        np.roll(now, 1),
        np.roll(now, 2048),
        persistent_noise(keys, 1, correlation, 50_001),
    ):
        assert abs(np.corrcoef(now, other)[0, 1]) < 0.02


@given(seed=st.integers(0, 99), scale=st.integers(0, 2))
def test_the_fit_and_the_simulation_see_the_same_blend(seed, scale):
    frame, pixel_km = showers((12, 9), seed, "f8"), (2.0, 3.0)
    frame[3:5, 2] = np.nan
    pixels = np.argwhere(np.isfinite(frame))
    blend = Blend(1.0, neighbourhood.trial_scales_km(pixel_km)[scale])
    blended = neighbourhood.blend_frame(frame, blend, pixel_km)
    at_pixels = neighbourhood.means_at_pixels(frame[None], pixels, pixel_km)[0, scale]
    assert_allclose(blended[np.isfinite(frame)], at_pixels, atol=1e-12)
    assert np.isnan(blended[3:5, 2]).all()


def test_depths_recover_a_known_mixture():
    rng = np.random.default_rng(0)
    estimates = rng.gamma(0.8, 4, 20_000) * (rng.random(20_000) < 0.5)
    is_wet = rng.random(20_000) < np.where(estimates > 0, 0.8, 0.1)
    depths = is_wet * rng.gamma(2, np.where(estimates > 0, estimates, 3) / 2)
    kept = (estimates == 0) | (estimates > 0.1)
    table, _ = fit_depths(estimates[kept], depths[kept], threshold=0.1, classes=3)
    row = np.searchsorted(table.estimates, 4)
    for found, wet, mean in ((0, 0.1, 3), (row, 0.8, table.estimates[row])):
        exceedance = special.ndtr(-SCORES[[140, 160]])
        expected = stats.gamma.isf(exceedance / wet, 2, scale=mean / 2)
        assert_allclose(table.depths[found, [140, 160]], expected, rtol=0.1)
        assert special.ndtr(-SCORES[table.depths[found] > 0][0]) == pytest.approx(wet, abs=0.03)
    scores = normal_scores(table, table.estimates[[row]], table.depths[row, [140]])
    assert_allclose(scores, SCORES[140])


@given(seed=st.integers(0, 999), count=st.integers(20, 200), rounding=st.sampled_from([0, 3]))
def test_a_small_sample_gives_a_sound_table_with_its_total(seed, count, rounding):
    estimates = showers(count, seed, "f8")
    depths = (showers(count, seed + 1, "f8") * (0.5 + estimates)).round(rounding)
    table, _ = fit_depths(estimates, depths, threshold=0.1, classes=3)
    assert (np.diff(table.depths, prepend=0) >= 0).all()
    density = stats.norm.pdf(SCORES)
    means = np.interp(estimates, table.estimates, table.depths @ density / density.sum())
    assert means.sum() == pytest.approx(depths.sum(), rel=1e-3)


def simulator_with(copula, **options):
    parameters = replace(from_dataset(fitted_errors()), copula=copula, blend=Blend(0.0, 1.0))
    return IntermittentSimulator(parameters, (8, 8), (1.0, 1.0), **options)


PIXELS = np.array([[0, 0], [1, 2], [4, 1], [6, 6], [3, 5]])


@pytest.mark.parametrize("copula", [GAUSSIAN, FOLDED], ids=["gaussian", "folded"])
@pytest.mark.parametrize("first", [0.0, 0.3])
def test_the_sampler_against_rejection(copula, first):
    simulator = simulator_with(copula)
    conditions = Conditions(simulator, PIXELS, np.zeros(5), np.array([first, 0, 0, 0, 0]))
    drawn = np.concatenate([conditions.sample(key, 1) for key in random_keys(2000)])

    lower, upper = conditions.limits
    covariance = np.linalg.inv(conditions.precision)
    rng = np.random.default_rng(0)
    trials = rng.multivariate_normal(np.zeros(5), covariance, 200_000)
    if first:
        odds = stats.norm.pdf(upper[0]) / copula.k / stats.norm.pdf(lower[0])
        wet = np.where(rng.random(len(trials)) < odds / (1 + odds), upper[0], lower[0])
        trials += (wet - trials[:, 0])[:, None] * covariance[0] / covariance[0, 0]
    kept = trials[((trials > lower - 1e-6) & (trials < upper + 1e-6)).all(axis=1)]
    assert_allclose(drawn.mean(axis=0), kept.mean(axis=0), atol=0.08)
    assert_allclose(drawn.std(axis=0), kept.std(axis=0), atol=0.08)


def test_one_pixel_alone_has_the_distribution_of_whole_fields():
    simulator = simulator_with(GAUSSIAN._replace(s0=0.3), add_mismatch=True)
    radar, depths = np.full((8, 8), 2.0), np.array([3.0, 0, 1, 5, 2])
    keys = random_keys(1500, simulator.n_lags + 1)
    fields = np.empty((1500, 8, 8))
    simulator.simulate_frame(radar, gauge_pixels=PIXELS, gauge_depths=depths, keys=keys, out=fields)
    conditions = Conditions(simulator, PIXELS, np.full(5, 2.0), depths)
    alone = conditions.simulate_pixel(np.array([5, 3]), 2.0, keys[0], 1500)
    assert stats.ks_2samp(alone, fields[:, 5, 3]).pvalue > 0.01


def test_a_range_far_beyond_the_grid_keeps_its_correlation():
    simulator, km = simulator_with(GAUSSIAN), np.arange(1.0, 8)
    assert simulator.latent_field.copula.range_km < 20
    assert_allclose(simulator.covariance(km), GAUSSIAN.correlation(km), atol=0.01)
    fields = np.array([simulator.draw_field(keys) for keys in random_keys(2000, MAX_LAGS)])
    found = [np.mean((fields[..., lag:] - fields[..., :-lag]) ** 2) / 2 for lag in range(1, 8)]
    assert_allclose(found, 0.95 - GAUSSIAN.correlation(km), rtol=0.1)
