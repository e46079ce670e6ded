"""Remapping to polygons, against closed forms on the sphere and against shapely."""

import dask
import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from shapely import Point, Polygon, box

from tests.contract import strategies
from tests.helpers import overlaps_by_shapely as by_shapely
from tests.helpers.builders import cordex, geographic, gridded, refuse_to_compute, showers
from tests.helpers.overlaps_by_shapely import KINDS, grid_about
from tests.remap.test_grids import PLACES, global_mean, globe
from xr_raindown import RainWarning, StationWarning, samples


def star(x, y, radius, seed, points=24):
    rng = np.random.default_rng(seed)
    angles = 2 * np.pi * (np.arange(points) + 0.8 * rng.random(points)) / points
    radii = radius * rng.uniform(0.5, 1, points)
    return Polygon(np.column_stack([x + radii * np.cos(angles), y + radii * np.sin(angles)]))


def catchments(unit, seed):
    """One with a hole, one in parts that reaches far, one with a long outline, and a tiny one."""
    return np.array(
        [
            star(0, 0, 3 * unit, seed) - star(0.1 * unit, 0, 1.4 * unit, seed + 1),
            star(-unit, unit, unit, seed) | star(3.5 * unit, 0, 2 * unit, seed).reverse(),
            star(unit, -unit, 1.5 * unit, seed, points=450),
            star(0.3 * unit, 0.2 * unit, 1e-3 * unit, seed),
        ]
    )


def in_degrees(*shapes):
    return geopandas.GeoSeries(shapes, crs="EPSG:4326")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("place", PLACES[1:3])
def test_polygons_on_any_kind_of_grid_agree_with_shapely(kind, place):
    values = showers((1, 7, 8), 2, "f8")
    values[0, 2, 2] = np.nan
    case, plane = grid_about(kind, *place, values, 0.9), by_shapely.equal_area(*place)
    shapes = catchments(1e5, 3)
    table = geopandas.GeoSeries(shapes, crs=plane)
    result = case.rain.rain.remap_mass(table, min_coverage=0, coverage=True)
    means, coverage = by_shapely.means_and_coverage(values, case.cells(plane), shapes)
    assert_allclose(result.pr[0], means, rtol=2e-4)
    assert_allclose(result.coverage[0], coverage, atol=1e-4)
    assert_array_equal(result.coverage[0] == 1, coverage > 1 - 1e-9)


@given(seed=st.integers(0, 999), flip=st.booleans(), data=st.data())
def test_polygons_on_a_plane_equal_shapely_for_any_chunks(seed, flip, data):
    rain = gridded(showers((2, 7, 9), seed, "f8"), km=1)
    rain = rain.assign_coords(y=rain.y - 3.5, x=rain.x - 4.5)
    rain = rain[:, ::-1, ::-1] if flip else rain
    rain[0, 1, 2] = np.nan
    x, y = np.meshgrid(rain.x, rain.y)
    cells, shapes = shapely.box(x - 0.5, y - 0.5, x + 0.5, y + 0.5).ravel(), catchments(1, seed)
    result = rain.rain.remap_mass(shapes, min_coverage=0, coverage=True)
    means, coverage = by_shapely.means_and_coverage(rain.values[0], cells, shapes)
    assert_allclose(result[0], means, rtol=1e-9)
    assert_allclose(result.coverage[0], coverage, rtol=1e-6)
    assert_allclose(result.area, shapely.area(shapes))
    assert_allclose(result.x, shapely.get_x(shapely.centroid(shapes)))
    chunked = rain.chunk(data.draw(strategies.chunks(rain.sizes)))
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = chunked.rain.remap_mass(shapes, min_coverage=0, coverage=True)
    xr.testing.assert_identical(lazy.compute(), result)


