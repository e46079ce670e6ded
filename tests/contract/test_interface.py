"""The rules on metadata, dimensions and errors that every method obeys, and their signatures."""

import inspect

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xr_raindown
from tests.contract import strategies
from tests.contract.methods import assert_order_is_kept, methods
from tests.helpers import builders
from tests.helpers.builders import refuse_to_compute


@methods()
@given(data=st.data())
def test_5_metadata_stays_true(method, data):
    rain = data.draw(method.rain())
    rain = rain.assign(note=("remark", [1, 2])).assign_attrs(history="made", title="kept")
    rain.pr.attrs.update(long_name="rain", valid_max=10**8, cell_measures="area: areacella")
    rain.pr.encoding.update(dtype="int16", scale_factor=0.01, chunksizes=(1, 2, 2))
    before = rain.copy(deep=True)
    result = method.run(rain)

    xr.testing.assert_identical(rain, before)
    assert rain.pr.encoding == before.pr.encoding
    xr.testing.assert_identical(result.note, rain.note)
    assert result.attrs["title"] == "kept"
    assert result.attrs["history"].splitlines()[0] == "made"
    assert len(result.attrs["history"].splitlines()) == 2
    output = result[method.output]
    if method.gives_rain:
        assert (output.dtype, output.units, output.long_name) == (
            rain.pr.dtype,
            rain.pr.units,
            "rain",
        )
        assert result.time.dt.calendar == rain.time.dt.calendar
    assert output.attrs.get("grid_mapping") == rain.pr.attrs.get("grid_mapping")
    assert not {"dtype", "scale_factor", "chunksizes"} & set(output.encoding)
    assert not {"valid_max", "cell_measures"} & set(output.attrs)
    for dataset in (result, method.run(rain.pr).to_dataset()):
        for variable in dataset.variables.values():
            for key in ("bounds", "grid_mapping", "ancillary_variables"):
                assert set(variable.attrs.get(key, "").split()) <= set(dataset.variables)


@methods()
@pytest.mark.parametrize(
    "engine", ["netcdf4", pytest.param("h5netcdf", marks=pytest.mark.slow), "zarr"]
)
@settings(max_examples=4)
@given(data=st.data())
def test_5_results_reopen_unchanged(method, engine, tmp_path_factory, data):
    result = method.run(data.draw(method.rain()))
    path = tmp_path_factory.mktemp("results") / "result"
    result.to_zarr(path) if engine == "zarr" else result.to_netcdf(path, engine=engine)
    xr.testing.assert_identical(
        xr.load_dataset(path, engine=engine).set_coords(result.coords), result
    )


@methods()
@given(data=st.data(), position=st.integers(0, 3))
def test_6_other_dimensions_broadcast(method, data, position):
    rain = data.draw(method.rain())
    stacked = xr.concat([rain.pr, rain.pr.copy(data=2 * rain.pr.values)], "model")
    dims = list(rain.pr.dims)
    dims.insert(position, "model")
    stacked = stacked.assign_coords(model=["a", "b"]).transpose(*dims)
    result = method.run(stacked)
    assert_order_is_kept(result, dims)
    for label in "ab":
        xr.testing.assert_identical(result.sel(model=label), method.run(stacked.sel(model=label)))


@methods(lambda method: method.name != "declare")
@given(
    data=st.data(),
    code=st.sampled_from([-1, -3, -9999, 1e20, 9.97e36, np.inf, -np.inf]),
    lazy=st.booleans(),
)
def test_7_an_undeclared_code_is_named_with_its_cure(method, data, code, lazy):
    rain = data.draw(method.rain())
    rain.pr.values[1, -1, -1] = code
    with_gap = rain.assign(pr=rain.pr.where(rain.pr != rain.pr.values[1, -1, -1]))
    rain = strategies.chunked(rain, {"time": rain.sizes["time"] // 2}) if lazy else rain
    with pytest.raises(ValueError, match=r"declare\(missing=\[") as error:
        method.run(rain).compute()
    assert f"value {code:g}," in str(error.value)
    cured = method.run(rain.rain.declare(missing=code))
    xr.testing.assert_equal(cured[method.output], method.run(with_gap)[method.output])


@methods()
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rain: rain.assign(pr=rain.pr.assign_attrs(units="K")), r"'K'.*units="),
        (lambda rain: rain.assign(precip=rain.pr), r"\['pr', 'precip'\].*declare\(variable="),
        (lambda rain: rain.isel(time=[1, *range(40)]), "2001-01-01 01:00:00 is repeated"),
    ],
)
def test_7_bad_metadata_is_refused_at_the_call(method, spoil, message):
    rain = spoil(builders.gridded(np.ones((40, 4, 4))).to_dataset()).chunk()
    with dask.config.set(scheduler=refuse_to_compute), pytest.raises(ValueError, match=message):
        method.run(rain)


METHOD_NAMES = [name for name in vars(xr_raindown.RainAccessor) if not name.startswith("_")]


def test_every_function_of_rain_is_a_method():
    functions = {name: getattr(xr_raindown, name) for name in xr_raindown.__all__}
    of_rain = [
        name
        for name, function in functions.items()
        if inspect.isfunction(function) and "rain" in inspect.signature(function).parameters
    ]
    assert sorted(of_rain) == sorted(METHOD_NAMES)


@pytest.mark.parametrize("name", METHOD_NAMES)
def test_a_method_has_its_functions_arguments_and_forwards_each(name, monkeypatch):
    method, function = getattr(xr_raindown.RainAccessor, name), getattr(xr_raindown, name)
    signature = inspect.signature(function)
    parameters = list(signature.parameters.values())[1:]
    assert list(inspect.signature(method).parameters.values())[1:] == parameters
    assert "Examples" in method.__doc__

    def spy(*args, **kwargs):
        return signature.bind(*args, **kwargs).arguments

    monkeypatch.setattr(xr_raindown.accessor, name, spy)
    rain, given = builders.series([1.0]), {each.name: object() for each in parameters}
    received = getattr(rain.rain, name)(**given)
    assert received.pop("rain") is rain
    assert received == given


def test_arguments_of_one_name_agree_across_functions():
    modules = (xr_raindown, xr_raindown.verify, xr_raindown.plot)
    functions = [getattr(module, name) for module in modules for name in module.__all__]
    named = [
        parameter
        for function in filter(inspect.isfunction, functions)
        for parameter in inspect.signature(function).parameters.values()
    ]
    shared = {"ax", "confidence", "members", "method", "model", "resamples", "seed", "threshold"}
    assert {each.kind for each in named if each.name in shared} == {inspect.Parameter.KEYWORD_ONLY}
    assert {each.annotation for each in named if each.name == "seed"} == {int | None}
