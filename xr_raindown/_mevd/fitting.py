"""`fit_mevd` on xarray objects."""

import math
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_raindown._core.parallel.per_cell import per_cell
from xr_raindown._core.rain.field import Field, describe
from xr_raindown._mevd import record
from xr_raindown._mevd.change_of_scale import Given, Parameter, find_ratios
from xr_raindown._mevd.model import AT_PIXEL_SCALE, build_model
from xr_raindown._mevd.options import GEV, MEVD, SMEV, Settings

Scale = Literal["pixel", "point"] | float
Method = Literal["mevd", "smev", "gev"]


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
    return fit(describe(rain), settings, Given(beta, epsilon, alpha, pixel_size))  # type: ignore[type-var, unused-ignore]


def fit(field: Field[Any], settings: Settings, given: Given) -> xr.Dataset:
    """Do as `fit_mevd`, with checked settings."""
    if given.names and not settings.rescales:
        raise ValueError(f"{given.names[0]} is for a change of scale. Pass scale='point' as well.")
    record.check_steps(field, settings)
    series = record.totals(field, settings, settings.seconds)
    years = record.lay_out_years(series, field, settings)
    cells = [dim for dim in field.rain.dims if dim != field.time]
    if taken := {"year", "rank"} & set(cells):
        raise ValueError(f"The fit needs the dimension name {taken.pop()!r}. Rename the input's.")
    ratios = find_ratios(field, settings, given, series) if settings.rescales else {}
    found = _fit_pixels(field, series, years, settings)
    if ratios:
        found = _rescaled(found, ratios, years.mean_length)
    return build_model(field, settings, years, found)


def _fit_pixels(
    field: Field[Any], series: record.Series, years: record.Years, settings: Settings
) -> dict[str, xr.Variable]:
    from xr_raindown._mevd import blocks as yearly
    from xr_raindown._mevd import fit as parameters

    # Three times the tail of a year that is wet throughout: room for any resample of years.
    share = min(1.0, 3 * (1 - settings.censor)) if settings.method == SMEV else 0
    tail_size = math.ceil(round(share * years.lengths.max(), 6))
    job = yearly.Job(years, series.to_mm, settings.threshold, tail_size, field.limits)
    statistics = xr.apply_ufunc(
        yearly.summarise,
        series.values,
        series.coverage,
        kwargs={"job": job},
        input_core_dims=[[field.time], [] if series.coverage is None else [field.time]],
        output_core_dims=[["year", "statistic"]],
        dask="allowed",
        keep_attrs=False,
    )
    if field.lazy:
        statistics = statistics.chunk({"year": -1})
    count = statistics[..., yearly.COUNT]
    found = {
        "annual_maximum": statistics[..., yearly.MAXIMUM],
        "n_years": count.notnull().sum("year").astype(np.int32),
    }
    inputs, each_year = [(statistics, ["year", "statistic"])], {"year": len(years.labels)}
    if settings.method == GEV:
        gev, flag = per_cell(parameters.fit_gev, inputs, [{"parameter": 3}, {}])
        names = ("gev_location", "gev_scale", "gev_shape")
        return {name: gev[..., entry] for entry, name in enumerate(names)} | found | {"flag": flag}
    outputs = [each_year, each_year, {}]
    if settings.method == MEVD:
        scale, shape, flag = per_cell(parameters.fit_yearly, inputs, outputs)
    else:
        scale, shape, flag = per_cell(
            parameters.fit_censored, inputs, outputs, [settings.censor], 50_000
        )
        found["tail"] = xr.Variable([*count.dims, "rank"], statistics.data[..., yearly.TAIL :])
    found["sample_size"] = statistics[..., yearly.SAMPLE].where(count.notnull())
    return {"n_wet": count, "weibull_scale": scale, "weibull_shape": shape} | found | {"flag": flag}


def _rescaled(
    found: dict[str, xr.Variable], ratios: dict[str, xr.Variable], days_a_year: float
) -> dict[str, xr.Variable]:
    from xr_raindown._mevd import fit as parameters

    each_year = {"year": found["n_wet"].sizes["year"]}
    scale, shape, stuck = per_cell(
        parameters.rescale_years,
        [
            *((found[name], ["year"]) for name in ("n_wet", "weibull_scale", "weibull_shape")),
            (ratios["gamma"], []),
            (ratios["beta"], []),
        ],
        [each_year, each_year, {}],
        [days_a_year],
        cost=50_000,
    )
    # The first reason found is the one that is given.
    flag = found["flag"].where(found["flag"] > 0, ratios["flag"].where(ratios["flag"] > 0, stuck))
    changed = {
        "n_wet": found["n_wet"] / ratios["beta"],
        "weibull_scale": scale,
        "weibull_shape": shape,
    }
    return (
        found
        | {name: variable.where(flag == 0) for name, variable in changed.items()}
        | {pixel_key: found[key] for key, pixel_key in AT_PIXEL_SCALE.items()}
        | ratios
        | {"flag": flag}
    )
