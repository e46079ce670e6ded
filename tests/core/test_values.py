"""Values and units that are not what they seem."""

import warnings

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_raindown
from tests.contract.methods import methods
from tests.helpers import products, reference
from tests.helpers.builders import (
    forecast,
    gridded,
    on_cells,
    refuse_to_compute,
    series,
    showers,
    times,
)
from xr_raindown import RunningTotalWarning, ValidRangeWarning, samples
from xr_raindown._core.rain.describe import describe
from xr_raindown._core.rain.units import Unit, parse_rain_unit


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        *((text, Unit(1, 10800)) for text in ("mm 3h-1", "mm (3h)-1", "mm 3hr^-1", "mm/(3 h)")),
        *((text, Unit(1, 10800)) for text in ("kg m-2 3h-1", "mm per 3 hours", "mm.3h**-1")),
        ("mm 5min-1", Unit(1, 300)),
        ("kg m-2 s-1", Unit(1, 1)),
        ("Mg/m^2", Unit(1000)),
        ("mg/m^2", Unit(1e-6)),
        ("0.1 mm", Unit(0.1)),
    ],
)
def test_units(text, unit):
    assert parse_rain_unit(text) == unit


@pytest.mark.parametrize("lazy", [False, True])
def test_a_quantity_brings_its_own_units(lazy):
    import pint

    rain = gridded(showers((2, 4, 4)), "mm/h")
    data = pint.Quantity(rain.chunk().data if lazy else rain.values, "mm/hour")
    fine = rain.copy(data=data).drop_attrs(deep=False).rain.cascade(2, seed=1)
    xr.testing.assert_identical(fine, rain.rain.cascade(2, seed=1))


@pytest.mark.parametrize("dtype", ["Float64", "Float32", "Int64"])
def test_nullable_numbers(dtype):
    column = pd.Series([1] * 47 + [pd.NA], times(48).rename("time"), dtype)
    rain = xr.DataArray(column.array, {"time": column.index}, attrs={"units": "mm"})
    assert_array_equal(rain.rain.coarsen_mass(time="1D"), [24, np.nan])


def test_infinity_in_half_precision():
    with pytest.raises(ValueError, match="value inf"):
        gridded(np.array([[1, np.inf]] * 2, "f2")).rain.cascade(2)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("attrs", [{"valid_range": [0, 500]}, {"valid_min": 0, "valid_max": 500.0}])
def test_values_outside_the_valid_range_are_missing(attrs, lazy):
    rain = series([1, 9999, -1, -1e-9, 500]).assign_attrs(attrs)
    rain = rain.chunk(2) if lazy else rain
    for result in (rain.rain.declare(), rain.rain.coarsen_mass(time="1h")):
        assert_allclose(result, [1, np.nan, np.nan, 0, 500], atol=1e-8)


def test_the_valid_range_of_packed_data_is_packed(tmp_path):
    rain = series([1.0, 300, 3200]).assign_attrs(valid_range=np.array([0, 3000], "i2"))
    packing = {"dtype": "i2", "scale_factor": 0.1, "_FillValue": -1}
    rain.to_netcdf(tmp_path / "in.nc", encoding={"pr": packing})
    opened = xr.load_dataarray(tmp_path / "in.nc")
    assert_allclose(opened.rain.coarsen_mass(time="1h"), [1, 300, np.nan])


def test_a_stale_valid_range_warns():
    with pytest.warns(ValidRangeWarning, match="scaled or summed"):
        series([1.0, 150]).assign_attrs(valid_max=100).rain.coarsen_mass(time="2h")


@methods(lambda method: method.name != "declare")
@pytest.mark.parametrize("lazy", [False, True])
def test_depths_beyond_any_record_suspect_the_units(method, lazy):
    steps, freq = (3654, "12h") if method.needs_record else (2, "h")
    rain = gridded(showers((steps, 4, 4)), "kg m-2 s-1", freq=freq)
    with pytest.raises(ValueError, match=r"world's record.*declare\(units=.*check_values=False"):
        method.run(rain.chunk() if lazy else rain).compute()


def test_the_worlds_records_pass_and_the_check_can_be_turned_off():
    # Unionville 1956, Holt 1947, Foc-Foc 1966 and Cherrapunji 1861, as the WMO lists them.
    for freq, depth in (("min", 31.2), ("h", 305), ("D", 1825), ("MS", 9300), ("YS", 26470)):
        assert gridded(np.full((2, 2, 2), depth), freq=freq).rain.coarsen_mass(2)[0] == depth
    huge = gridded(np.full((2, 2, 2), 1e5)).rain.declare(check_values=False)
    assert_allclose(huge.rain.cascade(2).rain.coarsen_mass(2), huge)


