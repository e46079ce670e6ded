import sys

import matplotlib.image
import numpy as np
import pytest
import xarray as xr

from tests import reference
from tests.builders import gridded, showers
from xr_raindown import samples
from xr_raindown.cli import main


@pytest.fixture(autouse=True)
def coarse(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rain = gridded(showers((3, 4, 5)), km=4).to_dataset()
    rain.to_netcdf("in.nc")
    return rain


@pytest.mark.parametrize("has_matplotlib", [True, False])
def test_demo(has_matplotlib, monkeypatch, capsys):
    if not has_matplotlib:
        monkeypatch.setattr("xr_raindown._command.demo.find_spec", lambda name: None)
    assert main(["demo"]) == 0
    printed = capsys.readouterr().out
    assert float(printed.split("Conservation error: ")[1].split()[0]) < 1e-6
    assert "synthetic" in printed
    assert "pixels a second" in printed
    assert "synthetic" in xr.load_dataset("raindown-demo.nc").attrs["source"]
    assert matplotlib.image.imread("raindown-demo.png").std() > 0.1


@pytest.mark.parametrize("target", ["out.nc", "out.zarr"])
def test_downscale_gives_what_the_function_gives(coarse, target, capsys):
    command = f"downscale in.nc {target} --factor 4 --members 3 --seed 1".split()
    assert main(command) == 0
    assert "100%" in capsys.readouterr().err
    assert main(command) == 1
    assert main([*command, "--overwrite"]) == 0
    expected = coarse.rain.cascade(4, members=3, seed=1)
    written = xr.load_dataset(target, **({"consolidated": False} if "zarr" in target else {}))
    xr.testing.assert_identical(written.pr, expected.pr)


def test_a_terminal_gets_a_live_bar(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert main(["downscale", "in.nc", "out.nc", "--factor", "2"]) == 0
    assert "\r[" in capsys.readouterr().err


def test_a_saved_model_and_declared_facts(coarse):
    model = samples.storm(size=64).rain.fit_cascade(4)
    model.to_netcdf("model.nc")
    coarse.pr.drop_attrs(deep=False).to_netcdf("bare.nc")
    command = "downscale bare.nc out.nc --factor 4 --seed 1 --model model.nc"
    command += " --units mm --missing -1"
    assert main(command.split()) == 0
    xr.testing.assert_equal(
        xr.load_dataset("out.nc").pr, coarse.pr.rain.cascade(4, model=model, seed=1)
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.nc out.nc --factor 2", "does not exist"),
        ("text.nc out.nc --factor 2", "Cannot read"),
        ("in.nc in.nc --factor 2 --overwrite", "would change the input"),
        ("in.nc absent/out.nc --factor 2", "Create it"),
        ("in.nc folder --factor 2 --overwrite", "is a folder"),
        ("in.nc out.nc --factor 1", "from 2"),
        ("coded.nc out.nc --factor 2", "-9999"),
        ("coded.nc out.nc --factor 2 --model in.nc", "not an xr_raindown model"),
    ],
)
def test_a_mistake_gives_one_line_and_leaves_nothing(coarse, arguments, message, tmp_path, capsys):
    coarse.where(coarse.pr > 0, -9999).to_netcdf("coded.nc")
    (tmp_path / "text.nc").write_text("rain")
    (tmp_path / "folder").mkdir()
    before = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    assert main(["downscale", *arguments.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()} == before


@reference.needs_reference
def test_downscale_on_real_radar():
    coarse = reference.load("radar_germany_hourly").rain.coarsen_mass(16, boundary="trim")
    coarse.to_netcdf("radar.nc")
    assert (
        main(["downscale", "radar.nc", "out.nc", "--factor", "16", "--members", "2", "--seed", "1"])
        == 0
    )
    with xr.open_dataset("out.nc") as fine:
        assert fine.pr.shape == (2, 24, 896, 896)
        np.testing.assert_allclose(fine.pr[1].rain.coarsen_mass(16), coarse.pr, rtol=1e-6)
