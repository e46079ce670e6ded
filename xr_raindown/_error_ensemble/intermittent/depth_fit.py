"""Fit the distribution of a gauge's depth, given the estimate.

The probability of rain is a probit curve. The depth when wet has a generalised gamma
distribution, which spans the lognormal, the gamma and the Weibull. The probit, the location and
the log of the scale are each piecewise linear in the log of the estimate.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from xr_raindown._core.types import Array
from xr_raindown._error_ensemble.intermittent.parameters import SCORES, DepthTable

_N_ROWS = 40
#: This share of the threshold is added to an estimate before its log is taken.
_LOG_OFFSET = 0.1
#: The probit is fitted to counts in this many bins of the estimate.
_N_BINS = 200
#: The depths are fitted to at most this many wet readings.
_MAX_WET = 10_000
#: A shape of 0 is the lognormal distribution, and 1 is the Weibull.
_SHAPE_BOUNDS = (0.03, 1.5)
_LOG_SCALE_BOUNDS = (-4.0, 1.0)
#: A class's total is corrected as if this many average wet readings agreed with the fit.
_PRIOR_READINGS = 10
#: No tabulated depth is over this many times the largest reading. A class with few readings can
#: otherwise get a tail that holds a thousand times more.
_MAX_TIMES_LARGEST = 5


class DepthFit(NamedTuple):
    """A fitted table, and the log likelihood of the readings that it was fitted to."""

    table: DepthTable
    log_likelihood: float


class _Knots(NamedTuple):
    """The corners of the curves: a dry estimate, the threshold, and the top of each class."""

    logs: Array
    offset_mm: float

    def basis(self, estimates: Array) -> Array:
        """Return the (estimate, knot) weights of linear interpolation."""
        logs = np.log(estimates + self.offset_mm)
        return np.array([np.interp(logs, self.logs, unit) for unit in np.eye(len(self.logs))]).T

    def prior(self, *, jump: float, slope: float, bend: float) -> Array:
        """Return the precision matrix of a Gaussian prior on a curve's values at the knots.

        The standard deviations are those of the change from a dry estimate to the threshold, of
        the mean slope after that, and of each change of slope. They keep a curve straight and
        level where it has few readings.
        """
        unit = np.eye(len(self.logs))
        widths = np.diff(self.logs)[1:, None]
        slopes = np.diff(unit, axis=0)[1:] / widths
        rows = [
            (unit[1] - unit[0]) / jump,
            slopes.mean(axis=0) / slope,
            *np.diff(slopes, axis=0) / (bend * np.sqrt(widths[1:])),
        ]
        return np.asarray(np.transpose(rows) @ rows)


def undo_rounding(depths: Array) -> Array:
    """Spread wet readings over their gauge's resolution, since ties have no density."""
    wet = depths[depths > 0]
    values, counts = np.unique(wet.round(4), return_counts=True)
    is_common = (counts >= max(3, len(wet) / 100)) & (values <= min(np.median(wet), 1.0) + 1e-4)
    if not is_common.any():
        return depths
    resolution = values[is_common][0]
    jitter = np.random.default_rng(0).uniform(-0.5, 0.5, depths.shape)
    return np.asarray(depths + jitter * np.minimum(depths, resolution))


def _fit_probit(knots: _Knots, estimates: Array, is_wet: Array) -> tuple[Array, float]:
    """Return the probit of rain at each knot, and the log likelihood."""
    logs = np.log(estimates + knots.offset_mm)
    centres = np.linspace(knots.logs[0], knots.logs[-1], _N_BINS)
    bins = np.rint(np.interp(logs, centres, np.arange(_N_BINS))).astype(int)
    counts = np.array([np.bincount(bins[side], minlength=_N_BINS) for side in (is_wet, ~is_wet)])
    basis = knots.basis(np.exp(centres) - knots.offset_mm)
    # The last term keeps the probit finite where every reading is wet, or every one dry.
    prior = knots.prior(jump=10, slope=1, bend=0.2) + np.eye(len(knots.logs)) / 20**2
    signs = np.array([[1], [-1]])

    def cost(curve: Array) -> tuple[float, Array]:
        signed = signs * (basis @ curve)
        log_cdf = special.log_ndtr(signed)
        hazard = np.exp(-(signed**2) / 2 - log_cdf) / np.sqrt(2 * np.pi)
        gradient = prior @ curve - (signs * counts * hazard).sum(axis=0) @ basis
        return curve @ prior @ curve / 2 - (counts * log_cdf).sum(), gradient

    best = optimize.minimize(
        cost, np.zeros(len(prior)), jac=True, method="L-BFGS-B", options={"ftol": 1e-12}
    )
    return best.x, -float(best.fun)


