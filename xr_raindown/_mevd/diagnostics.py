"""`mevd_cross_validation` on xarray objects."""

import numpy as np
import xarray as xr

from xr_raindown._core.arguments import check_integer
from xr_raindown._core.parallel.per_cell import per_cell
from xr_raindown._core.random import keys as streams
from xr_raindown._core.types import Rain
from xr_raindown._mevd.fitting import Method
from xr_raindown._mevd.options import GEV
from xr_raindown._mevd.queries import Query

_RESULTS = {
    "fractional_error": ("root mean square of predicted over observed maximum, less 1", "1"),
    "bias": ("mean of predicted over observed maximum, less 1", "1"),
    "return_period": ("return period of this rank among the years left out", "year"),
}


def mevd_cross_validation(
    rain: Rain,
    years: int = 10,
    *,
    resamples: int = 100,
    seed: int | None = None,
    threshold: float | None = None,
    method: Method | None = None,
    duration: str | None = None,
    day_start: int | None = None,
    year_start: int | None = None,
    censor: float | None = None,
) -> Rain:
    """Fit on random years, and score the return levels against the maxima of the others.

    The maximum of rank i among the m years left out has the return period (m + 1) / i. One
    seed gives every method the same splits. Lazy input gives lazy output.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        Rain as for `fit_mevd`, or its fit at pixel scale with one-year windows.
    years : int, default 10
        Years in each fit.
    resamples : int, default 100
        The number of random splits.
    seed : int, optional
        With None one is drawn, and kept in ``raindown_seed``.
    threshold, method, duration, day_start, year_start, censor : optional
        As in `fit_mevd`, and with its defaults. A fit keeps its own.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        ``fractional_error`` (the paper's eq. 19) along ``rank``, where 1 is the largest
        maximum, with ``bias``, ``return_period`` in years and the fit's ``flag``. On a
        DataArray those are coordinates. Ranks that a cell has too few years for are NaN.

    References
    ----------
    Zorzetto, E. and Marani, M. (2019). Downscaling of rainfall extremes from satellite
    observations. Water Resources Research, 55, 156-174.

    Examples
    --------
    >>> import xr_raindown
    >>> rain = xr_raindown.samples.record(years=8, size=1).pr.squeeze()
    >>> rain.rain.mevd_cross_validation(5, seed=1).return_period.values
    array([4.        , 2.        , 1.33333333])
    """
    arguments = dict(locals())
    from xr_raindown._mevd import return_levels as estimates

    resamples, seed = check_integer("resamples", resamples, 1, 100_000), streams.resolve_seed(seed)
    query = Query.of(rain, arguments)
    if query.settings.rescales or query.settings.window > 1:
        raise ValueError(
            "Cross-validation needs single years at the scale of their maxima. Fit with "
            "scale='pixel' and window=1."
        )
    total = query.model.record_years
    years = check_integer("years", years, 3 if query.settings.method == GEV else 2)
    if years >= total:
        raise ValueError(f"The record has {total} years, so years={years} leaves none to test on.")
    inputs = query.inputs()
    inputs.append(query.tail())
    (scores,) = per_cell(
        estimates.cross_validate,
        inputs,
        [{"rank": total - years, "score": len(_RESULTS)}],
        (query.rules, years, resamples, streams.method_key("mevd splits", seed)),
        cost=20_000 * resamples,
    )
    results = {}
    for entry, (name, (title, units)) in enumerate(_RESULTS.items()):
        results[name] = scores[..., entry]
        results[name].attrs = {"long_name": title, "units": units}
    ranks = np.arange(1, total - years + 1, dtype=np.int32)
    axis = xr.Variable(["rank"], ranks, {"long_name": "rank of the maximum, from the largest"})
    call = f"mevd_cross_validation({years}, {resamples=}, {seed=}"
    return query.answer(results, axis, call, {streams.SEED_ATTR: seed})
