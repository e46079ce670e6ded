"""The commands that split time steps, and fit a model for that."""

import numpy as np
import pytest
import xarray as xr

from tests.helpers.builders import gridded, showers
from xr_raindown import samples
from xr_raindown.cli import main


@pytest.fixture
def daily():
    rain = gridded(showers((6, 2, 3)), freq="D").to_dataset()
    rain.to_netcdf("daily.nc")
    return rain


@pytest.mark.parametrize("target", ["out.nc", "out.zarr"])
def test_the_file_holds_what_the_function_gives_and_sums_back(daily, target):
    assert main(f"disaggregate daily.nc {target} --time 1h --members 3 --seed 1".split()) == 0
    written = xr.load_dataset(target, **({"consolidated": False} if "zarr" in target else {}))
    assert written.pr.shape == (3, 144, 2, 3)
    xr.testing.assert_identical(written.pr, daily.rain.disaggregate("1h", members=3, seed=1).pr)
    assert main(f"coarsen {target} back.nc --time 1D".split()) == 0
    np.testing.assert_allclose(xr.load_dataset("back.nc").pr[2], daily.pr, rtol=1e-6)


def test_a_model_fitted_on_gauges_is_saved_and_used(daily):
    gauges = samples.hourly_gauges(years=3, count=2)
    gauges.to_netcdf("gauges.nc")
    assert main(["fit", "disaggregation", "gauges.nc", "fit.nc", "--time", "1D"]) == 0
    model = xr.load_dataset("fit.nc")
    assert model.attrs["raindown_model"] == "disaggregation"
    xr.testing.assert_allclose(model, gauges.rain.fit_disaggregation("1D"))
    command = "disaggregate daily.nc out.nc --time 1h --model fit.nc --seed 2"
    assert main(command.split()) == 0
    written = xr.load_dataset("out.nc").pr
    xr.testing.assert_equal(written, daily.rain.disaggregate("1h", model=model, seed=2).pr)
    assert not written.equals(daily.rain.disaggregate("1h", seed=2).pr)


def test_a_declared_stamp_moves_the_hours(daily):
    command = "disaggregate daily.nc out.nc --time 6h --stamp end"
    assert main(command.split()) == 0
    assert xr.load_dataset("out.nc").time[0] == daily.time[0] - np.timedelta64(1, "D")


@pytest.mark.parametrize("command", ["disaggregate", "fit disaggregation"])
def test_the_step_is_required(command, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(f"{command} in.nc out.nc".split())
    assert "required: --time" in capsys.readouterr().err


@pytest.mark.usefixtures("daily")
@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("disaggregate daily.nc out.nc --time soon", "soon"),
        ("disaggregate daily.nc out.nc --time 2D", "2D"),
        ("disaggregate daily.nc out.nc --time 1h --model daily.nc", "not an xr_raindown model"),
        ("fit disaggregation daily.nc out.nc --time 1h", "1h"),
    ],
)
def test_a_mistake_gives_one_line(refusal, command, message):
    assert message in refusal(command)
