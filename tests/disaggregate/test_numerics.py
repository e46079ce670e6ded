"""The parts of the method, each against something independent."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, stats

from tests.disaggregate.test_disaggregate import series, showers
from xr_raindown._core.rain.describe import describe
from xr_raindown._disaggregate.climate import read_climate
from xr_raindown._disaggregate.motion import find_motion
from xr_raindown._disaggregate.noise import lattice_corners
from xr_raindown._disaggregate.parameters import N_PREDICTORS, N_SPREAD
from xr_raindown._disaggregate.regression import Examples, fit_intervals, match_shapes
from xr_raindown._disaggregate.timeline import read_timeline


def test_a_censored_regression_agrees_with_scipy():
    low = np.floor(np.random.default_rng(0).normal(1.3, 0.8, 3000))
    predictors = np.zeros((len(low), N_PREDICTORS))
    predictors[:, 0] = 1
    prior = np.zeros(N_PREDICTORS + N_SPREAD)
    found = fit_intervals(Examples(predictors, low, low + 1, np.ones(len(low))), prior, prior + 100)
    expected = stats.norm.fit(stats.CensoredData.interval_censored(low, low + 1))
    assert_allclose([found[0], np.exp(found[N_PREDICTORS])], expected, atol=2e-3)


@pytest.mark.parametrize("exponent", [0.3, 1, 2.5])
def test_the_exponent_of_a_weibull_profile_is_found(exponent):
    profile = 0.1 + 3 * stats.weibull_min(1 / exponent).ppf((np.arange(10) + 0.5) / 10)
    found = match_shapes(np.append(profile, [0] * 14)[None], np.array([10]), 0.1)
    assert np.exp(found[0]) == pytest.approx(exponent, rel=0.01)


def test_the_climate_is_that_of_a_plain_loop():
    days = showers(200).round(2)
    timeline = read_timeline(describe(series(days)).steps, 3600)
    found = read_climate(days, timeline, slice(0, 200))
    for day in (0, 100, 199):
        window = np.where(days >= 1, days, 0)[max(day - 60, 0) : day + 61]
        total, matched = window.sum() + 32, np.minimum(window[1:], window[:-1]).sum()
        expected = [total / (np.count_nonzero(window) + 4) / 8, (matched / 0.3 + 32) / total]
        assert_allclose(found[:, day], expected, rtol=1e-6)


@pytest.mark.parametrize("side", [100, 300])
def test_a_known_shift_is_found(side):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(400, 400)), 3)
    frames = np.array([np.roll(field, (6 * n, -15 * n), (0, 1))[:side, :side] for n in range(3)])
    motion = find_motion(frames[:, None], np.array([False, True, True]), 40)
    assert_allclose(motion[:, 0], [[6, -15]] * 3, atol=0.7)


def test_the_noise_has_one_variance_everywhere():
    positions = np.random.default_rng(0).uniform(-6000, 6000, (200, 3))
    assert_allclose((lattice_corners(positions, 5, 200).weights ** 2).sum(-1), 1, atol=1e-5)
