"""Each family against its copula, written out plainly."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

from xr_raindown._subpixel.copula_families import PARAMETRIC, Copula, fit_family

each_family = pytest.mark.parametrize("family", PARAMETRIC)
each_rotation = pytest.mark.parametrize("rotation", [0, 90, 180, 270])


def unrotated(family, theta, u, v):
    if family == "gumbel":
        return np.exp(-(((-np.log(u)) ** theta + (-np.log(v)) ** theta) ** (1 / theta)))
    if family == "clayton":
        return (u**-theta + v**-theta - 1) ** (-1 / theta)
    if family == "frank":
        return -np.log1p(np.expm1(-theta * u) * np.expm1(-theta * v) / np.expm1(-theta)) / theta
    x, y = stats.norm.ppf([u, v])

    def density(r):  # Plackett's identity: the slope of the CDF in r is the density
        return np.exp(-(x * x - 2 * r * x * y + y * y) / (2 - 2 * r * r)) / np.sqrt(1 - r * r)

    return u * v + integrate.quad(density, 0, theta, epsabs=1e-13)[0] / (2 * np.pi)


def joint(copula, u, v):
    def plain(a, b):
        return unrotated(copula.family, copula.theta, a, b)

    rotated = {0: plain(u, v), 90: v - plain(1 - u, v), 270: u - plain(u, 1 - v)}
    return rotated.get(copula.rotation, u + v - 1 + plain(1 - u, 1 - v))


@each_family
@each_rotation
@given(strength=st.floats(-2, 0.8), u=st.floats(0.02, 0.98), v=st.floats(0.02, 0.98))
def test_derivatives_and_inverse(family, rotation, strength, u, v):
    copula = Copula(family, strength, rotation)
    step = 1e-5
    u, v = np.array(u), np.array(v)
    probability = copula.conditional(u, v)
    assert_allclose(
        probability,
        (joint(copula, u, v + step) - joint(copula, u, v - step)) / (2 * step),
        atol=1e-6,
    )
    slope = (copula.conditional(u + step, v) - copula.conditional(u - step, v)) / (2 * step)
    assert_allclose(np.exp(copula.log_density(u, v)), slope, rtol=1e-4, atol=1e-8)
    assert_allclose(copula.conditional(copula.inverse(u, v), v), u, atol=1e-9)


def sample(family, theta, count, rng):
    """By each family's own construction, which shares nothing with the code under test."""
    if family == "gaussian":
        return stats.norm.cdf(rng.multivariate_normal([0, 0], [[1, theta], [theta, 1]], count).T)
    shocks = rng.exponential(size=(2, count))
    if family == "clayton":
        return (1 + shocks / rng.gamma(1 / theta, size=count)) ** (-1 / theta)
    if family == "frank":
        frailty = rng.logseries(-np.expm1(-theta), count)
        return -np.log1p(np.exp(-shocks / frailty) * np.expm1(-theta)) / theta
    scale = np.cos(np.pi / (2 * theta)) ** theta
    frailty = stats.levy_stable.rvs(1 / theta, 1, scale=scale, size=count, random_state=rng)
    return np.exp(-((shocks / frailty) ** (1 / theta)))


@pytest.mark.parametrize(
    ("family", "theta"), [("gaussian", 0.8), ("gumbel", 2.5), ("clayton", 3), ("frank", 7)]
)
@each_rotation
def test_samples_give_back_their_parameter(family, theta, rotation):
    u, v = sample(family, theta, 10_000, np.random.default_rng(0))
    fitted = fit_family(
        family, 1 - u if rotation in (90, 180) else u, 1 - v if rotation >= 180 else v
    )
    assert fitted.theta == pytest.approx(theta, rel=0.04)
    assert fitted.rotation == (rotation if family in ("gumbel", "clayton") else rotation % 180)