def test_the_world_its_caps_and_the_date_line_have_their_closed_forms():
    rain = globe(showers((1, 18, 36), dtype="f8"))
    fiji = Polygon([(170, -20), (180, -20), (-170, -20), (-170, -10), (180, -10), (170, -10)])
    shapes = in_degrees(
        box(-180, -90, 180, 90), box(-180, 70, 180, 90), box(170, -20, 190, -10), fiji
    )
    result = rain.rain.remap_mass(shapes)
    across = rain[0, 7, 17:19].mean()
    assert_allclose(result[0], [global_mean(rain), global_mean(rain[:, -2:]), across, across])
    assert result.area[0] == pytest.approx(510_065_622, rel=1e-6)
    assert_allclose([abs(result.lon[3]), result.lat[1]], [180, 90], rtol=1e-6)

    rotated = rain.rename(lat="rlat", lon="rlon").assign_coords(
        pole=cordex(rain.values).rotated_pole
    )
    assert rotated.rain.remap_mass(shapes[:1]).item() == pytest.approx(global_mean(rain), rel=1e-6)


def test_a_polygon_may_wind_about_a_pole():
    values = showers((1, 7, 8), 1, "f8")
    case, plane = grid_about("regular", 0, 90, values, 0.9), by_shapely.equal_area(0, 90)
    hook = [
        (4, 0),
        (0, 4),
        (-4, 0),
        (0, -4),
        (2, -1),
        (0, -2),
        (-2, 0),
        (0, 2),
        (1, 0),
        (-0.5, 0.5),
    ]
    hook = Polygon(1e5 * np.array([*hook, (-0.5, -0.5), (2, -0.5)]))
    # Where the outline starts decides where it is cut open.
    points = shapely.get_coordinates(hook)[:-1]
    shapes = np.array([Polygon(np.roll(points, n, axis=0)) for n in range(len(points))])
    means, _ = by_shapely.means_and_coverage(values, case.cells(plane), shapes)
    result = case.rain.pr.rain.remap_mass(geopandas.GeoSeries(shapes, crs=plane))
    assert_allclose(result[0], means, rtol=2e-4)


def test_a_projection_is_weighted_by_true_area():
    # On Mercator's map, the cells far north are drawn much larger than they are.
    edges = np.linspace(0, 9e6, 91)
    rain = gridded(np.repeat(np.arange(90.0)[:, None], 60, 1), km=100)
    rain = rain.rain.declare(crs="+proj=merc +R=6371000")
    result = rain.rain.remap_mass(box(0, 0, 6000, 9000))
    expected = np.average(np.arange(90), weights=np.diff(np.tanh(edges / 6371e3)))
    assert result.item() == pytest.approx(expected, rel=1e-4)


def test_a_gap_in_a_hole_or_beyond_an_edge_does_no_harm():
    values = np.ones((9, 9))
    values[3:6, 3:6] = values[0] = np.nan
    lat, lon = np.float32(50.05 + 0.1 * np.arange(9)), np.float32(10.05 + 0.1 * np.arange(9))
    ring = box(10, 50.1, 10.9, 50.9) - box(10.27, 50.27, 10.63, 50.63)
    assert geographic(values, lat, lon).rain.remap_mass(ring).item() == pytest.approx(1, rel=1e-14)


def test_only_the_chunks_under_the_polygons_are_computed():
    rain, computed = gridded(showers((8, 40, 40)), km=1), set()

    def note(block, block_id=None):
        computed.add(block_id[1:])
        return block

    lazy = rain.chunk(y=10, x=10)
    lazy.data = lazy.data.map_blocks(note, meta=lazy.data._meta)
    shapes = [box(1, 1, 12, 4), box(33, 35, 36, 38)]
    xr.testing.assert_identical(
        lazy.rain.remap_mass(shapes).compute(), rain.rain.remap_mass(shapes)
    )
    assert computed == {(0, 0), (0, 1), (3, 3)}


