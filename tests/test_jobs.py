"""The pages of the three jobs run as they are written, and their commands agree with their Python.

The files are small and synthetic. The recipe of the pictures runs the same pages on real ones.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from tests.helpers import doc_examples, jobs
from tests.helpers.builders import geographic
from xr_raindown import samples

pytestmark = pytest.mark.filterwarnings("ignore::xr_raindown.ShortRecordWarning")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def square(west, south, side):
    return [(west, south), (west + side, south), (west + side, south + side), (west, south + side)]


def assert_tables_agree(of_python, of_command, column):
    tables = [pd.read_csv(name) for name in (of_python, of_command)]
    keys = [
        key
        for key in ("duration", "return_period", "time", "region", "quantile")
        if all(key in table for table in tables)
    ]
    ours, theirs = (table.set_index(keys)[column].sort_index() for table in tables)
    assert ours.index.equals(theirs.index)
    assert ours.notna().all()
    assert_allclose(ours, theirs, rtol=1e-5)


@pytest.mark.parametrize("job", ["scenario", "gauge", "satellite"])
def test_a_job_takes_at_most_fifteen_lines(job):
    lines = doc_examples.python_blocks(jobs.PAGES / f"{job}.md")[0].splitlines()
    assert 5 < sum(map(bool, lines)) <= 15


@pytest.mark.slow
def test_the_scenario():
    axis = 0.25 * np.arange(2)
    for name in ("observed", "control", "future"):
        depths = samples.climate(name, years=4, size=2).pr.values
        rain = geographic(depths, 40 + axis, axis, freq="D")
        if name != "observed":
            rain = geographic(
                depths / 86400, 40 + axis, axis, "kg m-2 s-1", freq="D", start="2001-01-01T12"
            )
        rain[rain.time.dt.season == "DJF"].to_netcdf(f"{name}.nc")
    outlines = {"whole cell": square(-0.125, 39.875, 0.25), "parts": square(0, 40, 0.2)}
    jobs.write_outlines("catchment.geojson", outlines)
    names = {}
    assert doc_examples.run(jobs.PAGES / "scenario.md", names) == 17
    assert_tables_agree("change.csv", "table.csv", "level_change")
    hourly, days = pd.read_csv("future.csv"), names["days"].rain.to_mm().pr
    assert set(hourly.units) == {"mm"}
    totals = hourly[hourly.region == "whole cell"].groupby("realization").pr.sum()
    assert_allclose(totals, [float(days.sum())] * 10, rtol=1e-4)


@pytest.mark.slow
def test_the_gauge():
    rain = samples.hourly_gauges(years=4, count=1).pr.squeeze().to_series().rename("rain (mm)")
    rain.to_csv("gauge.csv")
    rain.resample("D").sum().to_csv("daily.csv")
    Path("station.csv").write_text("name,lat,lon\nHong Kong,22.30,114.17\n")
    assert doc_examples.run(jobs.PAGES / "gauge.md") == 7
    assert_tables_agree("idf.csv", "table.csv", "return_level")
    assert_tables_agree("storm.csv", "design-storm.csv", "pr")
    assert_tables_agree("idf-from-days.csv", "table-from-days.csv", "return_level")


@pytest.mark.slow
def test_the_satellite():
    storm = samples.storm(size=12, steps=59)
    gauges = samples.gauges(storm, count=5)
    days = pd.date_range("2001", periods=59)
    geographic(storm.pr.values, storm.y / 20, storm.x / 20, freq="D").to_netcdf("satellite.nc")
    names = [f"gauge {number}" for number in gauges.station.values]
    places = {"lat": ("station", gauges.y.values / 20), "lon": ("station", gauges.x.values / 20)}
    gauges = gauges.drop_vars(["y", "x"]).assign_coords(time=days, station=names, **places)
    jobs.write_gauge_tables(gauges)
    jobs.write_outlines(
        "catchments.geojson", {"a": square(0.1, 0.1, 0.2), "b": square(0.3, 0.3, 0.2)}
    )
    assert doc_examples.run(jobs.PAGES / "satellite.md") == 6
    assert_tables_agree("totals.csv", "table.csv", "pr")
