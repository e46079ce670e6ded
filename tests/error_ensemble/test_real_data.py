"""Skill at gauges that are left out of the fit and of the conditioning."""

import pytest

from tests.helpers import reference
from tests.skill.error_ensemble import (
    dry_share_in_heavy_rain,
    gothenburg,
    neighbours_crps,
    valparaiso,
)
from xr_raindown import StationWarning

pytestmark = [reference.needs_reference, pytest.mark.slow]


def test_skill_and_texture_in_gothenburg():
    radar, gauges = gothenburg()
    scores = radar.rain.error_cross_validation(gauges, members=100, seed=1)
    assert scores.crps <= 0.6 * scores.radar_mae
    assert 0.02 <= scores.outside <= 0.08
    assert scores.total_ratio == pytest.approx(1, abs=0.08)
    assert dry_share_in_heavy_rain(radar, gauges) < 0.005


def test_the_papers_model_in_gothenburg_is_close_to_our_earlier_trial():
    """The bounds lie near what this project's prototype scored. They are not the paper's."""
    radar, gauges = gothenburg(mask_stuck=False)
    with pytest.warns(StationWarning, match="^1 of the gauges .* 'Drakeg' from 2015-07-28T16"):
        scores = radar.rain.error_cross_validation(
            gauges, method="aghakouchak", members=500, seed=1
        )
    assert scores.crps <= 0.6 * scores.radar_mae
    assert 0.02 <= scores.outside <= 0.08


def test_rain_that_chirps_missed_is_put_back():
    """Half of the gauges keep this short. The benchmark has them all."""
    chirps, gauges = valparaiso()
    gauges = gauges.isel(station=slice(0, None, 2))
    scores = chirps.rain.error_cross_validation(gauges, copula="gaussian", members=75, seed=1)
    assert scores.total_ratio == pytest.approx(1, abs=0.1)
    assert 0.01 <= scores.outside_totals <= 0.15
    assert scores.crps_all_steps < neighbours_crps(gauges)
