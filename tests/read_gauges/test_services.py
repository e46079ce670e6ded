"""Tables laid out as weather services give them. The rows here are made up."""

import numpy as np
import pytest

from tests.helpers import reference
from tests.read_gauges.tables import TableWarning, assert_rain, read, read_gauges, times

PRODUCTS = reference.ROOT / "data" / "products"


@reference.needs_reference
def test_porto_alegre():
    gauges = read_gauges(PRODUCTS / "porto_alegre_2010.csv")
    assert (gauges.sizes["time"], gauges.pr.count()) == (8760, 8750)
    assert gauges.pr.sum() == pytest.approx(1481.4)
    assert (gauges.station.item(), gauges.lat.item()) == ("A801", -30.05)


@reference.needs_reference
def test_hong_kong():
    with pytest.warns(TableWarning, match="line 5847: '1900 2 29'"):
        rain = read_gauges(PRODUCTS / "hong_kong.csv").pr
    assert rain.sel(time="2020").sum() == pytest.approx(2395.0)
    assert rain.sel(time=slice("1940", "1946")).isnull().all()


def test_dwd():
    gauges = read("""STATIONS_ID;MESS_DATUM;QN_8;  R1;RS_IND;WRTR;eor
                 44;2020070122;    3;   1.2;   1;   6;eor
                 44;2020070123;    3;-999;-999;-999;eor""")
    assert_rain(gauges.sel(station="44"), [1.2, np.nan])


def test_knmi():
    gauges = read("""# SOURCE: ROYAL NETHERLANDS METEOROLOGICAL INSTITUTE (KNMI)
        # STN      LON(east)   LAT(north)     ALT(m)  NAME
        # 260:         5.180       52.100       1.90  DE BILT
        # YYYYMMDD = date (YYYY=year,MM=month,DD=day)
        # HH       = time (HH uur/hour, UT. 12 UT=13 MET, 14 MEZT)
        # DR       = Precipitation duration (in 0.1 hour) during the hourly division
        # RH       = Hourly precipitation amount (in 0.1 mm) (-1 for <0.05 mm)
        #
        # STN,YYYYMMDD,   HH,   DD,   DR,   RH
        #
          260,20200701,   23,  240,    5,   -1
          260,20200701,   24,  250,   10,   23""")
    assert_rain(gauges.sel(station="260"), [0, 2.3])
    assert times(gauges.time_bnds[1]) == ["2020-07-01T23:00", "2020-07-02T00:00"]


def test_eca():
    gauges = read("""FILE FORMAT (MISSING VALUE CODE IS -9999):
        15-22 DATE : Date YYYYMMDD
        24-28 RR   : precipitation amount in 0.1 mm
        30-34 Q_RR : Quality code for RR (0='valid'; 1='suspect'; 9='missing')

        STAID, SOUID,    DATE,   RR, Q_RR
           11,100011,20200101,   37,    0
           11,100011,20200102,-9999,    9""")
    assert_rain(gauges.sel(station="11"), [3.7, np.nan])


def test_bom_totals_over_several_days_are_no_daily_storms():
    header = (
        "Product code,Bureau of Meteorology station number,Year,Month,Day,"
        "Rainfall amount (millimetres),Period over which rainfall was measured (days),Quality"
    )
    cells = ["5.2,1,Y", "0.0,,Y", ",,", "80.0,2,Y"]
    rows = [f"IDCJAC0009,066062,2020,01,0{day},{each}" for day, each in enumerate(cells, 1)]
    with pytest.warns(TableWarning, match=r"line 5: .*several steps.*80.0 mm"):
        gauges = read("\n".join([header, *rows]))
    assert_rain(gauges.sel(station="066062"), [5.2, 0, np.nan, np.nan])


def test_noaa():
    table = '''"STATION","NAME","LATITUDE","LONGITUDE","ELEVATION","DATE","PRCP","PRCP_ATTRIBUTES"
        "USW1","PARK, NY US","40.779","-73.969","42.7","2020-01-01","0.50",",,W,2400"
        "USW1","PARK, NY US","40.779","-73.969","42.7","2020-01-02","0.00","T,,W,2400"'''
    with pytest.raises(ValueError, match="no unit for column 'PRCP'"):
        read(table)
    gauges = read(table, units="in")
    assert_rain(gauges, [12.7, 0])
    assert (gauges.station_name.item(), gauges.lon.item()) == ("PARK, NY US", -73.969)


def test_met_office():
    table = """Conventions,G,BADC-CSV,1
        date_valid,G,1997-01-01 00:00:00,1997-12-31 23:59:59
        data
        ob_end_time,id,id_type,ob_hour_count,src_id,prcp_amt,prcp_dur,prcp_amt_q,meto_stmp_time
        1997-01-01 08:00:00,3790,RAIN,1,744,0.2,NA,1,1997-01-02 10:11:00
        1997-01-01 09:00:00,3790,RAIN,1,744,0.4,NA,1,1997-01-02 10:11:00
        1997-01-01 09:00:00,3790,RAIN,12,744,5.0,NA,1,1997-01-02 10:11:00
        end data"""
    with pytest.warns(TableWarning, match="several steps"):
        gauges = read(table, variable="prcp_amt", units="mm")
    assert_rain(gauges, [0.2, 0.4])
    assert times(gauges.time_bnds[0]) == ["1997-01-01T07:00", "1997-01-01T08:00"]


def test_a_campbell_logger():
    gauges = read('''"TOA5","Farm","CR1000","1234"
        "TIMESTAMP","RECORD","BattV","Rain_Tot"
        "TS","RN","Volts","mm"
        "","","Smp","Tot"
        "2020-01-01 00:10:00",1,12.5,0.254
        "2020-01-01 00:20:00",2,12.5,"NAN"''')
    assert_rain(gauges, [0.254, np.nan])
