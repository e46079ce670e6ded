"""Each site's distribution as a table of order statistics, and maps to and from it.

Series are (site, day). A table holds a site's wet values, largest first: all of them if they
fit, and otherwise the largest few and then ever sparser ones.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from xr_raindown._core.numerics.jit import allocating_kernel, inline, kernel
from xr_raindown._core.types import Array

KNOTS = 200


class Margins(NamedTuple):
    """Distributions for a list of sites."""

    #: (site, knot).
    table: Array
    #: Values up to this are dry.
    cut: Array
    days: Array
    wet_days: Array


@inline
def _place(knot: int, wet_days: int) -> int:
    """Return how many wet values are larger than the one at `knot`."""
    share = knot / (KNOTS - 1)
    return min(wet_days - 1, max(knot, int((wet_days - 1) * share * share * np.sqrt(share) + 0.5)))


@kernel
def _tabulate(ordered: Array, dry_share: Array, floor: float, out: Margins) -> None:
    for site in range(len(ordered)):
        values, days = ordered[site], out.days[site]
        dry = min(days, int(dry_share[site] * days + 0.5))
        while dry < days and (values[dry] <= floor or (dry > 0 and values[dry] == values[dry - 1])):
            dry += 1
        # Midway between dry and wet, so that rounding cannot move a fitted day across.
        below = max(values[dry - 1], floor) if dry else floor
        out.cut[site] = below if dry == days or below == floor else (below + values[dry]) / 2
        out.wet_days[site] = days - dry
        for knot in range(KNOTS):
            out.table[site, knot] = values[days - 1 - _place(knot, days - dry)] if dry < days else 0


def fit_margins(series: Array, dry_share: Array | None = None, floor: float = 0.0) -> Margins:
    """Tabulate each site. Values up to `floor` are dry, and so is at least `dry_share`."""
    count = len(series)
    out = Margins(
        np.empty((count, KNOTS), np.float32),
        np.empty(count, np.float32),
        (~np.isnan(series)).sum(axis=1, dtype=np.int32),
        np.empty(count, np.int32),
    )
    _tabulate(
        np.sort(series, axis=1), np.zeros(count) if dry_share is None else dry_share, floor, out
    )
    return out


def dry_share(margins: Margins) -> Array:
    """Return each site's share of dry days."""
    share: Array = 1 - margins.wet_days / np.maximum(margins.days, 1)
    return share


@allocating_kernel
def _places(wet_days: int) -> Array:
    return np.array([float(_place(knot, wet_days)) for knot in range(min(KNOTS, wet_days))])


@inline
def _count_above(value: np.float32, table: Array, size: int) -> int:
    """Compare with the whole table, which vectorises. Bisection would wait on each step."""
    count = np.int32(0)
    for knot in range(KNOTS):
        count = np.int32(count + (table[knot] > value))
    return min(int(count), size)


@inline
def _larger(value: float, table: Array, places: Array, low: int) -> float:
    """Interpolate how many wet values exceed `value`, which lies just before the knot `low`."""
    if low == 0 or low == len(places):
        return float(places[max(low - 1, 0)])
    share = (table[low - 1] - value) / (table[low - 1] - table[low])
    return float(places[low - 1] + share * (places[low] - places[low - 1]))


@allocating_kernel
def to_chances(series: Array, margins: Margins) -> Array:
    """Return each wet value's rank over days + 1, 0 for a dry one, and NaN for a missing one.

    Ties share their mean rank, and values past the table take its ends.
    """
    out = np.empty(series.shape, np.float32)
    for site in range(len(series)):
        table, days, places = (
            margins.table[site],
            margins.days[site],
            _places(margins.wet_days[site]),
        )
        for day in range(series.shape[1]):
            value = series[site, day]
            if np.isnan(value) or days == 0:
                out[site, day] = np.nan
            elif value <= margins.cut[site] or len(places) == 0:
                out[site, day] = 0
            else:
                first = last = _count_above(value, table, len(places))
                if first < len(places) and table[first] == value:
                    last = _count_above(
                        np.nextafter(value, np.float32(-np.inf)), table, len(places)
                    )
                above = _larger(value, table, places, first) + _larger(value, table, places, last)
                out[site, day] = (days - above / 2) / (days + 1)
    return out


@allocating_kernel
def from_chances(chances: Array, margins: Margins) -> Array:
    """Return the values that have these chances. They never pass the largest in the table."""
    out = np.empty(chances.shape, np.float32)
    for site in range(len(chances)):
        table, days, places = (
            margins.table[site],
            margins.days[site],
            _places(margins.wet_days[site]),
        )
        negated = np.full(KNOTS, -np.inf, np.float32)
        for knot in range(len(places)):
            negated[knot] = -places[knot]
        for day in range(chances.shape[1]):
            above = days - np.float64(chances[site, day]) * (days + 1)
            if np.isnan(above) or days == 0:
                out[site, day] = np.nan
            elif len(places) == 0 or above > margins.wet_days[site] - 0.5:
                out[site, day] = 0
            else:
                knot = min(
                    max(_count_above(np.float32(-np.ceil(above)), negated, len(places)), 1),
                    len(places) - 1,
                )
                gap = places[knot] - places[knot - 1]
                share = min(max((above - places[knot - 1]) / gap, 0.0), 1.0) if knot else 1.0
                out[site, day] = table[knot] + (1 - share) * (table[max(knot - 1, 0)] - table[knot])
    return out


def normal_scores(chances: Array, margins: Margins) -> Array:
    """Return eq. 3's scores, in which a dry day has half the dry share."""
    dry = np.maximum(dry_share(margins) / 2, 0.5 / (margins.days + 1)).astype(np.float32)
    scores = np.where(chances == 0, dry[:, None], chances)
    return np.asarray(special.ndtri(scores, out=scores))
