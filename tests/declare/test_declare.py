import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers import products
from tests.helpers.builders import gridded, series, times


@pytest.mark.parametrize("lazy", [False, True])
def test_a_running_total_is_differenced(lazy):
    total = series([0.0, 2, 2, 5])
    amounts = (total.chunk(1) if lazy else total).rain.declare(running_total=True)
    assert_array_equal(amounts, [2, 0, 3])
    assert_array_equal(amounts.time, total.time[1:])


def test_a_total_that_restarts_daily():
    rain = products.era5_land(np.ones((48, 1, 1))).rain.declare(running_total=True, restart="1D")
    assert_allclose(rain.rain.coarsen_mass(time="1D").tp.squeeze(), [0.024, 0.024])


def test_the_step_after_a_gap_in_a_total_is_missing():
    total = series(np.arange(6.0)).isel(time=[0, 1, 2, 4, 5])
    assert_array_equal(total.rain.declare(running_total=True), [1, 1, np.nan, 1])


@pytest.mark.parametrize(("stamp", "first"), [("start", 0), ("middle", -30), ("end", -60)])
def test_the_stamp_places_the_bounds(stamp, first):
    bounds = series(np.ones(3)).to_dataset().rain.declare(stamp=stamp).time_bnds
    assert_array_equal((bounds[0] - bounds.time[0]) / np.timedelta64(1, "m"), [first, first + 60])


def test_a_declared_interval_makes_sparse_stamps_gaps():
    rain = series(np.ones(8), freq="3h").rain.declare(interval="1h")
    assert rain.rain.coarsen_mass(time="1D", min_coverage=0).item() == pytest.approx(24)


def test_a_declaration_lapses_after_resampling():
    hourly = series(np.ones(96)).rain.declare(interval="1h", stamp="end")
    assert_array_equal(hourly.resample(time="1D").sum().rain.coarsen_mass(time="2D"), [48, 48])


def test_missing_codes():
    rain = series(np.float32([1, -9999.9, 9.96921e36, -3]))
    assert_array_equal(rain.rain.declare(missing=[-9999.9, 9.97e36]), [1, np.nan, np.nan, -3])


def test_the_chosen_variable_is_remembered():
    rain = gridded(np.ones((2, 2)))
    chosen = xr.Dataset({"pr": rain, "precip": rain + 1}).rain.declare(variable="precip")
    assert chosen.rain.coarsen_mass(2).precip == 2


def test_axes_and_spacing():
    rain = xr.DataArray(np.ones((2, 3)), dims=["col", "row"])
    fine = rain.rain.declare(units="mm", y="row", x="col", spacing=(4, 2)).rain.cascade(2, seed=0)
    assert_array_equal(fine.row, [-1, 1, 3, 5, 7, 9])
    assert_array_equal(fine.col, [-0.5, 0.5, 1.5, 2.5])
    metres = rain.rename(col="x", row="y").assign_coords(x=[0, 2000], y=[0, 2000, 4000])
    assert metres.rain.declare(spacing=2).x.attrs["units"] == "m"


@pytest.mark.parametrize(
    ("facts", "message"),
    [
        ({"variable": "tp"}, r"Choose from \['pr'\]"),
        ({"units": "K"}, "no depth or rate"),
        ({"interval": "hourly"}, "'1h'"),
        ({"stamp": "right"}, "'start', 'middle', 'end'"),
        ({"running_total": True}, "falls by 2.*restart="),
        ({"running_total": True, "units": "mm/h"}, "is a depth"),
        ({"running_total": True, "stamp": "start"}, "end of its step"),
        ({"time": "when"}, "neither a dimension"),
        ({"spacing": 2}, "needs the grid's axes"),
    ],
)
def test_bad_facts(facts, message):
    with pytest.raises(ValueError, match=message):
        series([1.0, 3, 1]).to_dataset().rain.declare(**facts)


def test_a_scalar_time_takes_an_interval():
    rain = gridded(np.ones((2, 2)), "kg m-2 s-1").assign_coords(time=times(1)[0]).to_dataset()
    assert_array_equal(rain.rain.declare(interval="1D").time_bnds, times(2, "D"))
