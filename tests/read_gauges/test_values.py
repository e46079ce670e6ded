"""Which column is the rain, what its cells mean, and in what unit."""

import numpy as np
import pytest

from tests.read_gauges.tables import TableWarning, assert_rain, read, series, times

NAN = np.nan


def test_usual_codes_and_traces():
    cells = [
        "",
        "NA",
        "***",
        "-",
        "M",
        "-9999",
        "-99.9",
        "9999.9",
        "Trace",
        "T",
        "<0.1",
        "-1e-9",
        2,
    ]
    assert_rain(series(cells), [NAN] * 8 + [0, 0, 0, 0, 2])


@pytest.mark.parametrize(
    ("cell", "message", "cure", "value"),
    [
        ("-1", "cannot be rain.*missing=\\[-1\\]", {"dry": -1}, 0),
        ("inf", "cannot be rain.*missing=\\['inf'\\]", {"missing": ["inf"]}, NAN),
        ("999.9", "looks like a code", {"missing": 999.9}, NAN),
        ("999.9", "looks like a code", {"missing": []}, 999.9),
        ("32767", "beyond the world's record", {"missing": "32767"}, NAN),
        ("Defekt", "is not a number", {"missing": "DEFEKT"}, NAN),
        ("5²", "is not a number", {"missing": "5²"}, NAN),
        ('"1,234"', "decimal=", {"decimal": ","}, 1.234),
        ('"1,234"', "decimal=", {"decimal": "."}, 1234),
    ],
)
def test_a_doubtful_cell_is_cited_and_a_keyword_settles_it(cell, message, cure, value):
    with pytest.raises(ValueError, match=f"line 3: .*{message}"):
        series([0, cell, 1])
    assert_rain(series([0, cell, 1], **cure), [0, value, 1])


def test_small_codes_show_by_their_count_or_their_unit():
    assert_rain(series([0, 99.9, 1]), [0, 99.9, 1])
    for cells, unit in (([0, 99.9, 99.9, 99.9], "mm"), ([0, 99.99], "in")):
        with pytest.raises(ValueError, match="looks like a code"):
            series(cells, f"date,rain ({unit})")


def test_other_cells_settle_a_mark():
    assert_rain(series(["1.234", "0,5"], "date;rain_mm", ";"), [1234, 0.5])
    assert_rain(series(["1,234", "0,5", "T"], "date;rain_mm", ";"), [1.234, 0.5, 0])
    assert_rain(series(["1.234", "2"]), [1.234, 2])
    with pytest.raises(ValueError, match="decimal="):
        series(["1.234", "2"], "date;rain_mm", ";")


def test_a_record_with_no_zero_may_leave_dry_days_empty():
    cells = [""] * 20 + [1.5]
    with pytest.warns(TableWarning, match="no dry step"):
        assert series(cells).pr.count() == 1
    assert_rain(series(cells, dry=""), [0] * 20 + [1.5])
    assert_rain(read("date,rain_mm\n2020-01-01,\n2020-01-02,1\nA footnote", dry=""), [0, 1])


@pytest.mark.parametrize(
    ("name", "mm"),
    [
        ("Rain [in]", 25.4),
        ("precip_inches", 25.4),
        ("Niederschlag in mm", 1),
        ("RR (0.1 mm)", 0.1),
        ("rain_tenths_mm", 0.1),
        ("Rainfall (1/100 in)", 0.254),
        ("pr (kg m-2)", 1),
        ("Rain (mm/h)", 24),
        ("rain_mm_h", 24),
        ("Rain (mm/day)", 1),
    ],
)
def test_units_in_a_name(name, mm):
    gauges = series([3, 0], f"date,{name}")
    assert_rain(gauges, [3 * mm, 0])
    assert gauges.pr.attrs["units"] == "mm"


@pytest.mark.parametrize(
    "header",
    [
        "date,rain",
        "date,Taos (NM)",
        "date,rain (mm) x10",
        "Rainfall (mm)\ndate,rain (mm*10)",
        "Evaporation (mm)\ndate,value",
        "Trace is rain below 0.05 mm\ndate,rain",
        "date,rain (mm)\n,in",
    ],
)
def test_no_unit_is_guessed(header):
    with pytest.raises(ValueError, match=r"no unit.*units="):
        series([3, 0], header)
    assert_rain(series([3, 0], header, units="0.1 mm"), [0.3, 0])


def test_units_that_disagree():
    with pytest.warns(TableWarning, match="overrides"):
        assert_rain(series([1, 0], units="in"), [25.4, 0])
    with pytest.raises(ValueError, match="more than one unit"):
        series(["1 in", 0])
    with pytest.raises(ValueError, match="resolution"):
        series([1.5, 0], "date,rain (0.1 mm)")
    with pytest.raises(ValueError, match="rows of rain"):
        series(["1,mm", "2,degC"], "date,value,unit")
    assert_rain(series(["1,1", "0,2"], "date,A (mm),B (in)"), [[1, 25.4], [0, 50.8]])


@pytest.mark.parametrize(
    "names",
    ["Rain (mm),Precip (mm)", "Rain am Lech (mm),Ulm (mm)", "A (mm),B", "RH,TG", "Snow Hill,B"],
)
def test_two_columns_that_could_be_rain(names):
    first, second = names.split(",")
    with pytest.raises(ValueError, match=r"could be the rain.*variable="):
        series(["1,2", "3,4"], f"date,{names}", units="mm")
    assert_rain(series(["1,2", "3,4"], f"date,{names}", units="mm", variable=second), [2, 4])
    both = series(["1,2", "3,4"], f"date,{names}", units="mm", variable=[first, second])
    assert_rain(both, [[1, 2], [3, 4]])


