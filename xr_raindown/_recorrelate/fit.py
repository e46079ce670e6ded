"""Fit one group's correction to (site, day) series in mm."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from xr_raindown._core.types import Array
from xr_raindown._recorrelate import mixing
from xr_raindown._recorrelate.correction import ALL_DRY, Correction, Spatial
from xr_raindown._recorrelate.correlation import repaired, within_sets
from xr_raindown._recorrelate.options import (
    FITTED,
    MIN_DAYS,
    MODEL_TOO_DRY,
    NO_DATA,
    RARELY_WET,
    Options,
)
from xr_raindown._recorrelate.quantile_mapping import (
    dry_share,
    fit_margins,
    from_chances,
    normal_scores,
    to_chances,
)

#: Wet days that both series need for a site to join the spatial step.
_MIN_WET_DAYS = 5
#: The share of the remaining error in rainfall correlation that one update corrects.
_STEP = 0.7
#: What cross-validation chooses among, most cautious first.
RIDGES, MAX_UPDATES = (0.015, 0.002), 8
#: A bolder choice must cut the error by this factor, since two halves are a noisy judge.
_WORTHWHILE = 0.99
#: Restoring each day's spread distorts the dependence when the mix changes that by much
#: more than this, in the log. So a strong correction is restrained less.
_MOST_UPSET = 0.15
_VALIDATION_SITES = 400


@dataclass(frozen=True)
class Fitted:
    """A correction, and what was found on the way."""

    correction: Correction
    flags: Array
    ridge: float = np.nan
    updates: int = 0


def _margins_only(model: Array, observed: Array) -> Fitted:
    has_data = (
        np.minimum(*((~np.isnan(series)).sum(axis=1) for series in (model, observed))) >= MIN_DAYS
    )
    seen = fit_margins(observed)
    seen.days[~has_data] = seen.wet_days[~has_data] = 0
    # Models drizzle, so the lightest rain is cut until they are dry as often as observed.
    made = fit_margins(model, dry_share(seen))
    flags = np.select(
        [
            ~has_data,
            (dry_share(made) > dry_share(seen) + 0.05)
            | ((made.wet_days == 0) & (seen.wet_days > 0)),
            np.minimum(seen.wet_days, made.wet_days) < _MIN_WET_DAYS,
        ],
        [NO_DATA, MODEL_TOO_DRY, RARELY_WET],
        FITTED,
    )
    return Fitted(Correction(made, seen), flags.astype(np.int8))


def _active(correction: Correction) -> Array:
    margins = (correction.model, correction.observed)
    varies = [
        (m.wet_days >= _MIN_WET_DAYS) & ((m.wet_days < m.days) | (np.ptp(m.table, axis=1) > 0))
        for m in margins
    ]
    return np.flatnonzero(varies[0] & varies[1])


def _rows(series: Array, sites: Array) -> Array:
    """Select sites, without a copy if they are all of them."""
    return series if len(sites) == len(series) else series[sites]


class _Problem:
    """The series of the active sites, and the correlations that every trial starts from."""

    def __init__(
        self,
        model: Array,
        observed: Array,
        positions: Array | None,
        plain: Correction,
        options: Options,
    ) -> None:
        self.plain, self.active = plain, _active(plain)
        self.rain, self.observed = _rows(model, self.active), _rows(observed, self.active)
        self.seen = type(plain.observed)(*(part[self.active] for part in plain.observed))
        made = type(plain.model)(*(part[self.active] for part in plain.model))
        places = None if positions is None else positions[self.active]
        if options.method == "sequential" and places is not None:
            self.layout = mixing.along_path(places, options.neighbours, options.key)
        else:
            self.layout = mixing.whole(len(self.active))

        matrices = []
        for series, margins in ((self.observed, self.seen), (self.rain, made)):
            self.scores = normal_scores(to_chances(series, margins), margins)
            limits = None
            if options.estimator == "censored":
                # Halfway between the ranks of the last dry day and the first wet one.
                limits = special.ndtri((margins.days - margins.wet_days + 0.5) / (margins.days + 1))
            matrices.append(repaired(within_sets(self.scores, self.layout.sets, limits)))
        self.target, self.source = matrices
        self.restrains = options.match == "rainfall"
        self.spatial = Spatial(
            self.active,
            np.nanmean(self.scores, axis=1, dtype=float).astype(np.float32),
            np.nanstd(self.scores, axis=1, dtype=float).astype(np.float32),
            mixing.stand_ins(self.layout, self.source, places),
            {},
        )

    def trials(self, ridge: float) -> Iterator[Correction]:
        """Yield the paper's correction, and then that after each update of the target."""
        target, wanted = self.target, None
        while True:
            spatial = replace(self.spatial, weights=self.layout.weights(self.source, target, ridge))
            if self.restrains:
                upset = float(np.log(spatial.mixed(self.scores)[1]).std())
                spatial = replace(spatial, restraint=min(1.0, (_MOST_UPSET / (upset + 1e-9)) ** 2))
            scores = spatial.latent(self.rain, self.scores)
            latent = fit_margins(scores, dry_share(self.seen), floor=ALL_DRY / 10)
            yield replace(self.plain, spatial=spatial, latent=latent)
            wanted = within_sets(self.observed, self.layout.sets) if wanted is None else wanted
            # The name is reused so that each array of all sites and days is freed in turn.
            scores = to_chances(scores, latent)
            scores = from_chances(scores, self.seen)
            target = repaired(target + _STEP * (wanted - within_sets(scores, self.layout.sets)))
            del scores


