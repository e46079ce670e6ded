"""Leave-one-out cross-validation of an error ensemble against its gauges."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.arguments import check_integer
from xr_raindown._core.numerics.ensemble_scores import fair_crps
from xr_raindown._core.output.metadata import SEED_ATTR
from xr_raindown._core.rain.describe import describe_series
from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.units import DAY
from xr_raindown._core.random.ensembles import Ensemble
from xr_raindown._core.random.keys import resolve_seed
from xr_raindown._core.types import Array
from xr_raindown._error_ensemble.gauges import match_gauges
from xr_raindown._error_ensemble.options import CopulaKind, ErrorMethod
from xr_raindown._error_ensemble.prepare import read_fit_options
from xr_raindown._error_ensemble.stuck_gauges import warn_of_stuck_gauges

#: The scores of an ensemble at one step or for one total, and their units.
_SCORE_UNITS = {"crps": "mm", "mae": "mm", "radar_mae": "mm", "outside": "1"}
#: The endings of the scores' names: for wet estimates, for all steps, and for totals.
_SAMPLES = ("", "_all_steps", "_totals")
#: A period's total is scored if the gauge has more than this many mm.
_MIN_TOTAL_MM = 10.0
#: With fewer members, the ends of a 95% band would lie beyond the outermost ones.
_MIN_MEMBERS = 40


def error_cross_validation(
    rain: xr.Dataset | xr.DataArray,
    gauges: xr.Dataset | xr.DataArray,
    *,
    method: ErrorMethod = "intermittent",
    copula: CopulaKind = "v",
    threshold: float = 0.1,
    classes: int = 3,
    parameters: Mapping[str, float] | None = None,
    period: str | None = None,
    members: int = 200,
    seed: int | None = None,
) -> xr.Dataset:
    """Leave each gauge out of the fit and the conditioning, and score the ensemble there.

    This computes lazy input. Gauges in one pixel are left out together. The members include a
    gauge's mismatch with its pixel. Steps count where both the gauge and the estimate have data.

    Parameters
    ----------
    rain, gauges, method, copula, threshold, classes, parameters
        As in `fit_error_model`.
    period : str, optional
        The period of the totals that are scored, such as "1D" or "1MS". By default it is a day
        for shorter steps, and otherwise a month.
    members : int, default 200
        The ensemble's size.
    seed : int, optional
        With None one is drawn, and kept in ``raindown_seed``.

    Returns
    -------
    xarray.Dataset
        Over the steps whose estimate reaches `threshold`: ``crps``, the ``mae`` of the ensemble's
        median and the estimate's own ``radar_mae``, in mm; the share ``outside`` the 95% band;
        and the ``count``. The same five end in ``_all_steps`` for wet and dry steps alike, and in
        ``_totals`` for each period in which the gauge has over 10 mm. ``total_ratio`` is the
        ensemble mean's total over the gauges', and ``radar_total_ratio`` is the estimate's.
        Each is also given along ``gauge``, with the further ending ``_by_gauge``.

    References
    ----------
    AghaKouchak, A., Bárdossy, A. and Habib, E. (2010). Conditional simulation of remotely
    sensed rainfall data using a non-Gaussian v-transformed copula. Advances in Water
    Resources, 33, 624-634.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> radar = samples.storm(size=32, steps=12)
    >>> scores = radar.rain.error_cross_validation(samples.gauges(radar, count=8), seed=1)
    >>> bool(scores.crps < scores.radar_mae)
    True
    """
    from xr_raindown._error_ensemble.intermittent.prepare import read_record
    from xr_raindown._error_ensemble.left_out import simulate_left_out

    field: Field[Any] = describe_series(rain)
    options = read_fit_options(
        field,
        method=method,
        copula=copula,
        threshold=threshold,
        classes=classes,
        parameters=parameters,
    )
    ensemble = Ensemble(check_integer("members", members, _MIN_MEMBERS), resolve_seed(seed))
    matched = match_gauges(field, gauges)
    if period is None:
        period = "1D" if field.steps.interval.nominal < DAY else "1MS"
    periods = _number_periods(field, period)
    record = read_record(field, matched, options.pixel_km)
    warn_of_stuck_gauges(field, matched, record.estimates)

    sums, totals = [], []
    for gauge in range(len(matched.pixels)):
        steps = np.flatnonzero(np.isfinite(record.estimates[:, gauge] + record.depths[:, gauge]))
        try:
            simulated = simulate_left_out(
                field, record, gauge, steps, options=options, ensemble=ensemble
            )
        except ValueError as error:
            raise ValueError(f"With gauge {matched.names[gauge]!r} left out: {error}") from error
        # Columns: the gauge, the estimate, and then the members.
        by_step = np.column_stack(
            [record.depths[steps, gauge], record.estimates[steps, gauge], simulated]
        )
        by_period = np.zeros((periods.max() + 1, by_step.shape[1]))
        np.add.at(by_period, periods[steps], by_step)
        samples = (
            by_step[by_step[:, 1] >= options.threshold],
            by_step,
            by_period[by_period[:, 0] > _MIN_TOTAL_MM],
        )
        sums.append([_sum_scores(sample) for sample in samples])
        totals.append([*by_step[:, :2].sum(axis=0), simulated.sum() / ensemble.size])

    scores = xr.Dataset(
        coords={"gauge": np.array(matched.names, object)},
        attrs={SEED_ATTR: ensemble.seed, "period": period},
    )
    scores.update(_mean_scores(np.sum(sums, axis=0), np.sum(totals, axis=0), dims=[]))
    scores.update(_mean_scores(np.stack(sums, axis=-1), np.transpose(totals), dims=["gauge"]))
    return scores


def _number_periods(field: Field[Any], period: str) -> Array:
    """Return the number of the period in which each step's middle lies."""
    steps = field.steps.on_clock()
    middles = steps.calendar.dates((steps.start + steps.end) // 2)
    try:
        counts = xr.DataArray(np.ones(len(middles)), {"time": middles}).resample(time=period).sum()
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"period must be a length of time such as '1D' or '1MS', not {period!r}."
        ) from error
    return np.repeat(np.arange(len(counts)), counts.fillna(0).values.astype(int))


