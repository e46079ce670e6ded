"""What the commands need to take a job from its first file to its last."""

import io
import re
import sys

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.helpers.builders import geographic, series, showers
from xr_raindown._cli import progress
from xr_raindown.cli import main


def test_crop_takes_a_grid_and_a_margin():
    rain = geographic(showers((2, 9, 9)), np.arange(9.0), np.arange(9.0))
    rain.to_netcdf("in.nc")
    rain[:, 3:5, 4:6].to_netcdf("part.nc")
    assert main(["crop", "in.nc", "out.nc", "--like", "part.nc", "--margin", "1"]) == 0
    xr.testing.assert_equal(xr.load_dataset("out.nc").pr, rain[:, 2:6, 3:7])


def test_quantiles_are_of_the_members_totals_in_millimetres(refusal):
    rates = showers((5, 48))
    rates[0, -1] = np.nan
    members = xr.concat([series(each, "mm/h") for each in rates], "realization")
    members.to_netcdf("in.nc")
    command = "coarsen in.nc out.csv --time 1D --to-mm --member-quantiles 0.1 0.5"
    assert main(command.split()) == 0
    table = pd.read_csv("out.csv")
    assert " ".join(table) == "time quantile pr units"
    expected = np.quantile(rates.reshape(5, 2, 24).sum(axis=2), [0.1, 0.5], axis=0)
    assert_allclose(table.pr, expected.T.ravel(), rtol=1e-6)
    assert set(table.units) == {"mm"}

    assert "from 0 to 1" in refusal("coarsen in.nc b.csv --time 1D --member-quantiles 50")
    members[1].to_netcdf("one.nc")
    assert "needs members" in refusal("coarsen one.nc b.csv --time 1D --member-quantiles 0.5")


def test_advice_for_python_names_the_command(refusal):
    series(showers(40), freq="D").to_netcdf("daily.nc")
    line = refusal("idf daily.nc out.csv --durations 1h --return-periods 2")
    assert line.endswith("Here that is raindown disaggregate.")


@pytest.mark.parametrize("is_terminal", [True, False])
def test_only_a_terminal_gets_a_bar(is_terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_LONG_SECONDS", 0)
    with progress.bar_if_long():
        da.ones(4, chunks=2).sum().compute()
    assert ("100% Completed" in stream.getvalue()) == is_terminal


def test_the_help_lists_every_command_under_a_heading(capsys):
    for arguments in (["--help"], ["nothing"]):
        with pytest.raises(SystemExit):
            main(arguments)
    help_text, error = capsys.readouterr()
    commands = re.findall(r"\w+", error.partition("choose from")[2].partition(")")[0])
    assert len(commands) > 10
    assert sorted(re.findall(r"(?m)^  ([a-z]+)  ", help_text)) == sorted(commands)
    assert "Find design depths:\n  idf" in help_text
