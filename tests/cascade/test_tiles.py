"""The kernels check no bounds, so their work space and their tiling are checked here."""

from unittest import mock

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers.builders import geographic, showers
from xr_raindown._cascade.neighbour import tiles
from xr_raindown._cascade.neighbour.model import parameters_for
from xr_raindown._cascade.neighbour.plan import HALO, N_SOURCES, Plan
from xr_raindown._cascade.neighbour.predictors import FILL_RADIUS
from xr_raindown._cascade.neighbour.surroundings import SURROUNDINGS_RADIUS
from xr_raindown._core.models.storage import builtin_model


def plan_for(factor, shape=(1, 1), **fields):
    fields = {
        "parameters": parameters_for(builtin_model("_cascade.neighbour"), factor, None, None),
        "trace": 0.1,
        "area_shares": np.full((shape[0], factor), factor**-2.0),
    } | fields
    return Plan(factor=factor, shape=shape, **fields)


def sparse_rain(shape, seed, wet_share, dtype="f4"):
    """Showers of very unequal depth, with a few gaps."""
    rng = np.random.default_rng(seed)
    rain = showers(shape, seed, dtype) * (rng.random(shape) < wet_share)
    rain *= 10.0 ** rng.integers(-3, 2, shape)
    rain[rng.random(shape) < 0.05] = np.nan
    return rain


def run_poisoned(coarse, keys, plan, poison):
    """Run tile by tile in work space that is full of `poison`, between fences that must hold."""
    run_tiles, fences = tiles.run_tiles, []

    def fenced(array):
        if isinstance(array, tuple):
            return type(array)(*map(fenced, array))
        flat = np.full(array.size + 512, poison if array.dtype.kind == "f" else 2**30, array.dtype)
        fences.extend((fence, fence.tobytes()) for fence in (flat[:256], flat[-256:]))
        return flat[256:-256].reshape(array.shape)

    def run(start, stop, *arguments):
        *inputs, buffers, out = arguments
        if start == 0:
            out[:] = -1
        for tile in range(start, stop):
            run_tiles(tile, tile + 1, *inputs, fenced(buffers), out)
            assert all(fence.tobytes() == before for fence, before in fences)
            fences.clear()

    with mock.patch.object(tiles, "run_tiles", run):
        return tiles.downscale(coarse, keys, np.ones(len(coarse)), plan)


def test_the_margins_cover_what_each_level_reads():
    one_level = plan_for(2).parameters
    for factor in range(3, 1025):
        n_levels = (factor - 1).bit_length()
        levels = one_level._replace(neighbour_weights=np.zeros(n_levels))
        plan = plan_for(factor, parameters=levels)
        needed = 2
        if factor < 2**n_levels:
            # Only the number of stencils matters here, and solving for them takes time.
            vars(plan)["stencils"] = np.zeros((2 * factor, N_SOURCES))
            for cell in (0, 1):
                first, last = cell * factor // 2 - 2, ((cell + 1) * factor + 1) // 2 + 1
                centres = (2 * np.array([first, last]) + 1) * plan.side / factor
                lowest, highest = np.floor(centres - 0.5) + np.array([-2, 3]) - cell * plan.side
                needed = max(needed, -lowest, highest - plan.side + 1)
        for level, margin in reversed(list(enumerate(plan.margins))):
            assert needed <= 2 * margin <= HALO
            assert margin <= (HALO - SURROUNDINGS_RADIUS) << level
            needed = margin + 2
        assert needed <= HALO - FILL_RADIUS


@settings(max_examples=60)
@given(
    factor=st.integers(2, 40),
    shape=st.tuples(st.integers(1, 9), st.integers(1, 40)),
    origin=st.tuples(st.integers(-99, 99), st.integers(-99, 99)),
    switches=st.tuples(st.booleans(), st.booleans(), st.booleans()),
    tile=st.tuples(st.integers(16, 99), st.integers(32, 200), st.integers(1, 64)),
    wet_share=st.sampled_from([0.05, 0.3, 1]),
    poison=st.sampled_from([np.nan, 3e38, -7.0]),
)
def test_neither_tiling_nor_stale_work_space_changes_a_pixel(
    *, factor, shape, origin, switches, tile, wet_share, poison
):
    periodic, flip_y, flip_x = switches
    plan = plan_for(factor, shape, origin=origin, periodic=periodic, flip_y=flip_y, flip_x=flip_x)
    coarse, keys = sparse_rain((1, *shape), factor, wet_share), np.uint64([[5]])
    whole = tiles.downscale(coarse, keys, np.ones(1), plan)
    names = ["_MAX_TILE_ROWS", "_MAX_TILE_COLUMNS", "_MAX_STRIP_ROWS"]
    limits = dict(zip(names, tile, strict=True))
    with mock.patch.multiple(tiles, **limits):
        assert_array_equal(run_poisoned(coarse, keys, plan, poison), whole)
    means = whole.reshape(1, shape[0], factor, shape[1], factor).mean(axis=(2, 4), dtype="f8")
    assert_allclose(means, coarse, rtol=3e-7)


@settings(max_examples=12)
@given(
    factor=st.sampled_from([3, 5, 7, 9, 15]),
    n_columns=st.sampled_from([24, 25]),
    is_global=st.booleans(),
    cuts=st.tuples(st.integers(1, 18), st.integers(1, 23)),
    wet_share=st.sampled_from([0.03, 0.3]),
    seed=st.integers(0, 99),
)
def test_chunks_change_nothing_at_odd_factors(
    *, factor, n_columns, is_global, cuts, wet_share, seed
):
    lon = (np.arange(n_columns) - 7) * (360 / n_columns if is_global else 1)
    rain = geographic(sparse_rain((2, 19, n_columns), seed, wet_share), 9 - np.arange(19.0), lon)
    lazy = rain.chunk(lat=(cuts[0], 19 - cuts[0]), lon=(cuts[1], n_columns - cuts[1]))
    xr.testing.assert_identical(
        lazy.rain.cascade(factor, seed=seed).compute(), rain.rain.cascade(factor, seed=seed)
    )


@pytest.mark.parametrize("trace", [0.0, 0.1])
@pytest.mark.parametrize("factor", [3, 4, 13])
def test_faint_rain_beside_a_cloudburst_keeps_its_water(factor, trace):
    coarse = (10.0 ** np.random.default_rng(0).uniform(-36, 3, (1, 30, 30))).astype("f4")
    plan = plan_for(factor, (30, 30), trace=trace)
    fine = tiles.downscale(coarse, np.uint64([[1]]), np.ones(1), plan)
    means = fine.reshape(1, 30, factor, 30, factor).mean(axis=(2, 4), dtype="f8")
    assert_allclose(means, coarse, rtol=3e-7)
    assert (fine >= 0).all()