def _fit_wet_depths(
    knots: _Knots, estimates: Array, depths: Array
) -> tuple[tuple[Array, Array, float], float]:
    """Return the location and log scale at each knot and the shape, and the log likelihood."""
    sample = np.random.default_rng(0).permutation(len(depths))[:_MAX_WET]
    basis, logs = knots.basis(estimates[sample]), np.log(depths[sample])
    n_knots = len(knots.logs)
    # The location's prior is on its departure from proportion to the estimate.
    location_prior = knots.prior(jump=3, slope=0.5, bend=0.2)
    scale_prior = knots.prior(jump=0.5, slope=0.2, bend=0.1)

    def cost(point: Array) -> tuple[float, Array]:
        departure, log_scale, shape = point[:n_knots], point[n_knots:-1], point[-1]
        log_scales = basis @ log_scale
        scales = np.exp(log_scales)
        standard = (logs - basis @ (knots.logs + departure)) / scales
        order = shape**-2
        power = np.minimum(shape * standard, 50)
        growth = np.expm1(power)
        constant = np.log(shape) + order * (np.log(order) - 1) - special.gammaln(order)
        total = (constant + order * (power - growth) - log_scales).sum()
        by_order = np.log(order) - special.digamma(order) + power - growth
        gradient = [
            *location_prior @ departure - (growth / (shape * scales)) @ basis,
            *scale_prior @ log_scale - (growth * standard / shape - 1) @ basis,
            -(1 / shape - 2 * by_order / shape**3 - order * standard * growth).sum(),
        ]
        penalty = departure @ location_prior @ departure + log_scale @ scale_prior @ log_scale
        return (penalty / 2 - total) / len(logs), np.array(gradient) / len(logs)

    residuals = logs - basis @ knots.logs
    departure = np.linalg.solve(basis.T @ basis + location_prior, residuals @ basis)
    log_scale = np.clip(np.log((residuals - basis @ departure).std() + 1e-9), *_LOG_SCALE_BOUNDS)
    best = optimize.minimize(
        cost,
        [*departure, *[log_scale] * n_knots, 0.3],
        jac=True,
        bounds=[(-30.0, 30.0)] * n_knots + [_LOG_SCALE_BOUNDS] * n_knots + [_SHAPE_BOUNDS],
    )
    fitted = knots.logs + best.x[:n_knots], best.x[n_knots:-1], float(best.x[-1])
    return fitted, -float(best.fun) * len(depths)


def _wet_quantiles(probits: Array, locations: Array, scales: Array, shape: float) -> Array:
    """Return the (row, score) depths, for parameters that are each given along rows."""
    exceedance = special.ndtr(-SCORES) / special.ndtr(probits)[:, None]
    is_wet = exceedance < 1
    order = shape**-2
    # The inverse is slow, so it is found at a few normal scores and interpolated.
    nodes = np.linspace(-5, 5, 101)
    standard = np.log(special.gammainccinv(order, special.ndtr(-nodes)) / order) / shape
    standard = np.interp(-special.ndtri(exceedance.clip(max=1)), nodes, standard)
    return np.where(is_wet, np.exp(locations[:, None] + scales[:, None] * standard), 0.0)


def _match_totals(table: DepthTable, knots: _Knots, estimates: Array, depths: Array) -> DepthTable:
    """Scale the rows so that the expected total is the gauges', overall and nearly so by class."""
    positions, _ = table.locate(estimates)
    n_rows = len(table.estimates)
    rows = positions.astype(int).clip(max=n_rows - 2)

    def by_row(values: Array | float) -> Array:
        upper = values * (positions - rows)
        return np.bincount(rows, values - upper, n_rows) + np.bincount(rows + 1, upper, n_rows)

    density = np.exp(-(SCORES**2) / 2)
    expected = by_row(1.0) * (table.depths @ density) / density.sum()
    observed = by_row(depths)
    basis = knots.basis(table.estimates)
    wet_counts = by_row((depths > 0).astype(float)) @ basis
    trust = wet_counts / (wet_counts + _PRIOR_READINGS)
    ratios = (observed @ basis) / np.maximum(expected @ basis, 1e-12)
    factors = basis @ (1 + trust * (ratios.clip(max=10) - 1))
    factors *= observed.sum() / (factors @ expected)
    return DepthTable(table.estimates, table.depths * factors[:, None])


def fit_depths(estimates: Array, depths: Array, *, threshold: float, classes: int) -> DepthFit:
    """Fit to 1-D pairs in mm, from all steps, wet or dry."""
    offset = _LOG_OFFSET * threshold
    largest = max(float(estimates.max()), 2 * threshold)
    upper_knots = np.linspace(np.log(threshold + offset), np.log(largest + offset), classes + 1)
    knots = _Knots(np.array([np.log(offset), *upper_knots]), offset)
    is_wet = depths > 0
    probit, of_occurrence = _fit_probit(knots, estimates, is_wet)
    (location, log_scale, shape), of_depths = _fit_wet_depths(
        knots, estimates[is_wet], depths[is_wet]
    )

    rows = np.geomspace(offset, largest + offset, _N_ROWS) - offset
    rows[0] = 0
    basis = knots.basis(rows)
    quantiles = _wet_quantiles(basis @ probit, basis @ location, np.exp(basis @ log_scale), shape)
    quantiles = quantiles.clip(max=_MAX_TIMES_LARGEST * depths.max())
    # A prior alone should make no rain: if no gauge was wet under a dry estimate, none will be.
    if not (is_wet & (estimates <= 0)).any():
        quantiles[0] = 0
    table = _match_totals(DepthTable(rows, quantiles), knots, estimates, depths)
    return DepthFit(table, of_occurrence + of_depths)
