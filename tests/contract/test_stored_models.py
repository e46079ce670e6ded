"""Models saved by earlier releases open and give the same results."""

from importlib import import_module

import pytest
import xarray as xr

from tests.recipes.stored_models import FOLDER, USES, fitted_models
from xr_raindown._core.models.storage import COMMON_ATTRS
from xr_raindown.cli import main

PATHS = sorted(FOLDER.glob("format-*/*.model.nc"))
each_model = pytest.mark.parametrize("path", PATHS, ids=lambda path: path.name.split(".")[0])


def table_of(path):
    """The module that lists the stored names of this model."""
    kind, method = path.name.split(".")[0].split("-")
    packages = {
        "copula": "_subpixel",
        "error": "_error_ensemble",
        "recorrelation": "_recorrelate",
        "disaggregation": "_disaggregate",
    }
    package = f"_cascade.{method}" if kind == "cascade" else packages.get(kind, f"_{kind}")
    return f"{package}.model"


def beside(path, role):
    other = path.with_name(path.name.replace(".model.", f".{role}."))
    return xr.load_dataset(other) if other.exists() else None


def use(path, model):
    return USES[path.name.split("-")[0]](beside(path, "input"), model).compute()


def assert_as_saved(path, result):
    # Processors differ in the last bits.
    xr.testing.assert_allclose(result, beside(path, "result"), rtol=1e-3, atol=1e-4)


def test_every_kind_is_stored():
    assert {path.name.split("-")[0] for path in PATHS} == set(USES)


@each_model
def test_every_stored_name_is_in_its_models_table(path):
    model, table = xr.load_dataset(path), import_module(f"xr_raindown.{table_of(path)}")
    rows = {row.name: row for row in table.STORED_VARIABLES.values()}
    assert set(model.data_vars) <= set(rows)
    for name, variable in model.data_vars.items():
        assert set(rows[name].dims) <= set(variable.dims)
        assert rows[name].attrs.items() <= variable.attrs.items()
    assert set(model.attrs) <= {*COMMON_ATTRS, *table.STORED_ATTRS.values()}


@pytest.mark.slow
def test_a_new_fit_has_every_name_of_the_stored_one():
    for name, model, _ in fitted_models():
        stored = xr.load_dataset(FOLDER / "format-1" / f"{name}.model.nc")
        assert {key: model[key].dims for key in stored.variables} == {
            key: variable.dims for key, variable in stored.variables.items()
        }
        assert set(stored.attrs) <= set(model.attrs)


@each_model
def test_our_earlier_output_is_given_again_from_netcdf_and_zarr(path, tmp_path):
    model = xr.load_dataset(path)
    assert_as_saved(path, use(path, model))
    model.drop_encoding().to_zarr(tmp_path / "model.zarr", zarr_format=2)
    assert_as_saved(path, use(path, xr.open_zarr(tmp_path / "model.zarr")))


@each_model
def test_a_newer_or_foreign_model_is_refused(path):
    model = xr.load_dataset(path)
    with pytest.raises(ValueError, match="Upgrade"):
        use(path, model.assign_attrs(raindown_format=99))
    with pytest.raises(ValueError, match="is a weather model"):
        use(path, model.assign_attrs(raindown_model="weather"))


@each_model
def test_a_lost_variable_is_refused_or_was_not_needed(path):
    model = xr.load_dataset(path)
    refusals = []
    for name in model.data_vars:
        try:
            result = use(path, model.drop_vars(name))
        except ValueError as error:
            refusals.append(str(error))
        else:
            expected = beside(path, "result").drop_vars(name, errors="ignore")
            xr.testing.assert_allclose(result, expected, rtol=1e-3, atol=1e-4)
    assert refusals
    assert all("incomplete" in refusal for refusal in refusals)


@pytest.mark.parametrize("engine", ["netcdf4", "scipy"])
@pytest.mark.parametrize("share", [0.1, 0.98])
def test_a_truncated_file_is_refused(engine, share, tmp_path, capsys):
    source, cut = FOLDER / "format-1" / "cascade-neighbour", tmp_path / "cut.nc"
    xr.load_dataset(f"{source}.model.nc").drop_encoding().to_netcdf(cut, engine=engine)
    cut.write_bytes(cut.read_bytes()[: int(share * cut.stat().st_size)])
    files = [f"{source}.input.nc", str(tmp_path / "out.nc"), "--model", str(cut)]
    assert main(["downscale", *files, "--factor", "8"]) == 1
    assert "Check that it is whole" in capsys.readouterr().err


@pytest.mark.parametrize("lost", ["N", "sample_size"])
def test_a_return_level_fit_that_lost_some_years_gives_no_level(lost):
    path = next(path for path in PATHS if path.name.startswith("mevd-smev"))
    model = xr.load_dataset(path)
    model[lost][0] = float("nan")
    assert use(path, model).return_level.isnull().all()


@pytest.mark.parametrize(
    ("name", "lost"),
    [
        ("cascade-neighbour", "level_persistence"),
        ("cascade-kang_ramirez", "beta"),
        ("recorrelation-matrix", "model_table"),
    ],
)
def test_a_zarr_store_that_lost_a_chunk_is_refused(name, lost, tmp_path):
    path, store = FOLDER / "format-1" / f"{name}.model.nc", tmp_path / "model.zarr"
    xr.load_dataset(path).drop_encoding().to_zarr(store, zarr_format=2)
    next((store / lost).glob("0*")).unlink()
    with pytest.raises(ValueError, match=f"'{lost}' has lost values"):
        use(path, xr.open_zarr(store))
