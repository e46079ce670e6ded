"""Distributions of depth: inside a pixel, and of annual maxima."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_raindown._core.rain.field import Field, describe
from xr_raindown._core.time.steps import Interval
from xr_raindown._core.types import Array
from xr_raindown._mevd import fit_mevd, mevd_quantiles
from xr_raindown._mevd.options import FLAGS
from xr_raindown._plot.canvas import MAX_LINES, plain_log_ticks, prepared
from xr_raindown._plot.labels import (
    Data,
    Named,
    axis_label,
    lines,
    named,
    place_label,
    result_in,
    spelled,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PERIODS = tuple(np.geomspace(1.02, 200, 40).round(3).tolist())


def subpixel_cdf(cdf: Named, *, truth: Data | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw the distribution of rain inside a few pixels.

    Parameters
    ----------
    cdf : xarray.Dataset, xarray.DataArray or mapping
        A result of `copula_subpixel_cdf` with many depths, or several by name. Select the
        pixels and steps first: each is a line, and there may be ten.
    truth : xarray.Dataset or xarray.DataArray, optional
        The observed fine rain inside one pixel, at one step, with units.
    ax : matplotlib.axes.Axes, optional
        By default a figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The share of a pixel against depth in mm. A line starts at the dry share.

    References
    ----------
    van den Berg, M. J., Vandenberghe, S., De Baets, B. and Verhoest, N. E. C. (2011).
    Hydrology and Earth System Sciences, 15, 1445-1457.

    Examples
    --------
    >>> from xr_raindown import plot, samples
    >>> truth = samples.storm(size=64).pr[0]
    >>> cdf = truth.rain.coarsen_mass(16).rain.copula_subpixel_cdf(range(20), factor=16)
    >>> len(plot.subpixel_cdf(cdf[:, 0, 0], truth=truth[:16, :16]).lines)
    2
    """
    arrays = {}
    for name, each in named(cdf).items():
        found = result_in(each, ["subpixel_cdf"], ["depth"])
        if found is None:
            raise ValueError("This draws the result of copula_subpixel_cdf. Call that first.")
        arrays[name] = found.sortby("depth")
    curves, observed = lines(arrays, "depth"), None if truth is None else _depths_in(truth)
    if all(curve.isnull().all() for _, curve in curves):
        raise ValueError("Those pixels are missing. Select one that has data.")
    ax = prepared(ax)
    for label, curve in curves:
        ax.plot(curve["depth"], curve, label=label or "predicted")
    if observed is not None:
        shares = np.arange(len(observed) + 1) / len(observed)
        steps = (np.append(observed[0], observed), shares)
        ax.step(*steps, where="post", color="black", linewidth=1, label="observed")
    first = next(iter(arrays.values()))
    ax.set(xlabel=axis_label(first["depth"]), ylabel=axis_label(first), ylim=(-0.02, 1.02))
    ax.set_title(place_label(first))
    ax.legend(loc="lower right")
    return ax


def _depths_in(truth: Data) -> Array:
    """Return the sorted mm of a pixel's sub-pixels."""
    field: Field[Any] = describe(truth)
    if field.rain.sizes.get(field.time, 1) > 1:
        raise ValueError("truth must be one step of the fine rain in one pixel. Select it first.")
    depths = field.limits.in_mm(field.rain.values, field.mm_per_step().values.item()).ravel()
    if np.isnan(depths).any():
        raise ValueError("truth has gaps, so its distribution is unknown. Choose a whole pixel.")
    return np.sort(depths)


