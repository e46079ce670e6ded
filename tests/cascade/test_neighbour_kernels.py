"""The compiled pieces of the cascade, against plain NumPy and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, optimize, stats

from tests.helpers.builders import showers
from xr_raindown._cascade.neighbour.energy_score import score_and_gradient
from xr_raindown._cascade.neighbour.model import parameters_for
from xr_raindown._cascade.neighbour.noise import WHITE_ROWS, derive_row_keys, draw_row
from xr_raindown._cascade.neighbour.parameters import (
    NOISE_OFFSETS,
    OFFSETS,
    Parameters,
    stack_levels,
)
from xr_raindown._cascade.neighbour.plan import Plan, count_levels
from xr_raindown._cascade.neighbour.tiles import downscale
from xr_raindown._cascade.neighbour.training_examples import draw_examples
from xr_raindown._core.models.storage import builtin_model
from xr_raindown._core.numerics.jit import kernel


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
    level = Parameters(
        neighbour_weights=rng.normal(0, 0.03, (3, 3, 12)),
        noise_filter=rng.normal(0, 0.2, (3, 3, 5)),
        noise_size=np.array([-3, 0.2, -0.1, 0.7, 1]),
        noise_shape=np.array([0.7, 0.3, 0.2]),
        roughness_floors=np.zeros(2),
    )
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


@pytest.mark.parametrize("factor", [3, 5, 7, 10, 15, 25, 100])
def test_remapping_is_exact_for_a_parabola(factor):
    parameters = parameters_for(builtin_model("_cascade.neighbour"), factor, None, None)
    plan = Plan(
        factor=factor,
        parameters=parameters,
        trace=0,
        shape=(1, 1),
        area_shares=np.ones((1, factor)),
    )
    starts, weights = plan.remap
    side = 2 ** count_levels(factor)

    def mean(left, right):
        return (right**3 - left**3) / 3 / (right - left) + 1

    sources = (starts[:, None] + np.arange(6)) / side
    remapped = (weights * mean(sources, sources + 1 / side)).sum(axis=1)
    edges = np.arange(factor + 1) / factor
    assert_allclose(remapped, mean(edges[:-1], edges[1:]), rtol=1e-6)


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
