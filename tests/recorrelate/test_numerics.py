"""The pieces of recorrelation, against the paper and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from tests.helpers.builders import showers
from xr_raindown._recorrelate import correlation, mixing
from xr_raindown._recorrelate.mixing import SiteSets
from xr_raindown._recorrelate.quantile_mapping import (
    fit_marginals,
    from_probabilities,
    normal_scores,
    to_probabilities,
)

# Table A1 of Bárdossy and Pegram (2012).
A = [0, 1.92, 0.89, 0, 3.01, 1.27, 0, 0.12, 5.88, 0.02, 0, 0, 0.26, 0.21, 0, 0, 0, 0.18, 0.19, 2.8]
B = [0, 0, 1.48, 0, 2.34, 1.51, 4.59, 0, 0.2, 0.02, 0.51, 0, 0, 0.26, 0, 0, 0, 0, 8.17, 0]


def pair(r):
    return np.array([[[1, r], [r, 1.0]]])


def scores_of(rain):
    marginals = fit_marginals(rain)
    return normal_scores(to_probabilities(rain, marginals), marginals)


def test_table_a1():
    scores = scores_of(np.float32([A, B]))
    assert_allclose(scores[0, :5], [-0.842, 0.876, 0.566, -0.842, 1.309], atol=5e-4)
    assert_allclose(scores[:, 0], [-0.842, -0.598], atol=5e-4)
    model = correlation.pearson(scores)
    assert model[0, 1] == pytest.approx(0.2715, abs=5e-5)
    assert_allclose(correlation.matrix_power(model, -0.5, 0)[0], [1.0292, -0.1424], atol=5e-5)
    assert_allclose(correlation.matrix_power(pair(0.6), 0.5, 0)[0, 0], [0.9487, 0.3162], atol=5e-5)
    mixed = mixing.mix(scores, SiteSets.all_together(2).weights(model[None], pair(0.6), ridge=0))
    assert_allclose(mixed[:, 0], [-0.898, -0.717], atol=5e-4)
    assert np.corrcoef(mixed)[0, 1] == pytest.approx(0.6006, abs=5e-5)


@given(*[st.floats(-0.9, 0.9)] * 3)
def test_equation_14(observed, control, future):
    transform = SiteSets.all_together(2).weights(pair(control), pair(observed), ridge=0)[
        "transform"
    ]
    covariance = transform.T @ pair(future)[0] @ transform
    a = (1 + observed) * (1 + future) / (1 + control)
    b = (1 - observed) * (1 - future) / (1 - control)
    assert covariance[0, 1] / covariance[0, 0] == pytest.approx((a - b) / (a + b), abs=1e-12)


@given(seed=st.integers(0, 99), days=st.sampled_from([30, 250, 5000]))
def test_tables_give_ranks_and_invert(seed, days):
    rain = showers((2, days), seed)
    marginals = fit_marginals(rain)
    probabilities = to_probabilities(rain, marginals)
    expected = np.where(rain > 0, stats.rankdata(rain, axis=1) / (days + 1), 0)
    assert_allclose(probabilities, expected, atol=1e-6 if days < 300 else 0.003)
    assert_allclose(from_probabilities(probabilities, marginals), rain, rtol=1e-3, atol=1e-5)


def test_ties_share_their_rank():
    rain = np.float32([[0, 1, 1, 1, 2, 3, 3]])
    assert_allclose(8 * to_probabilities(rain, fit_marginals(rain))[0], [0, 3, 3, 3, 5, 6.5, 6.5])


@pytest.mark.parametrize("true", [-0.5, 0.2, 0.8, 0.97])
def test_the_censored_estimate_maximises_equation_6(true):
    latent = np.random.default_rng(0).multivariate_normal([0, 0], pair(true)[0], 2000).T
    limits = np.array([0.3, -0.2])
    first, second = latent > limits[:, None]
    scores = np.where([first, second], latent, -3).astype("f4")

    def cost(r):
        joint = stats.multivariate_normal([0, 0], pair(r)[0])
        conditional_std = np.sqrt(1 - r * r)
        return -(
            joint.logpdf(latent.T[first & second]).sum()
            + stats.norm.logcdf(
                (limits[1] - r * latent[0, first & ~second]) / conditional_std
            ).sum()
            + stats.norm.logcdf(
                (limits[0] - r * latent[1, ~first & second]) / conditional_std
            ).sum()
            + (~first & ~second).sum() * np.log(joint.cdf(limits))
        )

    expected = optimize.minimize_scalar(cost, bounds=(-0.99, 0.99)).x
    actual = correlation.correlate_within_sets(scores, np.array([[0, 1]]), limits)[0, 0, 1]
    assert actual == pytest.approx(expected, abs=1e-3)
    assert actual == pytest.approx(true, abs=0.05)


def test_pearson_with_gaps_agrees_with_pandas():
    import pandas as pd

    rain = showers((5, 200))
    rain[rain > 6] = np.nan
    expected = pd.DataFrame(rain.T).corr().to_numpy()
    assert_allclose(correlation.pearson(rain), expected, atol=1e-9)
    sets = np.array([[0, 3, 4], [4, 1, 0]])
    assert_allclose(
        correlation.correlate_within_sets(rain, sets),
        expected[sets[..., None], sets[:, None]],
        atol=1e-9,
    )


@given(seed=st.integers(0, 99), count=st.integers(2, 300), neighbours=st.integers(1, 12))
def test_each_site_is_conditioned_on_the_nearest_before_it(seed, count, neighbours):
    points = np.random.default_rng(seed).random((count, 2))
    sets = SiteSets.along_path(points, neighbours, np.uint64(seed)).sets
    visited = list(sets[0])
    for *chosen, site in sets[1:]:
        distances = np.linalg.norm(points[visited] - points[site], axis=1)
        assert_array_equal(chosen, np.array(visited)[np.argsort(distances)[:neighbours]])
        visited.append(site)
    assert sorted(visited) == list(range(count))


@pytest.mark.parametrize("neighbours", [3, 11])
def test_the_sequential_method_is_equation_15(neighbours):
    rng = np.random.default_rng(0)
    points = rng.random((12, 2))
    scores = rng.standard_normal((12, 700)).astype("f4")
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    model, target = np.exp(-4 * distances), np.exp(-distances)
    site_sets = SiteSets.along_path(points, neighbours, np.uint64(1))
    local = (site_sets.sets[..., None], site_sets.sets[:, None])
    actual = mixing.mix(scores, site_sets.weights(model[local], target[local], ridge=0))

    expected = np.zeros(scores.shape)
    head = [site_sets.sets[0, : turn + 1] for turn in range(neighbours + 1)]
    for *known, site in [*head, *site_sets.sets[1:]]:
        moments = []
        for matrix, values in ((model, scores), (target, expected)):
            weights = np.linalg.solve(matrix[np.ix_(known, known)], matrix[known, site])
            moments.append((weights @ values[known], np.sqrt(1 - weights @ matrix[known, site])))
        (model_mean, model_std), (target_mean, target_std) = moments
        expected[site] = (scores[site] - model_mean) / model_std * target_std + target_mean
    assert_allclose(actual, expected, atol=1e-5)
