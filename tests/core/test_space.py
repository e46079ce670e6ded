"""Rasters, regions cut at a seam or with holes, and two sets of stations."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS

from tests.helpers.builders import geographic, gridded, showers, times
from xr_raindown import StationWarning, samples


def raster(values, y, x, crs):
    """As rioxarray opens a GeoTIFF, with no attributes on x and y."""
    coords = {"y": y, "x": x, "spatial_ref": ((), 0, crs)}
    return xr.DataArray(values, coords, ("y", "x"), "pr", {"units": "mm"})


@pytest.mark.parametrize(
    "crs",
    [
        CRS(4326).to_cf(),
        {"spatial_ref": CRS(4269).to_wkt("WKT1_GDAL")},
        {"grid_mapping_name": "latitude_longitude"},
    ],
)
def test_a_raster_in_degrees_has_true_areas(crs):
    rain = raster([[10.0, 10], [0, 0]], [45.0, 15], [15.0, 45], crs)
    share_north = 1 - np.sin(np.pi / 6) / np.sin(np.pi / 3)
    assert_allclose(rain.rain.coarsen_mass(2), 10 * share_north)
    with pytest.raises(ValueError, match="in degrees"):
        rain.rain.declare(spacing=11)


@pytest.mark.parametrize("version", ["WKT1_GDAL", "WKT2_2019"])
def test_a_projected_raster_has_the_units_of_its_crs(version):
    axis = 1000.0 * np.arange(16)
    rain = raster(showers((16, 16)), axis, axis, {"crs_wkt": CRS(32632).to_wkt(version)})
    assert_allclose(rain.rain.fit_scaling(4).scale, [1, 2, 4])


def test_a_stale_transform_is_dropped():
    rain = gridded(np.ones((2, 2))).assign_attrs(transform=(1.0, 0, 0, 0, -1.0, 2.0))
    assert "transform" not in rain.rain.cascade(2).attrs


def test_the_extended_form_of_grid_mapping():
    dataset = samples.record(years=3).assign(crs=((), 0, {"grid_mapping_name": "mercator"}))
    dataset.pr.attrs["grid_mapping"] = "crs: x y gone: lat lon"
    fit = dataset.rain.fit_mevd()
    assert "crs" in fit
    assert fit.C.grid_mapping == "crs: x y"
    assert "grid_mapping" not in dataset.pr.rain.coarsen_mass(3).attrs


@pytest.mark.parametrize("descending", [False, True])
@pytest.mark.parametrize(
    "longitudes", [[358.0, 359, 0, 1, 2, 3], [177.0, 178, 179, -180, -179, -178]]
)
def test_a_region_cut_across_the_seam_is_one_region(longitudes, descending):
    joined = geographic(showers((2, 2, 6), dtype="f8"), [50.0, 51], longitudes)
    joined = joined[..., ::-1] if descending else joined
    cut = joined.sortby("lon", ascending=not descending)
    fine = cut.rain.cascade(4, seed=1)
    xr.testing.assert_equal(fine.sortby("lon"), joined.rain.cascade(4, seed=1).sortby("lon"))
    xr.testing.assert_allclose(fine.rain.coarsen_mass(4), cut)
    xr.testing.assert_equal(*(each.rain.coarsen_mass(2).sortby("lon") for each in (cut, joined)))


@pytest.mark.parametrize(("size", "dropped"), [(12, [4]), (5, [2]), (12, [3, 5, 9]), (12, [1])])
def test_a_dropped_column_gets_no_invented_rain(size, dropped):
    rain = gridded(showers((40, 2, size))).drop_isel(x=dropped)
    with pytest.raises(ValueError, match=r"skips cells.*reindex"):
        rain.rain.cascade(2)
    # A method that needs no areas is not held up.
    assert rain.rain.recorrelate(rain, method="none").notnull().all()


MEANS = np.array([1.0, 2, 3, 4])


def stations(seed, means=1.0, names=None, placed=True):
    values = showers((400, 4), seed, "f8") * means
    coords = {"time": times(400, "D")}
    if names is not None:
        coords["station"] = names
    if placed:
        coords["lat"] = ("station", [50.0, 50.2, 50.4, 50.6], {"units": "degrees_north"})
        coords["lon"] = ("station", [10.0, 10.1, 10.0, 10.3], {"units": "degrees_east"})
    return xr.DataArray(values, coords, ("time", "station"), "pr", {"units": "mm"})


def reordered(rain, rows):
    """Another file of the same stations, whose row numbers start afresh."""
    rain = rain.isel(station=rows)
    is_numbered = "station" in rain.coords and rain.station.max() in range(4)
    return rain.assign_coords(station=np.arange(len(rows))) if is_numbered else rain


LABELS = [
    {"names": list("abcd"), "placed": False},
    {"names": [1007, 1003, 1420, 1001], "placed": False},
    {"names": list("abcd")},
    {"names": [0, 1, 2, 3]},
    {},
]


@pytest.mark.parametrize("labels", LABELS)
def test_stations_in_another_order_are_paired(labels):
    model, observed = stations(0, **labels), stations(1, MEANS, **labels)
    expected = model.rain.recorrelate(observed)
    assert_array_equal(model.rain.recorrelate(reordered(observed, [2, 0, 3, 1])), expected)
    fit = model.rain.fit_recorrelation(observed)
    assert_array_equal(
        reordered(model, [3, 1, 0, 2]).rain.recorrelate(model=fit), expected[:, [3, 1, 0, 2]]
    )


@pytest.mark.parametrize("labels", LABELS)
def test_stations_that_one_set_lacks(labels):
    model, observed = stations(0, **labels), stations(1, MEANS, **labels)
    expected = model.rain.recorrelate(observed, method="none")
    with pytest.warns(StationWarning, match="1 stations of the model"):
        corrected = model.rain.recorrelate(reordered(observed, [3, 0, 2]), method="none")
    assert_array_equal(corrected, expected.where(np.arange(4) != 1))
    assert_array_equal(corrected.recorrelation_flag, [0, 1, 0, 0])
    fewer = reordered(model, [3, 1])
    assert_array_equal(fewer.rain.recorrelate(observed, method="none"), expected[:, [3, 1]])
    fit = model.rain.fit_recorrelation(observed)
    means = fewer.chunk(time=150).rain.recorrelate(model=fit).mean("time")
    assert_allclose(means, observed.mean("time")[[3, 1]], rtol=0.1)
    with pytest.warns(StationWarning, match="2 stations of the rain"):
        corrected = model.rain.recorrelate(model=fewer.rain.fit_recorrelation(observed))
    assert_array_equal(corrected.notnull().all("time"), [False, True, False, True])


def test_a_model_at_the_cells_nearest_to_the_stations():
    observed = stations(1, MEANS)
    model = stations(0).assign_coords(lat=observed.lat.copy(data=[50.0, 50, 50.5, 50.5]))
    expected = stations(0).rain.recorrelate(observed)
    for names in ([0, 1, 2, 3], list("abcd")):
        named = [each.assign_coords(station=names) for each in (model, observed)]
        assert_array_equal(named[0].rain.recorrelate(named[1]), expected)


def test_names_that_contradict_the_positions_are_refused():
    observed = stations(1, names=list("dcba"))
    with pytest.raises(ValueError, match=r"has the label of row \d.*km from it"):
        stations(0, names=list("abcd")).rain.recorrelate(observed)


def test_stations_with_nothing_in_common_are_refused():
    unplaced = stations(0, names=list("abcd"), placed=False)
    with pytest.raises(ValueError, match="no station"):
        unplaced.rain.recorrelate(unplaced.assign_coords(station=list("wxyz")))
    numbered = stations(0, names=range(4), placed=False)
    with pytest.raises(ValueError, match="only row numbers"):
        numbered.rain.recorrelate(numbered[:, :3])


def test_a_long_table_repeats_positions_in_time():
    rows = stations(0, names=list("abcd")).to_dataframe().swaplevel().sort_index().iloc[5:]
    table = rows.to_xarray().set_coords(["lat", "lon"]).sortby("time")
    table.pr.attrs["units"] = "mm"
    observed = stations(1, MEANS, names=list("wxyz"))[:, ::-1]
    corrected = table.rain.recorrelate(observed, method="sequential", seed=1)
    assert_allclose(corrected.pr.mean("time"), observed.mean("time")[::-1], rtol=0.05)


def test_members_at_sites_with_no_position():
    observed = stations(1, names=list("abcd"), placed=False).rename(station="basin")
    corrected = observed.expand_dims(member=[0, 1]).rain.recorrelate(observed)
    assert_array_equal(corrected[1], observed.rain.recorrelate(observed))


def on_plane(rain, units=None, shift=0.0):
    attrs = {"units": units} if units else {}
    return rain.assign_coords(
        y=("station", [0.0, 5e3, 5e3, 9e3], attrs),
        x=("station", shift + np.array([0.0, 1e4, 2e4, 3e4]), attrs),
    )


def with_labels_as_data(rain):
    return rain.to_dataset().reset_coords()


def named(**labels):
    return lambda rain: rain.assign_coords({k: ("station", v) for k, v in labels.items()})


@pytest.mark.parametrize("form", [xr.DataArray.to_dataset, with_labels_as_data])
@pytest.mark.parametrize(
    ("label_model", "label_observed"),
    [
        (on_plane, on_plane),
        (on_plane, lambda rain: on_plane(rain, "m", shift=100)),
        (named(Code=list("abcd")), named(gauge_id=list("ABCD"))),
        (named(wmo_id=[7, 3, 5, 4]), named(wmo_id=[7, 3, 5, 4])),
        (named(id=[433, 44, 1048, 73]), named(id=["00433", "00044", "01048", "00073"])),
    ],
)
def test_other_names_and_positions_pair_stations(label_model, label_observed, form):
    model, observed = stations(0, placed=False), stations(1, MEANS, placed=False)
    expected = model.rain.recorrelate(observed, method="none")
    rows = [2, 0, 3, 1]
    fit = form(label_model(model)).rain.fit_recorrelation(
        form(label_observed(observed)[:, rows]), method="none"
    )
    corrected = form(label_model(model)[:, rows]).rain.recorrelate(model=fit)
    assert_array_equal(corrected.pr, expected[:, rows])


@pytest.mark.parametrize("shift", [400, 1e6])
def test_positions_in_unknown_units_do_not_overrule_names(shift):
    model, observed = (stations(seed, names=list("abcd"), placed=False) for seed in (0, 1))
    corrected = on_plane(model, shift=shift).rain.recorrelate(on_plane(observed))
    assert_array_equal(corrected, model.rain.recorrelate(observed))


def test_numbers_of_something_else_do_not_pair_stations():
    model, observed = (stations(seed, names=range(4), placed=False) for seed in (0, 1))
    corrected = named(cell_id=[3, 17, 2, 9])(model).rain.recorrelate(observed)
    assert_array_equal(corrected, model.rain.recorrelate(observed))


@pytest.mark.parametrize("latitudes", [[50, np.nan, 52, 53], [np.nan] * 4])
def test_stations_with_no_position_in_the_same_rows(latitudes):
    label = named(lat=latitudes, lon=latitudes)
    corrected = label(stations(0)).rain.recorrelate(label(stations(1)))
    assert_array_equal(corrected, stations(0).rain.recorrelate(stations(1)))


def test_stations_that_nothing_tells_apart_are_not_guessed():
    label = named(lat=[50.0, 50, 52, 53], lon=[10.0] * 4)
    with pytest.warns(StationWarning, match="2 stations"):
        corrected = label(stations(0)).rain.recorrelate(label(stations(1))[:, ::-1])
    assert_array_equal(corrected.isnull().all("time"), [True, True, False, False])
    repeated = stations(0, names=list("aabc"), placed=False)
    with pytest.raises(ValueError, match="different orders"):
        repeated.rain.recorrelate(repeated[:, ::-1])
    numbered = stations(0, names=range(4), placed=False)
    with pytest.raises(ValueError, match="only row numbers"):
        numbered.rain.recorrelate(numbered.assign_coords(station=range(1, 5)))


def test_positions_overrule_row_numbers_after_a_selection():
    model, observed = (stations(seed, names=range(4)) for seed in (0, 1))
    selected = reordered(observed, [2, 0, 3, 1])[:, [0, 1, 3]]
    corrected = model[:, :3].rain.recorrelate(selected, method="none")
    assert_array_equal(corrected, model.rain.recorrelate(observed, method="none")[:, :3])


def test_fits_keep_the_order_of_a_region_across_the_seam():
    values = showers((1100, 2, 4)) * np.arange(1, 5)
    rain = geographic(values, [50.0, 51], [0.0, 1, 358, 359], freq="D")
    joined = rain.roll(lon=2, roll_coords=True)
    expected = joined.rain.mevd_quantiles(10).sortby("lon")
    assert_array_equal(rain.rain.mevd_quantiles(10), expected)
    assert_array_equal(rain.rain.fit_mevd().rain.mevd_quantiles(10).return_level, expected)
    fit = rain.rain.fit_recorrelation(2 * rain)
    assert_array_equal(fit.lon, rain.lon)
    expected = joined.rain.recorrelate(2 * joined).sortby("lon")
    assert_array_equal(rain.rain.recorrelate(model=fit), expected)


def test_a_geographic_crs_with_heights():
    wkt = 'COMPD_CS["WGS 84 + EGM96 height",GEOGCS["WGS 84"],VERT_CS["EGM96 height"]]'
    coords = {"y": [45.0, 15], "x": [15.0, 45], "spatial_ref": ((), 0, {"spatial_ref": wkt})}
    rain = xr.DataArray([[10.0, 10], [0, 0]], coords, ("y", "x"))
    assert_allclose(rain.rain.coarsen_mass(2), 4.2265, rtol=1e-4)
