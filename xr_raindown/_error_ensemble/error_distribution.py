"""The distribution of the ratio of true to estimated rain, after the mean bias is removed.

The ratio is 1 + e, for the relative error e. Its distribution depends on the radar's depth.
"""

from dataclasses import dataclass

import numpy as np

from xr_raindown._core.types import Array

#: The probabilities at which the quantiles of the ratio are tabulated.
PROBABILITIES = np.linspace(0, 1, 501)
#: Each class of depth needs this many pairs of radar and gauge.
_MIN_PAIRS_PER_CLASS = 80


def _class_positions(radar: Array, depths: Array) -> Array:
    """Return fractional indices into `depths`, linear in the log and constant past the ends."""
    log_radar = np.log(np.fmax(radar, 1e-30))
    return np.asarray(np.interp(log_radar, np.log(depths), np.arange(len(depths))))


@dataclass(frozen=True)
class ErrorDistribution:
    """Quantiles of the ratio for a few classes of radar depth, between which it is interpolated."""

    #: The gauges' total over the radar's.
    bias: float
    #: Estimates under this many mm are too light for a ratio to mean much.
    threshold: float
    #: The radar depth in mm at the centre of each class.
    depths: Array
    #: (class, probability) quantiles at `PROBABILITIES`.
    ratios: Array

    def class_positions(self, radar: Array) -> Array:
        """Return the fractional class of each radar depth."""
        return _class_positions(radar, self.depths)

    def quantiles(self, radar: Array) -> Array:
        """Return the (..., probability) quantiles of the ratio at these radar depths."""
        positions = self.class_positions(radar)
        below = self.ratios[np.floor(positions).astype(int)]
        above = self.ratios[np.ceil(positions).astype(int)]
        return np.asarray(below + (above - below) * (positions[..., None] % 1))

    def probabilities(self, radar: Array, gauge: Array) -> tuple[Array, Array]:
        """Return the CDF at the ratios of these 1-D pairs, and whether each gauge is dry.

        A ratio that ties with several quantiles gets the middle of their probabilities. A dry
        gauge may lie anywhere in the atom at zero, so it gets the top, as an upper limit.
        """
        table = self.quantiles(radar)
        ratio = gauge / (self.bias * radar)
        lower = _interpolate_cdf(table, ratio, (table < ratio[:, None]).sum(axis=1))
        upper = _interpolate_cdf(table, ratio, (table <= ratio[:, None]).sum(axis=1))
        is_dry = gauge <= 0
        # Probabilities of 0 and 1 would have infinite normal scores.
        half_step = 0.5 / (len(PROBABILITIES) - 1)
        return np.where(is_dry, upper, (lower + upper) / 2).clip(half_step, 1 - half_step), is_dry


def _interpolate_cdf(table: Array, ratio: Array, n_below: Array) -> Array:
    """Return the probability of each ratio, which follows `n_below` quantiles in its row."""
    rows = np.arange(len(ratio))
    last = len(PROBABILITIES) - 1
    knot = n_below.clip(1, last)
    low = table[rows, knot - 1]
    gap = table[rows, knot] - low
    # Two equal quantiles can bracket a ratio only at an end of the table, and it takes that end.
    weight = np.divide(ratio - low, gap, out=(n_below > 0).astype(float), where=gap > 0)
    return np.asarray((knot - 1 + weight.clip(0, 1)) / last)


def _weighted_quantiles(sorted_values: Array, weights: Array) -> Array:
    """Return the quantiles at `PROBABILITIES`, with each value at the middle of its weight."""
    plotting_positions = (np.cumsum(weights) - weights / 2) / weights.sum()
    return np.interp(PROBABILITIES, plotting_positions, sorted_values)


def distribution_of_sample(errors: Array, threshold: float) -> ErrorDistribution:
    """Return the distribution of a sample of relative errors, with one class and no bias."""
    ratios = _weighted_quantiles(np.sort(1 + errors), np.ones(len(errors)))
    return ErrorDistribution(bias=1.0, threshold=threshold, depths=np.ones(1), ratios=ratios[None])


def fit_distribution(
    radar: Array, gauge: Array, threshold: float, max_classes: int
) -> ErrorDistribution:
    """Fit to 1-D pairs in mm. Classes overlap, so that the ratio changes smoothly with depth."""
    bias = float(gauge.sum() / radar.sum())
    n_classes = max(1, min(max_classes, len(radar) // _MIN_PAIRS_PER_CLASS))
    centres = np.linspace(0.1, 0.9, n_classes) if n_classes > 1 else 0.5
    depths = np.unique(np.quantile(radar, centres))

    ratios = gauge / (bias * radar)
    order = np.argsort(ratios, kind="stable")
    sorted_ratios = ratios[order]
    positions = _class_positions(radar, depths)[order]
    tables = []
    for number in range(len(depths)):
        # A pair's weight falls linearly from this class's centre to 0 at the next one's.
        weights = 1 - np.abs(positions - number)
        in_class = weights > 0
        tables.append(_weighted_quantiles(sorted_ratios[in_class], weights[in_class]))
    return ErrorDistribution(bias=bias, threshold=threshold, depths=depths, ratios=np.array(tables))
