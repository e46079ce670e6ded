"""`mevd_quantiles` and its inverse, on xarray objects."""

import xarray as xr
from numpy.typing import ArrayLike

from xr_raindown._core.arguments import (
    check_integer,
    check_non_negative,
    check_number,
    check_numbers,
)
from xr_raindown._core.parallel.per_cell import per_cell
from xr_raindown._core.random import keys as streams
from xr_raindown._core.types import Rain
from xr_raindown._mevd.change_of_scale import Parameter
from xr_raindown._mevd.fitting import Method, Scale
from xr_raindown._mevd.queries import PIXEL, Query


def mevd_quantiles(
    rain: Rain,
    return_periods: ArrayLike,
    *,
    scale: Scale = PIXEL,
    confidence: float | None = None,
    resamples: int = 500,
    seed: int | None = None,
    threshold: float | None = None,
    method: Method | None = None,
    duration: str | None = None,
    day_start: int | None = None,
    year_start: int | None = None,
    window: int | None = None,
    censor: float | None = None,
    beta: Parameter = None,
    epsilon: Parameter = None,
    alpha: Parameter = None,
    pixel_size: float | None = None,
) -> Rain:
    """Return the depths that are exceeded once in so many years. Lazy input gives lazy output.

    It takes rain, or the result of `fit_mevd`. Where the largest storms are heavier than
    ordinary days suggest, the default method runs low. Compare it with ``method="smev"``, and
    check both with `mevd_cross_validation`.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        Rain as for `fit_mevd`, or the fit that it returned.
    return_periods : float or sequence of float
        In years, each above 1.
    scale : "pixel", "point" or float, default "pixel"
        The area that the result is for, as in `fit_mevd`. A fit keeps its own, unless
        "pixel" is asked for.
    confidence : float, optional
        Add an interval of this level, such as 0.9, by resampling years. It covers the luck
        of the record, and not error in the Weibull's form or in the change of scale.
    resamples : int, default 500
        The number of resamples, from 20 to 100,000.
    seed : int, optional
        For the resamples. With None one is drawn, and kept in ``raindown_seed``.
    threshold, method, duration, day_start, year_start, window, censor : optional
        As in `fit_mevd`, and with its defaults. A fit keeps its own.
    beta, epsilon, alpha, pixel_size : optional
        As in `fit_mevd`.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        ``return_level`` in mm along ``return_period``, with the fit's ``flag`` and any
        ``return_level_lower`` and ``return_level_upper``. On a DataArray those are
        coordinates. A cell with no fit is NaN.

    References
    ----------
    Zorzetto, E. and Marani, M. (2019). Downscaling of rainfall extremes from satellite
    observations. Water Resources Research, 55, 156-174.

    Examples
    --------
    >>> import xr_raindown
    >>> rain = xr_raindown.samples.record(years=5).pr
    >>> levels = rain.rain.mevd_quantiles([10, 100], scale="point")
    >>> levels.dims, levels.units
    (('return_period', 'y', 'x'), 'mm')
    """
    arguments = dict(locals())
    from xr_raindown._mevd import confidence as intervals
    from xr_raindown._mevd import return_levels as estimates

    periods = check_numbers("return_periods", return_periods)
    if not ((periods > 1) & (periods <= 1e9)).all():
        raise ValueError(
            f"return_periods must be years above 1 and up to 1e9, not {periods.tolist()}. The "
            "level that a year passes with chance p has the period 1 / p."
        )
    if confidence is not None:
        confidence = check_number("confidence", confidence, 0.01, 0.999)
        resamples = check_integer("resamples", resamples, 20, 100_000)
    query = Query.of(rain, arguments)
    along, inputs = {"return_period": len(periods)}, query.inputs()
    (levels,) = per_cell(estimates.fitted_levels, inputs, [along], (query.rules, periods), 5000)
    title = f"return level of the {query.describe_depth()}"
    levels.attrs = {"long_name": title, "units": "mm"}
    results, notes, call = {"return_level": levels}, {}, f"mevd_quantiles({periods.tolist()}"
    if confidence is not None:
        if query.model.record_years < 2 * query.settings.window:
            raise ValueError("An interval needs two windows or more to resample. Shorten window.")
        notes[streams.SEED_ATTR] = seed = streams.resolve_seed(seed)
        inputs += [query.tail(), (query.model["window"], ["year"]), (levels, list(along))]
        job = (query.rules, periods, streams.method_key("mevd", seed), resamples, confidence)
        bounds = per_cell(intervals.write_limits, inputs, [along, along], job, 5000 * resamples)
        for side, bound in zip(("lower", "upper"), bounds, strict=True):
            bound.attrs = {
                "long_name": f"{side} {confidence:.1%} limit of the {title}",
                "units": "mm",
            }
            results[f"return_level_{side}"] = bound
        call += f", {confidence=}, {resamples=}, {seed=}"
    axis = xr.Variable(list(along), periods, {"long_name": "return period", "units": "year"})
    return query.answer(results, axis, call, notes)


def mevd_return_periods(
    rain: Rain,
    depths: ArrayLike,
    *,
    scale: Scale = PIXEL,
    threshold: float | None = None,
    method: Method | None = None,
    duration: str | None = None,
    day_start: int | None = None,
    year_start: int | None = None,
    window: int | None = None,
    censor: float | None = None,
    beta: Parameter = None,
    epsilon: Parameter = None,
    alpha: Parameter = None,
    pixel_size: float | None = None,
) -> Rain:
    """Return how rare these depths are: the inverse of `mevd_quantiles`. It is lazy too.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        Rain as for `fit_mevd`, or the fit that it returned.
    depths : float or sequence of float
        Totals over the duration, in mm. One under the threshold counts as the threshold.
    scale, threshold, method, duration, day_start, year_start, window, censor : optional
        As in `fit_mevd`, and with its defaults. A fit keeps its own.
    beta, epsilon, alpha, pixel_size : optional
        As in `fit_mevd`.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        ``return_period`` in years along ``depth``, with the fit's ``flag``. It is infinite
        past the upper end of a bounded GEV.

    References
    ----------
    Zorzetto, E. and Marani, M. (2019). Downscaling of rainfall extremes from satellite
    observations. Water Resources Research, 55, 156-174.

    Examples
    --------
    >>> import xr_raindown
    >>> fit = xr_raindown.samples.record(years=5).rain.fit_mevd()
    >>> fit.rain.mevd_return_periods([50, 100]).return_period.dims
    ('depth', 'y', 'x')
    """
    arguments = dict(locals())
    from xr_raindown._mevd import return_levels as estimates

    values = check_non_negative("depths", depths, "mm of rain")
    query = Query.of(rain, arguments)
    along = {"depth": len(values)}
    (periods,) = per_cell(estimates.fitted_periods, query.inputs(), [along], (query.rules, values))
    periods.attrs = {"long_name": f"return period of the {query.describe_depth()}", "units": "year"}
    axis = xr.Variable(list(along), values, {"long_name": "depth of rain", "units": "mm"})
    return query.answer(
        {"return_period": periods}, axis, f"mevd_return_periods({values.tolist()}", {}
    )
