"""However a table was saved, it gives the same Dataset, or an error that says why not."""

import gzip
import io
import sys
import zipfile
from datetime import datetime, time, timedelta

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.read_gauges.tables import assert_rain, read, read_gauges, series, text, times
from xr_raindown._read_gauges import sources

CLEAN = """station,time,rain (mm)
Genève,2020-03-13 22:00,0.0
Genève,2020-03-13 23:00,1.5
Genève,2020-03-14 00:00,12.25
Zürich,2020-03-13 22:00,0.2
Zürich,2020-03-13 23:00,
Zürich,2020-03-14 00:00,3.0
"""
HEADER, *ROWS = CLEAN.splitlines()
SEMICOLONS = CLEAN.replace(",", ";")
VARIATIONS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "two encodings": CLEAN.encode().replace("è".encode(), b"\xe8", 1),
    "split accents": CLEAN.replace("ü", "u\u0308"),
    "gzip": gzip.compress(CLEAN.encode()),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"').replace("12.25", '"12,25"'),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",\n", ",NA\n").replace(",", "   "),
    "quotes": "\n".join('"' + row.replace(",", '","') + '"' for row in [HEADER, *ROWS]),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "… in rows only": "\n".join([HEADER, *(f"{row}," for row in ROWS)]),
    "title": f"sep=;\nExported;2024-01-31\nDate:;2024-01-31\nRain, hourly\n\n{SEMICOLONS}",
    "footnotes": f"{CLEAN}\nTotal,,16.95\nData are provisional, and may change, so, check\n",
    "empty rows": CLEAN.replace("1.5\n", "1.5\n\n,,\n  \n# gauge moved\n"),
    "header twice": "\n".join([HEADER, *ROWS[:3], HEADER, *ROWS[3:]]),
    "header as comment": f"# {CLEAN}",
    "wrapped header": CLEAN.replace("rain (mm)", '"rain\n(mm)"'),
    "row of units": CLEAN.replace(" (mm)", "\n,,mm"),
    "unit in the title": "Units: mm\n" + CLEAN.replace(" (mm)", ""),
    "unit in cells": CLEAN.replace(" (mm)", "").replace("5\n", "5 mm\n"),
    "capitals": CLEAN.replace(HEADER, HEADER.upper()).replace("h,2020-03-14", "H,2020-03-14"),
    "rows reversed": "\n".join([HEADER, *ROWS[::-1]]),
    "columns reversed": "\n".join(",".join(row.split(",")[::-1]) for row in [HEADER, *ROWS]),
    "more columns": "\n".join(
        [f"id,{HEADER},temp (°C),notes", *(f'{n},{row},3.5,"a, b"' for n, row in enumerate(ROWS))]
    ),
    "wide": """date,hour,Genève (mm),Zürich (mm)
13.03.2020,22,0,0.2
13.03.2020,23,1.5,-9999
14.03.2020,0,12.25,3""",
    "unknown names": "Kedy,Genève [mm],Zürich [mm]\n2020-03-13T22,0,.2\n2020-03-13T23,1.5\n"
    "2020-03-14T00,12.25,3",
}


@pytest.fixture(scope="module")
def clean():
    gauges = read(CLEAN)
    assert_rain(gauges, [[0, 0.2], [1.5, np.nan], [12.25, 3]])
    assert gauges.station.values.tolist() == ["Genève", "Zürich"]
    assert times(gauges.time) == ["2020-03-13T22:00", "2020-03-13T23:00", "2020-03-14T00:00"]
    return gauges


@pytest.mark.parametrize("name", VARIATIONS)
def test_a_variation_reads_as_the_clean_file(name, clean):
    data = VARIATIONS[name]
    gauges = read_gauges(io.BytesIO(data if isinstance(data, bytes) else data.encode()))
    xr.testing.assert_identical(gauges, clean)


