"""Names and positions of stations."""

import numpy as np
import pandas as pd
import pytest

from tests.read_gauges.tables import assert_rain, read, read_gauges, series, text
from xr_raindown import StationWarning

WIDE = "date,044 (mm),Uccle (mm)\n2020-01-01,1,2\n2020-01-02,3,4"


@pytest.mark.parametrize(
    "stations",
    [
        "station,lat,lon,elevation\nUCCLE,50.8,4.25,100\nother,0,0,0\n44,-33.5,-70.125,1556",
        "List\n\nCode;Breite;Länge;Höhe (m)\n44;-33,500;-70,125;1.556\nUccle;50,800;4,250;100",
        "id,name,latitude,longitude,alt\n7,44,33°30'S,70 07 30 W,1556\n9,Uccle,50°48'N,4.25E,100",
    ],
)
def test_positions_are_paired_by_name(stations):
    gauges = read(WIDE, stations=text(stations))
    assert gauges.station.values.tolist() == ["044", "Uccle"]
    np.testing.assert_allclose(
        [gauges.lat, gauges.lon, gauges.elevation], [[-33.5, 50.8], [-70.125, 4.25], [1556, 100]]
    )


def test_projected_positions_and_a_station_that_is_not_listed():
    stations = pd.DataFrame({"x (km)": [5.0], "y (km)": [7.0]}, ["Uccle"])
    with pytest.warns(StationWarning, match="no position for '044'"):
        gauges = read(WIDE, stations=stations)
    np.testing.assert_array_equal([gauges.x, gauges.y], [[np.nan, 5], [np.nan, 7]])
    assert gauges.x.attrs["units"] == "km"


@pytest.mark.parametrize(
    ("stations", "message"),
    [
        ("id,lat,lon\nA,1,2", "None of the stations"),
        ("id,lat,lon\n44,151.2,-33", "line 2: '151.2' in column 'lat' is no position"),
        ("id,lat,lon\n44,1,2\n044,1,3", "line 2, and another at the file, line 3"),
        ("id,lat,lon\n44,1,5,2,5", "line 2: the cells do not match"),
        ("id,place\n44,here", "latitude and longitude"),
    ],
)
def test_a_bad_table_of_stations(stations, message):
    with pytest.raises(ValueError, match=message):
        read(WIDE, stations=text(stations))


def test_positions_in_the_rows_or_the_title():
    with pytest.warns(StationWarning, match="change by over 1 km"):
        moved = series(["1,50,4", "2,51,4"], "date,rain_mm,lat,lon")
    assert moved.lat.item() == 51
    titled = series([1, 2], "Station: Uccle\nLatitude: 50.8 N\nElevation (ft): 100\ndate,rain_mm")
    assert (titled.station.item(), titled.lat.item(), titled.elevation.item()) == (
        "Uccle",
        50.8,
        30.48,
    )


def test_a_column_of_stations_with_an_unknown_name():
    table = "who,date,rain_mm\n10,2020-01-01,1\n9,2020-01-01,2\n10,2020-01-02,3"
    with pytest.raises(ValueError, match="station_column="):
        read(table)
    gauges = read(table, station_column="who")
    assert gauges.station.values.tolist() == ["9", "10"]
    assert_rain(gauges, [[2, 1], [np.nan, 3]])
    with pytest.raises(ValueError, match=r"line 3.*names no station"):
        read(table.replace("9,", ","), station_column="who")


def test_files_that_name_no_station(tmp_path):
    paths = {name: tmp_path / f"{name}.csv" for name in "AB"}
    for depth, path in enumerate(paths.values()):
        path.write_text(f"date,rain_mm\n2020-01-01,{depth}\n2020-01-02,5")
    with pytest.raises(ValueError, match="different gauges"):
        read_gauges(paths.values())
    listed = read_gauges(paths.values(), stations=text("name,lat,lon\nB,1,1\nA,2,2"))
    for gauges in (read_gauges(paths), listed):
        assert_rain(gauges.sel(station=["A", "B"]), [[0, 1], [5, 5]])
    assert listed.lat.values.tolist() == [2, 1]
    with pytest.raises(ValueError, match="name no station"):
        read_gauges([paths["A"], text(WIDE)])


def listed_under(name, labels, rain="rain (mm)"):
    days = pd.date_range("2020-01-01", periods=len(labels)).strftime("%Y-%m-%d")
    rows = [f"{day},{label},1.5" for day, label in zip(days, labels, strict=True)]
    return "\n".join([f"date,{name},{rain}", *rows])


@pytest.mark.parametrize(
    ("labels", "rain"),
    [
        ("AAABBB", "rain (mm)"),
        ("ABABAB", "rain (mm)"),
        ("AAABBB", "value (mm)"),
        ([433] * 3 + [71] * 3, "rain (mm)"),
        (["Uccle"] * 1200 + ["Gent"] * 2, "rain (mm)"),
    ],
)
def test_gauges_under_an_unknown_name_do_not_pass_for_one(labels, rain):
    table = listed_under("Messort", labels, rain)
    with pytest.warns(StationWarning, match="station_column='Messort'"):
        assert read(table).sizes["station"] == 1
    assert read(table, station_column="Messort", interval="1D").sizes["station"] == 2


@pytest.mark.parametrize(
    "options", [{"interval": "1h", "absent": "dry"}, {"interval": "varying", "stamp": "end"}]
)
def test_gauges_whose_rows_mingle_at_uneven_times_do_not_pass_for_one(options):
    tips = zip([1, 7, 9, 30, 44, 58], "ABBABB", strict=True)
    rows = [f"2020-01-01 00:{minute:02},{label},0.2" for minute, label in tips]
    with pytest.warns(StationWarning, match="station_column='Messort'"):
        read("\n".join(["time,Messort,rain (mm)", *rows]), **options)


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("Messort", "AAAAAA"),
        ("weather", "ABBABA"),
        ("Kvalitet", "GGGGYY"),
        ("Water year", [2020] * 3 + [2021] * 3),
        ("T", [1.5] * 3 + [2.5] * 3),
    ],
)
def test_other_columns_are_not_taken_for_gauges(name, labels):
    assert_rain(read(listed_under(name, labels)), [1.5] * 6)
