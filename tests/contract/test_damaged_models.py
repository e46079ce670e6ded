"""A saved model that has lost a chunk gives no wrong number, and an edited one still works."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tests.recipes.stored_models import FOLDER, USES, fitted_models
from xr_raindown import samples

NAMES = sorted(path.name.split(".")[0] for path in FOLDER.glob("format-1/*.model.nc"))


def stored(name):
    rain = FOLDER / "format-1" / f"{name}.input.nc"
    model = xr.load_dataset(FOLDER / "format-1" / f"{name}.model.nc")
    return model, xr.load_dataset(rain) if rain.exists() else None


@cache
def new_models():
    models = {name: (model, rain) for name, model, rain in fitted_models()}
    storm = samples.storm(size=64)
    turned = storm.rain.fit_copula(8, method="van_den_berg", family="clayton", rotation=180)
    return models | {
        "copula-turned": (turned, storm.rain.coarsen_mass(8)),
        "mevd-gev": (samples.record(years=8).rain.fit_mevd(method="gev"), None),
    }


def losses(model):
    """Yield the model as Zarr reads it with one chunk lost: zeros, or NaN for floats."""
    for name, variable in model.variables.items():
        if variable.dtype.kind not in "fi":
            continue
        halves = [(..., *[slice(None)] * variable.ndim)]
        for axis, size in enumerate(variable.shape):
            if size > 1:
                before = [slice(None)] * axis
                halves += [(*before, slice(size // 2)), (*before, slice(size // 2, None))]
        for half in halves:
            values = variable.values.copy()
            values[half] = np.nan if variable.dtype.kind == "f" else 0
            yield name, model.assign({name: (variable.dims, values, variable.attrs)})


def assert_no_loss_is_silent(kind, model, rain):
    def main_results(model):
        result = USES[kind](rain, model)
        floats = [each for each in result.data_vars.values() if each.dtype.kind == "f"]
        return np.concatenate([each.values.ravel() for each in floats])

    expected, silent, refusals = main_results(model), set(), 0
    for name, damaged in losses(model):
        try:
            found = main_results(damaged)
        except ValueError:
            refusals += 1
            continue
        # A fit of return levels may be lazy, so a damaged cell is missing and the map goes on.
        same = (found == expected) | (np.isnan(found) & (np.isnan(expected) | (kind == "mevd")))
        if not same.all():
            silent.add(name)
    assert silent == set()
    assert refusals


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_no_loss_from_a_released_model_is_silent(name):
    assert_no_loss_is_silent(name.split("-")[0], *stored(name))


@pytest.mark.slow
@pytest.mark.parametrize("name", [*NAMES, "copula-turned", "mevd-gev"])
def test_no_loss_from_a_new_model_is_silent(name):
    assert_no_loss_is_silent(name.split("-")[0], *new_models()[name])


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("lost", ["observed_wet_days", "cell", "stand_ins", "model_table"])
def test_a_store_that_lost_a_chunk_is_refused(lost, zarr_format, tmp_path):
    model, rain = stored("recorrelation-matrix")
    model = model.drop_encoding().drop_vars("group")
    model.to_zarr(tmp_path / "model", zarr_format=zarr_format, consolidated=False)
    for path in (tmp_path / "model" / lost).rglob("[0-9]*"):
        if path.is_file():
            path.unlink()
    damaged = xr.open_zarr(tmp_path / "model", consolidated=False).assign_coords(group=["all"])
    with pytest.raises(ValueError, match=f"'{lost}' has lost values"):
        rain.rain.recorrelate(model=damaged)


@pytest.mark.parametrize("name", NAMES)
def test_a_lost_attribute_is_refused_or_does_not_crash(name):
    model, rain = stored(name)
    refused = set()
    for key in model.attrs:
        attrs = {other: value for other, value in model.attrs.items() if other != key}
        try:
            USES[name.split("-")[0]](rain, model.drop_attrs(deep=False).assign_attrs(attrs))
        except ValueError:
            refused.add(key)
    assert refused >= {"method", "threshold", "scale", "grouping"} & set(model.attrs)


@pytest.fixture(scope="module")
def climate():
    control, observed = (
        samples.climate(name, years=2, size=3).pr for name in ("control", "observed")
    )
    return control, control.rain.fit_recorrelation(observed, group="season", ridge=0.01, updates=1)


def test_a_recorrelation_may_be_selected_from_and_edited(climate):
    rain, model = climate
    whole, summer = rain.rain.recorrelate(model=model), rain.time.dt.season == "JJA"
    assert_array_equal(rain[summer].rain.recorrelate(model=model.sel(group=["JJA"])), whole[summer])
    assert_array_equal(rain.rain.recorrelate(model=model.sortby("y", ascending=False)), whole)
    wetter = model.assign(observed_table=model.observed_table * 2)
    assert_allclose(rain.rain.recorrelate(model=wetter), 2 * whole, rtol=1e-6)
    part = rain[..., 1:].rain.recorrelate(model=model.isel(x=slice(1, None)))
    assert_allclose(part.mean("time"), whole[..., 1:].mean("time"), rtol=0.05)


@pytest.mark.parametrize("method", ["mevd", "smev", "gev"])
def test_a_return_level_fit_may_be_selected_from(method):
    fit = samples.record(years=8).rain.fit_mevd(method=method)
    whole = fit.rain.mevd_quantiles(10).return_level
    assert_array_equal(fit.isel(x=[2, 0]).rain.mevd_quantiles(10).return_level, whole[..., [2, 0]])
    later = fit.isel(year=slice(3, None)).rain.mevd_quantiles(10).return_level
    assert_allclose(later, whole, rtol=0.4)


def test_return_level_fits_may_be_joined_along_their_years():
    rain = samples.record(years=8)
    halves = [rain.sel(time=years) for years in (slice("2004"), slice("2005", None))]
    joined = xr.concat([half.rain.fit_mevd() for half in halves], "year", data_vars="all")
    joined = joined.assign(flag=joined.flag.max("year"), n_years=joined.n_years.max("year"))
    expected = rain.rain.mevd_quantiles(10).return_level
    assert_allclose(joined.rain.mevd_quantiles(10).return_level, expected, rtol=0.01)
