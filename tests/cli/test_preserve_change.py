import pytest
import xarray as xr

from xr_raindown import samples
from xr_raindown.cli import main


@pytest.mark.filterwarnings("always::xr_raindown.ModelScaleWarning")
def test_the_flag_chooses_and_its_absence_warns(capsys):
    observed, control, future = (
        samples.climate(name, years=2, size=2).pr for name in ("observed", "control", "future")
    )
    future = future.assign_coords(time=xr.date_range("2081", periods=len(future)))
    model = control.rain.fit_recorrelation(observed, method="none")
    future.to_netcdf("future.nc")
    model.to_netcdf("fit.nc")
    for flag, keeps in {
        "--preserve-change": True,
        "--no-preserve-change": False,
        "": False,
    }.items():
        assert main(f"recorrelate future.nc out.nc --model fit.nc --overwrite {flag}".split()) == 0
        assert ("--no-preserve-change" in capsys.readouterr().err) == (not flag)
        expected = future.rain.recorrelate(model=model, preserve_change=keeps)
        xr.testing.assert_equal(xr.load_dataset("out.nc").pr.variable, expected.variable)
