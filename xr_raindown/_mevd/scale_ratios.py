"""From a lattice's measurements to the ratios of variance and wet fraction between scales."""

import math

import numpy as np

from xr_raindown._core.numerics.jit import allocating_kernel, subkernel
from xr_raindown._core.types import Array
from xr_raindown._mevd.lattice import CORRELATION, MERGED, PAIRS, SINGLE, SIZE
from xr_raindown._mevd.options import NO_CONVERGENCE, NO_NEIGHBOURS
from xr_raindown._mevd.point_correlation import N_OFFSETS, covariance, fit_correlation

NAMES = ("epsilon", "alpha", "gamma0", "beta0", "gamma", "beta", "flag")
#: Pixels that agree less than this say nothing about what happens inside one.
_LEAST_CORRELATION = 0.2


@subkernel
def _hours_to_reach(wet: float, hours: Array, table: Array) -> float:
    """Return the duration whose wet fraction is `wet`, on lines through the table and zero."""
    before = reached = 0.0
    for entry in range(len(hours)):
        if table[entry] > reached:
            if table[entry] >= wet:
                share = (wet - reached) / (table[entry] - reached)
                return float(before + share * (hours[entry] - before))
            reached = table[entry]
        before = hours[entry]
    return math.inf


@subkernel
def _wet_ratio(size: float, hours: Array, measures: Array) -> float:
    """Return the pixel's daily wet fraction over that of an area `size` pixels across.

    By Taylor's hypothesis, a contour of wet fraction is a straight line in size and duration.
    """
    single, merged = measures[SINGLE:], measures[MERGED:]
    reach = (size - 1) / (measures[SIZE] - 1)
    daily = most = 0.0
    for entry in range(len(hours)):
        most = max(most, min(single[entry], merged[entry]))
        if hours[entry] == 24:
            daily = single[entry]
    if daily == 1:
        return 1.0
    low, high = 0.0, most
    for _ in range(50):
        wet = (low + high) / 2
        alone = _hours_to_reach(wet, hours, single)
        if alone + reach * (_hours_to_reach(wet, hours, merged) - alone) < 24:
            low = wet
        else:
            high = wet
    return daily / low if low > 0 and high < most else math.nan


@allocating_kernel
def solve_ratios(
    measures: Array,
    heights: Array,
    widths: Array,
    epsilons: Array,
    alphas: Array,
    betas: Array,
    out: Array,
    hours: Array,
    target_km: float,
) -> None:
    """Write `NAMES` for each cell. A NaN among the given parameters is estimated."""
    for cell in range(len(out)):
        found, height, width = measures[cell], heights[cell], widths[cell]
        epsilon, alpha, beta = epsilons[cell], alphas[cell], betas[cell]
        observed = found[CORRELATION : CORRELATION + N_OFFSETS]
        pairs = found[PAIRS : PAIRS + N_OFFSETS]
        needs_pairs, needs_blocks = math.isnan(epsilon + alpha), math.isnan(beta)
        out[cell, :] = np.nan
        if (needs_pairs and pairs.sum() == 0) or (needs_blocks and found[SIZE] == 0):
            out[cell, -1] = NO_NEIGHBOURS
            continue
        if needs_pairs and observed.max() >= _LEAST_CORRELATION:
            epsilon, alpha = fit_correlation(observed, pairs, height, width, epsilon, alpha)
        gamma0 = gamma = covariance(0.0, 0.0, height, width, epsilon, alpha)[0]
        beta0 = beta if target_km == 0 else math.nan
        if target_km > 0:
            gamma /= covariance(0.0, 0.0, target_km, target_km, epsilon, alpha)[0]
        if needs_blocks:
            beta0 = _wet_ratio(0.0, hours, found)
            beta = _wet_ratio(target_km / math.sqrt(height * width), hours, found)
        flag = NO_CONVERGENCE if math.isnan(gamma + beta) else 0.0
        for entry, value in enumerate((epsilon, alpha, gamma0, beta0, gamma, beta, float(flag))):
            out[cell, entry] = value
