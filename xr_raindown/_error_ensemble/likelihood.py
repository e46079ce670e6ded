"""Fit the v-copula by the likelihood of pairs of gauges at the same time."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from xr_raindown._core.types import Array
from xr_raindown._error_ensemble.vcopula import GAUSSIAN_M, Dependence

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_MAX_PAIRS, _NEAREST = 30_000, 12
#: Large, because the pairs count each observation many times.
_PRIOR_WEIGHT = 10.0


class Pairs(NamedTuple):
    """(2, pair) chances in the error's distribution. A dry gauge's is an upper limit."""

    chances: Array
    dry: Array
    km: Array


def form_pairs(chances: Array, dry: Array, positions: Array) -> Pairs:
    """Pair each gauge with its nearest others, in (time, gauge) arrays with NaN for no value."""
    km = np.linalg.norm(positions[:, None] - positions, axis=-1)
    near = np.argsort(np.argsort(km, axis=1, kind="stable"), axis=1) <= _NEAREST
    # Some far pairs too, or a dense network would not see the longer range.
    far = np.random.default_rng(0).random(km.shape) < _NEAREST / len(km)
    first, second = np.nonzero(np.triu(near | near.T | far, 1))
    rainy = np.flatnonzero(np.isfinite(chances).sum(axis=1) > 1)
    rainy = rainy[:: 1 + len(rainy) * len(first) // 20_000_000]
    known = np.isfinite(chances[rainy])
    step, pair = np.nonzero(known[:, first] & known[:, second])
    kept = np.sort(np.random.default_rng(1).permutation(len(step))[:_MAX_PAIRS])
    step, both = rainy[step[kept]], np.array([first[pair[kept]], second[pair[kept]]])
    return Pairs(chances[step, both], dry[step, both], km[both[0], both[1]])


def log_likelihood(model: Dependence, pairs: Pairs) -> float:
    """Return the sum over pairs of the log of the second's likelihood given the first."""
    # A wet gauge goes first, so that the second is dry in every mixed pair.
    swap = pairs.dry[0] & ~pairs.dry[1]
    chances, dry = (
        np.where(swap, pairs.chances[::-1], pairs.chances),
        np.where(swap, pairs.dry[::-1], pairs.dry),
    )
    lower, upper = model.pre_images(chances)
    rho = model.correlation(pairs.km).clip(max=0.999)
    rest = np.sqrt(1 - rho**2)
    below, above = np.exp(-(lower**2) / 2), np.exp(-(upper**2) / 2) / model.k

    def given(latent: Array, some: Array, is_dry: bool) -> Array:
        a, b = ((end[1, some] - rho[some] * latent) / rest[some] for end in (lower, upper))
        if is_dry:
            return np.asarray((special.ndtr(b) - special.ndtr(a)) / chances[1, some])
        density = (np.exp(-a * a / 2) + np.exp(-b * b / 2) / model.k) / rest[some]
        return np.asarray(density / (below[1, some] + above[1, some]))

    total = 0.0
    for is_dry in (False, True):
        some = np.flatnonzero(~dry[0] & (dry[1] == is_dry))
        share = below[0, some] / (below[0, some] + above[0, some])
        found = share * given(lower[0, some], some, is_dry) + (1 - share) * given(
            upper[0, some], some, is_dry
        )
        total += np.log(found + 1e-9).sum()
    some = np.flatnonzero(dry[0])
    start, stop = special.ndtr(lower[0, some]), special.ndtr(upper[0, some])
    latent = special.ndtri(
        (start + (stop - start) * (_NODES[:, None] + 1) / 2).clip(1e-15, 1 - 1e-15)
    )
    return float(total + np.log(_WEIGHTS @ given(latent, some, True) / 2 + 1e-9).sum())


def fit_dependence(pairs: Pairs, is_gaussian: bool, shortest: float, longest: float) -> Dependence:
    """Maximise the likelihood, with ranges between these km.

    (m, k) and (-m, 1 / k) are one copula, so m is kept positive.
    """

    def unpack(point: Array) -> Dependence:
        nugget, share, *ranges = point[0], point[1], *np.exp(point[2:4])
        structures = sorted(zip(ranges, (1 - nugget) * np.array([share, 1 - share]), strict=True))
        (r1, s1), (r2, s2) = structures
        k, m = (1.0, GAUSSIAN_M) if is_gaussian else (np.exp(point[4]), point[5])
        return Dependence(*map(float, (nugget, s1, s2, r1, r2, k, m)))

    def cost(point: Array) -> float:
        # Priors, which thousands of pairs outweigh. A large m leaves k undetermined, and a
        # small sample is apt to explain its noise by switches of branch and no nugget.
        model = unpack(point)
        prior = _PRIOR_WEIGHT * (np.log(model.s0) - np.log(model.k) ** 2)
        return float(-prior - log_likelihood(model, pairs)) / len(pairs.km)

    sizes = (np.log(shortest), np.log(max(longest, 2 * shortest)))
    bounds = [(0.002, 0.999), (0, 1), sizes, sizes] + [(-2.3, 2.3), (0, 4)] * (not is_gaussian)
    typical = np.log(np.median(pairs.km))
    start = [0.1, 0.3, *np.clip([typical - 0.5, typical + 1], *sizes)]
    starts = [start] if is_gaussian else [[*start, 0, 2.2], [*start, 0.5, 0.8]]
    fits = [
        optimize.minimize(cost, point, bounds=bounds, options={"maxiter": 80, "eps": 1e-5})
        for point in starts
    ]
    return unpack(min(fits, key=lambda fit: float(fit.fun)).x)
