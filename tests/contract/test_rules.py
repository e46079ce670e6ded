"""The rules on values that every method obeys: water, gaps, laziness and seeds."""

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.contract import strategies
from tests.contract.methods import assert_order_is_kept, methods
from tests.helpers import builders
from tests.helpers.builders import refuse_to_compute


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


def evenly_spaced(time, count):
    """`count` stamps with the start and the step of these."""
    first, second = time.values[:2]
    return np.array([first + number * (second - first) for number in range(count)])


@methods(lambda method: method.restore)
@given(rain=strategies.rain(), as_array=st.booleans())
def test_1_coarsening_undoes_downscaling(method, rain, as_array):
    back = method.restore(method.run(rain.pr if as_array else rain))
    back = back if as_array else back.pr
    np.testing.assert_allclose(back, rain.pr, rtol=1e-6 if rain.pr.dtype == "f4" else 1e-11)
    for dim in rain.pr.dims:
        np.testing.assert_array_equal(back[dim], rain[dim])
    xr.testing.assert_allclose(back.coords.to_dataset(), rain.pr.coords.to_dataset(), rtol=1e-6)


@methods(lambda method: method.gives_rain and method.conserves)
@given(rain=strategies.rain(gaps=False))
def test_1_total_water_is_kept(method, rain):
    rain = xr.concat([rain.pr, rain.pr], "time").to_dataset()
    rain = rain.assign_coords(time=builders.times(rain.sizes["time"]))
    fine = rain.rain.cascade(2, seed=0)  # which has bounds
    units = rain.pr.attrs["units"]
    assert total_water(method.run(fine), units) == pytest.approx(total_water(fine, units), rel=1e-6)


@methods()
@given(data=st.data())
def test_2_missing_stays_missing(method, data):
    rain = data.draw(method.rain())
    result = method.run(rain)[method.output].values
    np.testing.assert_array_equal(np.isnan(result), method.reach(np.isnan(rain.pr.values)))
    assert not (result < 0).any()
    assert not (method.gives_rain and np.isinf(result).any())


@methods(lambda method: method.makes_missed_rain)
def test_2_missed_rain_is_made_in_some_dry_cells_and_the_rest_are_exactly_dry(method):
    result = method.run(builders.gridded(np.zeros((20, 16, 16)))).values
    assert 0 < (result > 0).mean() < 0.5
    assert (result >= 0).all()


@methods(lambda method: method.gives_rain and not method.makes_missed_rain)
# The two added steps are all that a sea cell has, which is rightly too few to keep a change.
@pytest.mark.filterwarnings("ignore:Some sites have under 20 values")
@given(data=st.data())
def test_2_dry_stays_dry(method, data):
    rain = data.draw(method.rain())
    # Two dry steps, with a corner free of gaps, give every method dry cells to keep.
    rain = xr.concat([rain.pr[:2].copy(data=0 * rain.pr.values[:2]), rain.pr], "time").to_dataset()
    rain = rain.assign_coords(time=evenly_spaced(rain.time[2:], rain.sizes["time"]))
    values = rain.pr.values
    values[:2, :2, :2] = 0
    result = method.run(rain).pr.values
    if method.keeps_dry_cells:
        dry = ~method.reach(values != 0)
    else:
        dry = (values == 0) & (np.nan_to_num(values) == 0).all((1, 2), keepdims=True)
        dry &= ~np.isnan(result)
    assert dry.any()
    assert (result[dry] == 0).all()


@methods(lambda method: method.local)
@given(data=st.data())
def test_2_a_gap_changes_no_other_cell(method, data):
    rain = data.draw(method.rain(gaps=False))
    holed = rain.copy(deep=True)
    holed.pr.values[0 if method.gives_rain else slice(None), 1, 1] = np.nan
    untouched = ~method.reach(np.isnan(holed.pr.values))
    with_gap, without = (method.run(each)[method.output].values for each in (holed, rain))
    np.testing.assert_array_equal(with_gap[untouched], without[untouched])


