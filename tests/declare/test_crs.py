"""Stating a coordinate reference system."""

import numpy as np
import pyproj
import pytest
import xarray as xr

from tests.helpers.builders import cordex, geographic, gridded

ONES = np.ones((1, 2, 2))
BARE = gridded(ONES).assign_coords(y=[46.0, 47], x=[7.0, 8])


def test_it_replaces_a_grid_mapping_that_is_not_cf(tmp_path):
    rain = BARE.assign_attrs(grid_mapping="swiss").to_dataset()
    rain["swiss"] = (), 0, {"grid_mapping_name": "Oblique Mercator (LV95)"}
    rain.rain.declare(crs=2056).to_netcdf(tmp_path / "declared.nc")
    declared = xr.load_dataset(tmp_path / "declared.nc")
    assert pyproj.CRS.from_cf(declared.pr[declared.pr.grid_mapping].attrs).to_epsg() == 2056
    assert declared.x.attrs == {"standard_name": "projection_x_coordinate", "units": "m"}
    assert declared.history == "xr_raindown.declare(crs='EPSG:2056')"
    assert rain.swiss.grid_mapping_name == "Oblique Mercator (LV95)"
    assert not rain.x.attrs


def test_axes_keep_their_units_and_the_false_origin_takes_them():
    declared = gridded(ONES).rain.declare(crs="EPSG:32632")
    assert (declared.x.units, declared.crs.false_easting) == ("km", 500)


def test_bare_axes_become_degrees_or_feet():
    assert BARE.rain.declare(crs="EPSG:4326").y.units == "degrees_north"
    assert BARE.rain.declare(crs="EPSG:2263").y.units.startswith("0.3048006")


def test_a_grid_with_no_rain_can_be_placed_as_a_target():
    rain = BARE.rain.declare(crs=4326)
    for grid in (BARE.coords.to_dataset(), BARE.assign_attrs(units="K").rename(None)):
        placed = grid.rain.declare(crs=4326)
        assert getattr(placed, "name", None) is None
        xr.testing.assert_equal(rain.rain.remap_mass(placed), rain)


@pytest.mark.parametrize(
    ("rain", "crs", "message"),
    [
        (BARE, "Swiss grid, the new one", "is unknown.*such as 'EPSG:2056'"),
        (BARE, "EPSG:5703", "no map of the Earth's surface"),
        (BARE.drop_vars("x"), 2056, "the rain has none"),
        (gridded(ONES), 4326, "crs is in degrees, and 'y' is not"),
        (geographic(ONES, [1, 2], [1, 2]), 2056, "To reproject, use remap_mass"),
        (cordex(ONES), 4326, "about a rotated pole"),
    ],
)
def test_a_system_that_cannot_be_right_is_refused(rain, crs, message):
    with pytest.raises(ValueError, match=message):
        rain.rain.declare(crs=crs)
