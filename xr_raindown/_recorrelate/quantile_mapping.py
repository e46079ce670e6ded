"""Each site's distribution as a table of order statistics, and the maps to and from it.

Series are (site, day). A table holds a site's wet values, largest first. If they do not all fit,
it holds the largest few and then ever sparser ones. The rank of a wet value counts from the
top: it is the number of values that are larger.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from xr_raindown._core.numerics.jit import allocating_kernel, inline, kernel
from xr_raindown._core.types import Array

#: The number of values in a site's table.
KNOTS = 200


class Marginals(NamedTuple):
    """The marginal distribution at each site."""

    #: (site, knot) wet values, largest first.
    table: Array
    #: Values up to this count as dry.
    dry_limit: Array
    #: The number of days that have data, and of those that are wet.
    days: Array
    wet_days: Array

    def at_sites(self, sites: Array | slice) -> "Marginals":
        """Return the distributions at these indices."""
        return Marginals(*(array[sites] for array in self))


@inline
def _knot_rank(knot: int, wet_days: int) -> int:
    """Return the rank of the value at `knot`. Ranks grow as the knot to the power 2.5."""
    fraction = knot / (KNOTS - 1)
    rank = int((wet_days - 1) * fraction * fraction * np.sqrt(fraction) + 0.5)
    return min(wet_days - 1, max(knot, rank))


@allocating_kernel
def _knot_ranks(wet_days: int) -> Array:
    """Return the ranks of the knots that are in use."""
    return np.array([float(_knot_rank(knot, wet_days)) for knot in range(min(KNOTS, wet_days))])


@allocating_kernel
def table_ranks(wet_days: Array) -> Array:
    """Return the (site, knot) ranks of the tables' values. Unused knots repeat the last rank."""
    ranks = np.empty((len(wet_days), KNOTS), np.int32)
    for site in range(len(wet_days)):
        for knot in range(KNOTS):
            ranks[site, knot] = max(_knot_rank(knot, wet_days[site]), 0)
    return ranks


@kernel
def _tabulate(sorted_series: Array, min_dry_fraction: Array, floor: float, out: Marginals) -> None:
    """Fill in `out`, whose `days` are already set, from series sorted in ascending order."""
    for site in range(len(sorted_series)):
        values = sorted_series[site]
        days = out.days[site]
        n_dry = min(days, int(min_dry_fraction[site] * days + 0.5))
        # Values up to the floor are dry too, and so are any that tie with a dry one.
        while n_dry < days and (
            values[n_dry] <= floor or (n_dry > 0 and values[n_dry] == values[n_dry - 1])
        ):
            n_dry += 1
        largest_dry = max(values[n_dry - 1], floor) if n_dry else floor
        if n_dry == days or largest_dry == floor:
            out.dry_limit[site] = largest_dry
        else:
            # The limit lies midway, so that rounding cannot move a fitted day across it.
            out.dry_limit[site] = (largest_dry + values[n_dry]) / 2
        n_wet = days - n_dry
        out.wet_days[site] = n_wet
        for knot in range(KNOTS):
            out.table[site, knot] = values[days - 1 - _knot_rank(knot, n_wet)] if n_wet > 0 else 0


def fit_marginals(
    series: Array, min_dry_fraction: Array | None = None, floor: float = 0.0
) -> Marginals:
    """Tabulate the distribution of each site.

    Values up to `floor` are dry. So are the lowest of the rest, until `min_dry_fraction` is met.
    """
    if min_dry_fraction is None:
        min_dry_fraction = np.zeros(len(series))
    return tabulate_sorted(np.sort(series, axis=1), min_dry_fraction, floor)


def tabulate_sorted(series: Array, min_dry_fraction: Array, floor: float) -> Marginals:
    """Do as `fit_marginals`, for series that are already in ascending order."""
    n_sites = len(series)
    marginals = Marginals(
        table=np.empty((n_sites, KNOTS), np.float32),
        dry_limit=np.empty(n_sites, np.float32),
        days=(~np.isnan(series)).sum(axis=1, dtype=np.int32),
        wet_days=np.empty(n_sites, np.int32),
    )
    _tabulate(series, min_dry_fraction, floor, marginals)
    return marginals


def dry_fraction(marginals: Marginals) -> Array:
    """Return each site's fraction of dry days."""
    return np.asarray(1 - marginals.wet_days / np.maximum(marginals.days, 1))


@inline
def _count_above(value: np.float32, table: Array, n_used: int) -> int:
    """Return how many of the first `n_used` knots of a descending table exceed `value`.

    Comparing with the whole table vectorises, which makes it faster than bisection.
    """
    count = np.int32(0)
    for knot in range(KNOTS):
        count = np.int32(count + (table[knot] > value))
    return min(int(count), n_used)


