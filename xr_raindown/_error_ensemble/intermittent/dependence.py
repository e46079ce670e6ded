"""Fit the errors' dependence in space and in time, by the likelihood of pairs of readings."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from xr_raindown._core.types import Array
from xr_raindown._error_ensemble.intermittent.pair_likelihood import sum_log_likelihoods
from xr_raindown._error_ensemble.intermittent.parameters import MAX_CORRELATION, SCORES, Persistence
from xr_raindown._error_ensemble.likelihood import copula_at, link_gauges
from xr_raindown._error_ensemble.options import MAX_RANGE_KM
from xr_raindown._error_ensemble.vcopula import GAUSSIAN_M, VCopula

#: Steps are thinned until there are at most this many candidate pairs.
_MAX_CANDIDATES = 4_000_000
#: The most pairs with a wet reading, and without, that are used. Dry ones say far less.
_MAX_WET_PAIRS, _MAX_DRY_PAIRS = 10_000, 2_000
#: A structure shorter than this many pixels would be speckle, and is left to the nugget.
_MIN_RANGE_PIXELS = 4
#: A range may be this many times the network's width. A longer one is not told from it.
_MAX_RANGE_WIDTHS = 10
#: A fold must add this much log likelihood to be kept. One found by chance roughens the members.
_MIN_FOLD_GAIN = 8.0
#: The lasting mismatch is found by comparing this many parts of the record.
_N_PARTS = 8
#: It inverts a matrix for each step, so steps times the cube of the gauges is limited to this.
_MAX_INVERSION_WORK = 5e9
_GAUSSIAN = VCopula(s0=1, s1=0, s2=0, r1=1, r2=1, k=1.0, m=GAUSSIAN_M)


class Readings(NamedTuple):
    """The gauges' readings as normal scores, given the estimate."""

    #: (step, gauge), or NaN. That of a dry gauge is an upper limit.
    scores: Array
    #: (step, gauge).
    is_dry: Array
    #: (gauge, gauge).
    distance_km: Array


@dataclass
class Pairs:
    """A sample of pairs of readings, weighted so that each reading counts about once."""

    #: (pair, 2). A wet reading comes before a dry one.
    scores: Array
    is_dry: Array
    distance_km: Array
    weights: Array
    _branches: dict[tuple[float, float], Array] = field(default_factory=dict)

    def log_likelihood(self, copula: VCopula, rho: Array) -> float:
        """Return the log likelihood with the fold of `copula`, and these correlations of N."""
        fold = copula.k, copula.m
        if fold not in self._branches:
            self._branches = {fold: self._read_branches(copula)}
        return sum_log_likelihoods(
            self._branches[fold], self.is_dry, rho.clip(0, 0.999), self.weights
        )

    def _read_branches(self, copula: VCopula) -> Array:
        """Return the `readings` of `sum_log_likelihoods`."""
        at_nodes = np.transpose(copula.pre_images(special.ndtr(SCORES)))
        position = (self.scores - SCORES[0]) / (SCORES[1] - SCORES[0])
        node = position.astype(int).clip(max=len(SCORES) - 2)
        out = np.empty((*node.shape, 3))
        for branch, values in enumerate(at_nodes.T):
            out[..., branch] = values[node] + (position - node) * np.diff(values)[node]
        lower, upper = out[..., 0], out[..., 1]
        out[..., 2] = special.expit((upper**2 - lower**2) / 2 + np.log(copula.k))
        dry = self.is_dry
        out[dry, 2] = (special.ndtr(upper[dry]) - special.ndtr(lower[dry])).clip(1e-9)
        return out