def return_levels(
    fit: Named,
    return_periods: ArrayLike = _PERIODS,
    *,
    confidence: float | None = 0.9,
    seed: int | None = 0,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the return levels of one place, with their interval and the observed annual maxima.

    The maximum of rank i among m years is drawn at (m + 1) / i years. The maxima are those of
    the first fit, and stay at the input's scale when a fit is for a smaller one.

    Parameters
    ----------
    fit : xarray.Dataset, xarray.DataArray or mapping
        A result of `fit_mevd` with one place selected, or the rain of one place, which is
        fitted with the defaults; or several of these by name.
    return_periods : sequence of float, optional
        Where the curve is evaluated, in years. By default it runs to 200.
    confidence : float or None, default 0.9
        The level of the interval, as in `mevd_quantiles`. None leaves it out.
    seed : int or None, default 0
        For the interval's resamples.
    ax : matplotlib.axes.Axes, optional
        By default a figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        Depth in mm against return period in years.

    References
    ----------
    Zorzetto, E. and Marani, M. (2019). Water Resources Research, 55, 156-174.

    Examples
    --------
    >>> from xr_raindown import plot, samples
    >>> fit = samples.record(years=10).rain.fit_mevd()
    >>> plot.return_levels(fit.isel(y=1, x=1)).get_ylabel()
    'return level (mm in 1 day)'
    """
    fits = {name: _fit_of_one_place(each) for name, each in named(fit).items()}
    durations = sorted({each.attrs["duration"] for each in fits.values()})
    if len(fits) > MAX_LINES:
        raise ValueError(f"At most {MAX_LINES} fits can be told apart. Select fewer.")
    found = {
        name: mevd_quantiles(each, return_periods, confidence=confidence, seed=seed)
        for name, each in fits.items()
    }
    ax = prepared(ax)
    for name, levels in found.items():
        levels = levels.sortby("return_period")
        periods, label = levels["return_period"], name or _spell(fits[name], len(durations) > 1)
        if confidence is not None:
            label += f", with {100 * confidence:g}% interval"
        (line,) = ax.plot(periods, levels["return_level"], label=label)
        if confidence is not None:
            limits = levels["return_level_lower"], levels["return_level_upper"]
            ax.fill_between(periods, *limits, color=line.get_color(), alpha=0.18, linewidth=0)

    name, first = next(iter(fits.items()))
    maxima = np.sort(first["annual_maximum"].dropna("year").values)[::-1]
    rescaled = any(each.attrs["scale"] != "pixel" for each in fits.values())
    label = "observed annual maxima" + " of the pixel" * rescaled
    if not all(each["annual_maximum"].equals(first["annual_maximum"]) for each in fits.values()):
        label += f" ({name})"
    positions = (len(maxima) + 1) / np.arange(1, len(maxima) + 1)
    ax.plot(positions, maxima, "o", color="black", markersize=4, label=label)
    total = " or ".join(spelled(Interval.parse(duration)) for duration in durations)
    ax.set(xscale="log", xlabel="return period (years)", ylabel=f"return level (mm in {total})")
    ax.set(title=place_label(first), ylim=(0, None))
    plain_log_ticks(ax.xaxis)
    ax.legend(loc="lower right")
    return ax


def _fit_of_one_place(data: Data) -> xr.Dataset:
    fit = data if isinstance(data, xr.Dataset) and "raindown_format" in data.attrs else None
    if "return_period" in data.coords:
        raise ValueError("These are levels, with no maxima. Give the rain, or its fit_mevd.")
    if fit is None:
        field: Field[Any] = describe(data)
        places = {dim: size for dim, size in field.rain.sizes.items() if dim != field.time}
    elif "flag" in fit and "annual_maximum" in fit:
        places = dict(fit["flag"].sizes)
    else:
        raise ValueError("That model is no fit of return levels. Make one with fit_mevd.")
    if several := [dim for dim, size in places.items() if size > 1]:
        raise ValueError(f"This draws one place. Select it along {several} with sel or isel.")
    fit = (fit_mevd(data) if fit is None else fit).isel(dict.fromkeys(places, 0)).compute()
    if fit["flag"]:
        raise ValueError(
            f"That place has no fit: its flag is {FLAGS[int(fit['flag'])]!r}. Select another, or "
            "fit with other settings."
        )
    return fit


def _spell(fit: xr.Dataset, with_duration: bool) -> str:
    scale = fit.attrs["scale"]
    where = {"pixel": "", "point": " at a point"}.get(scale, f" over {scale} km")
    return f"{fit.attrs['method'].upper()}{where}" + f", {fit.attrs['duration']}" * with_duration
