"""The change in design depths between two periods."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_allclose

from tests.helpers.builders import refuse_to_compute
from tests.skill.idf import change_coverage
from xr_raindown import plot, samples
from xr_raindown.cli import main

CONTROL, FUTURE = (
    samples.hourly_gauges(count=2, seed=seed).drop_vars(["lat", "lon"]) for seed in (0, 1)
)


def levels(rain, durations=("6h", "1h"), periods=(2, 10), **options):
    return rain.rain.idf(durations, periods, **{"confidence": 0.9} | options)


def test_the_change_is_in_percent_beside_both_levels():
    before, after = levels(CONTROL), levels(FUTURE)
    change = after.rain.idf_change(before.transpose())
    assert_allclose(change.level_change, 100 * (after.return_level / before.return_level - 1))
    assert_allclose(change.control_level.transpose(*before.return_level.dims), before.return_level)
    assert_allclose(change.return_level, after.return_level)
    assert (change.level_change.units, change.control_level.units) == ("%", "mm")
    lazy = [levels(rain.pr.chunk()) for rain in (FUTURE, CONTROL)]
    with dask.config.set(scheduler=refuse_to_compute):
        array = lazy[0].rain.idf_change(lazy[1])
    assert_allclose(array.level_change_upper, change.level_change_upper)
    assert_allclose(array, change.level_change)


@pytest.mark.parametrize(
    "pick", [lambda rain: rain, lambda rain: rain.pr], ids=["Dataset", "array"]
)
def test_one_selected_duration_keeps_its_interval(pick):
    after, before = levels(pick(FUTURE)), levels(pick(CONTROL))
    change = after.sel(duration="1h").rain.idf_change(before.sel(duration="1h"))
    expected = after.rain.idf_change(before).sel(duration=["1h"])
    assert_allclose(change.level_change_lower, expected.level_change_lower)


def test_the_storm_of_one_selected_duration_is_written_and_not_the_change(tmp_path):
    change = levels(FUTURE).rain.idf_change(levels(CONTROL)).sel(duration="1h")
    change.rain.design_storm("1h", "1h").rain.to_csv(tmp_path / "storm.csv")
    assert_allclose(pd.read_csv(tmp_path / "storm.csv").pr, change.return_level.values.ravel())


def test_the_flag_says_why_the_control_has_no_level():
    control = CONTROL.copy(deep=True)
    control["pr"] = control.pr.where(control.station != 0)
    change = levels(FUTURE).rain.idf_change(levels(control))
    assert change.level_change.isel(station=0).isnull().all()
    meanings = change.flag.flag_meanings.split()
    assert [meanings[flag] for flag in change.flag.values] == ["too_few_years", "fitted"]


def test_published_tables_in_other_units_can_be_compared():
    def table(depths, units):
        return xr.DataArray(depths, {"duration": ["1h", "6h"]}, attrs={"units": units})

    change = table([1.0, 2.0], "in").rain.idf_change(table([20.0, 0.0], "mm"))
    assert_allclose(change, [27, np.nan])


def test_the_interval_holds_the_true_change_about_as_often_as_it_says():
    shares = change_coverage(years=20, places=300).values
    assert ((shares > 0.85) & (shares < 0.995)).all(), shares


@pytest.mark.parametrize(
    ("control", "message"),
    [
        (lambda: levels(CONTROL, durations=["1h", "6h"]), "differ in 'duration'"),
        (lambda: levels(CONTROL, periods=[2, 20]), "differ in 'return_period'"),
        (lambda: levels(CONTROL.isel(station=[1, 0])), "differ in 'station'"),
        (lambda: levels(CONTROL).isel(station=0), "differ in 'station'"),
        (lambda: levels(CONTROL).isel(return_period=0), "differ in 'return_period'"),
        (lambda: levels(CONTROL).expand_dims(model=2), "dimension 'model'"),
        (lambda: levels(CONTROL, method="gumbel"), "differ in method"),
        (lambda: levels(CONTROL, confidence=None), "differ in confidence"),
        (lambda: levels(CONTROL, months=[12, 1, 2]), "differ in months"),
        (lambda: levels(CONTROL.pr, step_correction=False), "differ in step_correction"),
        (lambda: CONTROL, "Make them with ds.rain.idf"),
    ],
)
def test_levels_that_differ_in_more_than_their_period_are_refused(control, message):
    with pytest.raises(ValueError, match=message):
        levels(FUTURE).rain.idf_change(control())


def test_the_picture_shows_the_change_and_asks_for_the_median_of_members():
    change = levels(FUTURE.pr).rain.idf_change(levels(CONTROL.pr))
    ax = plot.idf_change(change.isel(station=0))
    expected = change.isel(station=0).sortby("duration").sel(return_period=10)
    assert_allclose(ax.lines[-1].get_ydata(), expected)
    bars = np.array(ax.collections[-1].get_segments())[..., 1]
    assert_allclose(bars.T, [expected.level_change_lower, expected.level_change_upper])
    pyplot.close(ax.figure)
    with pytest.raises(ValueError, match=r"\.median\('realization'\)"):
        plot.idf_change(change.rename(station="realization"))
    with pytest.raises(ValueError, match="no change along"):
        plot.idf_change(levels(FUTURE))


def test_the_command_gives_the_median_change_of_the_members(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    control, future = (rain.rename(station="realization") for rain in (CONTROL, FUTURE))
    control.to_netcdf("control.nc")
    future.to_netcdf("future.nc")
    command = (
        "idf future.nc change.csv --control control.nc --durations 6h 1h --return-periods 2 10"
    )
    further = "--confidence 0.9 --member-quantiles 0.5 --plot change.png --storm storm.csv"
    assert main(f"{command} {further}".split()) == 0
    table = pd.read_csv("change.csv")
    expected = levels(future).rain.idf_change(levels(control)).median("realization")
    for name in ("level_change", "level_change_lower", "control_level", "return_level"):
        assert_allclose(table[name], expected[name].values.ravel())
    assert (table.units[0], table.control_level_units[0], table.flag[0]) == ("%", "mm", "fitted")
    storms = pd.read_csv("storm.csv").groupby("return_period").pr.sum()
    assert_allclose(storms, expected.return_level[0])

    control.assign(pr=control.pr.drop_attrs(deep=False)).to_netcdf("control.nc")
    assert main([*command.split(), "--overwrite"]) == 1
    assert "Here that is --control-units" in capsys.readouterr().err