def _cross_validate(
    model: Array, observed: Array, positions: Array | None, options: Options
) -> tuple[float, int]:
    """Choose the ridge and the updates that best give the correlations of days left out.

    Each series is cut into ten runs of days, and odd and even runs take turns.
    """
    ridges = RIDGES if options.ridge is None else (options.ridge,)
    best, least = (ridges[0], options.updates or 1), np.inf
    if min(model.shape[1], observed.shape[1]) < 6 * MIN_DAYS:
        return best
    some = np.linspace(0, len(model) - 1, min(len(model), _VALIDATION_SITES)).astype(int)
    series, places = (model[some], observed[some]), None if positions is None else positions[some]
    odd = [np.arange(each.shape[1]) * 10 // each.shape[1] % 2 == 1 for each in series]
    halves = [
        [
            np.ascontiguousarray(each[:, days == side])
            for each, days in zip(series, odd, strict=True)
        ]
        for side in (False, True)
    ]
    folds = []
    for (train_model, train_observed), (test_model, test_observed) in (halves, halves[::-1]):
        plain = _margins_only(train_model, train_observed).correction
        if len(_active(plain)) < 2:
            return best
        problem = _Problem(train_model, train_observed, places, plain, options)
        folds.append(
            (problem, test_model, within_sets(test_observed[problem.active], problem.layout.sets))
        )

    for ridge in ridges:
        runs, previous = [problem.trials(ridge) for problem, _, _ in folds], np.inf
        for updates in range((options.updates or MAX_UPDATES) + 1):
            corrections = [next(run) for run in runs]
            if updates < (options.updates or 1):
                continue
            error = 0.0
            for correction, (problem, rain, wanted) in zip(corrections, folds, strict=True):
                found = within_sets(correction.apply(rain)[problem.active], problem.layout.sets)
                error += np.sqrt(np.mean((found - wanted) ** 2))
            if error < _WORTHWHILE * least:
                best, least = (ridge, updates), error
            if error > _WORTHWHILE * previous:
                break
            previous = error
    return best


def fit_group(model: Array, observed: Array, positions: Array | None, options: Options) -> Fitted:
    """Fit the margins and, unless the method is "none", the change of correlation."""
    fitted = _margins_only(model, observed)
    active = _active(fitted.correction)
    if options.method == "none" or len(active) < 2:
        return fitted
    ridge, updates = options.ridge, options.updates
    if options.match == "normal_scores":
        size = min(
            len(active), options.neighbours + 1 if options.method == "sequential" else len(active)
        )
        is_sound = options.estimator == "normal_scores" and model.shape[1] >= 5 * size
        ridge, updates = (0.0 if is_sound else RIDGES[0]) if ridge is None else ridge, 0
    elif ridge is None or updates is None:
        places = None if positions is None else positions[active]
        ridge, updates = _cross_validate(
            _rows(model, active), _rows(observed, active), places, options
        )
    trials = _Problem(model, observed, positions, fitted.correction, options).trials(ridge)
    for _ in range(updates):
        next(trials)
    return replace(fitted, correction=next(trials), ridge=ridge, updates=updates)
