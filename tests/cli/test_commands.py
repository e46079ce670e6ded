import os
import signal
import sys
from types import SimpleNamespace

import matplotlib.image
import numpy as np
import pytest
import xarray as xr

from tests.helpers import products, reference
from tests.helpers.builders import gridded, showers
from xr_raindown import samples
from xr_raindown._cli.parser import fact_flag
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
        monkeypatch.setattr("xr_raindown._cli.demo.find_spec", lambda name: None)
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


def run(command):
    assert main(command.split()) == 0
    return xr.load_dataset("out.nc")


@pytest.fixture
def files():
    made = {"storm": samples.storm(size=64), "record": samples.record(years=5)}
    made["observed"] = samples.record(years=2, seed=1)
    made["gauges"] = samples.gauges(made["storm"])
    for name, dataset in made.items():
        dataset.to_netcdf(f"{name}.nc")
    return SimpleNamespace(**made)


@pytest.mark.parametrize(
    ("fit", "command", "call"),
    [
        (
            None,
            "coarsen storm.nc out.nc --factor 3 --time 2h --boundary trim --wet-fraction",
            lambda f: f.storm.rain.coarsen_mass(3, time="2h", boundary="trim", wet_fraction=True),
        ),
        (
            "cascade storm.nc fit.nc --factor 4 --no-persistence",
            "downscale in.nc out.nc --factor 4 --model fit.nc --seed 2",
            lambda f: xr.load_dataset("in.nc").rain.cascade(
                4, model=f.storm.rain.fit_cascade(4, persistence=False), seed=2
            ),
        ),
        (
            None,
            "subpixel record.nc out.nc --factor 8 --depths 0 5",
            lambda f: f.record.rain.copula_subpixel_cdf([0, 5], factor=8),
        ),
        (
            "copula storm.nc fit.nc --factor 4",
            "subpixel in.nc out.nc --model fit.nc --quantiles 0.9",
            lambda f: xr.load_dataset("in.nc").rain.copula_subpixel_quantiles(
                [0.9], model=f.storm.rain.fit_copula(4)
            ),
        ),
        (
            None,
            "recorrelate record.nc out.nc --observed observed.nc --observed-units cm --method none",
            lambda f: f.record.rain.recorrelate(f.observed.rain.declare(units="cm"), method="none"),
        ),
        (
            "recorrelation record.nc fit.nc --observed observed.nc --updates 1 --ridge 0.01",
            "recorrelate record.nc out.nc --model fit.nc",
            lambda f: f.record.rain.recorrelate(f.observed, updates=1, ridge=0.01),
        ),
        (
            "mevd record.nc fit.zarr --scale 5",
            "extremes fit.zarr out.nc --return-periods 10 100 --confidence 0.9 --seed 1",
            lambda f: f.record.rain.mevd_quantiles([10, 100], scale=5, confidence=0.9, seed=1),
        ),
        (
            None,
            "extremes record.nc out.nc --depths 50 --method smev",
            lambda f: f.record.rain.mevd_return_periods([50], method="smev"),
        ),
        (
            "error storm.nc fit.nc --gauges gauges.nc",
            "ensemble storm.nc out.nc --gauges gauges.nc --model fit.nc --members 2 --seed 1",
            lambda f: f.storm.rain.error_ensemble(f.gauges, members=2, seed=1),
        ),
    ],
)
def test_each_command_gives_what_its_function_gives(files, fit, command, call):
    assert fit is None or main(["fit", *fit.split()]) == 0
    xr.testing.assert_allclose(run(command), call(files), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("inputs", ["part*.nc", "part1.nc part0.nc part2.nc"])
@pytest.mark.parametrize("scalar_time", [False, True])
def test_files_are_joined_along_time(coarse, inputs, scalar_time):
    for step in range(3):
        coarse.isel(time=step if scalar_time else [step]).to_netcdf(f"part{step}.nc")
    written = run(f"downscale {inputs} out.nc --factor 2 --seed 1")
    xr.testing.assert_equal(written.pr, coarse.rain.cascade(2, seed=1).pr)


@pytest.mark.parametrize("product", ["ERA5-Land", "CMIP6", "CORDEX", "WRF"])
def test_products_in_several_files_with_declared_facts(product):
    make, name, facts, _ = products.PRODUCTS[product]
    whole = make(showers((48, 4, 4), dtype="f8"))
    time = whole[name].dims[0]
    whole.isel({time: slice(20)}).to_netcdf("b.nc")
    whole.isel({time: slice(20, None)}).to_netcdf("a.nc")
    flags = " ".join(f"{fact_flag(key)} {'' if to is True else to}" for key, to in facts.items())
    expected = whole.rain.declare(**facts).rain.coarsen_mass(2, time="1D")
    xr.testing.assert_allclose(
        run(f"coarsen [ab].nc out.nc --factor 2 --time 1D {flags}")[name], expected[name]
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("coarsen in.nc inches.nc out.nc --factor 1", "'in' and 'mm'"),
        ("coarsen in.nc shifted.nc out.nc --factor 1", "cannot be joined"),
        ("coarsen in.nc bare.nc inches.nc --factor 1 --overwrite", "last of the inputs"),
        ("coarsen *.nc bare.nc --factor 1 --overwrite", "would change the input"),
        ("coarsen cut.nc out.nc --factor 1", "cut short"),
        ("coarsen in.nc out.nc --factor 1 --scheduler fast", "threads, synchronous"),
        ("downscale bare.nc out.nc --factor 2", "Here that is --units"),
        ("downscale in.nc out.nc --factor 2 --conserve nearly", "exact"),
        ("subpixel in.nc out.nc --factor 2", "--depths"),
        ("extremes in.nc out.nc --depths 9 --confidence 0.9", "--return-periods"),
        ("extremes in.nc out.nc --return-periods 9 --scale big", "point"),
        ("recorrelate in.nc out.nc", "observed"),
        ("ensemble in.nc out.nc", "gauges"),
        ("ensemble in.nc bare.nc --gauges bare.nc --overwrite", "would change the input"),
    ],
)
def test_mistakes_in_any_command(coarse, command, message, tmp_path, capsys):
    later = coarse.assign_coords(time=coarse.time + np.timedelta64(3, "h"))
    later.pr.assign_attrs(units="in").to_netcdf("inches.nc")
    later.assign_coords(x=later.x.copy(data=later.x + 1)).to_netcdf("shifted.nc")
    later.pr.drop_attrs(deep=False).to_netcdf("bare.nc")
    (tmp_path / "cut.nc").write_bytes(bytes(coarse.to_netcdf(engine="scipy"))[:-40])
    before = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    assert main(command.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()} == before


