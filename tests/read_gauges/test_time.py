"""Dates, clocks, zones and steps."""

import numpy as np
import pandas as pd
import pytest

from tests.read_gauges.tables import TableWarning, assert_rain, read, read_gauges, text, times
from xr_raindown import TimeStepWarning

NAN = np.nan


def stamped(*stamps, header="time", **options):
    """Read a row for each stamp, with the depths 1, 2, 3 and so on."""
    rows = [f"{stamp};{n}" for n, stamp in enumerate(stamps, 1)]
    return read("\n".join([f"{header};rain (mm)", *rows]), **options)


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("date", "2020/3/14 13:00"),
        ("date", "14.03.2020 13.00"),
        ("date", "3/14/2020 1:00:00 PM"),
        ("date", "Sat, 14-Mar-2020 13:00"),
        ("date", "March 14, 2020 13:00"),
        ("date", "14 März 2020 13:00"),
        ("date", "2020031413"),
        ("date", "2020-03-14 12:59:59.997"),
        ("date", "2020-03-14T18:30+05:30"),
        ("date", "2020-03-14T13:00:00Z"),
        ("Date Time, GMT-05:00", "2020-03-14 08:00"),
        ("Data;Hora UTC", "2020/03/14;1300 UTC"),
        ("date;time", "2020-03-14 00:00:00;1300"),
        ("date;hour;minute", "20200314;13;0"),
        ("YYYY;MM;DD;HH;MM", "2020;3;14;13;0"),
        ("Jahr;Monat;Tag;Stunde", "2020.0;Mar;14;13"),
        ("year;doy;hour", "2020;74;13"),
        ("Date/Time (LST);Year;Month;Day;Time (LST)", "2020-03-14 13:00;2020;3;14;13:00"),
    ],
)
def test_ways_to_write_one_time(header, stamp):
    assert times(stamped(stamp, header=header, interval="1h").time) == ["2020-03-14T13:00"]


def test_a_longer_date_far_down_is_read_whole():
    stamps = pd.date_range("2020-01-01", periods=250, freq="h").strftime("%Y%m%d%H")
    assert times(stamped(*stamps, "2020-01-11 10:00 PM").time)[-1] == "2020-01-11T22:00"


def test_columns_of_time_can_be_named():
    gauges = stamped("2020;3;14", "2020;3;15", header="a;b;c", time=["a", "b", "c"])
    assert times(gauges.time) == ["2020-03-14T00:00", "2020-03-15T00:00"]
    rows, header = ("2020-01-01;2020-02-01", "2020-01-02;2020-02-02"), "date;datum"
    with pytest.raises(ValueError, match=r"could date the rows.*time="):
        stamped(*rows, header=header)
    assert times(stamped(*rows, header=header, time="Datum").time)[0] == "2020-02-01T00:00"


def test_the_order_of_day_and_month_is_never_guessed():
    with pytest.raises(ValueError, match=r"line 2: '03/04/2020'.*date_order='DMY' or.*'MDY'"):
        stamped("03/04/2020", "04/04/2020")
    assert stamped("03/04/2020", "04/04/2020", date_order="DMY").time.dt.day[0] == 3
    assert stamped("03/04/2020", "04/04/2020", date_order="MDY").time.dt.month[0] == 3
    assert stamped("12/04/2020", "13/04/2020").time.dt.month[0] == 4
    with pytest.raises(ValueError, match=r"line 4: '04/15/2020'.*does not have the order"):
        stamped("13/04/2020", "14/04/2020", "04/15/2020")


def test_two_digit_years():
    with pytest.raises(ValueError, match="date_order='YMD'"):
        stamped("20/01/21", "21/01/21")
    with pytest.warns(TimeStepWarning, match="1999 to 2000"):
        assert stamped("12/31/99", "01/01/00").time.dt.year.values.tolist() == [1999, 2000]


@pytest.mark.parametrize("date", ["2021-02-29", "2021-02-28 25:00", "yesterday", "", "9999-01-01"])
def test_a_value_with_no_true_date_is_an_error(date):
    with pytest.raises(ValueError, match=r"line 4: .* has a value"):
        stamped("2021-02-27", "2021-02-28", date)


def test_an_impossible_date_with_no_value_is_skipped():
    with pytest.warns(TableWarning, match="line 3: '2021 2 29'"):
        gauges = read("year,month,day,rain_mm\n2021,2,28,1\n2021,2,29,***\n2021,3,1,2")
    assert_rain(gauges, [1, 2])


@pytest.mark.parametrize("code", ["-9999", "999.9"])
def test_an_impossible_date_with_a_code_is_skipped(code):
    with pytest.warns(TableWarning, match="line 3"):
        gauges = read(f"date,rain_mm\n2021-02-28,1\n2021-02-29,{code}\n2021-03-01,2", missing=999.9)
    assert_rain(gauges, [1, 2])


def test_a_spreadsheets_day_count_is_refused():
    with pytest.raises(ValueError, match="'43893' in column 'time' is a count"):
        stamped(43893, 43894)


