"""Turn each place's yearly summaries into levels that rise with duration and return period."""

import numpy as np

from xr_raindown._core.types import Array
from xr_raindown._idf.annual_maxima import annual_levels
from xr_raindown._idf.options import (
    FITTED,
    MIN_YEARS,
    NO_CONVERGENCE,
    TOO_DRY,
    TOO_FEW_YEARS,
    Settings,
)
from xr_raindown._idf.pareto import peak_levels
from xr_raindown._idf.sample import MIN_PEAKS, Sample, without_silent_years
from xr_raindown._idf.smev import smev_levels

_ESTIMATORS = {
    "peaks": peak_levels,
    "gumbel": annual_levels,
    "gev": annual_levels,
    "smev": smev_levels,
}
#: Places are fitted in batches of about this many durations times years or return periods.
_BATCH_VALUES = 2000


def step_factors(widths: Array) -> Array:
    """Return how far true maxima exceed those of windows of so many whole steps (Weiss, 1964)."""
    return np.asarray(widths / (widths - 1 / 8))


def fit_places(summaries: Array, settings: Settings, widths: Array) -> tuple[Array, Array, Array]:
    """Fit (place, year, duration, column) summaries.

    Return (place, duration, return period, 3) levels and limits in mm, and each place's flag and
    number of usable years.
    """
    n_places, n_years, n_durations, n_columns = summaries.shape
    n_periods = len(settings.return_periods)
    levels = np.empty((n_places, n_durations, n_periods, 3))
    flags, years = np.empty((2, n_places, n_durations))
    size = max(_BATCH_VALUES // (n_durations * max(n_years, n_periods)), 1)
    for first in range(0, n_places, size):
        batch = slice(first, first + size)
        trusted = without_silent_years(summaries[batch])
        sample = Sample.of(trusted.swapaxes(1, 2).reshape(-1, n_years, n_columns))
        found = (*_fit_rows(sample, settings), sample.n_years)
        for out, values in zip((levels, flags, years), found, strict=True):
            out[batch] = values.reshape(out[batch].shape)
    if settings.step_correction:
        levels *= step_factors(widths)[:, None, None]
    return _in_order(levels, settings), flags.max(axis=1), years[:, 0]


def _fit_rows(sample: Sample, settings: Settings) -> tuple[Array, Array]:
    if settings.method in ("peaks", "smev"):
        is_dry = sample.n_storms < 1.5 * MIN_PEAKS
    else:
        is_dry = (sample.maxima > 0).sum(axis=1) < sample.n_years / 2
    is_short = sample.n_years < MIN_YEARS[settings.method]
    flags = np.select([is_short, is_dry], [TOO_FEW_YEARS, TOO_DRY], FITTED)
    levels = np.full((len(flags), len(settings.return_periods), 3), np.nan)
    if (rows := flags == FITTED).any():
        levels[rows] = _ESTIMATORS[settings.method](sample.rows(rows), settings)
    failed = rows & ~np.isfinite(levels[..., 0]).all(axis=1)
    levels[failed], flags[failed] = np.nan, NO_CONVERGENCE
    return levels, flags


def _in_order(levels: Array, settings: Settings) -> Array:
    """Raise any level that is below that of a shorter duration or return period."""
    is_missing = np.isnan(levels)
    levels = np.maximum(levels, 0)
    levels[..., 1], levels[..., 2] = levels[..., :2].min(axis=-1), levels[..., ::2].max(axis=-1)
    for axis, labels in ((1, settings.durations), (2, settings.return_periods)):
        order = np.argsort(labels)
        levels = np.fmax.accumulate(levels.take(order, axis), axis).take(np.argsort(order), axis)
    return np.where(is_missing, np.nan, levels)
