"""The built-in model follows the time step and the size of a sub-pixel."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers import reference
from tests.helpers.builders import gridded, showers
from tests.skill import subpixel as subpixel_skill
from xr_raindown._core.models.storage import builtin_model

RATES = showers((2, 8, 8), dtype="f8") + 1
PROBABILITIES = (np.arange(2000) + 0.5) / 2000


def ratios(km, step, model=None):
    rain = gridded(RATES, km=km, freq=step, units="mm/h")
    quantiles = rain.rain.copula_subpixel_quantiles(PROBABILITIES, factor=8, model=model)
    return quantiles.values / (RATES * rain.time.diff("time").dt.total_seconds().item() / 3600)


def spread(km, step):
    return np.abs(ratios(km, step) - 1).mean()


@pytest.mark.parametrize(
    ("regime", "km", "step"),
    [
        ("hourly", 2, "1h"),
        ("daily", 8, "1D"),
        ("daily", 4, "2D"),
        ("coarse", 32, "1h"),
        ("coarse", 100, "3h"),
        ("short", 8, "10min"),
        ("short", 32, "1min"),
    ],
)
def test_at_and_beyond_a_regimes_scales_its_own_table_is_used(regime, km, step):
    table = builtin_model("_subpixel").sel(regime=regime, drop=True)
    assert_allclose(ratios(km, step), ratios(km, step, table), atol=1e-12)


def test_rain_varies_more_in_shorter_steps_and_in_larger_pixels():
    assert spread(8, "1h") < spread(8, "30min") < spread(8, "5min")
    assert spread(8, "1h") < spread(16, "1h") < spread(32, "1h")


@given(km=st.floats(8, 32), minutes=st.integers(10, 60) | st.integers(60, 1440))
def test_a_blend_of_regimes_keeps_the_water(km, minutes):
    assert_allclose(ratios(km, f"{minutes}min").mean(axis=0), 1, rtol=5e-3)


def test_a_band_of_latitudes_gets_the_model_of_the_whole_grid():
    axes = {"lat": 0.25 * np.arange(300, dtype="f4") + 0.1, "lon": 0.25 * np.arange(4)}
    rain = gridded(showers((300, 4))).rename(y="lat", x="lon").assign_coords(axes)
    whole = rain.rain.copula_subpixel_cdf(2, factor=16)
    band = rain[280:].rain.copula_subpixel_cdf(2, factor=16)
    assert_array_equal(band[:, 1:], whole[:, 281:])


@reference.needs_reference
@pytest.mark.slow
@pytest.mark.parametrize(
    ("radar", "first_release"),
    [
        ("radar_brisbane_hourly", 0.4393),
        ("radar_germany_hourly", 0.3168),
        ("radar_germany_daily", 0.3571),
        ("radar_germany_5min", 0.5395),
        ("gothenburg_radar_5min", 0.4360),
        ("radar_iowa_hourly", 0.3926),
        ("radar_darwin_10min", 0.6391),
    ],
)
def test_it_is_no_worse_on_any_radar_than_in_the_first_release(radar, first_release):
    factor = subpixel_skill.RADARS[radar][1]
    assert subpixel_skill.score(subpixel_skill.later_half(radar), None, factor)[0] <= first_release