@given(
    tenths=st.lists(st.none() | st.integers(0, 700), min_size=4, max_size=24),
    step=st.sampled_from(["5min", "1h", "1D"]),
    date_format=st.sampled_from(
        ["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%Y%m%d%H%M"]
    ),
    dialect=st.sampled_from([(",", "."), (";", ","), ("\t", "."), (",", ",")]),
    encoding=st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    gap=st.sampled_from(["", "NA", "-9999", "***"]),
    is_long=st.booleans(),
)
def test_what_pandas_writes_is_read_back(
    tenths, step, date_format, dialect, encoding, gap, is_long
):
    depths = np.array([*tenths, 0], float) / 10
    stamps = pd.date_range("1999-12-31", periods=len(depths), freq=step, name="time")
    wide = pd.DataFrame({"007": depths, "São Tomé": depths[::-1]}, stamps)
    table = wide.reset_index()
    if is_long:
        table = table.melt("time", var_name="site", value_name="rain").sample(
            frac=1, random_state=1
        )
    saved = table.to_csv(
        index=False, sep=dialect[0], decimal=dialect[1], date_format=date_format, na_rep=gap
    )
    gauges = read_gauges(io.BytesIO(saved.encode(encoding)), units="mm", interval=step)
    np.testing.assert_array_equal(gauges.pr.sel(station=list(wide)), wide)
    np.testing.assert_array_equal(gauges.time, stamps)


def test_frames_with_any_index_and_types(clean):
    long = pd.read_csv(text(CLEAN), parse_dates=["time"])
    wide = long.pivot(index="time", columns="station", values="rain (mm)")
    for frame in (
        long,
        long.convert_dtypes(),
        long.set_index(["station", "time"]),
        long.astype(str),
    ):
        before = frame.copy()
        xr.testing.assert_identical(read_gauges(frame), clean)
        pd.testing.assert_frame_equal(frame, before)
    xr.testing.assert_identical(read_gauges(wide.rename_axis(None), units="mm"), clean)
    assert_rain(read_gauges(wide["Genève"].to_period("h"), units="cm"), [0, 15, 122.5])


def test_parquet(tmp_path, clean):
    pytest.importorskip("pyarrow")
    pd.read_csv(text(CLEAN), parse_dates=["time"]).to_parquet(tmp_path / "rain")
    xr.testing.assert_identical(read_gauges(tmp_path / "rain"), clean)


def workbook(**sheets):
    openpyxl = pytest.importorskip("openpyxl")
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def test_excel_with_a_title_typed_cells_and_a_sheet_of_stations():
    day = datetime(2020, 3, 4)
    rain = [
        ["Hourly rainfall (mm)"],
        [],
        ["Date", "Time", 44, "B"],
        [day, time(22), 1.234, "Trace"],
        [day, time(23), None, "2,5"],
        [day, timedelta(days=1), 3, 0],
        ["Total", None, 4.234, 2.5],
    ]
    data = workbook(rain=rain, sites=[["id", "lat", "lon"], ["B", 1, 2], ["044", 3.5, 4]])
    gauges = read_gauges(io.BytesIO(data), stations=io.BytesIO(data))
    assert_rain(gauges, [[1.234, 0], [np.nan, 2.5], [3, 0]])
    assert times(gauges.time_bnds[-1]) == ["2020-03-04T23:00", "2020-03-05T00:00"]
    assert gauges.lat.values.tolist() == [3.5, 1]


def test_excel_with_several_sheets_or_an_error_cell():
    def sheet(day, last):
        return [
            ["date", "rain_mm"],
            [datetime(2020, 1, day), 1],
            [datetime(2020, 1, day + 1), last],
        ]

    data = workbook(a=sheet(1, 2), b=sheet(3, 4), c=sheet(5, "#DIV/0!"))
    assert_rain(read_gauges(io.BytesIO(data), sheet=["a", "b"]), [1, 2, 1, 4])
    for sheets, message in ((None, "'a', 'b', 'c'.*sheet="), ("c", "'c', row 3"), ("d", "not in")):
        with pytest.raises(ValueError, match=message):
            read_gauges(io.BytesIO(data), sheet=sheets)


@pytest.mark.parametrize(
    ("start", "module", "extra"),
    [(b"PAR1", "pyarrow.parquet", "parquet"), (b"\xd0\xcf\x11\xe0", "xlrd", "excel")],
)
def test_an_absent_engine_is_named(start, module, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"\[{extra}\] extra"):
        read_gauges(io.BytesIO(start))