@pytest.mark.parametrize(
    ("header", "stamps", "options"),
    [
        ("time", ["2020-01-31 23:00", "2020-01-31 24:00"], {}),
        ("date;hour", ["2020-01-31;23", "2020-01-31;24"], {}),
        ("date;time", ["2020-01-31;2300", "2020-01-31;2400"], {}),
        ("date;hour", ["2020-01-31;22-23", "2020-01-31;23-24"], {}),
        ("time", ["2020-01-31 22:00-23:00", "2020-01-31 23:00-00:00"], {}),
        ("End time", ["2020-01-31 23:00", "2020-02-01 00:00"], {}),
        ("time", ["2020-01-31 23:00", "2020-02-01 00:00"], {"stamp": "end"}),
        ("from;to", ["2020-01-31 22:00;2020-01-31 22:59", "2020-01-31 23:00;2020-01-31 23:59"], {}),
    ],
)
def test_the_last_hour_belongs_to_its_day(header, stamps, options):
    gauges = stamped(*stamps, header=header, **options)
    assert times(gauges.time_bnds[-1]) == ["2020-01-31T23:00", "2020-02-01T00:00"]


def test_a_date_is_its_day_and_an_hour_claims_no_bounds():
    days = stamped("2020-01-30", "2020-01-31")
    assert times(days.time_bnds[1]) == ["2020-01-31T00:00", "2020-02-01T00:00"]
    hours = stamped("2020-01-31 09:00", "2020-01-31 10:00")
    assert "time_bnds" not in hours
    assert times(hours.rain.declare(stamp="end").time_bnds[0])[0] == "2020-01-31T08:00"


def test_rows_with_both_ends_are_equally_long():
    spans = [f"2020-03-29 0{a}:00;2020-03-29 0{b}:00" for a, b in ((0, 1), (1, 3), (3, 4))]
    with pytest.raises(ValueError, match=r"line 3: .* as long as the others"):
        stamped(*spans, header="start;end")
    assert_rain(stamped(*spans, header="start;end", timezone="Europe/Berlin"), [1, 2, 3])
    with pytest.raises(ValueError, match="Leave out stamp"):
        stamped(spans[0], header="start;end", stamp="end")


def test_an_end_with_no_time_of_day_is_not_guessed():
    with pytest.raises(ValueError, match="stamp='end' if"):
        stamped("2020-01-30", "2020-01-31", header="end date")


@pytest.mark.parametrize("row", ["Max Planck,,2", "#1,oops,2", "#1,2020-01-O3,x"])
def test_a_damaged_row_does_not_pass_for_a_total_or_a_comment(row):
    with pytest.raises(ValueError, match=r"line 4: .* has a value"):
        read(f"site,date,rain_mm\n#1,2020-01-01,1\n#1,2020-01-02,1\n{row}")


def test_a_midnight_that_closes_its_date():
    with pytest.warns(TimeStepWarning, match="read as 24:00"):
        gauges = stamped(*(f"2020-01-31 {hour:02}:00" for hour in (20, 21, 22, 23, 0)))
    assert_rain(gauges, [1, 2, 3, 4, 5])


AUTUMN = [f"2020-10-25 0{hour}:00" for hour in (1, 2, 2, 3)]


def test_the_hour_that_daylight_saving_repeats():
    with pytest.raises(ValueError, match=r"line 3.*line 4.*timezone="):
        stamped(*AUTUMN)
    gauges = stamped(*AUTUMN, timezone="Europe/Berlin")
    assert_rain(gauges, [1, 2, 3, 4])
    assert times(gauges.time)[0] == "2020-10-24T23:00"
    assert_rain(stamped(*AUTUMN[::-1], timezone="Europe/Berlin"), [4, 3, 2, 1])
    with pytest.warns(TimeStepWarning, match="has it once"):
        assert_rain(stamped(*AUTUMN[:2], AUTUMN[3], timezone="Europe/Berlin"), [1, 2, NAN, 3])


def test_each_station_has_its_own_repeated_hour():
    stamps = pd.date_range("2020-10-24 22:00", periods=10, freq="30min", tz="UTC")
    local = stamps.tz_convert("Europe/Berlin").repeat(2)
    frame = pd.DataFrame({"site": ["a", "b"] * 10, "time": local, "rain_mm": np.arange(20)})
    naive = frame.assign(time=local.tz_localize(None))
    for gauges in (read_gauges(frame), read_gauges(naive, timezone="Europe/Berlin")):
        assert_rain(gauges, np.arange(20).reshape(10, 2))
        np.testing.assert_array_equal(gauges.time, stamps.tz_localize(None))


def test_the_hour_that_daylight_saving_skips():
    spring = [f"2020-03-29 0{hour}:00" for hour in (1, 2, 3)]
    assert_rain(stamped(spring[0], spring[2], timezone="Europe/Berlin"), [1, 2])
    with pytest.raises(ValueError, match=r"line 3: .*skipped.*timezone='UTC\+1'"):
        stamped(*spring, timezone="Europe/Berlin")
    assert times(stamped(*spring, timezone="UTC+1").time)[0] == "2020-03-29T00:00"
    with pytest.warns(TableWarning, match="line 3"):
        gauges = read("time,rain_mm\n{},1\n{},\n{},2".format(*spring), timezone="Europe/Berlin")
    assert_rain(gauges, [1, 2])


