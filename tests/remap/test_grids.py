"""Remapping between grids, against closed forms on the sphere and against shapely."""

import subprocess
import sys
from itertools import product

import numpy as np
import pytest
import xarray as xr
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.contract import strategies
from tests.helpers import overlaps_by_shapely as by_shapely
from tests.helpers.builders import cordex, geographic, gridded, showers, with_bounds
from tests.helpers.overlaps_by_shapely import KINDS, grid_about
from xr_raindown import RunningTotalWarning

#: Europe, the date line in the south, and both poles.
PLACES = [(-2.0, 47.0), (179.5, -38.0), (30.0, 89.3), (-100.0, -90.0)]


def globe(values, west=0.0):
    _, height, width = values.shape
    lat = 180 * (np.arange(height) + 0.5) / height - 90
    return geographic(values, lat, west + 360 * (np.arange(width) + 0.5) / width)


def global_mean(rain):
    lat = rain[rain.dims[-2]].values
    return float(np.average(rain.mean(rain.dims[-1])[0], weights=np.cos(np.deg2rad(lat))))


def check_against_shapely(kinds, place, seed):
    values = showers((1, 7, 8), seed, "f8")
    values[0, 3, 2] = np.nan
    source = grid_about(kinds[0], *place, values, 0.9, flip=seed % 2)
    target = grid_about(kinds[1], place[0] + 0.4, place[1] * 0.995, np.ones((1, 5, 6)), 1.3)
    result = source.rain.rain.remap_mass(target.rain, min_coverage=0, coverage=True)
    plane = by_shapely.equal_area(*place)
    means, coverage = by_shapely.means_and_coverage(
        values, source.cells(plane), target.cells(plane)
    )
    assert coverage.max() > 0.5
    assert_allclose(result.coverage.values.ravel(), coverage, atol=3e-4)
    water = (result.pr.fillna(0) * result.coverage).values.ravel()
    assert_allclose(water, np.nan_to_num(means) * coverage, atol=2e-3)


