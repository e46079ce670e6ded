"""The compiled pieces of the cascade, against plain NumPy and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, optimize, stats

from tests.cascade.test_tiles import plan_for
from tests.helpers.builders import showers
from xr_raindown._cascade.neighbour.cutoffs import (
    CUTOFF,
    MAX_SMALL_FACTOR,
    MAX_WET,
    WET_SHARE,
    find_cutoffs,
)
from xr_raindown._cascade.neighbour.energy_score import score_and_gradient
from xr_raindown._cascade.neighbour.noise import WHITE_ROWS, derive_row_keys, draw_row
from xr_raindown._cascade.neighbour.parameters import (
    NOISE_OFFSETS,
    OFFSETS,
    Parameters,
    stack_levels,
    symmetrised,
)
from xr_raindown._cascade.neighbour.plan import Plan
from xr_raindown._cascade.neighbour.resampling import locate_sources, remap_to_parents
from xr_raindown._cascade.neighbour.surroundings import kinds_of_rain
from xr_raindown._cascade.neighbour.tiles import downscale
from xr_raindown._cascade.neighbour.training_examples import draw_examples
from xr_raindown._core.numerics.jit import kernel
from xr_raindown._core.numerics.simd import LANES


@kernel
def _draw_rows(keys, lag_weights, first_row, columns, row_keys, white):
    for row in range(len(white)):
        derive_row_keys(keys, 0, first_row + row, row_keys)
        draw_row(row_keys, lag_weights, columns, 64, white[row], 0)


def white_noise(key, first_row, first_column, rows):
    """The first level's draws as (detail, row, 64 columns)."""
    white = np.zeros((rows, WHITE_ROWS, 64), "f4")
    columns = (first_column + np.arange(64)[None]).astype("u4")
    _draw_rows(
        np.uint64([key]), np.ones(1, "f4"), first_row, columns, np.empty((1, 2), "u8"), white
    )
    return white[:, ::4].swapaxes(0, 1).astype(float)


@kernel
def _find_cutoffs(band, cells, shares, trace, table, pixels):
    find_cutoffs(band, cells, shares, trace, table, pixels)


@kernel
def _remap(root, corner, first, shape, side, factor, stencils, work, parents):
    sources, square, slab = work
    for axis in range(2):
        locate_sources(first[axis], shape[axis], side, factor, sources[axis])
    remap_to_parents(root, corner, shape, sources, stencils, square, slab, parents)


def remap(depth, plan, corner, first, shape):
    """The depths of `shape` parents from the index `first` on. `depth` starts at `corner`."""
    root = np.pad(np.sqrt(depth).astype("f4"), (0, LANES), constant_values=np.nan)
    size = max(root.shape)
    square, slab, parents = (
        np.full(each, np.nan, "f4") for each in ((2 * LANES, LANES), (size, LANES), (size, size))
    )
    work = (np.zeros((2, size, 2), "i8"), square, slab)
    _remap(root, corner, first, shape, plan.side, plan.factor, plan.stencils, work, parents)
    return parents[: shape[0], : shape[1]] ** 2


def random_level(rng):
    return Parameters(
        neighbour_weights=rng.normal(0, 0.03, (3, 3, 12)),
        noise_filter=rng.normal(0, 0.2, (3, 3, 5)),
        noise_size=np.array([-3, 0.2, -0.1, 0.7, 1]),
        noise_shape=np.array([0.7, 0.3, 0.2]),
        roughness_floors=np.zeros(2),
        kind_slopes=np.array([1.5, -0.6, 0.4]),
    )


def kind_of_rain(depth):
    """Peakedness, contrast and wetness, each less its usual value."""
    depth = depth.astype(float)
    root = np.pad(np.sqrt(depth), 1, constant_values=np.nan)
    pairs = [(root[1:-1, 2:], root[1:-1, :-2]), (root[2:, 1:-1], root[:-2, 1:-1])]
    bends = np.array([ahead + behind - 2 * root[1:-1, 1:-1] for ahead, behind in pairs])
    steps = np.where(np.isnan(bends), np.nan, [ahead - behind for ahead, behind in pairs])
    curvature, gradient, mean, square = (
        ndimage.gaussian_filter(np.nansum(terms, axis=0), 2.5, mode="constant", radius=4)
        for terms in (bends**2, steps**2, depth[None], depth[None] ** 2)
    )
    return np.array(
        [
            (curvature / (curvature + gradient)).clip(0.25, 0.8) - 0.5,
            np.log2(np.sqrt(curvature / (curvature + 2 * mean))).clip(-3) + 1.2,
            np.log2(np.sqrt(square / mean)).clip(-1.5, 3.5) - 1,
        ]
    )


