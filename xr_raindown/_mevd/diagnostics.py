"""Check a method's return levels against years that it was not fitted on."""

import numpy as np
import xarray as xr

from xr_raindown._core.arguments import check_integer
from xr_raindown._core.output.metadata import SEED_ATTR
from xr_raindown._core.random.keys import resolve_seed
from xr_raindown._core.types import Rain
from xr_raindown._mevd.apply import FittedRain, compute_validation_scores
from xr_raindown._mevd.options import GEV, Method, SubgridParameters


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
    resamples = check_integer("resamples", resamples, 1, 100_000)
    seed = resolve_seed(seed)
    fitted = FittedRain.of(
        rain,
        SubgridParameters(),
        threshold=threshold,
        method=method,
        duration=duration,
        day_start=day_start,
        year_start=year_start,
        censor=censor,
    )
    model = fitted.model
    if model.settings.rescales or model.settings.window > 1:
        raise ValueError(
            "Cross-validation needs single years at the scale of their maxima. Fit with "
            "scale='pixel' and window=1."
        )
    years = check_integer("years", years, 3 if model.settings.method == GEV else 2)
    if years >= model.record_years:
        raise ValueError(
            f"The record has {model.record_years} years, so years={years} leaves none to test on."
        )

    scores = compute_validation_scores(model, fit_years=years, resamples=resamples, seed=seed)
    ranks = np.arange(1, model.record_years - years + 1, dtype=np.int32)
    axis = xr.Variable(["rank"], ranks, {"long_name": "rank of the maximum, from the largest"})
    return fitted.wrap(
        scores,
        axis,
        function="mevd_cross_validation",
        arguments=f"{years}, {resamples=}, {seed=}",
        attrs={SEED_ATTR: seed},
    )
