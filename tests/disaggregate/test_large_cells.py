"""Hours on large cells hang together, so that a cascade does not heap them mid-cell."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import ndimage

from tests.helpers.reference import needs_reference
from tests.recipes import builtin_disaggregation as recipe
from tests.recipes.stored_models import FOLDER
from tests.skill.disaggregation import by_place_in_cell
from xr_raindown._disaggregate.model import builtin_parameters, parameters_for, to_dataset
from xr_raindown._disaggregate.parameters import NAMES, NOISE_TERMS
from xr_raindown._disaggregate.scene import Scales


def smooth_days(cell_km):
    """Daily rain that is as smooth as an analysis of gauges."""
    noise = np.random.default_rng(0).normal(size=(12, 16, 16))
    noise = ndimage.gaussian_filter(noise, (0, 2, 2), mode="wrap")
    axes = {dim: (dim, cell_km * np.arange(16.0), {"units": "km"}) for dim in "yx"}
    coords = {"time": xr.date_range("2001", periods=12), **axes}
    return xr.DataArray(6 * np.exp(0.7 * noise / noise.std()), coords, attrs={"units": "mm"})


def day_to_hour(cell_km):
    return Scales(coarse_seconds=86400, fine_seconds=3600, cell_km=cell_km)


@pytest.mark.parametrize("cell_km", [25, 50, 100])
def test_rain_after_a_cascade_hardly_depends_on_the_place_in_a_cell(cell_km):
    hours = smooth_days(cell_km).rain.disaggregate("1h", seed=1)
    # Real hours on cells of 32 to 64 km lie between 0.42 and 0.51.
    assert 0.38 < recipe.coherence(hours.values)[0] < 0.52
    _, sides, middle = by_place_in_cell(hours)
    assert_allclose([sides, middle], 1, atol=0.06)


def test_spottiness_has_its_known_value_in_white_noise():
    roots = np.random.default_rng(0).random((48, 30, 30))
    assert_allclose(recipe.coherence(roots**2), [0.75, 0, -1 / 23], atol=0.015)


def test_a_gauges_model_widens_its_noise_on_large_cells_as_the_built_in_one_does():
    gauge = day_to_hour(0)
    model = to_dataset(
        builtin_parameters(gauge), gauge, least_depth=0.1, wet_steps=0, latitude=None
    )
    assert_allclose(parameters_for(model, day_to_hour(50))[0], builtin_parameters(day_to_hour(50)))


def test_the_stored_model_keeps_its_noise_on_large_cells():
    model = xr.load_dataset(FOLDER / "format-1" / "disaggregation-ranked_profile.model.nc")
    stored = dict(zip(model.terms.split(), model.coefficients.values, strict=True))
    found = dict(zip(NAMES, parameters_for(model, day_to_hour(50))[0], strict=True))
    assert all(found[name] == stored[name] for name in NOISE_TERMS)


@needs_reference
def test_drawn_hours_hang_together_as_those_of_a_radar_do():
    truth = recipe.large_cells("radar_iowa_hourly", 8)
    drawn = recipe.totals(truth, 24).rain.disaggregate("1h", members=4, seed=1)
    assert_allclose(recipe.coherence(drawn.values), recipe.coherence(truth.values), atol=0.07)
