"""Fit the two regressions of the profile by maximum likelihood, with a normal prior."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from xr_raindown._core.types import Array
from xr_raindown._disaggregate.parameters import (
    COUNT,
    LEAST_LOG_SHAPE,
    LOG_COUNT,
    MOST_LOG_SHAPE,
    N_LEVELS,
    N_PREDICTORS,
    N_SPREAD,
    SHAPE,
)
from xr_raindown._disaggregate.training import Training

#: Stands for an open end of an interval.
_OPEN = 50.0
_MOST_EXAMPLES = 30_000


class Examples(NamedTuple):
    """Normal variables, each known only to lie between `low` and `high`."""

    predictors: Array
    low: Array
    high: Array
    weights: Array


def fit_profiles(records: Sequence[Training], prior: Array, spread: Array) -> Array:
    """Return `prior` with its regressions fitted. `spread` is its standard deviation."""
    fitted = prior.copy()
    evidence = sum(record.evidence for record in records) / len(records)
    pairs = [_examples(record, evidence) for record in records]
    for start, by_record in zip((COUNT, SHAPE), zip(*pairs, strict=True), strict=True):
        examples = Examples(*map(np.concatenate, zip(*by_record, strict=True)))
        own = slice(start, start + N_PREDICTORS + N_SPREAD)
        fitted[own] = fit_intervals(examples, prior[own], spread[own])
    return fitted


def _examples(record: Training, evidence: float) -> tuple[Examples, Examples]:
    """Return the examples of the count and of the shape, which weigh `evidence` in all."""
    kept = slice(None, None, -(-len(record.n_wet) // _MOST_EXAMPLES))
    profiles, predictors = record.profiles(record.fine)[kept], record.predictors[kept]
    depths, least = profiles.sum(axis=1, dtype=float), record.scene.least_depth
    most = np.clip((depths / least + 1e-3).astype(int), 1, profiles.shape[1])
    n_wet = np.minimum(record.n_wet[kept], most)
    # Heavy steps are few, and design depths come from them.
    weights = np.sqrt(depths / record.scene.moderate_depth + 0.1)
    weights *= evidence / weights.sum()

    before_count = predictors * (np.arange(N_PREDICTORS) < LOG_COUNT)
    low, high = (np.clip(special.logit(n / most), -_OPEN, _OPEN) for n in (n_wet - 1, n_wet))
    counts = Examples(before_count, low, high, weights)

    log_shapes = match_shapes(profiles, n_wet, least)
    low = np.where(log_shapes > LEAST_LOG_SHAPE, log_shapes - 0.05, -_OPEN)
    high = np.where(log_shapes < MOST_LOG_SHAPE, log_shapes + 0.05, _OPEN)
    # The shape matters as far as there is rain beyond the least depths to share out.
    free_share = np.maximum(1 - n_wet * least / depths, 0) * (n_wet > 1)
    return counts, Examples(predictors, low, high, weights * free_share**2)


def match_shapes(profiles: Array, n_wet: Array, least_depth: float) -> Array:
    """Return the log exponents that give each profile's sum of squares with `n_wet` steps."""
    depths = profiles.sum(axis=1, dtype=float)
    free = np.maximum(depths - n_wet * least_depth, 1e-9)
    squares = np.square(profiles, dtype=float).sum(axis=1)
    concentration = (squares - least_depth * (n_wet * least_depth + 2 * free)) / free**2
    candidates = np.linspace(LEAST_LOG_SHAPE, MOST_LOG_SHAPE, 46)
    log_shapes = np.zeros(len(profiles))
    for count in np.unique(n_wet[n_wet > 1]):
        levels = (np.arange(count) + 0.5) * N_LEVELS // count
        log_quantiles = np.log(-np.log((levels + 0.5) / N_LEVELS))
        shares = special.softmax(np.exp(candidates)[:, None] * log_quantiles, axis=1)
        own = n_wet == count
        log_shapes[own] = np.interp(concentration[own], (shares**2).sum(axis=1), candidates)
    return log_shapes


def fit_intervals(examples: Examples, prior: Array, spread: Array) -> Array:
    """Return the coefficients of the mean and then of the log standard deviation."""
    predictors, low, high, weights = (values[examples.weights > 0] for values in examples)
    # Past a moderate depth the deviation stays level. The few heavy steps would make it grow, and
    # the heaviest would then be drawn as one burst. So the last slope cancels the others.
    tied = np.eye(len(prior))
    tied[-1, N_PREDICTORS + 1 :] = [-1] * (N_SPREAD - 2) + [0]
    of_spread = predictors[:, :N_SPREAD] @ tied[N_PREDICTORS:, N_PREDICTORS:]
    # In these coordinates the loss is nearly round, so that few steps find its least.
    curvature = np.eye(len(prior))
    for own, design in ((slice(N_PREDICTORS), predictors), (slice(N_PREDICTORS, None), of_spread)):
        scaled = design * spread[own]
        curvature[own, own] += scaled.T @ (scaled * weights[:, None])
    to_prior_units = np.linalg.inv(np.linalg.cholesky(curvature)).T

    def loss(point: Array) -> tuple[float, Array]:
        departure = to_prior_units @ point
        coefficients = prior + spread * departure
        mean = predictors @ coefficients[:N_PREDICTORS]
        deviation = np.exp(np.clip(of_spread @ coefficients[N_PREDICTORS:], -5, 3))
        lower, upper = (low - mean) / deviation, (high - mean) / deviation
        # The floor keeps a gauge's faults, such as a day's total in one hour, from ruling the fit.
        chance = special.ndtr(upper) - special.ndtr(lower) + 1e-6
        at_lower, at_upper = (np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) for z in (lower, upper))
        by_mean = weights * (at_upper - at_lower) / (chance * deviation)
        by_spread = weights * (upper * at_upper - lower * at_lower) / chance
        slope = spread * np.concatenate([by_mean @ predictors, by_spread @ of_spread]) + departure
        return departure @ departure / 2 - weights @ np.log(chance), to_prior_units.T @ slope

    best = optimize.minimize(loss, np.zeros(len(prior)), jac=True, method="L-BFGS-B").x
    return np.asarray(tied @ (prior + spread * (to_prior_units @ best)))
