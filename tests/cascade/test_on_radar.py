"""Smooth input, little data and the built-in persistence, on real radar."""

import pytest

from tests.helpers import reference
from tests.skill import cascade as cascade_skill
from tests.skill import persistence as persistence_skill
from tests.skill import smooth_input

pytestmark = [reference.needs_reference, pytest.mark.slow]


@pytest.mark.parametrize("name", smooth_input.RADARS)
def test_the_recipe_for_a_smooth_model_gives_real_extremes(name):
    extreme, wet_area = smooth_input.ratios(name, "sequential", members=2, smooth_input=True)
    assert 0.85 <= extreme <= 1.15
    assert 0.85 <= wet_area <= 1.2


def test_a_fit_to_a_scrap_of_radar_is_no_worse_than_the_builtin_model():
    training, truth = cascade_skill.halves("radar_iowa_hourly")
    model = training[-2:, :48, 48:96].rain.declare(interval="1h").rain.fit_cascade(8)
    fitted, builtin = (cascade_skill.score(truth, each, 8) for each in (model, None))
    assert fitted["crps"] < builtin["crps"] + 0.01
    assert fitted["spectrum_db"] < builtin["spectrum_db"] + 0.5


def test_the_builtin_detail_persists_as_on_five_minute_radar():
    truth = persistence_skill.halves("radar_germany_5min")[1][: 2 * 288]
    observed = persistence_skill.anomaly_statistics(truth, truth)[0]
    assert persistence_skill.simulate(truth, None)[0] == pytest.approx(observed, abs=0.12)
