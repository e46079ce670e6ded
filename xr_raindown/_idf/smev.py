"""Levels by the simplified MEVD of storms' peaks (Marra et al., 2020).

A Weibull law is fitted to the largest peaks, by least squares on Weibull paper. The smaller peaks
count only by their number. The limits come from simulated records of as many storms.
"""

import numpy as np

from xr_raindown._core.types import Array
from xr_raindown._idf.options import Settings
from xr_raindown._idf.sample import MIN_PEAKS, Sample, yearly_rates

#: The share of storms whose depths are fitted.
_TAIL_SHARE = 0.1
_N_SIMULATED = 1000


def smev_levels(sample: Sample, settings: Settings) -> Array:
    """Return (row, return period, 3) levels in mm, with their lower and upper limits or NaN."""
    rates = yearly_rates(settings.return_periods)
    out = np.full((len(sample.peaks), len(rates), 3), np.nan)
    counts = np.maximum(np.ceil(_TAIL_SHARE * sample.n_storms - 1e-9), MIN_PEAKS).astype(int)
    for row, n_storms in enumerate(sample.n_storms.tolist()):
        tail = sample.peaks[row, : counts[row]]
        tail = tail[tail >= sample.complete_above[row]]
        if len(tail) < MIN_PEAKS or tail[0] == tail[-1]:
            continue
        intercept, slope = _weibull_line(np.log(tail), n_storms)
        # Where the levels lie on Weibull paper, for a year with the mean number of storms.
        places = np.log(-np.log(-np.expm1(-rates * sample.exposure[row] / n_storms)))
        out[row, :, 0] = np.exp(intercept + slope * places)
        if settings.confidence is not None:
            intercepts, slopes = _weibull_line(_simulated_tails(len(tail), n_storms), n_storms)
            shares = [(1 - settings.confidence) / 2, (1 + settings.confidence) / 2]
            needed = np.quantile((places[:, None] - intercepts) / slopes, shares, axis=1)
            out[row, :, 1:] = np.exp(intercept + slope * needed.T)
    return out


def _weibull_line(log_tail: Array, n_storms: int) -> tuple[Array, Array]:
    """Return ln C and 1 / w, from the logarithms of the largest peaks in descending order."""
    places = np.log(np.log((n_storms + 1) / np.arange(1, log_tail.shape[-1] + 1)))
    centred = places - places.mean()
    slope = (log_tail * centred).sum(axis=-1) / (centred**2).sum()
    return log_tail.mean(axis=-1) - slope * places.mean(), slope


def _simulated_tails(n_tail: int, n_storms: int) -> Array:
    """Return the logarithms of the largest of `n_storms` exponential draws, for many records."""
    rng = np.random.default_rng(0)
    # Ordered uniform draws are the partial sums of exponential ones over their total.
    sums = np.cumsum(rng.exponential(size=(_N_SIMULATED, n_tail)), axis=1)
    totals = sums[:, -1:] + rng.gamma(n_storms + 1 - n_tail, size=(_N_SIMULATED, 1))
    return np.asarray(np.log(np.log(totals / sums)))