def _sum_scores(cases: Array) -> list[float]:
    """Return the sums of the scores in `_SCORE_UNITS` over the rows, and then their count."""
    observed, estimates, members = cases[:, 0], cases[:, 1], cases[:, 2:]
    low, median, high = np.quantile(members, [0.025, 0.5, 0.975], axis=1)
    scores = (
        fair_crps(members, observed),
        np.abs(median - observed),
        np.abs(estimates - observed),
        (observed < low) | (observed > high),
    )
    return [*(float(each.sum()) for each in scores), len(cases)]


def _mean_scores(sums: Array, totals: Array, *, dims: list[str]) -> dict[str, xr.Variable]:
    """Label the means of (sample, score, *dims) `sums`, and the ratios of (3, *dims) `totals`.

    The totals are the gauges', the estimate's and the ensemble mean's. No data gives NaN.
    """
    variables = {}
    for ending, (*scores, counts) in zip(_SAMPLES, sums, strict=True):
        divisor = np.where(counts > 0, counts, np.nan)
        for (name, units), total in zip(_SCORE_UNITS.items(), scores, strict=True):
            variables[name + ending] = xr.Variable(dims, total / divisor, {"units": units})
        variables["count" + ending] = xr.Variable(dims, counts.astype(np.int32))
    observed = np.where(totals[0] > 0, totals[0], np.nan)
    variables["radar_total_ratio"] = xr.Variable(dims, totals[1] / observed, {"units": "1"})
    variables["total_ratio"] = xr.Variable(dims, totals[2] / observed, {"units": "1"})
    suffix = "_by_gauge" if dims else ""
    return {name + suffix: variable for name, variable in variables.items()}
