"""Fit the v-copula by the likelihood of pairs of gauges in the same time step."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from xr_raindown._core.types import Array
from xr_raindown._error_ensemble.vcopula import GAUSSIAN_M, VCopula

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)
#: Each gauge is paired with this many nearest others, and with about as many at random.
_N_PARTNERS = 12
#: Time steps are thinned until there are at most this many candidate pairs.
_MAX_CANDIDATES = 20_000_000
#: The likelihood uses a random sample of at most this many pairs.
_MAX_PAIRS = 30_000
#: Added to each pair's likelihood, so that one outlier cannot dominate the sum of logs.
_LIKELIHOOD_FLOOR = 1e-9
#: The priors need a large weight, because the pairs count each reading many times.
_PRIOR_WEIGHT = 10.0


class Pairs(NamedTuple):
    """Simultaneous readings of two gauges."""

    #: (2, pair) values of the error's CDF. That of a dry gauge is an upper limit.
    probabilities: Array
    #: (2, pair).
    is_dry: Array
    distance_km: Array


def link_gauges(distance_km: Array, n_nearest: int, n_random: int) -> Array:
    """Return (2, link) gauges: each with its nearest others, and some more at any distance."""
    ranks = np.argsort(np.argsort(distance_km, axis=1, kind="stable"), axis=1)
    is_near = ranks <= n_nearest
    # Without some distant pairs, a dense network would not show the longer range.
    is_drawn = np.random.default_rng(0).random(ranks.shape) < n_random / len(ranks)
    return np.array(np.nonzero(np.triu(is_near | is_near.T | is_drawn, 1)))


def form_pairs(probabilities: Array, is_dry: Array, positions: Array) -> Pairs:
    """Sample pairs from (step, gauge) arrays. A probability is NaN where there is no reading."""
    distance_km = np.linalg.norm(positions[:, None] - positions, axis=-1)
    first, second = link_gauges(distance_km, n_nearest=_N_PARTNERS, n_random=_N_PARTNERS)

    rainy_steps = np.flatnonzero(np.isfinite(probabilities).sum(axis=1) > 1)
    stride = 1 + len(rainy_steps) * len(first) // _MAX_CANDIDATES
    rainy_steps = rainy_steps[::stride]
    has_reading = np.isfinite(probabilities[rainy_steps])
    step_indices, pair_indices = np.nonzero(has_reading[:, first] & has_reading[:, second])

    sample = np.sort(np.random.default_rng(1).permutation(len(step_indices))[:_MAX_PAIRS])
    steps = rainy_steps[step_indices[sample]]
    gauges = np.array([first[pair_indices[sample]], second[pair_indices[sample]]])
    return Pairs(
        probabilities=probabilities[steps, gauges],
        is_dry=is_dry[steps, gauges],
        distance_km=distance_km[gauges[0], gauges[1]],
    )


def log_likelihood(copula: VCopula, pairs: Pairs) -> float:
    """Return the sum over pairs of the second gauge's log likelihood, given the first."""
    # In a pair of one wet and one dry gauge, the wet one is put first.
    swap = pairs.is_dry[0] & ~pairs.is_dry[1]
    probabilities = np.where(swap, pairs.probabilities[::-1], pairs.probabilities)
    is_dry = np.where(swap, pairs.is_dry[::-1], pairs.is_dry)

    lower, upper = copula.pre_images(probabilities)
    # What each branch adds to the density of X, up to a constant factor.
    lower_density = np.exp(-(lower**2) / 2)
    upper_density = np.exp(-(upper**2) / 2) / copula.k
    density = lower_density + upper_density
    rho = copula.correlation(pairs.distance_km).clip(max=0.999)
    conditional_std = np.sqrt(1 - rho**2)

    def second_given(first_latent: Array, subset: Array, second_is_dry: bool) -> Array:
        """Return the second gauge's likelihood given N at the first, over its marginal one."""
        mean = rho[subset] * first_latent
        std = conditional_std[subset]
        a = (lower[1, subset] - mean) / std
        b = (upper[1, subset] - mean) / std
        if second_is_dry:
            return np.asarray((special.ndtr(b) - special.ndtr(a)) / probabilities[1, subset])
        conditional_density = (np.exp(-a * a / 2) + np.exp(-b * b / 2) / copula.k) / std
        return np.asarray(conditional_density / density[1, subset])

    # Where the first gauge is wet, N lies on one of the two branches.
    total = 0.0
    for second_is_dry in (False, True):
        subset = np.flatnonzero(~is_dry[0] & (is_dry[1] == second_is_dry))
        lower_weight = lower_density[0, subset] / density[0, subset]
        on_lower = second_given(lower[0, subset], subset, second_is_dry)
        on_upper = second_given(upper[0, subset], subset, second_is_dry)
        likelihood = lower_weight * on_lower + (1 - lower_weight) * on_upper
        total += np.log(likelihood + _LIKELIHOOD_FLOOR).sum()

    # Where both are dry, N at the first lies between the branches, and is integrated out.
    subset = np.flatnonzero(is_dry[0])
    start = special.ndtr(lower[0, subset])
    stop = special.ndtr(upper[0, subset])
    nodes = start + (stop - start) * (_GAUSS_NODES[:, None] + 1) / 2
    latent = special.ndtri(nodes.clip(1e-15, 1 - 1e-15))
    likelihood = _GAUSS_WEIGHTS @ second_given(latent, subset, second_is_dry=True) / 2
    return float(total + np.log(likelihood + _LIKELIHOOD_FLOOR).sum())


