import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers import reference
from tests.recorrelate.test_recorrelate import climate, error
from tests.skill import recorrelate as skill
from xr_raindown import recorrelate


def smoothed(rain):
    return rain.copy(data=rain.rolling(lat=5, lon=5, center=True, min_periods=1).mean().values)


def areal_tail(rain, probability=0.99):
    """The quantile of the areal mean over that of the sites, which leaves out a sample's luck."""
    at_sites = np.quantile(rain, probability, axis=0).mean()
    return np.quantile(rain.values.mean(axis=(1, 2)), probability) / at_sites


@pytest.fixture(scope="module")
def observed():
    return climate(3, 0.6, 4000, seed=1, scale=7)


@pytest.fixture(scope="module")
def control():
    return smoothed(climate(3, 0.6, 4000, seed=2, scale=7))


@pytest.fixture(scope="module")
def model(control, observed):
    return control.rain.fit_recorrelation(observed)


def test_unseen_days_lose_their_excess_of_widespread_rain(control, observed, model):
    later, truth = smoothed(climate(3, 0.6, 20_000, seed=3, scale=7)), climate(3, 0.6, 20_000, 4)
    undamped = control.rain.fit_recorrelation(observed, ridge=0.015, updates=1)
    ours, theirs = (recorrelate(later, model=m, preserve_change=False) for m in (model, undamped))
    assert error(ours, truth) < 0.06 < error(theirs, truth)
    assert areal_tail(ours) == pytest.approx(areal_tail(truth), rel=0.05)
    assert areal_tail(theirs) > 1.1 * areal_tail(truth)
    # The rarest days must not pay for it.
    assert areal_tail(ours, 0.999) > 0.95 * areal_tail(truth, 0.999)


def test_sites_keep_the_observed_distribution(control, observed, model):
    corrected = control.rain.recorrelate(model=model)
    probabilities = [0.5, 0.7, 0.9, 0.99, 1]
    assert_allclose(*(np.quantile(r, probabilities, axis=0) for r in (corrected, observed)), 0.03)


def test_only_a_damped_model_needs_the_second_format(control, observed, model):
    assert model.raindown_format == 2
    assert 0 < model.damping.item() <= 0.8
    with pytest.raises(ValueError, match="incomplete"):
        control.rain.recorrelate(model=model.drop_vars("damping"))
    with pytest.raises(ValueError, match="Upgrade"):
        control.rain.recorrelate(model=model.assign_attrs(raindown_format=3))
    for other in (
        control.rain.fit_recorrelation(observed, ridge=0.002, updates=1),
        control.rain.fit_recorrelation(observed, match="normal_scores"),
        observed[:1000].rain.fit_recorrelation(control[:1000]),
    ):
        assert other.raindown_format == 1
        assert "damping" not in other


def test_damping_ignores_chunks_and_keeps_gaps(control, observed):
    holed = control[:1000].copy()
    holed[::7, 1, 1], holed[3], holed[4] = np.nan, np.nan, 0
    model = holed.rain.fit_recorrelation(observed[:1000])
    assert model.damping.item() > 0
    whole = holed.rain.recorrelate(model=model)
    assert_array_equal(whole.isnull(), holed.isnull())
    assert (whole[4] == 0).all()
    xr.testing.assert_allclose(holed.chunk(time=333).rain.recorrelate(model=model), whole)


@reference.needs_reference
@pytest.mark.slow
def test_iberia_from_a_coarse_model():
    fitted = skill.all_winters(skill.ours(), degrees=2.5)
    assert fitted["correlation_rmse"] <= 0.04
    assert fitted["areal_q99_ratio"] == pytest.approx(1, abs=0.03)
    assert fitted["chronology"] >= 0.97
