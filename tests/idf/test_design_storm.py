"""Design storms, their pictures, and the command that writes them."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose

from tests.helpers.builders import refuse_to_compute
from xr_raindown import plot, samples
from xr_raindown.cli import main


def table(depths, minutes):
    spans = pd.to_timedelta(minutes, "min")
    return xr.DataArray(np.array(depths, float), {"duration": spans}, attrs={"units": "mm"})


@pytest.fixture(scope="module")
def gauges():
    return samples.hourly_gauges(years=6, count=2).assign_coords(station=["=SUM(A1)", "Zürich"])


@pytest.fixture(scope="module")
def levels(gauges):
    return gauges.rain.idf(["1h", "1D", "6h"], [2, 10], confidence=0.9)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def test_blocks_alternate_from_the_middle_with_the_second_after_the_first():
    storm = table([10, 16, 20, 23, 25, 26], [10, 20, 30, 40, 50, 60]).rain.design_storm(
        "1h", "10min"
    )
    assert_allclose(storm, [2, 4, 10, 6, 3, 1])
    assert list(storm.time) == list(pd.to_timedelta([0, 10, 20, 30, 40, 50], "min"))


@given(count=st.integers(1, 48), peak=st.floats(0, 1), exponent=st.floats(0.05, 0.95))
def test_each_window_around_the_peak_holds_its_level(count, peak, exponent):
    minutes = np.array([240, 5, 60])
    storm = table(7 * minutes**exponent, minutes).rain.design_storm(
        f"{5 * count}min", "5min", peak=peak
    )
    assert abs(int(storm.argmax("time")) - peak * (count - 1)) <= 0.5 + 1e-6
    for width in range(1, count + 1):
        wettest = np.convolve(storm, np.ones(width), "valid").max()
        assert wettest == pytest.approx(7 * (5 * width) ** exponent)


def test_every_period_and_place_gets_a_storm_lazily_and_it_reopens(levels, tmp_path):
    with dask.config.set(scheduler=refuse_to_compute):
        storm = levels.chunk(duration=1, station=1).rain.design_storm("6h", "1h")
    assert storm.pr.dims == ("time", "return_period", "station")
    assert_allclose(storm.pr.sum("time"), levels.return_level.sel(duration="6h"))
    assert "intensity" not in storm
    storm.to_netcdf(tmp_path / "storm.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "storm.nc"), storm.compute())


def test_a_uniform_storm_needs_only_its_own_level(levels):
    for one in (levels.sel(duration="6h"), levels.return_level.sel(duration="6h")):
        storm = one.rain.design_storm("6h", "5min", shape="uniform")
        depths = storm.pr if isinstance(storm, xr.Dataset) else storm
        assert_allclose(depths * 72, [levels.return_level.sel(duration="6h")] * 72)


def test_a_missing_level_gives_a_missing_storm_and_inches_become_mm():
    assert table([5, np.nan, 9], [60, 120, 180]).rain.design_storm("3h", "1h").isnull().all()
    inches = table([1, 2], [60, 120]).assign_attrs(units="inch")
    assert_allclose(inches.rain.design_storm("2h", "1h"), 25.4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda levels: levels.rain.design_storm("6h", "5min"),
            r"Add '5min'.*disaggregate\('5min'\)",
        ),
        (lambda levels: levels.rain.design_storm("2D", "1h"), "Add '2D'"),
        (lambda levels: levels.rain.design_storm("6h", "4h"), "does not divide"),
        (lambda levels: levels.rain.design_storm("6h", "1h", peak=50), "peak must be"),
        (lambda levels: levels.rain.design_storm("6h", "1h", shape="scs"), "shape must be"),
        (lambda levels: levels.intensity.rain.design_storm("6h", "1h"), "Give the depths"),
        (lambda levels: levels.drop_dims("duration").rain.design_storm("6h", "1h"), "rain.idf"),
        (
            lambda levels: levels.assign_coords(duration=[1, 24, 6]).rain.design_storm("6h", "1h"),
            "plain numbers",
        ),
        (lambda _: table([9, 5], [60, 120]).rain.design_storm("2h", "1h"), "fall as the duration"),
        (plot.idf, r"Select it along \['station'\]"),
        (plot.design_storm, "no design storm"),
    ],
)
def test_a_mistake_is_refused(levels, call, message):
    with pytest.raises(ValueError, match=message):
        call(levels)


def test_the_pictures_show_the_values(levels):
    place = levels.isel(station=1)
    expected = place.sortby("duration").sel(return_period=10)
    assert_allclose(plot.idf(place).lines[1].get_ydata(), expected.intensity)
    depths = plot.idf(place, intensity=False)
    assert_allclose(depths.lines[1].get_ydata(), expected.return_level)
    assert len(depths.collections) == 2
    storm = place.rain.design_storm("6h", "1h").sel(return_period=10)
    assert_allclose(plot.design_storm(storm).patches[0].get_data().values, storm.pr)


@pytest.fixture
def command(gauges, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gauges.to_netcdf("rain.nc")
    return [
        "idf",
        "rain.nc",
        "table.csv",
        "--durations",
        "1h",
        "1D",
        "6h",
        "--return-periods",
        "2",
        "10",
    ]


def test_one_command_writes_the_table_the_curves_and_the_storm(command, levels, tmp_path):
    further = "--plot curves.png --storm storm.csv --storm-duration 6h --confidence 0.9"
    assert main([*command, *further.split()]) == 0
    written, storm = pd.read_csv("table.csv"), pd.read_csv("storm.csv")
    for name in ("return_level", "return_level_upper", "intensity"):
        assert_allclose(written[name], levels[name].values.ravel())
    row = written.iloc[0]
    assert (row.duration, row.units, row.intensity_units) == ("1h", "mm", "mm h-1")
    assert (row.flag, row.method, row.step_correction) == ("fitted", "peaks", "applied")
    assert list(written.station[:2]) == ["'=SUM(A1)", "Zürich"]
    assert_allclose(storm.pr, levels.rain.design_storm("6h", "1h").pr.values.ravel())
    assert (storm.time.max(), storm.time_units[0], storm.units[0]) == (300, "min", "mm")
    assert (tmp_path / "curves.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("further", "message"),
    [
        ("--plot curves.png --storm storm.csv --storm-step 5min", "Add '5min'"),
        ("--storm-step 1h", "--storm-step needs --storm"),
        ("--storm table.csv", "one name"),
        ("--storm rain.nc", "would change the input"),
        ("--plot curves.txt", "--plot must end in"),
        ("--storm storm.csv --durations 30min", "shorter"),
    ],
)
def test_a_failed_command_leaves_no_file(command, further, message, tmp_path, capsys):
    assert main([*command, *further.split()]) == 1
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["rain.nc"]


@pytest.mark.filterwarnings("default::xr_raindown.ShortRecordWarning")
def test_a_command_that_finds_no_level_fails(command, gauges, capsys):
    gauges.isel(time=slice(9000)).to_netcdf("rain.nc")
    assert main(command) == 1
    assert "No place has levels (too_few_years)" in capsys.readouterr().err


def test_yearly_tables_give_the_levels_and_the_last_is_never_taken_for_out(
    command, gauges, levels, tmp_path
):
    rows = gauges.pr.isel(station=1).to_series().rename("rain (mm)")
    tables = [f"{year}.csv" for year in range(2001, 2007)]
    for name in tables:
        rows[name[:4]].to_csv(name)
    options, last = [*command[3:], "--overwrite"], (tmp_path / tables[-1]).read_bytes()
    assert main(["idf", *tables, *options]) == 1
    assert (tmp_path / tables[-1]).read_bytes() == last
    assert main(["idf", *tables, "table.csv", *options]) == 0
    expected = levels.return_level.isel(station=1).values.ravel()
    assert_allclose(pd.read_csv("table.csv").return_level, expected, rtol=1e-6)