def test_a_wrong_option_gives_one_line(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["fit", "cascade", "in.nc", "out.nc"])
    (line,) = capsys.readouterr().err.splitlines()
    assert "--factor" in line


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_keeps_the_old_output(stop, tmp_path, monkeypatch):
    (tmp_path / "out.nc").write_text("old")
    monkeypatch.setattr(
        "xr_raindown._cli.scheduling._compute_locally", lambda job: os.kill(os.getpid(), stop)
    )
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    status = main(["downscale", "in.nc", "out.nc", "--factor", "2", "--overwrite"])
    signal.signal(signal.SIGINT, before)
    assert status == 130
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.nc", "out.nc"]
    assert (tmp_path / "out.nc").read_text() == "old"


@pytest.mark.parametrize(
    "scheduler", ["synchronous", pytest.param("processes", marks=pytest.mark.slow)]
)
def test_schedulers(coarse, scheduler, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    written = run(f"downscale in.nc out.nc --factor 4 --seed 1 --scheduler {scheduler}")
    xr.testing.assert_equal(written.pr, coarse.rain.cascade(4, seed=1).pr)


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


@pytest.mark.parametrize("code", ["-9.99e8", "-1E+30", "-.5e4", "-inf"])
def test_a_negative_code_in_any_notation(coarse, code):
    coarse.pr[0] = float(code)
    coarse.to_netcdf("coded.nc")
    assert run(f"coarsen coded.nc out.nc --missing -1 {code} --factor 1").pr[0].isnull().all()
