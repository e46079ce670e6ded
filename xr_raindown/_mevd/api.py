"""The public functions: fit annual maxima, and ask a fit for return levels or return periods."""

from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from xr_raindown._core.arguments import (
    check_integer,
    check_non_negative,
    check_number,
    check_return_periods,
)
from xr_raindown._core.output.metadata import SEED_ATTR
from xr_raindown._core.output.wrapping import in_source_order
from xr_raindown._core.rain.describe import describe_series
from xr_raindown._core.random.keys import resolve_seed
from xr_raindown._core.types import Rain
from xr_raindown._mevd.apply import (
    FittedRain,
    compute_confidence_limits,
    compute_return_levels,
    compute_return_periods,
)
from xr_raindown._mevd.options import PIXEL, Method, Parameter, Scale, Settings, SubgridParameters
from xr_raindown._mevd.prepare import fit_model


def fit_mevd(
    rain: xr.Dataset | xr.DataArray,
    *,
    scale: Scale = "pixel",
    threshold: float = 1.0,
    method: Method = "mevd",
    duration: str = "1D",
    day_start: int = 0,
    year_start: int = 1,
    window: int = 1,
    censor: float = 0.9,
    beta: Parameter = None,
    epsilon: Parameter = None,
    alpha: Parameter = None,
    pixel_size: float | None = None,
) -> xr.Dataset:
    """Fit the distribution of annual maxima in every cell. Lazy input gives a lazy fit.

    The metastatistical extreme value distribution (MEVD) fits a Weibull to each year's wet
    days, and derives the maximum from those. A year with over 10% missing is left out.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        At least two years of daily or shorter steps, with units: a grid, stations or a series.
    scale : "pixel", "point" or float, default "pixel"
        The area that the result is for: the data's own, a point, or a square of so many km.
    threshold : float, default 1.0
        The least wet total over `duration`, in mm.
    method : {"mevd", "smev", "gev"}, default "mevd"
        "smev" fits one Weibull to the upper tail of all years. "gev" fits the annual
        maxima by L-moments; its shape is positive for a heavy tail, unlike SciPy's ``c``.
    duration : str, default "1D"
        The length of the totals, such as ``"3h"`` or ``"2D"``. They do not overlap.
    day_start : int, default 0
        The hour at which a day begins, on the data's clock.
    year_start : int, default 1
        The month in which a year begins. A year is labelled by its January.
    window : int, default 1
        Years that share one Weibull. Use several where a year has under some 20 wet days.
    censor : float, default 0.9
        For "smev", the share of wet periods that count only by their number.
    beta : float or xarray.DataArray, optional
        The pixel's share of wet days over that at `scale`. Daily data must give it.
    epsilon, alpha : float or xarray.DataArray, optional
        The point correlation's distance in km, and its exponent. By default these and
        `beta` are estimated for each pixel from the 3 x 3 pixels around it.
    pixel_size : float, optional
        The side of a pixel in km, where the coordinates do not give it.

    Returns
    -------
    xarray.Dataset
        The yearly ``N``, ``C`` (mm) and ``w`` at `scale`, or the GEV's parameters; after a
        change of scale ``gamma0``, ``beta0``, ``epsilon`` (km) and ``alpha``; and a ``flag``
        that says why a cell has no fit. `mevd_quantiles` takes it in place of the rain.

    References
    ----------
    Zorzetto, E. and Marani, M. (2019). Downscaling of rainfall extremes from satellite
    observations. Water Resources Research, 55, 156-174.

    Examples
    --------
    >>> import xr_raindown
    >>> fit = xr_raindown.samples.record(years=5).rain.fit_mevd(scale="point")
    >>> fit.w.dims, bool((fit.gamma0 < 1).all())
    (('year', 'y', 'x'), True)
    """
    settings = Settings.checked(
        scale=scale,
        threshold=threshold,
        method=method,
        duration=duration,
        day_start=day_start,
        year_start=year_start,
        window=window,
        censor=censor,
    )
    subgrid = SubgridParameters(beta=beta, epsilon=epsilon, alpha=alpha, pixel_size=pixel_size)
    field = describe_series(rain, by_lead_time=True)  # type: ignore[type-var, unused-ignore]
    return in_source_order(fit_model(field, settings, subgrid), field)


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
        Add an interval of this level, such as 0.9, by resampling years. It covers sampling
        error, and not error in the Weibull's form or in the change of scale.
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
    periods = check_return_periods(return_periods, longest=1e9)
    if confidence is not None:
        confidence = check_number("confidence", confidence, 0.01, 0.999)
        resamples = check_integer("resamples", resamples, 20, 100_000)
    subgrid = SubgridParameters(beta=beta, epsilon=epsilon, alpha=alpha, pixel_size=pixel_size)
    fitted = FittedRain.of(
        rain,
        subgrid,
        scale=scale,
        threshold=threshold,
        method=method,
        duration=duration,
        day_start=day_start,
        year_start=year_start,
        window=window,
        censor=censor,
    )
    model = fitted.model

    levels = compute_return_levels(model, periods)
    results = {"return_level": levels}
    arguments = str(periods.tolist())
    attrs: dict[str, Any] = {}
    if confidence is not None:
        if model.record_years < 2 * model.settings.window:
            raise ValueError("An interval needs two windows or more to resample. Shorten window.")
        seed = resolve_seed(seed)
        results["return_level_lower"], results["return_level_upper"] = compute_confidence_limits(
            model, periods, levels, confidence=confidence, resamples=resamples, seed=seed
        )
        arguments += f", {confidence=}, {resamples=}, {seed=}"
        attrs[SEED_ATTR] = seed
    axis = xr.Variable(["return_period"], periods, {"long_name": "return period", "units": "year"})
    return fitted.wrap(results, axis, function="mevd_quantiles", arguments=arguments, attrs=attrs)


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
    depths_mm = check_non_negative("depths", depths, "mm of rain")
    subgrid = SubgridParameters(beta=beta, epsilon=epsilon, alpha=alpha, pixel_size=pixel_size)
    fitted = FittedRain.of(
        rain,
        subgrid,
        scale=scale,
        threshold=threshold,
        method=method,
        duration=duration,
        day_start=day_start,
        year_start=year_start,
        window=window,
        censor=censor,
    )
    results = {"return_period": compute_return_periods(fitted.model, depths_mm)}
    axis = xr.Variable(["depth"], depths_mm, {"long_name": "depth of rain", "units": "mm"})
    return fitted.wrap(
        results, axis, function="mevd_return_periods", arguments=str(depths_mm.tolist())
    )
