"""Fit the order in time by matching statistics of drawn rain to the record's.

Ranks have no likelihood that is cheap to compute. Every trial draws the same noise, so the
statistics change smoothly with the parameters, and Gauss-Newton steps find the match.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from xr_raindown._core.rain.values import wet_threshold
from xr_raindown._core.random.keys import member_keys
from xr_raindown._core.types import Array
from xr_raindown._disaggregate.drawing import Request, draw
from xr_raindown._disaggregate.parameters import (
    GUIDE,
    NAMES,
    REACH_SLOW,
    REACH_WHITE,
    SHAPE,
    wet_depth,
)
from xr_raindown._disaggregate.training import Training

#: A short record is drawn several times in each trial, up to this many values in wet steps.
_TRIAL_VALUES = 300_000
#: The standard errors of `Summary`'s statistics in a record of 1000 wet steps.
_ERRORS = np.array(
    [0.02, 0.012, 0.012, 0.02, 0.02, 0.02, 0.02, 0.01, 0.03, 0.05]
    + [0.005, 0.008, 0.008, 0.008, 0.005]
    + [0.02] * 8
    # A small correlation far away adds as much to an area's rain as a large one nearby.
    + [0.02, 0.015, 0.008] * 2
)
#: The last of them are correlations between places.
_N_IN_SPACE = 6
#: Past this many wet steps, the model's own errors outweigh those of the sample.
_MOST_EVIDENCE = 3000


class Summary:
    """Computes the statistics that the order in time decides."""

    def __init__(self, record: Training) -> None:
        self.record = record
        scene, timeline = record.scene, record.scene.timeline
        ratio = record.fine.shape[1]
        self.lags = [min(lag, ratio - 1) for lag in (1, max(ratio // 8, 2), max(ratio // 4, 3))]
        self.threshold = wet_threshold(wet_depth(record.scales.fine_seconds))
        angles = timeline.clock[:, None] + (np.arange(ratio) + 0.5) * scene.fine_angle
        waves = [np.cos(angles), np.sin(angles)]
        seasons = [np.cos(timeline.season)[:, None], np.sin(timeline.season)[:, None]]
        by_season = [wave * season for season in seasons for wave in waves]
        self.daily = np.array([*waves, np.cos(2 * angles), np.sin(2 * angles), *by_season])
        # The row of each coarse value among the wet ones. The last row stands for a dry one.
        rows = np.full(record.fine[:, 0].shape, -1)
        rows[record.wet] = np.arange(len(record.n_wet))
        depths = scene.depths.reshape(*rows.shape[:2], -1)[..., record.cells]
        known = np.isfinite(depths)
        joined = timeline.follows[1:, None, None] & known[1:] & known[:-1]
        joined &= (rows[1:] >= 0) | (rows[:-1] >= 0)
        self.seams = rows[:-1][joined], rows[1:][joined]
        self.pairs = []
        for first, second in record.pairs:
            both = (rows[..., first] >= 0) & (rows[..., second] >= 0)
            self.pairs.append((rows[..., first][both], rows[..., second][both]))

    def of(self, fine: Array) -> Array:
        """Return the statistics of an array that is laid out as the record's."""
        rain = self.record.profiles(fine)
        roots = np.sqrt(rain)
        total, squares = rain.sum(dtype=float), _dot(rain, rain)
        wet = rain >= self.threshold
        starts = np.count_nonzero(wet[:, 1:] > wet[:, :-1]) + np.count_nonzero(wet[:, 0]) / 2
        ends, beginnings = (np.append(rain[:, edge], 0) for edge in (-1, 0))
        before, after = ends[self.seams[0]], beginnings[self.seams[1]]
        jumps = np.abs(np.diff(rain)).sum(dtype=float) / (rain.shape[1] - 1)
        # A little of the total is added, so that a ratio is finite in the shortest record.
        slack = 1e-3 * total / rain.shape[1]
        in_time = [
            np.log((starts + 1) / (np.count_nonzero(wet) + 1)),
            *(_dot(rain[:, lag:], rain[:, :-lag]) / squares for lag in self.lags[:2]),
            *(_dot(roots[:, lag:], roots[:, :-lag]) / total for lag in self.lags),
            _dot(rain[:, self.lags[2] :], rain[:, : -self.lags[2]]) / squares,
            np.log(squares) / 2,
            np.log((np.abs(after - before).sum(dtype=float) + slack) / (jumps + slack)),
            np.sqrt(before * after).sum(dtype=float) * rain.shape[1] / total,
        ]
        guided = np.einsum("vtf,vf->t", self.record.guides, rain) / total
        daily = np.einsum("tsf,sf->t", self.daily, fine.sum(axis=(2, 3))) / total
        departures = [values - values.mean(axis=1, keepdims=True) for values in (rain, roots)]
        in_space = [_correlation(d[a], d[b]) for d in departures for a, b in self.pairs]
        return np.concatenate([in_time, guided, daily, in_space])

    def of_draws(self, parameters: Array) -> Array:
        """Return the mean statistics of rain that is drawn with `parameters`."""
        record = self.record
        n_members = min(max(_TRIAL_VALUES // record.guides[:, 0].size, 1), 8)
        series = np.arange(record.fine.shape[2], dtype=np.uint64)
        keys = member_keys("fit_disaggregation", 0, np.arange(n_members), series)
        request = Request(
            parameters, record.cells, record.positions, keys, np.ones(len(record.fine))
        )
        members = draw(record.scene, request, np.dtype(np.float32))
        drawn = (np.nan_to_num(m, copy=False).reshape(record.fine.shape) for m in members)
        return np.asarray(np.mean([self.of(member) for member in drawn], axis=0))


def _dot(first: Array, second: Array) -> float:
    return float(np.einsum("vf,vf->v", first, second).sum(dtype=float))


def _correlation(first: Array, second: Array) -> float:
    return _dot(first, second) / (math.sqrt(_dot(first, first) * _dot(second, second)) + 1e-30)


def fit_order(records: Sequence[Training], prior: Array, spread: Array) -> Array:
    """Return `prior` with its order fitted, and its profiles nudged to the record's variance."""
    summaries = [Summary(record) for record in records]
    observed = np.mean([summary.of(summary.record.fine) for summary in summaries], axis=0)
    evidence = min(sum(record.evidence for record in records), _MOST_EVIDENCE)
    errors = _ERRORS * np.sqrt(1000 / evidence)

    def misfit(parameters: Array) -> Array:
        drawn = np.mean([summary.of_draws(parameters) for summary in summaries], axis=0)
        return np.asarray((drawn - observed) / errors)

    # The reaches change no statistic in time, so they are fitted last and alone.
    index = np.arange(len(NAMES))
    is_reach = np.isin(index, [REACH_WHITE, REACH_SLOW])
    in_time = np.where(index == SHAPE, np.minimum(spread, 0.1), spread * (index >= GUIDE))
    fitted = _least_squares(lambda at: misfit(at)[:-_N_IN_SPACE], prior, in_time * ~is_reach)
    if spread[REACH_WHITE]:
        return _fit_reaches(lambda at: misfit(at)[-_N_IN_SPACE:], fitted, spread)
    return fitted


def _fit_reaches(misfit: Callable[[Array], Array], prior: Array, spread: Array) -> Array:
    """Fit the two reaches on quadratic surfaces through a wide and then a narrow grid of trials.

    Another reach gives other noise, so the trials scatter, and local slopes would mislead.
    """
    reaches = [REACH_WHITE, REACH_SLOW]

    def parameters_at(departure: Array) -> Array:
        parameters = prior.copy()
        parameters[reaches] += spread[reaches] * departure
        return parameters

    def square_grid(side: int) -> tuple[Array, Array]:
        white, slow = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-1, 1, side)] * 2))
        terms = [white**0, white, slow, white**2, slow**2, white * slow]
        return np.transpose([white, slow]), np.transpose(terms)

    (trials, trial_terms), (candidates, terms) = square_grid(4), square_grid(41)
    best = np.zeros(2)
    for width in (2, 0.8):
        misfits = [misfit(parameters_at(best + width * trial)) for trial in trials]
        surface = terms @ np.linalg.lstsq(trial_terms, misfits, rcond=None)[0]
        departures = best + width * candidates
        best = departures[np.square(np.hstack([surface, departures])).sum(axis=1).argmin()]
    return parameters_at(best)


def _least_squares(misfit: Callable[[Array], Array], prior: Array, spread: Array) -> Array:
    """Return the parameters that best trade their misfit against their departure from `prior`."""
    free = np.flatnonzero(spread)
    if not free.size:
        return prior

    def parameters_at(departure: Array) -> Array:
        parameters = prior.copy()
        parameters[free] += spread[free] * departure
        return parameters

    def residuals_at(departure: Array) -> Array:
        return np.concatenate([misfit(parameters_at(departure)), departure])

    departure = np.zeros(len(free))
    residuals = residuals_at(departure)
    nudges = np.diag(np.minimum(0.25 / spread[free], 1))
    for _ in range(3):
        slopes = np.transpose([(residuals_at(departure + n) - residuals) / n.sum() for n in nudges])
        for _ in range(2):
            step = np.linalg.lstsq(slopes, -residuals, rcond=None)[0]
            step /= max(np.abs(step * spread[free]).max() / 1.5, 1)
            for share in (1, 0.4, 0.15):
                trial = residuals_at(departure + share * step)
                if trial @ trial < residuals @ residuals:
                    departure, residuals = departure + share * step, trial
                    break
    return parameters_at(departure)
