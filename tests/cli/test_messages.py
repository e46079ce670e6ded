import warnings

import pytest

from tests.cli.files import rain, run
from xr_raindown._cli.messages import report
from xr_raindown.cli import main


@pytest.mark.parametrize(
    ("advice", "options"),
    [
        ("ds.rain.declare(units='mm')", "--units"),
        ("declare(running_total=True, restart='1D')", "--running-total with --restart"),
        (
            "declare(interval=...) or declare(running_total=False)",
            "--interval or --no-running-total",
        ),
        ("declare(check_values=False)", "--no-check-values"),
        (
            "declare(spacing=(1, 2), time='t', restart_hour=9)",
            "--spacing with --time-axis with --restart-hour",
        ),
        ("declare(variable=['RAINC', 'RAINNC'])", "--variable RAINC,RAINNC"),
        ("declare(variable=['RAINNC'])", "--variable RAINNC,"),
        ("declare(units='a=(b').rain.cascade(4, seed=1)", "--units"),
        ("gauges.rain.declare(units='mm')", "--gauges-units"),
    ],
)
def test_advice_to_declare_names_the_options(advice, options, capsys):
    report("error", f"Use {advice}.")
    assert capsys.readouterr().err.endswith(f". Here that is {options}.\n")


@pytest.mark.parametrize(
    ("options", "facts"),
    [
        ("--variable pr", {"variable": "pr"}),
        ("--variable RAINC,RAINNC", {"variable": ["RAINC", "RAINNC"]}),
        ("--variable RAINNC,", {"variable": ["RAINNC"]}),
        ("--restart-hour 9.5 --no-check-values", {"restart_hour": 9.5, "check_values": False}),
        ("--check-values", {"check_values": True}),
    ],
)
def test_options_reach_declare(options, facts, monkeypatch):
    given = {}
    monkeypatch.setattr("xr_raindown.declare", lambda data, **facts: given.update(facts) or data)
    rain().to_netcdf("in.nc")
    run(f"coarsen {options} in.nc out.nc --factor 2")
    assert given == facts


def test_a_list_of_no_variables():
    with pytest.raises(SystemExit, match="2"):
        main(["coarsen", "in.nc", "out.nc", "--variable", ","])


@pytest.mark.filterwarnings("always:Suspect")
@pytest.mark.parametrize(
    "scheduler", ["threads", "synchronous", pytest.param("processes", marks=pytest.mark.slow)]
)
def test_a_warning_on_compute_is_one_line(scheduler, monkeypatch, capfd):
    def suspect(block):
        warnings.warn(f"Suspect {block.max():.2f} mm.\nUse declare(units='m').", stacklevel=1)
        return block

    def warn_in_each_chunk(data):
        lazy = data.pr.data.rechunk((1, 2, 6))
        return data.copy(data={"pr": lazy.map_blocks(suspect, meta=lazy._meta)})

    monkeypatch.setattr("xr_raindown.coarsen_mass", warn_in_each_chunk)
    rain().to_netcdf("in.nc")
    run(f"coarsen in.nc out.nc --scheduler {scheduler}")
    (line,) = [line for line in capfd.readouterr().err.splitlines() if "100%" not in line]
    assert line.startswith("raindown: warning: Suspect")
    assert line.endswith("Here that is --units.")
