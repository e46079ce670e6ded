"""Commands take tables, as IN and wherever they take gauges or observations."""

from pathlib import Path

import fsspec
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_raindown
from xr_raindown.cli import main

DOUBTFUL = "Tag;Stunde;Regen\n03/04/2020;23;1,5\n03/04/2020;24;-1\n04/04/2020;1;kaputt\n"
CURES = "--date-order DMY --missing kaputt --units mm --dry -1"
DAILY = "--time 1D --min-coverage 0.01"


@pytest.fixture(autouse=True)
def files(in_an_empty_folder):
    Path("in.csv").write_text(DOUBTFUL)
    Path("sites.csv").write_text("name,lat,lon\nin,50,4\nother,51,5")
    xr_raindown.samples.storm(size=16, steps=2).to_netcdf("radar.nc")


def run(command):
    assert main(command.split()) == 0


def test_each_error_names_the_option_that_settles_it(refusal):
    command = f"coarsen in.csv out.csv {DAILY} --stations sites.csv"
    for cure in CURES.split("--")[1:]:
        assert f"--{cure.strip()}" in refusal(command)
        command += f" --{cure}"
    run(command)
    # What a command writes can be read again.
    days = xr_raindown.read_gauges("out.csv")
    assert (days.station.item(), days.lat.item()) == ("in", 50)
    assert_allclose(days.pr[0], 24 * 1.5 / 2)


@pytest.mark.parametrize(
    ("command", "function", "option"),
    [("fit error", "fit_error_model", "gauges"), ("recorrelate", "recorrelate", "observed")],
)
def test_gauges_and_observations(command, function, option, refusal, monkeypatch):
    command = f"{command} radar.nc out.nc --{option} in.csv"
    assert f"--{option}-date-order DMY or --{option}-date-order MDY" in refusal(command)
    monkeypatch.setattr(xr_raindown, function, lambda rain, **options: options[option])
    run(f"{command} {CURES.replace('--', f'--{option}-')}")
    assert_allclose(xr.load_dataset("out.nc").pr[:, 0], [1.5, 0, float("nan")])


@pytest.mark.filterwarnings("always::xr_raindown.TableWarning")
def test_a_url_and_a_warning(capfd):
    table = "date,rain_mm\n2021-02-28,1\n2021-02-29,\n2021-03-01,2"
    fsspec.filesystem("memory").pipe("/gauge-tables/in.txt", table.encode())
    run("coarsen memory://gauge-tables/in.txt out.nc --time 1D --stations sites.csv")
    assert "in.txt, line 3: '2021-02-29'" in capfd.readouterr().err
    assert xr.load_dataset("out.nc").station.item() == "in"


def test_arrays_are_no_table_whatever_their_suffix(refusal):
    Path("radar.nc").rename("radar.dat")
    run("coarsen radar.dat out.nc --factor 2")
    assert "--sheet is for tables" in refusal("coarsen radar.dat b.nc --factor 2 --sheet a")
    assert "is for tables" in refusal("coarsen radar.dat b.nc --factor 2 --missing NA")


def test_the_table_of_stations_is_never_overwritten(refusal):
    command = f"coarsen in.csv sites.csv {DAILY} {CURES} --stations sites.csv --overwrite"
    assert "input" in refusal(command)
