"""The distribution of true over estimated rain, after the mean bias is removed."""

from dataclasses import dataclass

import numpy as np

from xr_raindown._core.types import Array

CHANCES = np.linspace(0, 1, 501)
#: Pairs that each class of intensity needs.
_CLASS_SIZE = 80


@dataclass(frozen=True)
class Margin:
    """Quantiles of 1 + e at `CHANCES`, for each of some estimated depths in mm."""

    bias: float
    #: Estimates under this many mm are too light for a ratio to mean much.
    threshold: float
    depths: Array
    ratios: Array

    def place(self, radar: Array) -> Array:
        """Return fractional indices into `depths`, held at the ends."""
        places = np.arange(len(self.depths))
        return np.asarray(np.interp(np.log(np.fmax(radar, 1e-30)), np.log(self.depths), places))

    def quantiles(self, radar: Array) -> Array:
        """Return (..., chance) ratios for these estimates."""
        place = self.place(radar)[..., None]
        below, above = (
            self.ratios[np.floor(place[..., 0]).astype(int)],
            self.ratios[np.ceil(place[..., 0]).astype(int)],
        )
        return np.asarray(below + (above - below) * (place % 1))

    def chances(self, radar: Array, gauge: Array) -> tuple[Array, Array]:
        """Return the chances of these 1-D pairs, and whether each is an inequality.

        Ties share their middle chance. A dry gauge is anywhere in the atom at zero.
        """
        table, ratio = self.quantiles(radar), gauge / (self.bias * radar)
        rows, last = np.arange(len(ratio)), len(CHANCES) - 1

        def crossing(count: Array) -> Array:
            knot = count.clip(1, last)
            low, gap = table[rows, knot - 1], table[rows, knot] - table[rows, knot - 1]
            share = np.divide(ratio - low, gap, out=1.0 * (count > 0), where=gap > 0)
            return np.asarray((knot - 1 + share.clip(0, 1)) / last)

        lower, upper = (
            crossing(hit.sum(axis=1)) for hit in (table < ratio[:, None], table <= ratio[:, None])
        )
        dry = gauge <= 0
        return np.where(dry, upper, (lower + upper) / 2).clip(0.5 / last, 1 - 0.5 / last), dry


def _weighted_quantiles(ordered: Array, weights: Array) -> Array:
    return np.interp(CHANCES, (np.cumsum(weights) - weights / 2) / weights.sum(), ordered)


def from_errors(errors: Array, threshold: float) -> Margin:
    """Return the margin of a sample of relative errors, with no mean bias."""
    ratios = _weighted_quantiles(np.sort(1 + errors), np.ones(len(errors)))
    return Margin(1.0, threshold, np.ones(1), ratios[None])


def fit_margin(radar: Array, gauge: Array, threshold: float, classes: int) -> Margin:
    """Fit to 1-D pairs in mm. Classes overlap, so that the ratio changes smoothly with depth."""
    bias = float(gauge.sum() / radar.sum())
    count = max(1, min(classes, len(radar) // _CLASS_SIZE))
    depths = np.unique(np.quantile(radar, np.linspace(0.1, 0.9, count) if count > 1 else 0.5))
    ratios = gauge / (bias * radar)
    order = np.argsort(ratios, kind="stable")
    place = Margin(bias, threshold, depths, ratios).place(radar)[order]
    weights = (1 - np.abs(place - np.arange(len(depths))[:, None])).clip(0)
    tables = [_weighted_quantiles(ratios[order][each > 0], each[each > 0]) for each in weights]
    return Margin(bias, threshold, depths, np.array(tables))