RAIN = geographic(showers((2, 4, 4)), 46.5 + np.arange(4), 6.5 + np.arange(4))
TABLE = geopandas.GeoDataFrame(
    {"id": [7, 9], "NAME": ["Aare", "Rhône"]},
    geometry=[box(7, 47, 8, 48), box(6.2, 46.2, 6.4, 46.4)],
    crs="EPSG:4326",
)


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson"])
def test_files_give_named_regions(suffix, tmp_path):
    TABLE.segmentize(0.01).to_frame("geometry").join(TABLE.NAME).to_crs(2056).to_file(
        tmp_path / f"basins.{suffix}"
    )
    result = RAIN.to_dataset().rain.remap_mass(tmp_path / f"basins.{suffix}")
    assert result.region.values.tolist() == ["Aare", "Rhône"]
    assert_allclose(result.pr, RAIN.values[:, [1, 0], [1, 0]], atol=1e-3)
    assert_allclose(result.area, TABLE.to_crs(6933).area / 1e6, rtol=1e-5)
    assert_allclose([result.lon, result.lat], [[7.5, 6.3], [47.5, 46.3]], atol=2e-3)
    result.to_netcdf(tmp_path / "out.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), result)


@pytest.mark.parametrize(
    ("given", "names"),
    [
        (TABLE.set_index("id"), [7, 9]),
        (TABLE[1:], ["Rhône"]),
        (TABLE.assign(NAME="same"), [7, 9]),
        (TABLE.geometry[1:], [1]),
        (TABLE.geometry.values, [0, 1]),
        ({"upper": box(7, 47, 8, 48)}, ["upper"]),
        (shapely.GeometryCollection([box(7, 47, 8, 48), Point(0, 0)]), [0]),
    ],
)
def test_regions_are_named_by_what_the_user_has(given, names):
    assert RAIN.rain.remap_mass(given).region.values.tolist() == names


def test_bare_polygons_are_read_in_the_one_way_that_meets_the_grid():
    model = cordex(showers((1, 6, 6)))
    on_axes = model.rain.remap_mass(box(-22.6, -14.5, -22.4, -14.3))
    lon, lat = model.lon[1, 1].item(), model.lat[1, 1].item()
    as_degrees = model.rain.remap_mass(Point(lon, lat).buffer(0.05))
    assert on_axes.pr.item() == as_degrees.pr.item() == model.pr[0, 1, 1]
    on_nad83 = RAIN.rain.declare(crs=4269).rain.remap_mass(box(7, 47, 8, 48))
    assert_array_equal(on_nad83[:, 0], RAIN[:, 1, 1])


def test_a_region_outside_is_missing_and_named():
    swiss = gridded(np.ones((1, 3, 3))).assign_coords(
        x=[2.6e6, 2.61e6, 2.62e6], y=[1.2e6, 1.21e6, 1.22e6]
    )
    shapes = in_degrees(Point(7.5, 47).buffer(0.01), box(-175, -50, -170, -45), box(0, 40, 100, 50))
    shapes.index = ["Bern", "Antipodes", "Eurasia"]
    with pytest.warns(StationWarning, match=r"NaN: \['Antipodes'\]"):
        result = swiss.rain.declare(crs=2056).rain.remap_mass(shapes, coverage=True)
    assert_allclose(result[0], [1, np.nan, np.nan])
    assert_allclose(result.coverage[0], [1, 0, 900 / result.area[2]], rtol=5e-3)


def test_regions_go_on_into_other_methods():
    shapes = {"west": box(0, 0, 40, 70), "east": box(40, 10, 75, 60), "dot": box(1, 1, 2, 2)}
    observed, control = (
        samples.climate(name, years=3, size=3).rain.remap_mass(shapes)
        for name in ("observed", "control")
    )
    corrected = control.rain.recorrelate(observed.isel(region=[2, 0, 1]), updates=1, ridge=0.01)
    assert_allclose(corrected.pr.mean("time"), observed.pr.mean("time"), rtol=0.02)
    hours = corrected.isel(time=slice(9)).rain.disaggregate("6h", seed=1)
    assert_allclose(hours.pr.sum("time"), corrected.pr[:9].sum("time"), rtol=1e-5)
    levels = observed.rain.mevd_quantiles([10])
    assert_array_equal(levels.area, [2800, 1750, 1])
    assert (levels.return_level > observed.pr.quantile(0.99, "time")).all()


RADAR = gridded(np.ones((1, 4, 4)), km=20).rain.declare(crs="+proj=aeqd +lon_0=10 +lat_0=10")


@pytest.mark.parametrize(
    ("rain", "shapes", "message"),
    [
        (RAIN, Polygon([(7, 47), (8, 48), (8, 47), (7, 48)]), "region 0 is not valid.*make_valid"),
        (RAIN, shapely.MultiPolygon([box(7, 47, 8, 48), box(7.5, 47, 9, 48)]), "not valid"),
        (RAIN, [box(7, 47, 8, 48), Point(7, 47)], "region 1 has no area.*buffer"),
        (RAIN, in_degrees(None), "has no area: it is missing"),
        (RAIN, [], "no polygons"),
        (RAIN, TABLE.set_index([["a", "a"]]), "named 'a'.*dissolve"),
        (RAIN, geopandas.GeoSeries([box(7, 47, 8, 48)]), "CRS of the polygons is unknown.*set_crs"),
        (RAIN, box(47, 7, 48, 8), "do not overlap.*longitude 47.5, latitude 7.5"),
        (RAIN, box(2.6e6, 1.2e6, 2.7e6, 1.3e6), "pass 90 degrees"),
        (RAIN, box(-170, 47, 170, 48), "may cross the date line"),
        (RAIN, Polygon([(0, 80), (120, 81), (-120, 82)]), "goes round a pole"),
        (RADAR, box(10.1, 10.1, 10.3, 10.3), "both as degrees and as 'x' and 'y'"),
        (RADAR, box(51, 33, 51.1, 33.1), "both as degrees and as 'x' and 'y'"),
        (
            gridded(np.ones((4, 4)), km=5000).rain.declare(crs=3857),
            in_degrees(box(-20, -5, 200, 5)),
            "crosses the limits",
        ),
        (gridded(np.ones((4, 4))), TABLE, r"CRS of the rain is unknown.*declare\(crs="),
    ],
)
def test_bad_polygons_are_refused_with_the_cure(rain, shapes, message):
    with pytest.raises(ValueError, match=message):
        rain.rain.remap_mass(shapes)


def test_what_is_no_polygon_is_refused(tmp_path):
    for target in (4, [(7, 47)]):
        with pytest.raises(TypeError, match="Give an xarray object on a grid"):
            RAIN.rain.remap_mass(target)
    with pytest.raises(FileNotFoundError, match=r"absent\.shp does not exist"):
        RAIN.rain.remap_mass(tmp_path / "absent.shp")
    (tmp_path / "text.gpkg").write_text("no polygons")
    with pytest.raises(ValueError, match="Cannot read polygons"):
        RAIN.rain.remap_mass(tmp_path / "text.gpkg")
    for layer in ("rivers", "basins"):
        TABLE.to_file(tmp_path / "two.gpkg", layer=layer)
    with pytest.raises(ValueError, match=r"\['rivers', 'basins'\].*layer="):
        RAIN.rain.remap_mass(tmp_path / "two.gpkg")


def test_codes_stored_as_floats_name_the_regions():
    rain, shapes = globe(np.ones((1, 6, 12))), in_degrees(box(0, 0, 9, 9), box(9, 0, 20, 9))
    table = geopandas.GeoDataFrame({"basin_id": [1.0, 2.0]}, geometry=shapes)
    for given_as in (table, table.set_index("basin_id")):
        assert rain.rain.remap_mass(given_as).region.values.tolist() == [1, 2]


def test_a_missing_name_is_refused():
    shapes = in_degrees(box(0, 0, 9, 9), box(9, 0, 20, 9)).set_axis(["upper", None])
    with pytest.raises(ValueError, match="position 1 has no name"):
        globe(np.ones((1, 6, 12))).rain.remap_mass(shapes)


def test_a_path_may_start_at_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    in_degrees(box(0, 0, 9, 9)).to_file(tmp_path / "basin.geojson")
    assert globe(np.ones((1, 6, 12))).rain.remap_mass("~/basin.geojson").item() == 1


def test_degrees_that_land_on_a_grid_with_no_crs_give_a_warning():
    storm = samples.storm(size=64, steps=1)
    with pytest.warns(RainWarning, match="wrong place"):
        storm.rain.remap_mass(box(10.2, 50.1, 10.9, 50.6))