def test_white_noise_is_standard_heavy_tailed_and_uncorrelated():
    noise = white_noise(1, 0, 0, 4000)
    assert_allclose(noise.mean(axis=(1, 2)), 0, atol=0.008)
    assert_allclose(noise.std(axis=(1, 2)), 1, atol=0.01)
    assert stats.kurtosis(noise, axis=None) > 0.3
    shifts = [np.roll(noise, shift, (1, 2)) for shift in ((0, 0), (0, 1), (1, 0), (0, 32))]
    rows = np.concatenate([*shifts, white_noise(2, 0, 0, 4000)]).reshape(15, -1)
    assert_allclose(np.corrcoef(rows), np.eye(15), atol=0.008)


def test_one_halving_follows_the_documented_equations():
    rng = np.random.default_rng(0)
    depth = showers((20, 62), dtype="f8")
    level = random_level(rng)
    plan = Plan(
        factor=2,
        parameters=stack_levels([level]),
        trace=0.0,
        shape=depth.shape,
        area_shares=np.full((20, 2), 0.25),
    )
    fine = downscale(depth[None], np.uint64([[9]]), np.ones(1), plan)[0, 0]

    root = np.sqrt(depth)

    def at(array, dy, dx):
        return np.roll(array, (-dy, -dx), (-2, -1))

    def box(array):
        return ndimage.uniform_filter(array, 3) * 9

    east, west, north, south = at(root, 0, 1), at(root, 0, -1), at(root, 1, 0), at(root, -1, 0)
    xx, yy = box((east - west) ** 2), box((north - south) ** 2)
    anisotropy = np.array([xx - yy, 2 * box((east - west) * (north - south))]) / (xx + yy + 1e-5)
    slope = sum(abs(at(root, dy, dx) - root) for dy in (-1, 0, 1) for dx in (-1, 0, 1)) / 8
    curvature = box(abs(east + west - 2 * root) + abs(north + south - 2 * root)) / 9
    intercept, by_depth, by_slope, by_curvature, by_edge = level.noise_size
    size = 2 ** (intercept + by_edge * slope / (slope + root + 1e-6))
    size *= (root + 0.1) ** by_depth * (slope + 1e-3) ** by_slope
    size *= (curvature + 1e-3) ** by_curvature
    size *= 2 ** np.tensordot(level.kind_slopes, kind_of_rain(depth), 1)

    details = np.zeros((3, 20, 62))
    parity = np.array([-1, -1, 1])
    for pair, (dy, dx) in enumerate(OFFSETS):
        weights = np.tensordot(
            level.neighbour_weights[..., pair], [np.ones_like(root), *anisotropy], 1
        )
        details += weights * (at(root, dy, dx) - root)
        details += parity[:, None, None] * weights * (at(root, -dy, -dx) - root)
    white = white_noise(9, 0, 0, 20)[..., :62]
    noise = 0
    for pair, (dy, dx) in enumerate(NOISE_OFFSETS):
        weights = level.noise_filter[..., pair]
        noise += np.tensordot(weights, at(white, dy, dx), 1)
        noise += np.tensordot(weights * np.outer(parity, parity), at(white, -dy, -dx), 1)
    shape = level.noise_shape
    p, q = shape[1] * anisotropy[0], shape[2] * anisotropy[1]
    a, b, c = noise
    details += size * np.array([(1 + p) * a + q * b, (1 - p) * b + q * a, shape[0] * c])
    signs = [(y, x) for y in (-1, 1) for x in (-1, 1)]
    children = np.array([root + np.tensordot([x, y, x * y], details, 1) for y, x in signs]).clip(0)
    expected = children * root / np.sqrt(np.mean(children**2, axis=0) + 1e-30)
    actual = np.sqrt([fine[y::2, x::2] for y in (0, 1) for x in (0, 1)])
    # The kernel's approximate logarithm and exponential put the noise's size out by under 1%.
    allowed = 1e-5 + 0.01 * size * np.abs(noise).sum(axis=0)
    assert (np.abs(actual - expected) <= allowed)[:, 2:-2, 2:-2].all()


@pytest.mark.parametrize("factor", [4, 5])
def test_the_kernels_for_a_mirrored_law_equal_the_general_ones(factor):
    rng = np.random.default_rng(0)
    levels = stack_levels([random_level(rng) for _ in range((factor - 1).bit_length())])
    assert not plan_for(factor, parameters=levels).is_mirrored
    quick, general = (
        plan_for(factor, (12, 40), parameters=symmetrised(levels), trace=0.0) for _ in range(2)
    )
    assert quick.is_mirrored
    vars(general)["is_mirrored"] = False
    arguments = (showers((1, 12, 40)) + 1, np.uint64([[9]]), np.ones(1))
    assert_allclose(downscale(*arguments, quick), downscale(*arguments, general), 1e-4, 1e-4)


