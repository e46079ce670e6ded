import numpy as np
import pytest

from tests.cli.files import rain, run


def packed(top):
    return {"dtype": "i2", "scale_factor": top / 65000, "add_offset": top / 2, "_FillValue": -32767}


@pytest.mark.parametrize("target", ["out.nc", "out.zarr"])
@pytest.mark.parametrize("later", [packed(50), {}])
def test_files_with_their_own_packing(later, target):
    data = rain(2)
    data.pr[0], data.pr[1] = 2, 50
    data.isel(time=[0]).to_netcdf("a.nc", encoding={"pr": packed(2)})
    data.isel(time=[1]).to_netcdf("b.nc", encoding={"pr": later})
    written = run(f"subpixel a.nc b.nc {target} --factor 4 --depths 1", target)
    np.testing.assert_allclose(written.pr, data.pr, atol=0.001)