@methods()
@given(data=st.data())
def test_3_and_4_lazy_input_gives_the_same_result_lazily(method, data):
    rain = data.draw(method.rain())
    chunked = strategies.chunked(rain, data.draw(strategies.chunks(rain.sizes)))
    limit = data.draw(st.sampled_from([max(4096, rain.pr.nbytes // 8), "128MiB"]))
    with dask.config.set({"scheduler": refuse_to_compute, "array.chunk-size": limit}):
        lazy = method.run(chunked)
    assert lazy[method.output].chunks is not None
    scheduler = data.draw(st.sampled_from(["synchronous", "threads"]))
    xr.testing.assert_identical(lazy.compute(scheduler=scheduler), method.run(rain))


@methods(lambda method: method.draw)
@given(members=st.integers(1, 40), steps=st.integers(1, 30))
def test_3_chunks_are_sized_by_the_output(method, members, steps):
    rain = builders.gridded(np.ones((steps, 200, 300), "f4")).rain.declare(interval="1h").chunk()
    with dask.config.set({"array.chunk-size": "1MiB"}):
        lazy = method.draw(rain, members, 0)
    assert 2**17 < np.prod(lazy.data.chunksize) * 4 <= 2**20


@methods()
@given(data=st.data())
def test_4_and_5_dimension_order_is_kept_and_changes_nothing(method, data):
    rain = data.draw(method.rain()).pr
    order = data.draw(st.permutations(rain.dims))
    result, expected = method.run(rain.transpose(*order)), method.run(rain)
    assert result.name == method.output
    assert not any(str(name).startswith("_") for name in (*result.coords, *result.dims))
    assert_order_is_kept(result, order)
    xr.testing.assert_identical(result.transpose(*expected.dims), expected)


@methods(lambda method: method.draw)
@given(rain=strategies.rain(), seed=st.integers(0, 2**63 - 1))
def test_4_members_alone_equal_those_of_the_whole(method, rain, seed):
    rain = rain.rain.declare(interval="1h")
    whole = method.draw(rain, 3, seed).pr
    assert whole.dims == ("realization", *rain.pr.dims)
    np.testing.assert_array_equal(method.draw(rain, 2, seed).pr, whole[:2])
    np.testing.assert_array_equal(method.draw(rain, None, seed).pr, whole[0])


@methods(lambda method: method.draw and not method.reads_other_steps)
@given(rain=strategies.rain(), seed=st.integers(0, 2**63 - 1))
def test_4_steps_alone_equal_those_of_the_whole(method, rain, seed):
    rain = rain.rain.declare(interval="1h")
    whole = method.draw(rain, 3, seed).pr
    np.testing.assert_array_equal(
        method.draw(rain.isel(time=slice(1, None)), 3, seed).pr, whole[:, 1:]
    )
    np.testing.assert_array_equal(method.draw(rain.isel(time=1), 3, seed).pr, whole[:, 1])


@methods(lambda method: method.draw and not method.reads_other_steps)
@given(seed=st.integers(0, 1000))
def test_4_members_times_scenarios_and_seeds_share_no_noise(method, seed):
    same = builders.gridded(np.full((2, 48, 48), 5.0)).expand_dims(scenario=["low", "high"])
    same = same.assign_coords(time=builders.times(2, "YS")).rain.declare(interval="1h")
    fields = np.stack([method.draw(same, 2, seed + step) for step in (0, 1)]).reshape(16, -1)
    assert np.abs(np.corrcoef(fields) - np.eye(16)).max() < 0.15


@methods(lambda method: method.draw)
def test_4_a_drawn_seed_is_recorded(method):
    rain = builders.gridded(builders.showers((2, 4, 4)))
    first, second = method.draw(rain, 2, None), method.draw(rain, 2, None)
    assert not first.equals(second)
    xr.testing.assert_identical(method.draw(rain, 2, first.attrs["raindown_seed"]), first)
