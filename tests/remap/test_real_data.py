"""Real grids and a real catchment."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.helpers import reference

pytestmark = [pytest.mark.slow, reference.needs_reference]


@pytest.mark.parametrize("facts", [{}, {"crs": "EPSG:2056"}])
def test_the_sitter_catchment_has_the_means_of_exactextract(facts):
    rain = reference.load("products/sitter_rain").rain.declare(**facts)
    result = rain.rain.remap_mass(reference.ROOT / "data" / "products" / "sitter.shp")
    assert_allclose(result.RhiresD.sel(region="CH-0083"), [25.304, 14.800, 0.2825], rtol=1e-4)
    assert result.area.item() == pytest.approx(74.4, abs=0.1)


def test_a_rotated_model_goes_onto_the_observations_and_is_corrected():
    model = reference.load("rcm_iberia_rotated_pole")
    observed = reference.load("eobs_iberia_djf").isel(time=slice(90))
    with pytest.raises(ValueError, match=r"remap_mass\(observed\)"):
        model.rain.recorrelate(observed)
    remapped = model.rain.remap_mass(observed)
    # Its publisher interpolated the same winter to this grid.
    theirs = reference.load("rcm_iberia_djf_historical").pr[:90]
    assert xr.corr(remapped.pr, theirs) > 0.98
    corrected = remapped.rain.recorrelate(observed, updates=1, ridge=0.1).pr * 86400
    land = np.isfinite(corrected[0]) & np.isfinite(observed.rr).all("time")
    assert land.sum() > 250
    assert_allclose(corrected.where(land).mean(), observed.rr.where(land).mean(), rtol=0.01)
