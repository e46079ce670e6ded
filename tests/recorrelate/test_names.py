import numpy as np
import pytest
import xarray as xr

from tests.recorrelate.test_recorrelate import climate


def stations(name, seed):
    rain = climate(2, 0.3, 400, seed=seed)[:, 0].drop_vars("lat").rename(lon=name)
    return rain.copy(data=rain.values * np.arange(1, 6) ** seed).assign_coords(
        {name: list("abcde")}
    )


def test_stations_along_cell_are_matched_by_their_labels(tmp_path):
    def correct(name):
        rain, path = stations(name, 1), tmp_path / f"{name}.nc"
        rain.rain.fit_recorrelation(stations(name, 2), method="none").to_netcdf(path)
        return rain[:, ::-1].rain.recorrelate(model=xr.load_dataset(path))

    xr.testing.assert_equal(correct("cell").rename(cell="other"), correct("other"))


def test_members_may_lie_along_cell():
    def correct(name):
        rain = xr.concat([stations("station", 1), stations("station", 3)], name)
        rain = rain.assign_coords({name: ["a", "b"]})
        return rain.rain.recorrelate(stations("station", 2), method="none")

    xr.testing.assert_equal(correct("cell").rename(cell="other"), correct("other"))


@pytest.mark.parametrize("dim", ["knot", "flag", "site_number"])
def test_a_dimension_that_the_model_needs_is_refused(dim):
    members = xr.concat([stations("station", 1)] * 2, dim)
    for rain, name in ((members, "station"), (stations(dim, 1), dim)):
        with pytest.raises(ValueError, match=f"dimension '{dim}'.*rename"):
            rain.rain.fit_recorrelation(stations(name, 2), method="none")
