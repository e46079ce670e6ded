"""Confidence limits for return levels, from resampled years."""

import numpy as np
from scipy import special

from xr_raindown._core.types import Array
from xr_raindown._mevd.resampling import bootstrap
from xr_raindown._mevd.return_levels import KernelSettings

#: Cells are taken in batches of about this many resampled levels, to keep memory small.
_BATCH_VALUES = 1_000_000


def write_limits(
    *arrays: Array,
    settings: KernelSettings,
    periods: Array,
    key: np.uint64,
    resamples: int,
    confidence: float,
) -> None:
    """Write each cell's confidence limits. This is a kernel for `per_cell`.

    `arrays` are the five inputs of `bootstrap`, and then two outputs: the lower and the upper
    limits, as (cell, period) in mm.
    """
    *inputs, lower, upper = arrays
    batch_size = max(1, _BATCH_VALUES // (resamples * len(periods)))
    for start in range(0, len(lower), batch_size):
        cells = slice(start, start + batch_size)
        n_cells = len(lower[cells])
        samples = np.empty((n_cells, len(periods), resamples))
        inflation = np.empty((n_cells, len(periods)))
        n_windows = np.empty(n_cells)
        years, constants, tail, windows, levels = (array[cells] for array in inputs)
        bootstrap(
            years,
            constants,
            tail,
            windows,
            levels,
            samples,
            inflation,
            n_windows,
            settings,
            periods,
            key,
        )
        lower[cells], upper[cells] = _percentile_limits(
            samples, inflation, n_windows[:, None], miss_rate=1 - confidence
        )


def _percentile_limits(
    samples: Array, inflation: Array, n_windows: Array, miss_rate: float
) -> tuple[Array, Array]:
    """Return lower and upper limits that together miss the true level at `miss_rate`.

    Noise in the yearly parameters raises an MEVD level by `inflation`, so the lower limit is
    divided by that. The upper limit is not, because levels of real rain seldom run high. It then
    misses less than its half of `miss_rate`, and the lower limit is allowed the remainder.
    """
    ordered = np.sort(samples)
    # The 16% and 84% quantiles lie about one standard deviation on either side of the median.
    spread = _quantile(ordered, 0.84) / _quantile(ordered, 0.16).clip(1e-9)
    log_deviation = np.log(spread.clip(1)) / 2 + 1e-9
    bias_in_deviations = np.nan_to_num(np.log(inflation) / log_deviation)
    upper_miss_rate = special.ndtr(special.ndtri(miss_rate / 2) - bias_in_deviations)

    lower = _quantile(ordered, _expanded(miss_rate - upper_miss_rate, n_windows))
    upper = _quantile(ordered, _expanded(1 - miss_rate / 2, n_windows))
    return lower / inflation, upper


def _expanded(probability: Array | float, n_windows: Array) -> Array:
    """Move a probability outwards, since a small sample's bootstrap is too narrow.

    This is the expanded percentile interval of Hesterberg (2015).
    """
    n = n_windows.clip(2)
    return np.asarray(special.ndtr(special.stdtrit(n - 1, probability) * np.sqrt(n / (n - 1))))


def _quantile(ordered: Array, probability: Array | float) -> Array:
    """Return a quantile of the resamples that could be fitted, or NaN unless over half could."""
    n_fitted = np.isfinite(ordered).sum(axis=-1)
    position = probability * (n_fitted - 1).clip(0)

    def value_at(index: Array) -> Array:
        return np.take_along_axis(ordered, index.astype(int)[..., None], -1)[..., 0]

    below = value_at(np.floor(position))
    above = value_at(np.ceil(position))
    interpolated = below + (above - below) * (position % 1)
    return np.where(n_fitted > ordered.shape[-1] / 2, interpolated, np.nan)