def test_long_totals_are_held_to_the_record_for_their_own_duration():
    rain = samples.record(years=3, size=1).pr.squeeze(drop=True)
    rain[800:880] = 200
    assert rain.rain.fit_mevd(duration="10D").annual_maximum.max() > 16_000 / 2


TOTALS = {
    "never restarts": (
        lambda: gridded(showers((30, 8, 8)).cumsum(axis=0)),
        r"running_total=True\)",
    ),
    "long": (lambda: gridded(showers((240, 16, 16)).cumsum(0)), r"running_total=True\)"),
    "one gauge": (lambda: on_cells(series(showers(60).cumsum())), r"running_total=True\)"),
    "daily": (lambda: products.era5_land(showers((96, 4, 4))).tp, "restart='1D'"),
    "a run": (lambda: on_cells(forecast([0], [6, 12, 18, 24], [1, 2, 4, 5])), r"total=True\)"),
    "monthly": (
        lambda: gridded(showers((90, 4, 4)), freq="D").groupby("time.month").map(np.cumsum, axis=0),
        "restart='1MS'",
    ),
}


def computed_in_chunks(rain, steps):
    if steps is None:
        return rain.rain.coarsen_mass(2)
    with dask.config.set(scheduler=refuse_to_compute), warnings.catch_warnings():
        warnings.simplefilter("error")
        lazy = rain.chunk({rain.dims[-3]: steps, rain.dims[-1]: 2 if steps < 0 else -1})
        lazy = lazy.rain.coarsen_mass(2)
    return lazy.compute()


@pytest.mark.parametrize("chunks", [None, 1, 7, -1])
@pytest.mark.parametrize("kind", TOTALS)
def test_a_running_total_is_noticed_whatever_the_chunks(kind, chunks):
    make, call = TOTALS[kind]
    rain = make()
    with pytest.warns(RunningTotalWarning, match=call) as record:
        result = computed_in_chunks(rain, chunks)
    assert len(record) == 1
    for facts in ({"running_total": False}, {"check_values": False}):
        assert_array_equal(rain.rain.declare(**facts).rain.coarsen_mass(2), result)


def test_a_selection_from_a_lazy_result_reads_only_its_own_chunk():
    read = []

    def noted(block, block_id=None):
        read.append(block_id[0])
        return block

    rain = gridded(showers((40, 4, 4)))
    data = da.from_array(rain.values, (1, 4, 4)).map_blocks(noted, meta=np.empty((0, 0, 0), "f4"))
    rain.copy(data=data).rain.coarsen_mass(2)[3].compute()
    assert read == [3]


@pytest.mark.parametrize("land", [slice(0, 3), slice(5, 8)])
def test_the_check_holds_few_chunks_of_long_series_and_still_looks_far_apart(land):
    total = showers(1000).cumsum()[:, None, None]
    read = set()

    def block(block_id=None):
        read.add(block_id)
        is_land = block_id[2] in range(8)[land]
        return np.broadcast_to(total if is_land else np.float32("nan"), (1000, 64, 64))

    chunks = ((1000,), (64,) * 8, (64,) * 8)
    data = da.map_blocks(block, chunks=chunks, meta=np.empty((0, 0, 0), "f4"))
    rain = gridded(np.broadcast_to(np.float32(0), data.shape)).copy(data=data, deep=False)
    with pytest.warns(RunningTotalWarning):
        rain.rain.coarsen_mass(64)[:, 4, 4].compute()
    assert len(read) <= 8


def test_every_warning_has_a_category_of_its_own():
    names = [name for name in xr_raindown.__all__ if name.endswith("Warning")]
    assert all(issubclass(getattr(xr_raindown, name), xr_raindown.RainWarning) for name in names)
    assert issubclass(xr_raindown.RainWarning, UserWarning)
    with warnings.catch_warnings(record=True) as record:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", category=RunningTotalWarning)
        gridded(showers((30, 8, 8)).cumsum(axis=0), freq="MS").rain.cascade(2)
    assert [(each.category, each.filename) for each in record] == [
        (xr_raindown.ModelScaleWarning, __file__)
    ]


@pytest.mark.slow
@reference.needs_reference
def test_no_real_record_of_amounts_looks_like_a_running_total_or_beyond_belief():
    paths = [
        *(reference.ROOT / "data").glob("*.nc"),
        *(reference.ROOT / "data").glob("gauges/*.nc"),
    ]
    checked = 0
    for path in paths:
        for rain in xr.load_dataset(path).data_vars.values():
            if "time" in rain.dims and parse_rain_unit(rain.attrs.get("units", "K")):
                describe(rain).limits.check(rain.values)
                checked += 1
    assert checked > 30