def _sample_pairs(readings: Readings, steps: Array, links: Array) -> Pairs:
    """Pair the readings at each of the (2, n) `steps`, along each of the (2, link) `links`."""
    rng = np.random.default_rng(1)
    n_steps = steps.shape[1]
    steps = steps[:, rng.permutation(n_steps)[: _MAX_CANDIDATES // max(1, links.shape[1])]]
    is_present = np.isfinite(readings.scores)
    first, second = np.ix_(steps[0], links[0]), np.ix_(steps[1], links[1])
    is_paired = is_present[first] & is_present[second]
    both_dry = readings.is_dry[first] & readings.is_dry[second]
    each = n_steps / max(1, steps.shape[1]) * min(1, len(readings.distance_km) / links.shape[1])

    chosen, weights = [], []
    for in_group, limit in ((~both_dry, _MAX_WET_PAIRS), (both_dry, _MAX_DRY_PAIRS)):
        found = np.flatnonzero(is_paired & in_group)
        chosen.append(np.sort(rng.permutation(found)[:limit]))
        weights.append(np.full(len(chosen[-1]), each * max(1, len(found) / limit)))
    step, link = np.divmod(np.concatenate(chosen), links.shape[1])
    at = steps[:, step].T, links[:, link].T
    is_dry = readings.is_dry[at]
    order = np.argsort(is_dry, axis=1, kind="stable")
    return Pairs(
        scores=np.take_along_axis(readings.scores[at], order, 1),
        is_dry=np.ascontiguousarray(np.sort(is_dry, axis=1)),
        distance_km=readings.distance_km[links[0, link], links[1, link]],
        weights=np.concatenate(weights),
    )


def _simultaneous_pairs(readings: Readings, n_nearest: int, n_random: int) -> Pairs:
    steps = np.arange(len(readings.scores))
    links = link_gauges(readings.distance_km, n_nearest, n_random)
    return _sample_pairs(readings, np.array([steps, steps]), links)


def _maximise(
    log_posterior: Callable[[Array], float],
    start: list[float],
    bounds: list[tuple[float, float]],
    pairs: Pairs,
) -> tuple[Array, float]:
    """Return the best point and its value."""
    size = max(1.0, float(pairs.weights[~pairs.is_dry[:, 0]].sum()))
    first = [min(max(value, low), high) for value, (low, high) in zip(start, bounds, strict=True)]

    def cost(point: Array) -> float:
        return -log_posterior(point) / size

    best = optimize.minimize(
        cost, first, bounds=bounds, tol=1e-7, options={"maxiter": 60, "eps": 1e-6}
    )
    return best.x, -float(best.fun) * size


def gain_from_neighbours(readings: Readings) -> float:
    """Return the log likelihood that is gained by knowing each gauge's nearest neighbour."""
    if len(readings.distance_km) < 2:
        return 0.0
    pairs = _simultaneous_pairs(readings, n_nearest=1, n_random=0)
    best = optimize.minimize_scalar(
        lambda rho: -pairs.log_likelihood(_GAUSSIAN, np.full(len(pairs.weights), rho)),
        bounds=(0, 0.999),
        options={"xatol": 1e-3},
    )
    return -float(best.fun)


def fit_spatial_copula(readings: Readings, *, is_gaussian: bool, pixel_km: float) -> VCopula:
    """Return the copula that maximises the likelihood, with weak priors."""
    pairs = _simultaneous_pairs(readings, n_nearest=4, n_random=4)
    distances, link = np.unique(pairs.distance_km, return_inverse=True)
    shortest = min(_MIN_RANGE_PIXELS * pixel_km, MAX_RANGE_KM / 2)
    longest = np.clip(_MAX_RANGE_WIDTHS * distances[-1], 2 * shortest, MAX_RANGE_KM)
    log_spacing, log_width = np.log([np.quantile(pairs.distance_km, 0.1), distances[-1]])

    def copula_of(point: Array) -> VCopula:
        sills = special.expit(point[:2])
        return copula_at(np.array([*sills, *point[2:]]), is_gaussian=len(point) == 4)

    def log_posterior(point: Array) -> float:
        copula = copula_of(point)
        # Sparse gauges cannot tell a nugget from a short structure. The prior then prefers the
        # structure, since members lose whatever is put in the nugget. It also keeps ranges near
        # the distances that the gauges span, and k near 1.
        log_prior = np.log(copula.s0) + 5 * np.log1p(-copula.s0) - np.log(copula.k) ** 2
        log_prior -= ((point[2] - log_spacing) ** 2 + (point[3] - log_width) ** 2) / 2
        log_prior -= point[1] ** 2 / 18
        return float(log_prior) + pairs.log_likelihood(copula, copula.correlation(distances)[link])

    log_ranges = (float(np.log(shortest)), float(np.log(longest)))
    bounds = [(-6.0, 4.0), (-7.0, 7.0), log_ranges, log_ranges]
    start = [-2.0, -1.0, log_spacing + 0.7, log_width + 0.7]
    best, best_value = _maximise(log_posterior, start, bounds, pairs)
    if is_gaussian:
        return copula_of(best)
    # (m, k) and (-m, 1 / k) are the same copula, so m is kept positive.
    bounds += [(-2.3, 2.3), (0.0, 4.0)]
    # One search starts from a nearly Gaussian copula, and one from a strongly folded one.
    starts = [[*best, 0.0, 2.0], [*start, 0.5, 0.8]]
    searches = [_maximise(log_posterior, point, bounds, pairs) for point in starts]
    folded, value = max(searches, key=lambda search: search[1])
    return copula_of(folded if value - best_value > _MIN_FOLD_GAIN else best)


def _lasting_share(readings: Readings, copula: VCopula) -> float:
    """Return the share of the mismatch that a gauge keeps through the whole record.

    A wet gauge's residual is its departure from what the other wet gauges predict. A lasting
    mismatch makes the residuals of one gauge alike in different parts of the record.
    """
    is_wet = np.isfinite(readings.scores) & ~readings.is_dry
    steps = np.flatnonzero(is_wet.sum(axis=1) > 1)
    n_gauges = is_wet.shape[1]
    limit = np.clip(_MAX_INVERSION_WORK / n_gauges**3, 5 * _N_PARTS, 2000)
    steps = steps[:: 1 + int(len(steps) / limit)]
    if len(steps) < 2 * _N_PARTS or copula.nugget == 0:
        return 0.0
    correlations = copula.correlation(readings.distance_km)
    residuals = np.full((len(steps), n_gauges), np.nan)
    # The share of each residual's variance that comes from mismatches.
    shares = residuals.copy()
    for row, step in enumerate(steps):
        wet = np.flatnonzero(is_wet[step])
        precision = np.linalg.inv(correlations[np.ix_(wet, wet)])
        residuals[row, wet] = precision @ readings.scores[step, wet] / np.sqrt(precision.diagonal())
        shares[row, wet] = copula.nugget * (precision**2).sum(axis=1) / precision.diagonal()
    residuals -= np.nanmean(residuals)

    def products_between_parts(values: Array) -> float:
        sums = np.array([np.nansum(part, axis=0) for part in np.array_split(values, _N_PARTS)])
        return float((sums.sum(axis=0) ** 2).sum() - (sums**2).sum())

    if_all_lasted = products_between_parts(np.sqrt(shares)) * np.nanvar(residuals)
    share = products_between_parts(residuals) / if_all_lasted if if_all_lasted > 0 else 0.0
    return float(np.clip(share, 0, 1))


def fit_persistence(readings: Readings, copula: VCopula, has_next: Array) -> Persistence:
    """Fit to consecutive steps. `has_next` marks the steps that the next one follows at once.

    Two gauges share only the field's error. One gauge also keeps some of its own mismatch.
    """
    earlier = np.flatnonzero(has_next)
    links = link_gauges(readings.distance_km, n_nearest=2, n_random=0)
    own = np.tile(np.arange(len(readings.distance_km)), (2, 1))
    links = np.hstack([own, links, links[::-1]])
    pairs = _sample_pairs(readings, np.array([earlier, earlier + 1]), links)
    lasting = _lasting_share(readings, copula)
    if pairs.is_dry.all():
        return Persistence(field=0.0, mismatch=0.0, lasting_share=lasting)
    of_mismatch = copula.nugget * (pairs.distance_km == 0)
    of_field = copula.correlation(pairs.distance_km) - of_mismatch

    def log_posterior(point: Array) -> float:
        # Where the pairs cannot tell the two apart, the prior makes them alike.
        log_prior = -2 * (point[0] - point[1]) ** 2
        rho = point[0] * of_field + (lasting + (1 - lasting) * point[1]) * of_mismatch
        return float(log_prior) + pairs.log_likelihood(copula, rho)

    best, _ = _maximise(log_posterior, [0.3, 0.3], [(0.0, MAX_CORRELATION)] * 2, pairs)
    return Persistence(field=float(best[0]), mismatch=float(best[1]), lasting_share=lasting)
