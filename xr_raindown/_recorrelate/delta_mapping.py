"""Give the observed distribution the raw model's change, after Cannon et al. (2015).

Series are (site, day) in mm, and each site is on its own. Depths are worked out at the knots of a
table, heaviest first, and the days are then placed among those knots.
"""

from typing import NamedTuple

import numpy as np

from xr_raindown._core.numerics.jit import allocating_kernel, reduction
from xr_raindown._core.types import Array
from xr_raindown._recorrelate.correction import ALL_DRY_FLOOR, Correction, RawClimate
from xr_raindown._recorrelate.options import MIN_DAYS
from xr_raindown._recorrelate.quantile_mapping import (
    KNOTS,
    Marginals,
    dry_fraction,
    from_probabilities,
    map_between_tables,
    table_ranks,
    tabulate_sorted,
)

#: The ratio of depths under this, in mm, says nothing. They change as the site's intensity does.
_TRACE = 0.1
#: This share of the wet days, the lightest, leads over from the quantiles' ratios to the dry days.
_LIGHT_SHARE = 0.25
#: A depth may pass one of these multiples, of the observed depth and of the raw model's at the
#: same probability, but not both.
_MAX_TIMES_OBSERVED, _MAX_TIMES_RAW = 2.0, 4.0
#: The mean is mended by one factor on the days after the heaviest. With the water counted from the
#: top, the factor sets in at the first of these shares, and comes into force over the second.
_MENDING_START, _MENDING_WIDTH = 0.2, 0.4
#: That factor lies between this and its inverse.
_MAX_MENDING = 2.0
#: A change is not kept if the limits above move the mean, or cut a heavy depth, by this share.
TOLERANCE = 0.05
#: Depths are heavy from the top down to this share of the wet days.
_HEAVY_SHARE = 0.1


class Baseline(NamedTuple):
    """The control period at each site, before and after its correction."""

    model: Marginals
    observed: Marginals
    raw: RawClimate
    corrected_wet_fraction: Array
    corrected_mean: Array

    @classmethod
    def of(cls, correction: Correction) -> "Baseline":
        """Work out from its tables what `correction` makes of the control period."""
        assert correction.raw is not None
        days, wet_days = correction.model.days, correction.model.wet_days.copy()
        if correction.spatial is not None and correction.latent is not None:
            wet_days[correction.spatial.active] = correction.latent.wet_days
        knots = _Knots.of(days, wet_days)
        depths = _depths_at(knots.exceedance, correction.observed)
        return cls(
            model=correction.model,
            observed=correction.observed,
            raw=correction.raw,
            corrected_wet_fraction=wet_days / np.maximum(days, 1),
            corrected_mean=(depths * knots.weights).sum(axis=1),
        )

    def at_sites(self, sites: slice) -> "Baseline":
        """Return the baseline of a range of sites."""
        return Baseline(
            model=self.model.at_sites(sites),
            observed=self.observed.at_sites(sites),
            raw=RawClimate(*(array[sites] for array in self.raw)),
            corrected_wet_fraction=self.corrected_wet_fraction[sites],
            corrected_mean=self.corrected_mean[sites],
        )


class _Knots(NamedTuple):
    """Where the knots of a table lie in a record. Each array is (site, knot)."""

    ranks: Array
    #: The ranks scaled to run from 0 on the heaviest day to 1 on the lightest, wet or dry.
    positions: Array
    #: The probability of a larger depth.
    exceedance: Array
    #: The share of all days for which a knot stands in a mean. It is 0 if the knot is unused.
    weights: Array

    @classmethod
    def of(cls, days: Array, wet_days: Array) -> "_Knots":
        ranks = table_ranks(wet_days)
        exceedance = (ranks + 1).astype(np.float32)
        # The trapezoidal rule, with half a day more at each end.
        edges = np.empty((len(days), KNOTS + 2), np.float32)
        edges[:, 0], edges[:, 1:-1], edges[:, -1] = 0, exceedance, wet_days + 1
        is_used = np.arange(KNOTS) < wet_days[:, None]
        np.copyto(edges[:, 1:-1], edges[:, -1:], where=~is_used)
        weights = (edges[:, 2:] - edges[:, :-2]) * is_used / _column(2 * np.maximum(days, 1))
        positions = (exceedance - 1) / _column(np.maximum(days - 1, 1))
        return cls(ranks, positions, exceedance / _column(days + 1), weights)


def _column(values: Array) -> Array:
    return values.astype(np.float32)[:, None]