def test_a_column_is_named_without_its_case_commas_or_unit():
    header = 'date,"Chuva, total (mm)",Rain (in)'
    assert_rain(series(["1,2", "3,4"], header, variable="chuva total"), [1, 3])
    with pytest.raises(ValueError, match="is no column"):
        series(["1,2", "3,4"], header, variable="Rain (mm)")


def test_other_quantities_and_flags_are_no_rain():
    header = "date,Snow depth (mm),Rain flag,Rain duration (min),Rain (mm)"
    assert_rain(series(["9,1,30,2", "9,1,0,0"], header), [2, 0])
    with pytest.raises(ValueError, match="no column of rain"):
        series([1, 2], "date,Temperature", units="mm")


@pytest.mark.parametrize("cells", [["PRCP,1", "TMAX,20"], ["TMAX,1", "TMAX,20"]])
def test_rows_of_another_quantity_are_refused(cells):
    with pytest.raises(ValueError, match="only those of rain"):
        series(cells, "date,element,value", units="mm")


def test_no_station_of_a_wide_table_is_lost():
    names = ["Station 1", "X", "Long Beach", "Source Creek", "Empty"]
    gauges = series(["1,2,3,4,", "1,2,3,4,"], ",".join(["date", *names]), units="mm")
    assert gauges.station.values.tolist() == names
    with pytest.raises(ValueError, match="'1s' in column 'B'"):
        series(["1,1s", "1,0s"], "date,A,B", units="mm")
    with pytest.raises(ValueError, match="repeat a station"):
        series(["1,2", "1,2"], "date,A,a", units="mm")


def test_hours_across_the_page_are_not_stations():
    header = ",".join(["date", *map(str, range(1, 25))])
    with pytest.raises(ValueError, match="look like hours"):
        series([",".join("1" * 24)] * 2, header, units="mm")


def test_running_totals():
    table = "time,cumulative rain (mm)\n" + "\n".join(
        f"2020-01-01 0{hour}:00,{total}" for hour, total in enumerate([10, 12.1, 12.1, 15])
    )
    with pytest.raises(ValueError, match="running_total=True"):
        read(table)
    gauges = read(table, running_total=True)
    assert_rain(gauges, [2.1, 0, 2.9])
    assert times(gauges.time_bnds[0]) == ["2020-01-01T00:00", "2020-01-01T01:00"]
    assert_rain(read(table, running_total=False), [10, 12.1, 12.1, 15])
    with pytest.raises(ValueError, match=r"falls by .*read_gauges\(.*restart='1D'\)\.$"):
        read(table.replace("15", "1"), running_total=True)
    uneven = read(table.replace("03:00", "02:10"), running_total=True, interval="varying")
    assert_rain(uneven, [NAN, 2.1, 0, 2.9])
    assert times(uneven.time_bnds[-1]) == ["2020-01-01T02:00", "2020-01-01T02:10"]


def test_a_months_total_so_far_includes_the_day_beside_it():
    gauges = series([*range(1, 13), 5, 7], restart="1MS")
    assert_rain(gauges.sel(time=slice("2020-01-31", None)), [1, 5, 2])


def test_a_code_above_the_worlds_record_is_refused():
    with pytest.raises(ValueError, match="line 3: 8,888 mm in 1D is beyond"):
        series([0, 8888, 1])


def test_listing_one_code_does_not_hide_another():
    with pytest.warns(TableWarning, match="line 4: .*looks like a code. It is read as rain"):
        assert_rain(series([0, -1, 999.9], missing=[-1]), [0, NAN, 999.9])


def test_a_code_that_the_title_names_is_not_read_as_rain():
    with pytest.raises(ValueError, match=r"missing=\[888.8\]"):
        series([0, 888.8, 1], "Missing value: 888.8\ndate,rain (mm)")


@pytest.mark.parametrize("name", ["Rain last 3 days (mm)", "Rain 72h (mm)", "precip_48hr_mm"])
def test_totals_that_overlap_are_refused(name):
    with pytest.raises(ValueError, match="totals would overlap"):
        series([0, 2, 2], f"date,{name}")
    assert_rain(series([0, 2, 2], f"date,{name}", running_total=False), [0, 2, 2])


def test_a_total_named_for_its_own_step_is_read():
    assert_rain(series([0, 2, 2], "date,Rain 24h (mm)"), [0, 2, 2])


@pytest.mark.parametrize(
    "header",
    [
        *(f"date,Rain {unit}" for unit in ("[mm/10]", "(tenths)", "x10", "(tips)", "intensity")),
        "Values are in tenths\ndate,Rain",
        "Scale factor: 0.1\ndate,Rain",
    ],
)
def test_a_titles_unit_is_not_trusted_against_other_hints(header):
    with pytest.raises(ValueError, match="There is no unit"):
        series([0, 2, 1], f"Rainfall (mm)\n{header}")
    assert_rain(series([0, 2, 1], "Rainfall (mm)\ndate,Rain"), [0, 2, 1])


def test_a_column_that_is_never_dry_is_doubted():
    with pytest.warns(TableWarning, match="never dry"):
        series(["0,12.5", "2,11"] * 500, "date,A,B", units="mm")
