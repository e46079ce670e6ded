"""Draw return levels against return period, with the observed annual maxima."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_raindown._core.rain.describe import describe_series
from xr_raindown._core.rain.field import Field
from xr_raindown._core.time.intervals import Interval
from xr_raindown._mevd import fit_mevd, mevd_quantiles
from xr_raindown._mevd.options import FLAGS
from xr_raindown._plot.canvas import MAX_LINES, plain_log_ticks, prepare_axes
from xr_raindown._plot.inputs import Data, Named, by_name
from xr_raindown._plot.labels import format_interval, selection_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEFAULT_PERIODS = tuple(np.geomspace(1.02, 200, 40).round(3).tolist())


def return_levels(
    fit: Named,
    return_periods: ArrayLike = _DEFAULT_PERIODS,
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
    fits = {name: _fit_of_one_place(data) for name, data in by_name(fit).items()}
    durations = sorted({model.attrs["duration"] for model in fits.values()})
    if len(fits) > MAX_LINES:
        raise ValueError(f"At most {MAX_LINES} fits can be told apart. Select fewer.")
    levels_by_name = {
        name: mevd_quantiles(model, return_periods, confidence=confidence, seed=seed)
        for name, model in fits.items()
    }

    ax = prepare_axes(ax)
    for name, levels in levels_by_name.items():
        label = name or _fit_label(fits[name], with_duration=len(durations) > 1)
        _draw_levels(ax, levels.sortby("return_period"), label, confidence)
    _draw_annual_maxima(ax, fits)
    duration_text = " or ".join(format_interval(Interval.parse(duration)) for duration in durations)
    ax.set(xscale="log", xlabel="return period (years)")
    ax.set_ylabel(f"return level (mm in {duration_text})")
    ax.set(title=selection_label(next(iter(fits.values()))), ylim=(0, None))
    plain_log_ticks(ax.xaxis)
    ax.legend(loc="lower right")
    return ax


def _fit_of_one_place(data: Data) -> xr.Dataset:
    """Return a usable fit, in memory and without spatial dimensions. Rain is fitted first."""
    fit = data if isinstance(data, xr.Dataset) and "raindown_format" in data.attrs else None
    if "return_period" in data.coords:
        raise ValueError("These are levels, with no maxima. Give the rain, or its fit_mevd.")
    if fit is None:
        field: Field[Any] = describe_series(data)
        place_sizes = {dim: size for dim, size in field.rain.sizes.items() if dim != field.time}
    elif "flag" in fit and "annual_maximum" in fit:
        place_sizes = dict(fit["flag"].sizes)
    else:
        raise ValueError("That model is no fit of return levels. Make one with fit_mevd.")
    if unselected := [dim for dim, size in place_sizes.items() if size > 1]:
        raise ValueError(f"This draws one place. Select it along {unselected} with sel or isel.")
    if fit is None:
        fit = fit_mevd(data)
    fit = fit.isel(dict.fromkeys(place_sizes, 0)).compute()
    if fit["flag"]:
        raise ValueError(
            f"That place has no fit: its flag is {FLAGS[int(fit['flag'])]!r}. Select another, or "
            "fit with other settings."
        )
    return fit


def _fit_label(fit: xr.Dataset, *, with_duration: bool) -> str:
    """Name a fit by its settings, as in "MEVD at a point"."""
    label: str = fit.attrs["method"].upper()
    scale = fit.attrs["scale"]
    if scale == "point":
        label += " at a point"
    elif scale != "pixel":
        label += f" over {scale} km"
    if with_duration:
        label += f", {fit.attrs['duration']}"
    return label


def _draw_levels(ax: "Axes", levels: xr.Dataset, label: str, confidence: float | None) -> None:
    periods = levels["return_period"]
    if confidence is None:
        ax.plot(periods, levels["return_level"], label=label)
        return
    label += f", with {100 * confidence:g}% interval"
    (line,) = ax.plot(periods, levels["return_level"], label=label)
    lower, upper = levels["return_level_lower"], levels["return_level_upper"]
    ax.fill_between(periods, lower, upper, color=line.get_color(), alpha=0.18, linewidth=0)


def _draw_annual_maxima(ax: "Axes", fits: Mapping[str, xr.Dataset]) -> None:
    """Draw the first fit's maxima at their Weibull plotting positions."""
    first_name = next(iter(fits))
    maxima = fits[first_name]["annual_maximum"]
    label = "observed annual maxima"
    if any(fit.attrs["scale"] != "pixel" for fit in fits.values()):
        label += " of the pixel"
    if not all(fit["annual_maximum"].equals(maxima) for fit in fits.values()):
        label += f" ({first_name})"
    descending = np.sort(maxima.dropna("year").values)[::-1]
    periods = (len(descending) + 1) / np.arange(1, len(descending) + 1)
    ax.plot(periods, descending, "o", color="black", markersize=4, label=label)