def _ratio(numerator: Array, denominator: Array, default: float) -> Array:
    out = np.full(len(numerator), default)
    return np.asarray(np.divide(numerator, denominator, out=out, where=denominator > 0))


def _depths_at(exceedance: Array, marginals: Marginals) -> Array:
    return from_probabilities(1 - exceedance, marginals)


@reduction
def _power_sums(rain: Array) -> tuple[float, float, float]:
    """Return the count of the known depths, their sum, and the sum of their powers of 1.5."""
    count = total = heavy = 0.0
    for day in range(len(rain)):
        is_known = rain[day] == rain[day]
        depth = rain[day] if is_known else np.float32(0)
        count += is_known
        total += float(depth)
        heavy += float(depth * np.sqrt(depth))
    return count, total, heavy


@allocating_kernel
def _site_sums(rain: Array) -> Array:
    sums = np.empty((3, len(rain)))
    for site in range(len(rain)):
        sums[0, site], sums[1, site], sums[2, site] = _power_sums(rain[site])
    return sums


def raw_climate(rain: Array) -> RawClimate:
    """Return each site's mean and intensity, or zeros if it has no rain.

    The intensity is the square of the mean root of the depth, weighted by the water. A higher
    power would follow the few heaviest days, and a lower one the drizzle.
    """
    days, total, heavy = _site_sums(np.ascontiguousarray(rain))
    return RawClimate(mean=_ratio(total, days, 0.0), intensity=_ratio(heavy, total, 0.0) ** 2)


class _Change(NamedTuple):
    """The raw model's change at each site, as ratios to the control period."""

    mean: Array
    intensity: Array
    wet_fraction: Array

    @classmethod
    def measure(cls, rain: Array, days: Array, baseline: Baseline) -> "_Change":
        climate = raw_climate(rain)
        intensity = _ratio(climate.intensity, baseline.raw.intensity, 1.0)
        # The limit of drizzle follows the intensity, so that rain that only grows wets no dry day.
        wet_days = np.count_nonzero(rain > _column(baseline.model.dry_limit * intensity), axis=1)
        return cls(
            mean=_ratio(climate.mean, baseline.raw.mean, 1.0),
            intensity=intensity,
            wet_fraction=_ratio(_ratio(wet_days, days, 0.0), 1 - dry_fraction(baseline.model), 0.0),
        )


def _changed_depths(
    knots: _Knots, raw: Array, change: _Change, baseline: Baseline
) -> tuple[Array, Array]:
    """Return the corrected depths at the knots, where the raw model has the depths `raw`.

    Also return whether, at each site, the limits keep them from having the model's change.
    """
    # Ranks are paired as the usual sample quantile pairs them, for periods of any two lengths.
    control_days = _column(baseline.model.days)
    in_control = (knots.positions * (control_days - 1) + 1) / (control_days + 1)
    observed = _depths_at(in_control, baseline.observed)
    control = _depths_at(in_control, baseline.model)
    intensity = _column(change.intensity)
    depths = observed * np.maximum(raw, intensity * _TRACE) / np.maximum(control, _TRACE)

    # A ratio can neither wet a dry quantile nor dry a wet one. So the lightest rain keeps its
    # observed shape, at the new intensity and spread over the new number of wet days.
    wet_ratio = _column(np.maximum(change.wet_fraction, 1e-6))
    wet_in_both = _column(1 - dry_fraction(baseline.model)) * np.minimum(wet_ratio, 1)
    from_edge = 1 - knots.exceedance / np.maximum(wet_in_both, 1e-9)
    lightness = (1 - from_edge / _LIGHT_SHARE).clip(0, 1)
    is_light = (lightness > 0) & (knots.weights > 0)
    stretched = np.where(is_light, knots.exceedance / wet_ratio, 1)
    depths += lightness * (intensity * _depths_at(stretched, baseline.observed) - depths)

    ceiling = np.maximum(_MAX_TIMES_OBSERVED * observed, _MAX_TIMES_RAW * raw)
    is_heavy = (knots.exceedance < _HEAVY_SHARE * wet_in_both) & (knots.weights > 0)
    is_cut = (is_heavy & ((1 - TOLERANCE) * depths > ceiling)).any(axis=1)
    np.minimum(depths, ceiling, out=depths)
    means = baseline.corrected_mean * change.mean
    _mend_means(depths, knots.weights, means)
    np.minimum(depths, ceiling, out=depths)
    misses_mean = np.abs(np.einsum("sk,sk->s", depths, knots.weights) - means) > TOLERANCE * means
    return depths, is_cut | misses_mean


