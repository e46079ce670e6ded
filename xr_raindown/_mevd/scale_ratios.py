"""From a lattice's measures to the ratios of variance and of wet fraction between scales."""

import math

import numpy as np

from xr_raindown._core.numerics.jit import allocating_kernel, subkernel
from xr_raindown._core.types import Array
from xr_raindown._mevd.lattice import CORRELATION, N_PAIRS, PIXEL_WET, QUAD_SIZE, QUAD_WET
from xr_raindown._mevd.options import FITTED, NO_CONVERGENCE, NO_NEIGHBOURS
from xr_raindown._mevd.point_correlation import N_OFFSETS, covariance, fit_correlation

#: What `solve_ratios` writes for a cell, as keys of the model's `STORED_VARIABLES`.
RATIO_COLUMNS = ("epsilon", "alpha", "gamma0", "beta0", "gamma", "beta", "flag")
#: Neighbours that are less correlated than this say nothing about the rain inside a pixel.
_MIN_CORRELATION = 0.2


@subkernel
def _duration_at(wet_fraction: float, hours: Array, table: Array) -> float:
    """Return the duration in hours that has this wet fraction, or infinity if none does.

    `table` holds the wet fraction at each of the `hours`. It is interpolated linearly, from zero
    at zero hours.
    """
    previous_hours = highest = 0.0
    for index in range(len(hours)):
        if table[index] > highest:
            if table[index] >= wet_fraction:
                share = (wet_fraction - highest) / (table[index] - highest)
                return float(previous_hours + share * (hours[index] - previous_hours))
            highest = table[index]
        previous_hours = hours[index]
    return math.inf


@subkernel
def _wet_fraction_ratio(size: float, hours: Array, measures: Array) -> float:
    """Return beta: the pixel's daily wet fraction over that of an area `size` pixels across.

    By Taylor's hypothesis, a contour of wet fraction is a straight line in size and duration.
    The pixel and the quad give two points on each contour. Bisection finds the contour that
    passes through `size` at 24 hours. The result is NaN if it lies outside the tables.
    """
    pixel_table, quad_table = measures[PIXEL_WET:], measures[QUAD_WET:]
    # Where the target lies on a contour: 0 at the pixel, 1 at the quad, and below 0 if smaller.
    position = (size - 1) / (measures[QUAD_SIZE] - 1)
    pixel_daily = highest_in_both = 0.0
    for index in range(len(hours)):
        highest_in_both = max(highest_in_both, min(pixel_table[index], quad_table[index]))
        if hours[index] == 24:
            pixel_daily = pixel_table[index]
    if pixel_daily == 1:
        return 1.0
    low, high = 0.0, highest_in_both
    for _ in range(50):
        wet_fraction = (low + high) / 2
        pixel_hours = _duration_at(wet_fraction, hours, pixel_table)
        quad_hours = _duration_at(wet_fraction, hours, quad_table)
        if pixel_hours + position * (quad_hours - pixel_hours) < 24:
            low = wet_fraction
        else:
            high = wet_fraction
    return pixel_daily / low if low > 0 and high < highest_in_both else math.nan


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
    """Write each cell's ratios between its own scale and a point or a smaller square.

    Parameters
    ----------
    measures : (cell, measure) float64
        Correlations and wet fractions, laid out as in `lattice`.
    heights, widths : (cell,) float64
        The sides of the pixels, in km.
    epsilons, alphas, betas : (cell,) float64
        The user's values, with epsilon in km. Those that are NaN are estimated.
    out : (cell, ratio) float64
        Output: the `RATIO_COLUMNS`.
    hours : (duration,) float64
        The durations of the wet fractions in `measures`, in hours.
    target_km : float
        The side of the target square in km, or 0 for a point.
    """
    for cell in range(len(out)):
        lattice = measures[cell]
        observed = lattice[CORRELATION : CORRELATION + N_OFFSETS]
        n_pairs = lattice[N_PAIRS : N_PAIRS + N_OFFSETS]
        height, width = heights[cell], widths[cell]
        epsilon, alpha, beta = epsilons[cell], alphas[cell], betas[cell]
        needs_pairs = math.isnan(epsilon + alpha)
        needs_quads = math.isnan(beta)
        out[cell, :] = np.nan
        if (needs_pairs and n_pairs.sum() == 0) or (needs_quads and lattice[QUAD_SIZE] == 0):
            out[cell, -1] = NO_NEIGHBOURS
            continue

        if needs_pairs and observed.max() >= _MIN_CORRELATION:
            epsilon, alpha = fit_correlation(observed, n_pairs, height, width, epsilon, alpha)
        gamma0 = gamma = covariance(0.0, 0.0, height, width, epsilon, alpha)[0]
        if target_km > 0:
            gamma /= covariance(0.0, 0.0, target_km, target_km, epsilon, alpha)[0]

        # A user's beta is for the target scale, so it gives beta0 only if the target is a point.
        beta0 = beta if target_km == 0 else math.nan
        if needs_quads:
            beta0 = _wet_fraction_ratio(0.0, hours, lattice)
            beta = _wet_fraction_ratio(target_km / math.sqrt(height * width), hours, lattice)

        flag = NO_CONVERGENCE if math.isnan(gamma + beta) else FITTED
        for index, value in enumerate((epsilon, alpha, gamma0, beta0, gamma, beta, float(flag))):
            out[cell, index] = value
