"""Confidence limits for return levels, from resampled years."""

from typing import Any

import numpy as np
from scipy import special

from xr_raindown._core.types import Array
from xr_raindown._mevd.return_levels import bootstrap


def write_limits(
    years: Array,
    constants: Array,
    tail: Array,
    windows: Array,
    levels: Array,
    lower: Array,
    upper: Array,
    *job: Any,
) -> None:
    """Write each cell's limits, a few cells at a time so that their resamples stay small."""
    rules, periods, key, resamples, confidence = job
    batch = max(1, 1_000_000 // (resamples * len(periods)))
    for start in range(0, len(lower), batch):
        cells = slice(start, start + batch)
        inflation, units = np.empty_like(lower[cells]), np.empty(len(lower[cells]))
        samples = np.empty((len(units), len(periods), resamples))
        inputs = (years[cells], constants[cells], tail[cells], windows[cells], levels[cells])
        bootstrap(*inputs, samples, inflation, units, rules, periods, key)
        lower[cells], upper[cells] = _limits(samples, inflation, units[:, None], 1 - confidence)


def _limits(samples: Array, inflation: Array, units: Array, risk: float) -> tuple[Array, Array]:
    """Return expanded percentile limits (Hesterberg, 2015), which allow for few `units`.

    Noise in the yearly parameters raises an MEVD level by `inflation`, so the lower limit is
    divided by that. The upper one is left high, because real rain seldom shares this bias.
    It then misses less often, and the lower limit takes up the rest of the `risk`.
    """
    ordered = np.sort(samples)

    def widened(chance: Array | float) -> Array:
        size = units.clip(2)
        return np.asarray(
            special.ndtr(special.stdtrit(size - 1, chance) * np.sqrt(size / (size - 1)))
        )

    ratio = _quantile(ordered, 0.84) / _quantile(ordered, 0.16).clip(1e-9)
    bias = np.log(inflation) / (np.log(ratio.clip(1)) / 2 + 1e-9)
    above = special.ndtr(special.ndtri(risk / 2) - np.nan_to_num(bias))
    return _quantile(ordered, widened(risk - above)) / inflation, _quantile(
        ordered, widened(1 - risk / 2)
    )


def _quantile(ordered: Array, chance: Array | float) -> Array:
    """Return a quantile of the resamples that could be fitted, or NaN unless most could."""
    count = np.isfinite(ordered).sum(axis=-1)
    place = chance * (count - 1).clip(0)
    below, above = (
        np.take_along_axis(ordered, whole.astype(int)[..., None], -1)[..., 0]
        for whole in (np.floor(place), np.ceil(place))
    )
    return np.where(count > ordered.shape[-1] / 2, below + (above - below) * (place % 1), np.nan)