@allocating_kernel
def _mend_means(depths: Array, weights: Array, means: Array) -> None:
    """Scale each site's lighter depths in place, so that all its depths have the given mean.

    The ratios alone miss it, since the observed rain weights them otherwise than the model's.
    """
    force = np.empty(KNOTS)
    for site in range(len(depths)):
        total = heavier = movable = 0.0
        for knot in range(KNOTS):
            total += depths[site, knot] * weights[site, knot]
        if total == 0:
            continue
        for knot in range(KNOTS):
            water = depths[site, knot] * weights[site, knot]
            ramp = ((heavier + water / 2) / total - _MENDING_START) / _MENDING_WIDTH
            force[knot] = min(max(ramp, 0.0), 1.0)
            heavier += water
            movable += force[knot] * water
        factor = min(max(1 + (means[site] - total) / movable, 1 / _MAX_MENDING), _MAX_MENDING)
        for knot in range(KNOTS):
            depths[site, knot] *= 1 + force[knot] * (factor - 1)


@allocating_kernel
def _make_descending(depths: Array, weights: Array, table: Array) -> None:
    """Pool, in place, neighbouring depths that are out of order or whose values in `table` tie.

    Ratios are noisy, and a heavier day must not come out lighter. Pooling into weighted means
    (isotonic regression) keeps the mean, and moves the quantiles less than sorting would.
    """
    first_knot, water, weight = np.empty(KNOTS + 1, np.int64), np.empty(KNOTS), np.empty(KNOTS)
    for site in range(len(depths)):
        n_pools = knot = 0
        while knot < KNOTS and weights[site, knot] > 0:
            start = knot
            new_water = new_weight = 0.0
            while knot == start or (knot < KNOTS and table[site, knot] == table[site, start]):
                new_water += depths[site, knot] * weights[site, knot]
                new_weight += weights[site, knot]
                knot += 1
            while n_pools and new_water * weight[n_pools - 1] > water[n_pools - 1] * new_weight:
                n_pools -= 1
                start = first_knot[n_pools]
                new_water += water[n_pools]
                new_weight += weight[n_pools]
            first_knot[n_pools], water[n_pools], weight[n_pools] = start, new_water, new_weight
            n_pools += 1
        first_knot[n_pools] = knot
        for pool in range(n_pools):
            for member in range(first_knot[pool], first_knot[pool + 1]):
                depths[site, member] = water[pool] / weight[pool]


class Mapped(NamedTuple):
    """Corrected (site, day) mm, and what went amiss at any of the sites."""

    rain: Array
    #: A site had rain and a fit, but too few days for a distribution.
    has_lost_values: bool
    #: A site's change is not the raw model's.
    has_limited_change: bool


def map_with_change(
    rain: Array, ranking: Array | None, baseline: Baseline, wanted: slice
) -> Mapped:
    """Return the `wanted` days, corrected so that all days together have the raw model's change.

    Days get their depths in the order of `ranking`, as from `Correction.ranking`, or else in that
    of the rain. A site with too few days to have a distribution becomes NaN.
    """
    sorted_rain = np.sort(rain, axis=1)
    days = rain.shape[1] - np.count_nonzero(np.isnan(rain), axis=1)
    change = _Change.measure(rain, days, baseline)
    dry = 1 - np.minimum(baseline.corrected_wet_fraction * change.wet_fraction, 1)
    if ranking is None:
        ranking, marginals = rain, tabulate_sorted(sorted_rain, dry, 0.0)
    else:
        marginals = tabulate_sorted(np.sort(ranking, axis=1), dry, ALL_DRY_FLOOR)

    knots = _Knots.of(days, marginals.wet_days)
    raw = np.take_along_axis(sorted_rain, np.maximum(days - 1, 0)[:, None] - knots.ranks, axis=1)
    depths, is_limited = _changed_depths(knots, raw, change, baseline)
    _make_descending(depths, knots.weights, marginals.table)

    ranking = np.ascontiguousarray(ranking[:, wanted])
    corrected = np.empty_like(ranking)
    map_between_tables(ranking, marginals, depths, corrected)
    has_fit, is_short = baseline.observed.days > 0, days < MIN_DAYS
    corrected[is_short | ~has_fit] = np.nan
    return Mapped(
        rain=corrected,
        has_lost_values=not np.isnan(rain[has_fit & is_short, wanted]).all(),
        has_limited_change=bool(is_limited[has_fit & ~is_short].any()),
    )
