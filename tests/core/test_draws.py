"""Draws that must differ, and draws that must persist."""

import numpy as np
import pytest

from tests.contract.methods import methods, persistent_cascade
from tests.helpers.builders import cordex, gridded, times


def correlation(first, second):
    return np.corrcoef(np.ravel(first), np.ravel(second))[0, 1]


@methods(lambda method: method.draw)
def test_two_tiles_of_a_domain_share_no_noise(method):
    rain = gridded(np.full((2, 48, 96), 5.0))
    west, east = (method.draw(rain[..., half], 2, 1) for half in (slice(48), slice(48, None)))
    assert abs(correlation(west, east)) < 0.15


@methods(lambda method: method.name == "error_ensemble")
def test_tiles_that_have_only_latitudes_and_longitudes_share_no_errors(method):
    rain = cordex(np.full((2, 48, 96), 5.0)).pr.drop_vars(["rlat", "rlon"])
    rain = rain.assign_coords(time=times(2))
    west, east = (method.draw(rain[..., half], 2, 1) for half in (slice(48), slice(48, None)))
    assert abs(correlation(west, east)) < 0.15


@methods(lambda method: method.draw)
def test_steps_differ_when_time_copies_valid_time(method):
    rain = gridded(np.full((2, 48, 48), 5.0))
    rain = rain.assign_coords(valid_time=("time", rain.time.values)).rain.declare(time="valid_time")
    drawn = method.draw(rain, 1, 1)[0]
    limit = 0.8 if method.name == "cascade_persistent" else 0.15
    assert abs(correlation(drawn[0], drawn[1])) < limit


def test_persistence_survives_stamps_that_drift():
    rain = gridded(np.full((24, 8, 8), 5.0))
    drift = np.random.default_rng(0).integers(0, 20, 24) * np.timedelta64(1, "s")
    fine = [
        each.rain.cascade(8, model=persistent_cascade(), seed=1).values
        for each in (rain, rain.assign_coords(time=rain.time + drift))
    ]
    np.testing.assert_array_equal(*fine)
    assert correlation(fine[1][1:], fine[1][:-1]) > 0.5


def test_too_many_lazy_members_are_refused_at_once():
    with pytest.raises(ValueError, match="members must be at most"):
        gridded(np.ones((2, 2, 2))).chunk().rain.cascade(2, members=10**12)