@inline
def _interpolate_rank(value: float, table: Array, ranks: Array, knot: int) -> float:
    """Return the rank of `value`, which lies between the knots ``knot - 1`` and `knot`."""
    if knot == 0 or knot == len(ranks):
        return float(ranks[max(knot - 1, 0)])
    weight = (table[knot - 1] - value) / (table[knot - 1] - table[knot])
    return float(ranks[knot - 1] + weight * (ranks[knot] - ranks[knot - 1]))


@allocating_kernel
def to_probabilities(series: Array, marginals: Marginals) -> Array:
    """Return the Weibull plotting position of each wet value, 0 if dry, and NaN if missing.

    Ties share their mean rank, and a value outside the table counts as its nearer end.
    """
    out = np.empty(series.shape, np.float32)
    for site in range(len(series)):
        table = marginals.table[site]
        days = marginals.days[site]
        ranks = _knot_ranks(marginals.wet_days[site])
        for day in range(series.shape[1]):
            value = series[site, day]
            if np.isnan(value) or days == 0:
                out[site, day] = np.nan
            elif value <= marginals.dry_limit[site] or len(ranks) == 0:
                out[site, day] = 0
            else:
                # The knots from `first` to just before `last` equal the value.
                first = last = _count_above(value, table, len(ranks))
                if first < len(ranks) and table[first] == value:
                    just_below = np.nextafter(value, np.float32(-np.inf))
                    last = _count_above(just_below, table, len(ranks))
                first_rank = _interpolate_rank(value, table, ranks, first)
                last_rank = _interpolate_rank(value, table, ranks, last)
                out[site, day] = (days - (first_rank + last_rank) / 2) / (days + 1)
    return out


@allocating_kernel
def from_probabilities(probabilities: Array, marginals: Marginals) -> Array:
    """Return the quantiles at these probabilities. None exceeds the largest in the table."""
    out = np.empty(probabilities.shape, np.float32)
    for site in range(len(probabilities)):
        table = marginals.table[site]
        days = marginals.days[site]
        ranks = _knot_ranks(marginals.wet_days[site])
        # Negated ranks descend, so `_count_above` can search them.
        negated_ranks = np.full(KNOTS, -np.inf, np.float32)
        for knot in range(len(ranks)):
            negated_ranks[knot] = -ranks[knot]
        for day in range(probabilities.shape[1]):
            rank = days - np.float64(probabilities[site, day]) * (days + 1)
            if np.isnan(rank) or days == 0:
                out[site, day] = np.nan
            elif len(ranks) == 0 or rank > marginals.wet_days[site] - 0.5:
                out[site, day] = 0
            else:
                n_before = _count_above(np.float32(-np.ceil(rank)), negated_ranks, len(ranks))
                knot = min(max(n_before, 1), len(ranks) - 1)
                gap = ranks[knot] - ranks[knot - 1]
                weight = min(max((rank - ranks[knot - 1]) / gap, 0.0), 1.0) if knot else 1.0
                step = table[max(knot - 1, 0)] - table[knot]
                out[site, day] = table[knot] + (1 - weight) * step
    return out


@kernel
def map_between_tables(series: Array, marginals: Marginals, depths: Array, out: Array) -> None:
    """Give each value the (site, knot) `depths` at its place in the table, or 0 if it is dry."""
    for site in range(len(series)):
        table = marginals.table[site]
        n_used = min(KNOTS, marginals.wet_days[site])
        for day in range(series.shape[1]):
            value = series[site, day]
            if np.isnan(value):
                out[site, day] = np.nan
            elif value <= marginals.dry_limit[site] or n_used == 0:
                out[site, day] = 0
            else:
                knot = min(_count_above(value, table, n_used), n_used - 1)
                depth = depths[site, knot]
                if knot > 0 and value > table[knot]:
                    weight = (value - table[knot]) / (table[knot - 1] - table[knot])
                    depth += weight * (depths[site, knot - 1] - depth)
                out[site, day] = depth


def normal_scores(probabilities: Array, marginals: Marginals) -> Array:
    """Return the normal scores of the paper's eq. 3: a dry day is at half the dry fraction."""
    # The lower bound keeps the score finite at a site that was never dry in the fit.
    dry_probability = np.maximum(dry_fraction(marginals) / 2, 0.5 / (marginals.days + 1))
    filled = np.where(
        probabilities == 0, dry_probability.astype(np.float32)[:, None], probabilities
    )
    return np.asarray(special.ndtri(filled, out=filled))