def copula_at(point: Array, is_gaussian: bool) -> VCopula:
    """Return the copula at a point of the search, with the shorter range first.

    A point holds the nugget, one structure's fraction of the remaining sill, and the logs of
    the two ranges. For the v-copula it also holds log k and m.
    """
    nugget, fraction = point[0], point[1]
    sills = (1 - nugget) * np.array([fraction, 1 - fraction])
    ranges = np.exp(point[2:4])
    (r1, s1), (r2, s2) = sorted(zip(ranges, sills, strict=True))
    return VCopula(
        s0=float(nugget),
        s1=float(s1),
        s2=float(s2),
        r1=float(r1),
        r2=float(r2),
        k=1.0 if is_gaussian else float(np.exp(point[4])),
        m=GAUSSIAN_M if is_gaussian else float(point[5]),
    )


def fit_copula(
    pairs: Pairs, *, is_gaussian: bool, min_range_km: float, max_range_km: float
) -> VCopula:
    """Return the copula that maximises the likelihood, with weak priors."""

    def cost(point: Array) -> float:
        # Thousands of pairs outweigh the priors. That on k is needed because a large m leaves k
        # undetermined. That on the nugget stops a small sample from explaining all its noise
        # by switches of branch.
        copula = copula_at(point, is_gaussian)
        log_prior = _PRIOR_WEIGHT * (np.log(copula.s0) - np.log(copula.k) ** 2)
        return float(-log_prior - log_likelihood(copula, pairs)) / len(pairs.distance_km)

    log_range_bounds = (np.log(min_range_km), np.log(max(max_range_km, 2 * min_range_km)))
    bounds = [(0.002, 0.999), (0, 1), log_range_bounds, log_range_bounds]
    log_median = np.log(np.median(pairs.distance_km))
    start = [0.1, 0.3, *np.clip([log_median - 0.5, log_median + 1], *log_range_bounds)]
    if is_gaussian:
        starts = [start]
    else:
        # (m, k) and (-m, 1 / k) are the same copula, so m is kept positive.
        bounds += [(-2.3, 2.3), (0, 4)]
        # One search starts from a nearly Gaussian copula, and one from a strongly folded one.
        starts = [[*start, 0, 2.2], [*start, 0.5, 0.8]]
    results = [
        optimize.minimize(cost, point, bounds=bounds, options={"maxiter": 80, "eps": 1e-5})
        for point in starts
    ]
    best = min(results, key=lambda result: float(result.fun))
    return copula_at(best.x, is_gaussian)
