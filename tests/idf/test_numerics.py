"""The parts of `idf`, each against something independent."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from tests.skill.idf import coverage, series, synthetic_storms
from xr_raindown import samples
from xr_raindown._core.rain.describe import describe
from xr_raindown._idf.blocks import Plan, summarise_years
from xr_raindown._idf.options import Settings
from xr_raindown._idf.pareto import INTERVAL_PRIOR, LEVEL_PRIOR
from xr_raindown._idf.record import read_record
from xr_raindown._idf.storms import MAXIMUM, N_STORMS, PEAKS

pytestmark = pytest.mark.filterwarnings("ignore::xr_raindown.ShortRecordWarning")
PERIODS = np.array([2, 10, 100])


def levels_of(rain, periods=PERIODS, **options):
    return rain.rain.idf("1D", periods, step_correction=False, **options).isel(duration=0)


def annual_maxima(rain):
    return rain.groupby("time.year").max().values


@given(seed=st.integers(0, 999), width=st.integers(1, 9))
def test_storms_are_those_of_a_plain_search(seed, width):
    rng = np.random.default_rng(seed)
    depths = rng.integers(1, 6, 1460) * (rng.random(1460) < 0.15) * 0.5
    depths[rng.integers(0, 1460, 9)] = np.nan
    rain = series(depths, "12h")
    settings = Settings(
        durations=np.array([width * 43200]),
        return_periods=PERIODS,
        method="peaks",
        confidence=None,
        months=tuple(range(1, 13)),
        year_start=1,
        step_correction=False,
    )
    field = describe(rain)
    plan = Plan(
        record=read_record(field.steps, settings), to_mm=1, limits=field.limits, storms_kept=9
    )
    found = summarise_years(depths, plan)[:, 0]

    reach = width + 1
    totals = np.convolve(np.nan_to_num(np.pad(depths, reach)), np.ones(width))
    for year, summary in enumerate(found):
        ends = reach + np.arange(730) + 730 * year
        peaks = [
            totals[end] for end in ends if totals[end - reach : end + reach + 1].argmax() == reach
        ]
        assert summary[MAXIMUM] == totals[ends].max()
        assert summary[N_STORMS] == len(peaks)
        assert_allclose(summary[PEAKS:], sorted(peaks, reverse=True)[:9])


def test_the_gumbel_and_the_gev_have_the_records_l_moments():
    rain = synthetic_storms(stats.genpareto(0.1, scale=10), years=30)
    observed = stats.lmoment(annual_maxima(rain), [1, 2, 3])
    scale = observed[1] / np.log(2)
    gumbel = stats.gumbel_r(observed[0] - np.euler_gamma * scale, scale)
    assert_allclose(levels_of(rain, method="gumbel"), gumbel.isf(1 / PERIODS), rtol=1e-6)

    # Three levels fix a GEV. Its L-moments are integrals of its quantiles.
    levels = levels_of(rain, method="gev").values
    fitted = optimize.fsolve(
        lambda p: stats.genextreme(*p).isf(1 / PERIODS) - levels, [-0.1, 40, 10]
    )
    below = (np.arange(400_000) + 0.5) / 400_000
    quantiles = stats.genextreme(*fitted).ppf(below)
    moments = [(quantiles * special.eval_sh_legendre(n, below)).mean() for n in range(3)]
    assert_allclose([*moments[:2], moments[2] / moments[1]], observed, rtol=2e-3)


def brute_force_posterior(rain, prior):
    """Return draws of the Pareto law and of the peaks a year, and their weights."""
    peaks, rng = np.sort(rain.values)[::-1], np.random.default_rng(0)
    shape = rng.normal(prior.mean, prior.deviation, 30_000)
    law = stats.genpareto(shape, peaks[49:51].mean(), np.exp(rng.uniform(1.5, 3.5, 30_000)))
    weights = special.softmax(law.logpdf(peaks[:50, None]).sum(axis=0))
    return law, rng.gamma(50, 1 / 10, 30_000), weights


def test_the_predictive_level_and_its_interval_are_those_of_brute_force():
    rain = synthetic_storms(stats.genpareto(0.1, scale=10), years=10)
    periods = np.array([1.2, 10, 100, 10_000])
    found = levels_of(rain, periods, confidence=0.9)

    law, per_year, weights = brute_force_posterior(rain, LEVEL_PRIOR)
    passed = -np.expm1(-per_year * law.sf(found.values[:, None])) @ weights
    assert_allclose(passed * periods, 1, rtol=0.04)

    law, per_year, weights = brute_force_posterior(rain, INTERVAL_PRIOR)
    true = law.isf(-np.log1p(-1 / periods[:, None]) / per_year)
    for limit, share in ((found.return_level_lower, 0.05), (found.return_level_upper, 0.95)):
        assert_allclose((true < limit.values[:, None]) @ weights, share, atol=0.015)


def test_smev_is_a_line_on_weibull_paper():
    rain = synthetic_storms(stats.weibull_min(0.8, scale=10), years=20)
    peaks = np.sort(rain.values[rain >= 0.1])[::-1]
    tail = peaks[: -(-len(peaks) // 10)]
    exceedance = np.arange(1, len(tail) + 1) / (len(peaks) + 1)
    line = stats.linregress(np.log(-np.log(exceedance)), np.log(tail))
    law = stats.weibull_min(1 / line.slope, scale=np.exp(line.intercept))
    expected = law.ppf((1 - 1 / PERIODS) ** (20 / len(peaks)))
    assert_allclose(levels_of(rain, method="smev"), expected, rtol=1e-5)


@pytest.mark.parametrize("method", ["peaks", "gumbel", "gev", "smev"])
def test_intervals_cover_the_truth(method):
    assert 0.85 <= coverage(method, years=15, places=300).mean() <= 0.95


def test_the_step_correction_brings_days_nearer_to_the_levels_of_their_hours():
    hours = samples.hourly_gauges(years=30, count=2).pr
    true = hours.rain.idf(["1D", "2D"], 2, method="gumbel")
    days = hours.rain.coarsen_mass(time="1D")
    raw, raised = (
        days.rain.idf(["1D", "2D"], 2, method="gumbel", step_correction=flag) / true
        for flag in (False, True)
    )
    assert raw[0].mean() < 0.92
    assert_allclose(raised[0] / raw[0], 8 / 7)
    assert abs(raised - 1).mean() < abs(raw - 1).mean()