def test_the_kind_of_rain_follows_its_definition():
    smooth = ndimage.gaussian_filter(showers((30, 25)), 1.5) ** 4
    depth = np.hstack([smooth, showers((30, 25))])
    depth[10:13, 20:28] = depth[4, 4] = np.nan
    assert_allclose(kinds_of_rain(depth), kind_of_rain(depth), atol=1e-4)


@pytest.mark.parametrize("factor", [3, 5, 7, 10, 15, 25, 100])
def test_remapping_is_exact_for_a_parabola(factor):
    def mean(left, right):
        return (right**3 - left**3) / 3 / (right - left) + 1

    plan = plan_for(factor)
    sources = np.arange(-8, 2 * plan.side + 8) / plan.side
    means = mean(sources, sources + 1 / plan.side)
    edges = 2 * np.arange(factor + 1) / factor
    expected = mean(edges[:-1], edges[1:])
    remapped = remap(np.outer(means, means), plan, (-8, -8), (0, 0), (factor, factor))
    assert_allclose(remapped, np.outer(expected, expected), rtol=1e-6)


@pytest.mark.parametrize("factor", [3, 6, 9, 31])
def test_remapping_equals_a_product_of_dense_matrices(factor):
    plan, depth = plan_for(factor), showers((90, 150), dtype="f8")

    def matrix(first, count, corner, size):
        centres = (2 * (first + np.arange(count)) + 1) * plan.side / factor - 0.5
        nearest = np.floor(centres).astype(int)
        phases = np.rint((centres - nearest) * 2 * factor).astype(int)
        dense = np.zeros((count, size))
        columns = nearest[:, None] - corner + np.arange(-2, 4)
        np.put_along_axis(dense, columns, plan.stencils[phases], axis=1)
        return dense

    expected = matrix(-3, 37, -11, 90) @ depth @ matrix(2, 70, -1, 150).T
    remapped = remap(depth, plan, (-11, -1), (-3, 2), (37, 70))
    assert_allclose(remapped, expected.clip(0), atol=1e-5)


@pytest.mark.parametrize("factor", [2, 7, MAX_SMALL_FACTOR, MAX_SMALL_FACTOR + 1, 16])
def test_the_search_for_a_cutoff_agrees_with_a_sort(factor):
    rng = np.random.default_rng(factor)
    n_cells, trace = 50, np.float32(0.1)
    band = rng.exponential(0.03, (factor, n_cells * factor)).astype("f4")
    shares = rng.dirichlet(np.ones(factor)) / factor
    table = np.full((4, n_cells + LANES), -1.0)
    table[MAX_WET] = rng.integers(0, factor**2, n_cells + LANES)
    cells = np.delete(np.arange(n_cells), [0, 17, 40])
    shape = (factor**2 + 1, LANES) if factor <= MAX_SMALL_FACTOR else (1, factor**2)
    _find_cutoffs(band, cells, shares, trace, table, np.full(shape, np.nan, "f4"))
    assert (table[CUTOFF, [0, 17, 40]] == -1).all()
    for cell in cells:
        pixels, cutoff = band[:, cell * factor : (cell + 1) * factor], table[CUTOFF, cell]
        wettest_dry = np.sort(pixels, axis=None)[::-1][int(table[MAX_WET, cell])]
        ceiling = min(pixels.max(), trace)
        # Ten bisections leave an interval of 1/1024 of the first.
        assert cutoff == ceiling or wettest_dry < cutoff < ceiling
        assert cutoff <= wettest_dry + ceiling / 1000
        assert table[WET_SHARE, cell] == pytest.approx(shares @ (pixels >= cutoff).sum(axis=1))


def test_the_gradient_of_the_energy_score():
    rng = np.random.default_rng(0)
    examples = draw_examples([showers((2, 40, 40))], 500, rng, isotropic=False)[0]
    draws = rng.standard_normal((2, 3, len(examples.parent)))
    point = np.concatenate([rng.normal(0, 0.02, 108), [-2, 0.1, 0.1, 0.5, 0.3, 0.7, 0.2, 0.2]])
    _, gradient = score_and_gradient(point, examples, draws)
    numeric = optimize.approx_fprime(
        point, lambda p: score_and_gradient(p, examples, draws)[0], 1e-4
    )
    assert_allclose(gradient, numeric, atol=0.01 * np.abs(gradient).max())
