"""The storms of many series, as the estimators take them. A row is one place and duration."""

from typing import NamedTuple

import numpy as np

from xr_raindown._core.types import Array
from xr_raindown._idf.options import MIN_COVERAGE
from xr_raindown._idf.storms import COVERAGE, MAXIMUM, N_STORMS, PEAKS

#: A fit to storms' peaks reads at least this many.
MIN_PEAKS = 10
#: Where most years have so many storms, a year with no rain is a gauge's fault.
_MANY_STORMS = 10


class Sample(NamedTuple):
    """What the usable years of each row hold."""

    #: The number of those years, and their length in years less their gaps.
    n_years: Array
    exposure: Array
    #: (row, year) annual maxima in mm, which are NaN in the other years.
    maxima: Array
    n_storms: Array
    #: (row, rank) peaks in mm, largest first and padded with 0.
    peaks: Array
    #: Peaks at or below this depth may have been left out of some year's summary.
    complete_above: Array

    @classmethod
    def of(cls, summaries: Array) -> "Sample":
        """Pool (row, year, column) summaries."""
        usable = _is_usable(summaries)
        peaks = summaries[..., PEAKS:] * usable[..., None]
        return cls(
            n_years=usable.sum(axis=1),
            exposure=(summaries[..., COVERAGE] * usable).sum(axis=1),
            maxima=np.where(usable, summaries[..., MAXIMUM], np.nan),
            n_storms=(summaries[..., N_STORMS] * usable).sum(axis=1).astype(int),
            peaks=-np.sort(-peaks.reshape(len(peaks), peaks[0].size)),
            complete_above=peaks[..., -1:].max(axis=(1, 2), initial=0),
        )

    def rows(self, chosen: Array) -> "Sample":
        return Sample(*(values[chosen] for values in self))


def _is_usable(summaries: Array) -> Array:
    """Whether each year's summary has enough of its steps."""
    return np.asarray(summaries[..., COVERAGE] >= MIN_COVERAGE)


def without_silent_years(summaries: Array) -> Array:
    """Give no coverage to the years in (place, year, duration, column) whose zeros are false."""
    usable = _is_usable(summaries[:, :, 0])
    is_stormy = usable & (summaries[..., N_STORMS].max(axis=2) >= _MANY_STORMS)
    is_rainy_place = 2 * is_stormy.sum(axis=1, keepdims=True) >= usable.sum(axis=1, keepdims=True)
    trusted = summaries.copy()
    # The shortest duration is least likely to reach into the year before.
    trusted[is_rainy_place & (summaries[..., MAXIMUM].min(axis=2) == 0), :, COVERAGE] = 0
    return trusted


def yearly_rates(return_periods: Array) -> Array:
    """Return how often a year Poisson storms pass the levels of these periods of annual maxima."""
    return np.asarray(-np.log1p(-1 / return_periods))