@pytest.mark.parametrize(("index", "kinds"), list(enumerate(product(KINDS, KINDS))))
def test_any_two_kinds_of_grid_agree_with_shapely(index, kinds):
    # Each kind meets each place, as the source and as the target.
    check_against_shapely(kinds, PLACES[(index + index // 4) % 4], index)


@pytest.mark.parametrize("kind", KINDS[1:])
@pytest.mark.parametrize("place", PLACES[1:3])
def test_water_is_kept_to_and_from_a_global_grid(kind, place):
    case = grid_about(kind, *place, showers((1, 6, 7), 1, "f8"), 0.8)
    cells = case.cells(by_shapely.equal_area(*place))
    share_of_globe = np.array([cell.area for cell in cells]) / (4 * np.pi * 6371e3**2)
    world = globe(np.zeros((1, 90, 120)), west=-180)
    spread = case.rain.rain.remap_mass(world, min_coverage=0, coverage=True)
    water = global_mean(spread.pr.fillna(0) * spread.coverage)
    assert water == pytest.approx(share_of_globe @ case.rain.pr.values.ravel(), rel=1e-6)
    back = (world + 2.5).rain.remap_mass(case.rain)
    assert_allclose(back, 2.5, rtol=1e-14)


@given(
    sizes=st.tuples(*[st.integers(4, 14)] * 4),
    pole=st.tuples(st.sampled_from([-90, -33, 0, 39.25, 88, 90]), st.integers(-180, 180)),
    west=st.sampled_from([-180, 0, 13.7]),
)
@example(sizes=(4, 12, 27, 20), pole=(0, -88), west=0)
@example(sizes=(4, 28, 27, 14), pole=(-90, -160), west=0)
@example(sizes=(4, 4, 4, 4), pole=(-33, 0), west=-180)
def test_a_rotated_globe_keeps_its_water_and_covers_every_cell(sizes, pole, west):
    rotated = globe(showers((1, *sizes[:2]), 0, "f8")).rename(lat="rlat", lon="rlon")
    mapping = {"grid_north_pole_latitude": pole[0], "grid_north_pole_longitude": pole[1]}
    rotated.coords["pole"] = (), 0, mapping | {"grid_mapping_name": "rotated_latitude_longitude"}
    regular = globe(showers((1, *sizes[2:]), 1, "f8"), west)
    for source, target in ((rotated, regular), (regular, rotated)):
        result = source.rain.remap_mass(target)
        assert result.notnull().all()
        assert global_mean(result) == pytest.approx(global_mean(source), rel=1e-6)


@given(sizes=st.tuples(*[st.integers(3, 40)] * 4), west=st.floats(-360, 360), flip=st.booleans())
def test_regular_globes_keep_their_water(sizes, west, flip):
    source = globe(showers((1, *sizes[:2]), 0, "f8"), west)
    source = source[:, ::-1, ::-1] if flip else source
    result = source.rain.remap_mass(globe(np.ones((1, *sizes[2:])), -180))
    assert result.notnull().all()
    assert global_mean(result) == pytest.approx(global_mean(source), rel=1e-6)


def test_a_gaussian_grid_gives_the_closed_form_of_a_zonal_step():
    lat = np.rad2deg(np.arcsin(np.polynomial.legendre.leggauss(16)[0]))
    source = geographic(np.repeat(1.0 * (lat > 30)[:, None], 32, 1), lat, 11.25 * np.arange(32))
    step = np.deg2rad(lat[lat > 30][0] + lat[lat < 30][-1]) / 2
    halves = xr.Dataset(coords={"lat": [-45.0, 45], "lon": [-90.0, 90]})
    assert_allclose(source.rain.remap_mass(halves), [[0, 0], [1 - np.sin(step)] * 2], rtol=1e-12)


@given(rain=strategies.rain(), min_coverage=st.sampled_from([0, 0.6, 1]), as_array=st.booleans())
def test_nested_grids_equal_coarsen_mass(rain, min_coverage, as_array):
    rain = rain.pr if as_array else rain
    options = {"min_coverage": min_coverage, "coverage": True}
    expected = rain.rain.coarsen_mass(2, **options)
    result = rain.rain.remap_mass(expected, **options)
    xr.testing.assert_allclose(result, expected, rtol=1e-6, atol=0)


def test_a_cascade_that_only_2d_coordinates_place_comes_back():
    coarse = grid_about("curvilinear", 10, 50, showers((1, 5, 6)), 0.3).rain.pr
    assert_allclose(coarse.rain.cascade(3, seed=1).rain.remap_mass(coarse), coarse, rtol=1e-6)


def test_corners_are_estimated_where_there_are_no_bounds():
    case = grid_about("curvilinear", 179.9, 60, showers((1, 6, 7)), 0.2)
    target = grid_about("regular", 180, 60, np.ones((1, 3, 3)), 0.23).rain
    assert_allclose(
        case.rain.pr.rain.remap_mass(target), case.rain.rain.remap_mass(target).pr, 1e-4
    )


@pytest.mark.parametrize("order", [("j", "i"), ("i", "j")])
def test_2d_coordinates_are_found_by_their_names_alone(order):
    labelled = grid_about("curvilinear", 10, 50, showers((1, 5, 6)), 0.3).rain.pr
    labelled = labelled.transpose("time", *order, transpose_coords=False)
    bare = labelled.assign_coords({key: (("j", "i"), labelled[key].data) for key in ("lat", "lon")})
    regular = grid_about("regular", 10, 50, showers((1, 4, 4)), 0.2).rain.pr
    assert_array_equal(bare.rain.remap_mass(regular), labelled.rain.remap_mass(regular))
    assert_array_equal(regular.rain.remap_mass(bare), regular.rain.remap_mass(labelled))


def test_2d_coordinates_of_a_regular_globe_are_read_as_that_globe():
    source = globe(showers((1, 6, 8)))
    lat, lon = (each.variable for each in xr.broadcast(source.lat, source.lon))
    meshed = xr.DataArray(source.values, dims=("time", "y", "x"))
    meshed = meshed.assign_coords(lat=(("y", "x"), lat.values), lon=(("y", "x"), lon.values))
    target = globe(np.ones((1, 5, 5)), -180)
    assert_array_equal(meshed.rain.remap_mass(target), source.rain.remap_mass(target))


def test_a_data_array_gets_its_rotated_pole_from_its_2d_coordinates():
    model = cordex(showers((2, 8, 9), dtype="f8"))
    target = xr.Dataset(coords={"lat": [33.0, 33.5, 34], "lon": [-7.5, -7, -6.5]})
    result = model.rain.remap_mass(target)
    assert result.pr.notnull().all()
    assert_allclose(model.pr.rain.remap_mass(target), result.pr, rtol=1e-8)
    assert set(result.variables) == {"pr", "time", "lat", "lon"}
    assert "grid_mapping" not in result.pr.attrs


def test_the_result_has_the_targets_coordinates_and_grid_mapping():
    target = cordex(np.ones((3, 4, 5))).rename(pr="orog").assign_coords(height=2.0)
    target.orog.attrs["units"] = "m"
    target = with_bounds(target, "rlat", -15.07 + 0.44 * np.arange(5))
    source = globe(showers((2, 18, 36))).transpose("lon", "time", "lat").to_dataset()
    result = source.rain.remap_mass(target, coverage=True)
    assert result.pr.dims == ("rlon", "time", "rlat")
    for name in ("rlat", "rlon", "lat", "lon", "rlat_bnds", "rotated_pole"):
        assert result[name].variable.identical(target[name].variable)
    assert result.pr.grid_mapping == result.coverage.grid_mapping == "rotated_pole"
    assert result.pr.cell_methods == "area: mean"
    assert not {"height", "orog"} & set(result.variables)
    assert_array_equal(result.time, source.time)
    assert "rotated_pole" in source.pr.rain.remap_mass(target).coords


def test_a_target_may_descend_and_keep_the_mapping_of_an_earlier_grid():
    model = cordex(showers((1, 8, 9), dtype="f8"))
    target = xr.Dataset(coords={"lat": [32.3, 33, 33.6, 34], "lon": [-9, -8.2, -7.5, -7, -6.6]})
    backwards = {"lat": slice(None, None, -1), "lon": slice(None, None, -1)}
    turned = target.isel(backwards).assign(rotated_pole=model.rotated_pole)
    result = model.rain.remap_mass(turned, coverage=True).isel(backwards)
    xr.testing.assert_allclose(result, model.rain.remap_mass(target, coverage=True), 1e-9, 0)


def test_the_coverage_of_a_target_is_not_taken_for_that_of_the_result():
    rain = gridded(showers((4, 4)))
    assert "coverage" not in rain.rain.remap_mass(rain.rain.remap_mass(rain, coverage=True)).coords


def test_regions_cut_across_longitude_0_keep_their_order():
    source = geographic(showers((1, 2, 6)), [10, 11], [-2.5, -1.5, -0.5, 0.5, 1.5, 2.5])
    seamed = source.assign_coords(lon=source.lon % 360).sortby("lon")
    xr.testing.assert_equal(source.rain.remap_mass(seamed), seamed)
    xr.testing.assert_equal(seamed.rain.remap_mass(source), source)


def test_a_repeated_column_of_longitude_counts_once():
    source = geographic(showers((1, 2, 5), dtype="f8"), [-45, 45], [0, 90, 180, 270, 360])
    source[..., -1] = source[..., 0]
    target = globe(np.ones((1, 3, 7)))
    assert_allclose(source.rain.remap_mass(target), source[..., :-1].rain.remap_mass(target))


def test_float32_coordinates_bring_in_no_neighbour():
    lat, lon = 50.05 + 0.1 * np.arange(9), 300.05 + 0.1 * np.arange(9)
    values = showers((1, 9, 9))
    values[0, 4, 4] = np.nan
    source = geographic(values, lat.astype("f4"), lon.astype("f4"))
    assert_array_equal(source.rain.remap_mass(geographic(values, lat, lon - 360)), values)


def test_a_false_origin_is_in_the_units_of_the_axes():
    mapping = {
        "grid_mapping_name": "lambert_azimuthal_equal_area",
        "longitude_of_projection_origin": 10.0,
        "latitude_of_projection_origin": 0.0,
        "earth_radius": 6371e3,
    }
    rain = gridded(np.arange(4.0).reshape(2, 2), km=100)
    rain.coords["crs"] = (), 0, mapping | {"false_easting": 100.0, "false_northing": 100.0}
    target = xr.Dataset(coords={"lat": [-0.25, 0.25], "lon": [9.75, 10.25]})
    assert_allclose(rain.rain.remap_mass(target), rain, atol=1e-9)


@given(data=st.data(), dtype=st.sampled_from(["f4", "f8"]))
def test_chunks_change_no_bit(data, dtype):
    source = cordex(showers((3, 9, 11), dtype=dtype))
    source.pr[1, 4, 4] = np.nan
    target = xr.Dataset(coords={"lat": 32 + 0.9 * np.arange(7), "lon": -9 + 1.1 * np.arange(9)})
    options = {"min_coverage": 0.3, "coverage": True}
    lazy = source.chunk(data.draw(strategies.chunks(source.sizes))).rain.remap_mass(
        target, **options
    )
    xr.testing.assert_identical(lazy.compute(), source.rain.remap_mass(target, **options))


def test_a_running_total_is_noticed_away_from_the_middle_chunk():
    total = gridded(showers((48, 12, 12)).cumsum(axis=0)).chunk(y=3, x=3)
    with pytest.warns(RunningTotalWarning):
        total.rain.remap_mass(total[:, :2, :2]).compute()


MODEL = cordex(np.ones((1, 4, 4)))
PLANE = gridded(np.ones((1, 4, 4)))
WORLD = globe(np.ones((1, 4, 8)))
CURVED = grid_about("curvilinear", 10, 50, np.ones((1, 4, 4)), 0.3).rain
MOVING = CURVED.pr.isel(time=[0, 0]).drop_vars("time")


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        (PLANE, WORLD, r"CRS of the rain is unknown.*ds.rain.declare\(crs="),
        (WORLD, PLANE, r"CRS of the target is unknown.*target.rain.declare\(crs="),
        (MODEL.pr.drop_vars(["lat", "lon"]), WORLD, "left its grid mapping behind"),
        (MODEL.assign_coords(lat=MODEL.lat + 1), WORLD, "up to 111.2 km from their latitudes"),
        (MODEL, WORLD[:, :2], "do not overlap: the rain spans longitude -8.*lat -90 to 0"),
        (PLANE, PLANE.assign_coords(x=PLANE.x + 64), "do not overlap"),
        (PLANE, PLANE.drop_vars("x"), "x has no coordinate"),
        (PLANE, PLANE.assign_coords(x=PLANE.x.values), "have units, and those of the other"),
        (WORLD, WORLD[:, :1], "one cell and no bounds"),
        (WORLD, WORLD[0, 0], "no y and x axes"),
        (WORLD.expand_dims("rlat"), MODEL, "'rlat', which is another dimension"),
        (CURVED.isel(i=[0, 1, 1, 2]), CURVED.isel(i=[1, 2]), "overlap one another"),
        (CURVED.pr.assign_coords(lat=CURVED.lat.where(CURVED.lat < 50)), WORLD, "are missing"),
        (
            MOVING.assign_coords(
                lat=xr.concat([CURVED.lat, CURVED.lat + 1], "time").variable,
                lon=xr.concat([CURVED.lon] * 2, "time").variable,
            ),
            WORLD,
            "moving nest",
        ),
        (
            WORLD,
            xr.Dataset(coords={"lat": np.linspace(0, 1, 20_000), "lon": np.linspace(0, 1, 20_000)}),
            "100,000,000 is the most",
        ),
    ],
)
def test_what_cannot_be_placed_is_refused(source, target, message):
    with pytest.raises(ValueError, match=message):
        source.rain.remap_mass(target)


@pytest.mark.slow
def test_latitude_longitude_grids_need_no_extra():
    code = """if True:
    import sys
    sys.modules.update(dict.fromkeys(["shapely", "pyproj", "geopandas", "rasterio", "rioxarray"]))
    import xarray as xr, xr_raindown
    rain = xr.DataArray([[1.0, 3], [1, 3]], {"lat": [0.0, 1], "lon": [0.0, 1]}, ("lat", "lon"))
    rain.coords["spatial_ref"] = (), 0, {"crs_wkt": 'GEOGCS["NAD83",PRIMEM["Greenwich",0]]'}
    print(rain.rain.remap_mass(rain.assign_coords(lon=[0.5, 1.5])).values[0, 0])
    rain.rain.remap_mass("basins.shp")
    """
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert run.stdout == "2.0\n"
    assert "needs shapely and pyproj. Install the package's [geo] extra" in run.stderr


def template(**bounds):
    """Return a grid that holds no data, only coordinates and their bounds."""
    return xr.Dataset(
        {f"{name}_bnds": ((name, "nv"), edges) for name, edges in bounds.items()},
        {
            name: (name, np.mean(e, axis=1), {"bounds": f"{name}_bnds"})
            for name, e in bounds.items()
        },
    )


@pytest.mark.parametrize("lon", [[[0.0, 10], [10, 50]], [[0.0, 30]]])
def test_the_bounds_of_a_target_without_data_give_its_cells(lon):
    rain = globe(np.tile(np.arange(36.0), (1, 18, 1))).to_dataset()
    target = template(lat=[[0.0, 10], [10, 40]], lon=lon)
    result = rain.rain.remap_mass(target)
    assert_allclose(result.pr[0, 0], np.mean(lon, axis=1) / 10 - 0.5)
    assert_array_equal(result.lon_bnds, lon)


def test_a_curvilinear_target_without_data_keeps_its_corners():
    lon, lat = np.meshgrid([10.0, 20, 30], [10.0, 20])
    lon = lon + lat / 10
    corners = {
        "lon_bnds": (("j", "i", "vertex"), lon[..., None] + [-5.5, 4.5, 5.5, -4.5]),
        "lat_bnds": (("j", "i", "vertex"), lat[..., None] + [-5, -5, 5, 5]),
    }
    centres = {"lon": lon, "lat": lat}
    target = xr.Dataset(
        corners, {k: (("j", "i"), v, {"bounds": f"{k}_bnds"}) for k, v in centres.items()}
    )
    target.lat.attrs["units"], target.lon.attrs["units"] = "degrees_north", "degrees_east"
    rain = globe(showers((1, 18, 36), 1, "f8")).to_dataset()
    expected = rain.rain.remap_mass(target.assign(height=(("j", "i"), lat)))
    xr.testing.assert_identical(rain.rain.remap_mass(target), expected)


def test_coordinates_alone_are_a_target():
    rain, target = globe(showers((1, 6, 12), 1, "f8")), globe(np.ones((1, 3, 4)))
    xr.testing.assert_equal(rain.rain.remap_mass(target.coords), rain.rain.remap_mass(target))
