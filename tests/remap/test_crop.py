"""`crop` keeps all that a target needs, and little else."""

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from shapely import box

from tests.helpers.builders import cordex, geographic, refuse_to_compute, showers

GLOBE = geographic(showers((2, 18, 36)), np.arange(85, -90, -10), np.arange(5, 360, 10))


@given(
    west=st.integers(-60, 40),
    south=st.integers(-88, 60),
    size=st.integers(1, 25),
    margin=st.integers(1, 3),
)
def test_the_cells_under_a_box_are_kept_with_their_margin(west, south, size, margin):
    outline = box(west + 0.25, south + 0.25, west + size + 0.5, south + size + 0.5)
    cropped = GLOBE.rain.crop(outline, margin=margin)
    reach = 10 * margin + 5
    left, bottom, right, top = np.add(outline.bounds, [-reach, -reach, reach, reach])
    lon = [each % 360 for each in range(-175, 180, 10) if left < each < right]
    lat = [each for each in GLOBE.lat.values if bottom < each < top]
    xr.testing.assert_equal(cropped, GLOBE.sel(lat=lat, lon=lon))
    assert_allclose(cropped.rain.remap_mass(outline), GLOBE.rain.remap_mass(outline), rtol=1e-6)


def test_a_rotated_grid_is_cropped_lazily_to_another_grid():
    rain = cordex(showers((2, 12, 12))).assign_attrs(geospatial_lat_min=0, title="kept")
    lat, lon = float(rain.lat[6, 6]), float(rain.lon[6, 6])
    target = geographic(np.ones((2, 2)), [lat, lat + 0.2], [lon, lon + 0.2])
    with dask.config.set(scheduler=refuse_to_compute):
        cropped = rain.assign(pr=rain.pr.variable.chunk()).rain.crop(target, margin=1)
    assert cropped.pr.size < rain.pr.size / 4
    assert_array_equal(cropped.lat, rain.lat.sel(rlat=cropped.rlat, rlon=cropped.rlon))
    assert_allclose(cropped.rain.remap_mass(target).pr, rain.rain.remap_mass(target).pr, rtol=1e-6)
    assert set(cropped.attrs) == {*rain.attrs, "history"} - {"geospatial_lat_min"}
    assert rain.geospatial_lat_min == 0


def test_a_target_elsewhere_and_no_margin_are_refused():
    region = GLOBE.isel(lat=slice(3), lon=slice(3))
    with pytest.raises(ValueError, match="do not overlap"):
        region.rain.crop(box(100, -10, 110, 0))
    with pytest.raises(ValueError, match="margin must be"):
        region.rain.crop(region, margin=0)
