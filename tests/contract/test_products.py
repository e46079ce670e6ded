"""Every method on the headers of well-known products, in every unit, and on real files."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.contract.strategies import storms
from tests.core.test_inputs import UNITS
from tests.helpers import products, reference
from tests.helpers.builders import gridded, showers

COPULA = {"s0": 1, "s1": 1, "s2": 1, "r1": 20, "r2": 40, "k": 1.2, "m": 2}


def _ensemble(rain):
    model = rain.rain.fit_error_model(parameters=COPULA, errors=np.linspace(-0.5, 0.5, 9))
    return rain.rain.error_ensemble(model=model, members=2, seed=0)


#: Methods that take any number of steps.
BY_STEP = {
    "coarsen": lambda rain: rain.rain.coarsen_mass(2, boundary="trim", wet_fraction=True),
    "cascade": lambda rain: rain.rain.cascade(2, members=2, seed=0),
    "cdf": lambda rain: rain.rain.copula_subpixel_cdf([0, 2], factor=8),
    "quantiles": lambda rain: rain.rain.copula_subpixel_quantiles([0.9], factor=8),
    "ensemble": _ensemble,
}
#: Methods that need a record.
BY_RECORD = {
    "daily": lambda rain: rain.rain.coarsen_mass(time="1D"),
    "recorrelate": lambda rain: rain.rain.recorrelate(rain, updates=1, ridge=0.01),
    "levels": lambda rain: rain.rain.mevd_quantiles([10], confidence=0.9, resamples=20, seed=0),
}
METHODS = BY_STEP | BY_RECORD
STEPS_A_DAY = {"IMERG": 48, "CHIRPS": 1, "CORDEX": 1, "CMIP6": 1}


def product_file(product, method, path):
    """Write as much of a product as the method needs, and return its depths in mm."""
    days = {"levels": 3 * 366, "recorrelate": 400 // STEPS_A_DAY.get(product, 24)}.get(method, 2)
    mm = storms((days * STEPS_A_DAY.get(product, 24), 4, 4), 0)
    products.PRODUCTS[product][0](mm).to_netcdf(path)
    return mm


def run_on_product(product, method, opened):
    facts = products.PRODUCTS[product][2]
    if product == "MRMS":
        facts = facts | {"interval": "1h"}
    return METHODS[method](opened.rain.declare(**facts) if facts else opened).compute()


CASES = [(p, m) for p in products.PRODUCTS for m in (BY_STEP if p == "MRMS" else METHODS)]


def assert_reopens(result, folder):
    result.to_netcdf(folder / "out.nc")
    result.to_zarr(folder / "out.zarr", zarr_format=2)
    for name in ("out.nc", "out.zarr"):
        xr.testing.assert_identical(xr.load_dataset(folder / name), result)
    with xr.open_dataset(folder / "out.nc", decode_cf=False) as raw:
        axes = [dim for dim in raw.indexes if result[dim].notnull().all()]
        assert not [dim for dim in axes if "_FillValue" in raw[dim].attrs]


@pytest.mark.parametrize(("product", "method"), CASES)
def test_products_run_and_reopen_unchanged(product, method, tmp_path):
    mm = product_file(product, method, tmp_path / "in.nc")
    with xr.open_dataset(tmp_path / "in.nc", chunks={}) as opened:
        result = run_on_product(product, method, opened)
    assert all(each.notnull().all() for each in result.values())
    assert_reopens(result, tmp_path)
    if method == "levels":
        plain = gridded(mm, freq=f"{1440 // STEPS_A_DAY.get(product, 24)}min")
        levels = result.return_level
        levels = levels.transpose(..., "lat", "lon") if product == "IMERG" else levels
        assert_allclose(levels, plain.rain.mevd_quantiles([10]), rtol=1e-3)


@pytest.mark.parametrize("method", ["cdf", "quantiles", "ensemble", "recorrelate", "levels"])
def test_the_same_rain_in_any_unit(method):
    steps = {"levels": 2 * 8760, "recorrelate": 400}.get(method, 2)
    mm = storms((steps, 2, 2), 0) if method in BY_RECORD else showers((steps, 4, 4), dtype="f8")
    expected = METHODS[method](gridded(mm))
    for units, scale in UNITS.items():
        result = METHODS[method](gridded(mm * scale, units))
        is_field = method in ("ensemble", "recorrelate")
        assert result.units == (units if is_field else expected.units)
        assert_allclose(result / (scale if is_field else 1), expected, rtol=1e-3, atol=1e-3)


GRIDS = [
    "eobs_iberia_djf",
    "gcm_quebec_360day",
    "gothenburg_radar_5min",
    "radar_brisbane_hourly",
    "radar_germany_daily",
    "radar_germany_hourly",
    "rcm_iberia_djf_historical",
    "rcm_iberia_djf_rcp85",
    "rcm_iberia_rotated_pole",
    "tmpa_oklahoma_3h",
]
REAL_CASES = [
    *((name, method) for name in GRIDS for method in BY_STEP),
    *(
        (name, method)
        for name in ("tmpa_oklahoma_3h", "gauges_germany_daily")
        for method in BY_RECORD
    ),
    ("gothenburg_gauges_1min", "daily"),
    ("gothenburg_radar_5min", "daily"),
    ("eobs_iberia_djf", "recorrelate"),
    ("gcm_quebec_360day", "recorrelate"),
    ("rcm_iberia_rotated_pole", "recorrelate"),
]


def real_part(name, method):
    rain = reference.load(name)
    if name == "gothenburg_gauges_1min":
        return rain.rain.declare(units="mm")
    if method in BY_RECORD:
        return rain
    middle = {dim: slice(n // 2 - 16, n // 2 + 16) for dim, n in rain.sizes.items() if n > 200}
    return rain.isel(middle | {"time": slice(3)})


@reference.needs_reference
@pytest.mark.parametrize(("name", "method"), REAL_CASES)
@pytest.mark.slow
def test_real_files_run_and_reopen_unchanged(name, method, tmp_path):
    result = METHODS[method](real_part(name, method))
    main = max(result.values(), key=lambda each: each.size)
    assert main.min() >= 0
    assert np.isfinite(main.max())
    assert_reopens(result, tmp_path)
