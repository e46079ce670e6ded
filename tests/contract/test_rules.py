"""The seven rules that every method obeys."""

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xr_raindown
from tests import builders
from tests.contract import strategies
from tests.contract.methods import METHODS


def methods(test=lambda method: True):
    return pytest.mark.parametrize("method", list(filter(test, METHODS)), ids=lambda m: m.name)


def refuse_to_compute(*_, **__):
    raise AssertionError("something was computed")


def total_water(dataset, units):
    """Depth times area, summed, from the bounds alone."""
    rain = dataset.pr.astype(float)
    for dim in rain.dims[1:]:
        bounds = dataset[dataset[dim].attrs["bounds"]]
        if dim in ("lat", "rlat"):
            bounds = np.sin(np.deg2rad(bounds))
        rain = rain * abs(bounds.diff("bnds").squeeze("bnds"))
    hours = (dataset.time[1] - dataset.time[0]) / np.timedelta64(1, "h")
    return float(rain.sum() * (hours if units in ("mm/h", "kg m-2 s-1") else 1))


@methods(lambda method: method.restore)
@given(rain=strategies.rain(), as_array=st.booleans())
def test_1_coarsening_undoes_downscaling(method, rain, as_array):
    back = method.restore(method.run(rain.pr if as_array else rain))
    back = back if as_array else back.pr
    np.testing.assert_allclose(back, rain.pr, rtol=1e-6 if rain.pr.dtype == "f4" else 1e-11)
    for dim in rain.pr.dims:
        np.testing.assert_array_equal(back[dim], rain[dim])
    xr.testing.assert_allclose(back.coords.to_dataset(), rain.pr.coords.to_dataset(), rtol=1e-6)


@methods(lambda method: method.gives_rain)
@given(rain=strategies.rain(gaps=False))
def test_1_total_water_is_kept(method, rain):
    rain = xr.concat([rain.pr, rain.pr], "time").to_dataset()
    rain = rain.assign_coords(time=builders.times(rain.sizes["time"]))
    fine = rain.rain.cascade(2, seed=0)  # which has bounds
    units = rain.pr.attrs["units"]
    assert total_water(method.run(fine), units) == pytest.approx(total_water(fine, units), rel=1e-6)


@methods()
@given(rain=strategies.rain())
def test_2_missing_stays_missing_and_dry_stays_dry(method, rain):
    result, values = method.run(rain).pr.values, rain.pr.values
    np.testing.assert_array_equal(np.isnan(result), method.reach(np.isnan(values)))
    assert (result[~method.reach(values != 0)] == 0).all()
    assert not (result < 0).any()
    assert not np.isinf(result).any()


@methods(lambda method: method.local)
@given(rain=strategies.rain(gaps=False))
def test_2_a_gap_changes_no_other_cell(method, rain):
    holed = rain.copy(deep=True)
    holed.pr.values[0, 1, 1] = np.nan
    untouched = ~method.reach(np.isnan(holed.pr.values))
    np.testing.assert_array_equal(
        method.run(holed).pr.values[untouched], method.run(rain).pr.values[untouched]
    )


@methods()
@given(rain=strategies.rain(), data=st.data())
def test_3_and_4_lazy_input_gives_the_same_result_lazily(method, rain, data):
    chunked = rain.chunk(data.draw(strategies.chunks(rain.sizes)))
    limit = data.draw(st.sampled_from(["4KiB", "128MiB"]))
    with dask.config.set({"scheduler": refuse_to_compute, "array.chunk-size": limit}):
        lazy = method.run(chunked)
    assert lazy.pr.chunks is not None
    scheduler = data.draw(st.sampled_from(["synchronous", "threads"]))
    xr.testing.assert_identical(lazy.compute(scheduler=scheduler), method.run(rain))


@methods(lambda method: method.draw)
@given(members=st.integers(1, 40), steps=st.integers(1, 30))
def test_3_chunks_are_sized_by_the_output(method, members, steps):
    rain = builders.gridded(np.ones((steps, 200, 300), "f4")).chunk()
    with dask.config.set({"array.chunk-size": "1MiB"}):
        lazy = method.draw(rain, members, 0)
    assert 2**17 < np.prod(lazy.data.chunksize) * 4 <= 2**20


@methods()
@given(rain=strategies.rain(), data=st.data())
def test_4_and_5_dimension_order_is_kept_and_changes_nothing(method, rain, data):
    order = data.draw(st.permutations(rain.pr.dims))
    result = method.run(rain.pr.transpose(*order))
    assert result.dims == tuple(order)
    xr.testing.assert_identical(result.transpose(*rain.pr.dims), method.run(rain.pr))


@methods(lambda method: method.draw)
@given(rain=strategies.rain(), seed=st.integers(0, 2**63 - 1))
def test_4_members_and_steps_alone_equal_those_of_the_whole(method, rain, seed):
    rain = rain.rain.declare(interval="1h")
    whole = method.draw(rain, 3, seed).pr
    assert whole.dims == ("realization", *rain.pr.dims)
    np.testing.assert_array_equal(method.draw(rain, 2, seed).pr, whole[:2])
    np.testing.assert_array_equal(method.draw(rain, None, seed).pr, whole[0])
    np.testing.assert_array_equal(
        method.draw(rain.isel(time=slice(1, None)), 3, seed).pr, whole[:, 1:]
    )
    np.testing.assert_array_equal(method.draw(rain.isel(time=1), 3, seed).pr, whole[:, 1])