def test_other_scripts_need_their_encoding():
    data = "日期,北京 (毫米)\n2020年1月1日,1\n2020年1月2日,2".encode("gbk")
    with pytest.raises(ValueError, match=r"line 1.*encoding="):
        read_gauges(io.BytesIO(data))
    assert_rain(read_gauges(io.BytesIO(data), encoding="gbk").sel(station="北京"), [1, 2])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (" \n", "is empty"),
        (HEADER, "no rows"),
        ("2020-01-01,1\n2020-01-02,2", "no header"),
        ("CDF\x01\x00\x00", "no table of text"),
        (CLEAN.replace("1.5", "1,5"), "line 3: the cells do not match"),
        ("date,rain_mm,flag\n2020-01-01,0,\n2020-01-02,1,5,\n2020-01-03,0,", "line 3: the cells"),
        ("date A B\n2020-01-01 1 2\n2020-01-02   2\n2020-01-03 1 2", "line 3: the cells"),
        (CLEAN.replace("1.5", '"1.5'), "line 3: a quote is not closed"),
        (CLEAN.replace("1.5", '"1.5').replace("0.2\n", '0.2"\n'), "line 3: a quote is not closed"),
        ('date,rain_mm,note\n2020-01-01,1,"a\nb"\n2020-01-02,x,', "line 4: 'x'"),
    ],
)
def test_a_broken_file_is_refused(table, message):
    with pytest.raises(ValueError, match=message):
        read_gauges(io.StringIO(table))


def test_archives(tmp_path, clean):
    path = tmp_path / "rain.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("rain.csv", CLEAN)
    xr.testing.assert_identical(read_gauges(path), clean)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("readme.txt", "")
    with pytest.raises(ValueError, match=r"'rain.csv', 'readme.txt'. Unpack"):
        read_gauges(path)
    with pytest.raises(ValueError, match="Cannot unpack"):
        read_gauges(io.BytesIO(VARIATIONS["gzip"][:-9]))


def test_several_files_are_joined_and_may_overlap(tmp_path, clean):
    (tmp_path / "a.csv").write_text("\n".join([HEADER, *ROWS[:2], *ROWS[3:]]), "utf-8")
    (tmp_path / "b.csv").write_text("\n".join([HEADER, *ROWS[1:3]]).replace(",", ";"), "utf-8")
    xr.testing.assert_identical(read_gauges(str(tmp_path / "*.csv")), clean)
    with pytest.raises(FileNotFoundError, match="does not exist"):
        read_gauges(tmp_path / "*.txt")
    with pytest.raises(IsADirectoryError, match="is a folder"):
        read_gauges(tmp_path)


def test_size_limits(tmp_path, monkeypatch):
    with pytest.raises(
        ValueError, match=r"250,000,000 values.*2120-01-01 00:00 at the file, line 4"
    ):
        read("time,rain_mm\n2020-01-01 00:00:00,1\n2020-01-01 00:00:01,1\n2120-01-01 00:00:00,1")
    monkeypatch.setattr(sources, "MAX_BYTES", 150)
    (tmp_path / "rain.csv").write_text(CLEAN, "utf-8")
    for source in (tmp_path / "rain.csv", io.BytesIO(VARIATIONS["gzip"])):
        with pytest.raises(ValueError, match="the most for one table"):
            read_gauges(source)


@pytest.mark.parametrize(
    "options",
    [
        {"units": "K"},
        {"timezone": "Mars"},
        {"encoding": "rot13"},
        {"date_order": "dmy"},
        {"absent": "zero"},
        {"interval": "often"},
        {"variable": "snow"},
        {"missing": -1, "dry": [-1]},
        {"absent": "dry", "running_total": True},
    ],
    ids=str,
)
def test_a_bad_keyword_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        series([1, 2], **options)


def test_dates_that_excel_has_half_converted_are_refused(tmp_path):
    days = pd.date_range("2020-01-01", "2020-03-31")
    cells = [
        f"{day:%d/%m/%Y}" if day.day > 12 else day.replace(month=day.day, day=day.month)
        for day in days
    ]
    pd.DataFrame({"date": cells, "rain (mm)": 0.0}).to_excel(tmp_path / "rain.xlsx", index=False)
    with pytest.raises(ValueError, match="swapped their days and months"):
        read_gauges(tmp_path / "rain.xlsx")
