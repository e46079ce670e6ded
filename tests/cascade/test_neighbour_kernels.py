"""The compiled pieces of the cascade, against plain NumPy and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, optimize, stats

from tests.helpers.builders import showers
from xr_raindown._cascade.neighbour import energy_score as fitting
from xr_raindown._cascade.neighbour import halving, model
from xr_raindown._cascade.neighbour.parameters import NOISE_OFFSETS, OFFSETS, Rules
from xr_raindown._cascade.neighbour.plan import Plan, count_levels
from xr_raindown._cascade.neighbour.tiles import downscale
from xr_raindown._cascade.neighbour.training_examples import draw_examples
from xr_raindown._core.models.storage import builtin_model
from xr_raindown._core.numerics.jit import kernel


@kernel
def _draw(keys, memory, first_row, places, row_keys, white):
    for row in range(len(white)):
        halving.key_row(keys, 0, first_row + row, row_keys)
        halving.draw_row(row_keys, memory, places, 64, white[row], 0)


def white_noise(key, first_row, first_column, rows):
    """The first level's draws as (detail, row, 64 columns)."""
    white = np.zeros((rows, halving.WHITE_ROWS, 64), "f4")
    places = (first_column + np.arange(64)[None]).astype("u4")
    _draw(np.uint64([key]), np.ones(1, "f4"), first_row, places, np.empty((1, 2), "u8"), white)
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
    taps, mixing = rng.normal(0, 0.03, (3, 3, 12)), rng.normal(0, 0.2, (3, 3, 5))
    spread, shape = np.array([-3, 0.2, -0.1, 0.7, 1]), np.array([0.7, 0.3, 0.2])
    rules = Rules(*(np.float32([part]) for part in (taps, mixing, spread, shape, [0, 0])))
    plan = Plan(2, rules, 0.0, depth.shape, np.full((20, 2), 0.25))
    fine = downscale(depth[None], np.uint64([[9]]), np.ones(1), plan, range(20), range(62))[0, 0]

    root = np.sqrt(depth)

    def at(array, dy, dx):
        return np.roll(array, (-dy, -dx), (-2, -1))

    def box(array):
        return ndimage.uniform_filter(array, 3) * 9

    east, west, north, south = at(root, 0, 1), at(root, 0, -1), at(root, 1, 0), at(root, -1, 0)
    xx, yy = box((east - west) ** 2), box((north - south) ** 2)
    grain = np.array([xx - yy, 2 * box((east - west) * (north - south))]) / (xx + yy + 1e-5)
    slope = sum(abs(at(root, dy, dx) - root) for dy in (-1, 0, 1) for dx in (-1, 0, 1)) / 8
    curvature = box(abs(east + west - 2 * root) + abs(north + south - 2 * root)) / 9
    size = 2 ** (spread[0] + spread[4] * slope / (slope + root + 1e-6))
    size *= (
        (root + 0.1) ** spread[1] * (slope + 1e-3) ** spread[2] * (curvature + 1e-3) ** spread[3]
    )

    details, parity = np.zeros((3, 20, 62)), np.array([-1, -1, 1])
    for tap, (dy, dx) in enumerate(OFFSETS):
        weights = np.tensordot(taps[..., tap], [np.ones_like(root), *grain], 1)
        details += weights * (at(root, dy, dx) - root)
        details += parity[:, None, None] * weights * (at(root, -dy, -dx) - root)
    white, noise = white_noise(9, 0, 0, 20)[..., :62], 0
    for pair, (dy, dx) in enumerate(NOISE_OFFSETS):
        noise += np.tensordot(mixing[..., pair], at(white, dy, dx), 1)
        noise += np.tensordot(mixing[..., pair] * np.outer(parity, parity), at(white, -dy, -dx), 1)
    p, q = shape[1] * grain[0], shape[2] * grain[1]
    a, b, c = noise
    details += size * np.array([(1 + p) * a + q * b, (1 - p) * b + q * a, shape[0] * c])
    signs = [(y, x) for y in (-1, 1) for x in (-1, 1)]
    children = np.array([root + np.tensordot([x, y, x * y], details, 1) for y, x in signs]).clip(0)
    expected = children * root / np.sqrt(np.mean(children**2, axis=0) + 1e-30)
    made = np.sqrt([fine[y::2, x::2] for y in (0, 1) for x in (0, 1)])
    # The kernel's quick logarithm and exponential put the noise's size out by under 1%.
    allowed = 1e-5 + 0.01 * size * np.abs(noise).sum(axis=0)
    assert (np.abs(made - expected) <= allowed)[:, 2:-2, 2:-2].all()


@pytest.mark.parametrize("factor", [3, 5, 7, 10, 15, 25, 100])
def test_remapping_is_exact_for_a_parabola(factor):
    rules = model.rules_for(builtin_model("_cascade.neighbour"), factor, None, None)
    starts, weights = Plan(factor, rules, 0, (1, 1), np.ones((1, factor))).remap
    side = 2 ** count_levels(factor)

    def mean(left, right):
        return (right**3 - left**3) / 3 / (right - left) + 1

    sources = (starts[:, None] + np.arange(6)) / side
    remapped = (weights * mean(sources, sources + 1 / side)).sum(axis=1)
    edges = np.arange(factor + 1) / factor
    assert_allclose(remapped, mean(edges[:-1], edges[1:]), rtol=1e-6)


def test_the_gradient_of_the_energy_score():
    rng = np.random.default_rng(0)
    examples = draw_examples([showers((2, 40, 40))], 500, False, rng)[0]
    draws = rng.standard_normal((2, 3, len(examples.parent)))
    point = np.concatenate([rng.normal(0, 0.02, 108), [-2, 0.1, 0.1, 0.5, 0.3, 0.7, 0.2, 0.2]])
    _, gradient = fitting._energy_score(point, examples, draws)
    numeric = optimize.approx_fprime(
        point, lambda p: fitting._energy_score(p, examples, draws)[0], 1e-4
    )
    assert_allclose(gradient, numeric, atol=0.01 * np.abs(gradient).max())