@methods(lambda method: method.draw)
@given(seed=st.integers(0, 1000))
def test_4_members_times_scenarios_and_seeds_share_no_noise(method, seed):
    same = builders.gridded(np.full((2, 24, 24), 5.0)).expand_dims(scenario=["low", "high"])
    same = same.assign_coords(time=builders.times(2, "YS")).rain.declare(interval="1h")
    fields = np.stack([method.draw(same, 2, seed + step) for step in (0, 1)]).reshape(16, -1)
    assert np.abs(np.corrcoef(fields) - np.eye(16)).max() < 0.15


@methods(lambda method: method.draw)
def test_4_a_drawn_seed_is_recorded(method):
    rain = builders.gridded(builders.showers((2, 4, 4)))
    first, second = method.draw(rain, 2, None), method.draw(rain, 2, None)
    assert not first.equals(second)
    xr.testing.assert_identical(method.draw(rain, 2, first.attrs["raindown_seed"]), first)


@methods()
@given(rain=strategies.rain())
def test_5_metadata_stays_true(method, rain):
    rain = rain.assign(note=("remark", [1, 2])).assign_attrs(history="made", title="kept")
    rain.pr.attrs.update(long_name="rain", valid_max=10, cell_measures="area: areacella")
    rain.pr.encoding.update(dtype="int16", scale_factor=0.01, chunksizes=(1, 2, 2))
    before = rain.copy(deep=True)
    result = method.run(rain)

    xr.testing.assert_identical(rain, before)
    assert rain.pr.encoding == before.pr.encoding
    xr.testing.assert_identical(result.note, rain.note)
    assert result.attrs["title"] == "kept"
    assert result.attrs["history"].splitlines()[0] == "made"
    assert len(result.attrs["history"].splitlines()) == 2
    assert result.pr.dtype == rain.pr.dtype
    assert result.time.dt.calendar == rain.time.dt.calendar
    for key in ("units", "long_name", "grid_mapping"):
        assert result.pr.attrs.get(key) == rain.pr.attrs.get(key)
    assert not {"dtype", "scale_factor", "chunksizes"} & set(result.pr.encoding)
    assert not {"valid_max", "cell_measures"} & set(result.pr.attrs)
    for dataset in (result, method.run(rain.pr).to_dataset()):
        for variable in dataset.variables.values():
            for key in ("bounds", "grid_mapping", "ancillary_variables"):
                assert set(variable.attrs.get(key, "").split()) <= set(dataset.variables)


@methods()
@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf", "zarr"])
@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_5_results_reopen_unchanged(method, engine, calendar, tmp_path):
    rain = builders.cordex(builders.showers((4, 4, 6)))
    result = method.run(rain.assign_coords(time=builders.times(4, calendar=calendar)))
    path = tmp_path / "result"
    result.to_zarr(path) if engine == "zarr" else result.to_netcdf(path, engine=engine)
    xr.testing.assert_identical(
        xr.load_dataset(path, engine=engine).set_coords(result.coords), result
    )


@methods()
@given(rain=strategies.rain(), position=st.integers(0, 3))
def test_6_other_dimensions_broadcast(method, rain, position):
    stacked = xr.concat([rain.pr, rain.pr.copy(data=2 * rain.pr.values)], "model")
    dims = list(rain.pr.dims)
    dims.insert(position, "model")
    stacked = stacked.assign_coords(model=["a", "b"]).transpose(*dims)
    result = method.run(stacked)
    assert result.dims == tuple(dims)
    for label in "ab":
        xr.testing.assert_identical(result.sel(model=label), method.run(stacked.sel(model=label)))


@methods(lambda method: method.name != "declare")
@given(
    rain=strategies.rain(),
    code=st.sampled_from([-1, -3, -9999, 1e20, 9.97e36, np.inf, -np.inf]),
    lazy=st.booleans(),
)
def test_7_an_undeclared_code_is_named_with_its_cure(method, rain, code, lazy):
    rain.pr.values[-1, -1, -1] = code
    rain = rain.chunk(time=1) if lazy else rain
    with pytest.raises(ValueError, match=r"declare\(missing=\[") as error:
        method.run(rain).compute()
    assert f"value {code:g}," in str(error.value)
    assert method.run(rain.rain.declare(missing=code)).pr[-1, -1, -1].isnull()


@methods()
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rain: rain.assign(pr=rain.pr.assign_attrs(units="K")), r"'K'.*units="),
        (lambda rain: rain.assign(precip=rain.pr), r"\['pr', 'precip'\].*declare\(variable="),
        (lambda rain: rain.isel(time=[0, 1, 1, 2]), "2001-01-01 01:00:00 is repeated"),
    ],
)
def test_7_bad_metadata_is_refused_at_the_call(method, spoil, message):
    rain = spoil(builders.gridded(np.ones((4, 4, 4))).to_dataset()).chunk()
    with dask.config.set(scheduler=refuse_to_compute), pytest.raises(ValueError, match=message):
        method.run(rain)


def test_every_function_is_a_method_with_the_same_arguments():
    import inspect

    for name, method in vars(xr_raindown.RainAccessor).items():
        if not name.startswith("_"):
            ours, theirs = (inspect.signature(f) for f in (method, getattr(xr_raindown, name)))
            assert list(ours.parameters.values())[1:] == list(theirs.parameters.values())[1:]
            assert "Examples" in method.__doc__