def test_daily_readings_stay_daily_in_a_zone():
    dates = ["2020-03-28", "2020-03-29", "2020-03-30"]
    assert times(stamped(*dates, timezone="Europe/Berlin").time)[2] == "2020-03-30T00:00"
    mornings = stamped(*(f"{date} 07:00" for date in dates), timezone="Europe/Berlin")
    assert times(mornings.time) == [f"{date}T06:00" for date in dates]


def test_unknown_zones_are_not_mixed_with_known_ones():
    with pytest.raises(ValueError, match=r"by letters.*timezone="):
        stamped("2020-01-01 01:00 CST", "2020-01-01 02:00 CST")
    tables = [f"time,rain_mm\n2020-01-01 01:00{z},1\n2020-01-01 02:00{z},2" for z in ("Z", "")]
    with pytest.raises(ValueError, match="file 2 does not"):
        read_gauges(map(text, tables))
    assert_rain(read_gauges(map(text, tables), timezone="-02:00"), [1, 2, 1, 2])


def test_absent_rows_are_missing_unless_said_to_be_dry():
    table = """site,date,rain_mm
        a,2020-01-01,1
        a,2020-01-02,
        a,2020-01-05,2
        b,2020-01-02,3
        b,2020-01-03,4"""
    assert_rain(read(table).sel(station="a"), [1, NAN, NAN, NAN, 2])
    assert_rain(read(table, absent="dry"), [[1, NAN], [NAN, 3], [0, 4], [0, NAN], [2, NAN]])


def test_time_between_files_is_never_dry():
    tables = [f"date,rain_mm\n2020-01-0{a},1\n2020-01-0{b},2" for a, b in ((1, 3), (5, 6))]
    assert_rain(read_gauges(map(text, tables), absent="dry"), [1, 0, 2, NAN, 1, 2])


def test_repeated_rows():
    table = "date,rain_mm\n2020-01-01,1\n2020-01-02,2\n2020-01-01,"
    assert_rain(read(table), [1, 2])
    with pytest.warns(TableWarning, match="line 4 repeats"):
        assert_rain(read(f"{table}1"), [1, 2])
    with pytest.raises(ValueError, match=r"1 at the file, line 2, and 7 at the file, line 4"):
        read(f"{table}7")
    with pytest.raises(ValueError, match="second tip"):
        read(f"{table}1", absent="dry")


def test_months_and_wandering_stamps():
    months = stamped("2020;1", "2020;2", "2020;4", header="year;month")
    assert_rain(months, [1, 2, NAN, 3])
    assert times(months.time_bnds[1]) == ["2020-02-01T00:00", "2020-03-01T00:00"]
    clock = ("00:00:00", "00:10:02", "00:19:59", "00:30:00")
    assert_rain(stamped(*(f"2020-01-01 {time}" for time in clock)), [1, 2, 3, 4])


def test_uneven_stamps_are_tips_or_steps_of_their_own():
    stamps = [f"2020-01-01 {time}" for time in ("00:03", "00:08", "00:20", "02:41")]
    with pytest.raises(ValueError, match=r"line \d.*does not fit steps of 5min"):
        stamped(*stamps)
    assert_rain(stamped(*stamps, interval="1h", absent="dry"), [6, 0, 4])
    varying = stamped(*stamps, interval="varying", stamp="end")
    assert times(varying.time_bnds[-1]) == ["2020-01-01T00:20", "2020-01-01T02:41"]
    table = "\n".join(["time,rain_mm", *(f"{stamp},0.2" for stamp in stamps)])
    with pytest.raises(ValueError, match="count twice"):
        read_gauges([text(table), text(table)], interval="1h", absent="dry")


def test_drift_neither_merges_rows_nor_moves_them():
    with pytest.raises(ValueError, match="does not fit steps of 1h"):
        stamped("2020-01-01 00:00", "2020-01-01 00:01", interval="1h")
    stamps = [f"2020-01-01 {time}" for time in ("01:00:00", "01:59:59", "04:00:00")]
    assert_rain(stamped(*stamps, interval="1h", absent="dry"), [1, 2, 0, 3])


def test_a_step_is_not_guessed_from_a_few_stamps():
    for stamps in (["2020-01-01"], ["2020-01-01", "2020-01-04"]):
        with pytest.raises(ValueError, match="interval="):
            stamped(*stamps)


def test_hourly_totals_do_not_pass_for_ten_minute_ones():
    hours = pd.date_range("2020-01-01", periods=10, freq="h")
    stamps = hours.append(pd.date_range("2020-01-01 10:00", periods=20, freq="10min"))
    with pytest.raises(ValueError, match="are 1h apart from 2020-01-01 00:00"):
        stamped(*stamps)
    assert stamped(*stamps, interval="10min").pr.count() == 30
