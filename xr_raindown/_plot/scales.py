"""Curves against distance or scale: spectra, moments and correlations."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xr_raindown._plot.canvas import MAX_LINES, marker, plain_log_ticks, prepared
from xr_raindown._plot.labels import Named, axis_label, lines, named, result_in
from xr_raindown._recorrelate import correlation_by_distance
from xr_raindown._verify import radial_spectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _curves(
    data: Named, name: str, along: str, measure: Callable[[Any], Any]
) -> list[tuple[str, xr.DataArray]]:
    """Return the variable `name` of each object, which is measured first if it is rain."""
    arrays = {}
    for label, each in named(data).items():
        found = result_in(each, [name], [along])
        if found is None:
            found = measure(each)
            found = found if isinstance(found, xr.DataArray) else found[name]
        arrays[label] = found
    curves = lines(arrays, along)
    if len({curve[along].attrs.get("units") for _, curve in curves}) > 1:
        raise ValueError("Some grids are in km and some in pixels. Use declare(spacing=...).")
    return curves


def _draw(curves: list[tuple[str, xr.DataArray]], ax: "Axes | None") -> "Axes":
    ax, (along,) = prepared(ax), curves[0][1].dims
    for number, (label, curve) in enumerate(curves):
        known = curve.dropna(along)
        ax.plot(known[along], known, label=label, **marker(number))
    ax.set(xlabel=axis_label(curves[0][1][along]), ylabel=axis_label(curves[0][1]))
    if any(label for label, _ in curves):
        ax.legend()
    return ax


def spectra(rain: Named, *, ax: "Axes | None" = None) -> "Axes":
    """Draw radial power spectra, from long waves to short.

    Parameters
    ----------
    rain : xarray.Dataset, xarray.DataArray or mapping
        Rain on a grid, a result of `verify.radial_spectrum` or a table from `verify.scores`;
        or several of these by name. The table's spectra share their gaps.
    ax : matplotlib.axes.Axes, optional
        By default a figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        Power in mm2 against wavelength in km.

    Examples
    --------
    >>> from xr_raindown import plot, samples
    >>> truth = samples.storm(size=64)
    >>> fine = truth.rain.coarsen_mass(8).rain.cascade(8, seed=1)
    >>> plot.spectra({"truth": truth, "cascade": fine}).get_xlabel()
    'wavelength (km)'
    """
    curves = _curves(rain, "spectrum", "wavelength", radial_spectrum)
    if not any((curve > 0).any() for _, curve in curves):
        raise ValueError("There is no rain, and so no spectrum to draw. Select wet steps.")
    ax = _draw(curves, ax)
    ax.set(xscale="log", yscale="log")
    ax.xaxis.set_inverted(True)
    plain_log_ticks(ax.xaxis)
    return ax


def correlations(rain: Named, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the correlation of rain at two sites against their distance.

    Parameters
    ----------
    rain : xarray.Dataset, xarray.DataArray or mapping
        Rain at several sites, or a result of `correlation_by_distance`; or several of these by
        name, such as the observations and a model before and after `recorrelate`. Mask them
        alike, so that they have the same pairs of sites.
    ax : matplotlib.axes.Axes, optional
        By default a figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        Mean correlation against distance in km.

    References
    ----------
    Bárdossy, A. and Pegram, G. (2012). Water Resources Research, 48, W09502.

    Examples
    --------
    >>> from xr_raindown import plot, samples
    >>> series = {name: samples.climate(name, years=2) for name in ("observed", "control")}
    >>> plot.correlations(series).get_xlabel()
    'distance (km)'
    """
    ax = _draw(_curves(rain, "correlation", "distance", correlation_by_distance), ax)
    ax.set(xlim=(0, None), ylim=(min(0, ax.get_ylim()[0]), 1))
    return ax


def moment_scaling(scaling: Named, *, ax: "Axes | None" = None) -> "Axes":
    """Draw moments of rain against scale, each relative to its value at the largest scale.

    A straight line is scale invariance. The first result's fitted lines run up to its reference
    scale. Order 1 is flat wherever water is conserved, and order 0 is the wet area.

    Parameters
    ----------
    scaling : xarray.Dataset or mapping
        A result of `fit_scaling`, or several by name, with up to ten orders.
    ax : matplotlib.axes.Axes, optional
        By default a figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        Ratios of moments against scale in km, with a colour for each order.

    References
    ----------
    Kang, B. and Ramírez, J. A. (2010). Water Resources Research, 46, W10534.

    Examples
    --------
    >>> from xr_raindown import plot, samples
    >>> plot.moment_scaling(samples.storm(size=64).rain.fit_scaling(16)).get_xlabel()
    'side of a cell (km)'
    """
    fits = named(scaling)
    if not all(isinstance(fit, xr.Dataset) and "moment" in fit for fit in fits.values()):
        raise ValueError("This draws the result of fit_scaling. Call that on the rain first.")
    orders = np.unique(np.concatenate([np.atleast_1d(fit["order"]) for fit in fits.values()]))
    if max(len(orders), len(fits)) > MAX_LINES:
        raise ValueError(f"At most {MAX_LINES} orders or results can be told apart. Select fewer.")
    ax = prepared(ax)
    from matplotlib import colormaps

    shades = dict(zip(orders, colormaps["viridis"](np.linspace(0, 0.9, len(orders))), strict=True))
    for number, fit in enumerate(fits.values()):
        for order in np.atleast_1d(fit["order"]):
            one = fit.sel(order=order) if "order" in fit.dims else fit
            scales, ratios = one["scale"].values, (one["moment"] / one["moment"][-1]).values
            ax.plot(scales, ratios, linestyle="", color=shades[order], **marker(number))
            if number == 0:
                fitted = scales <= float(one["reference_scale"])
                # tau is of sums of masses, and these are means of depths.
                line = scales[fitted] ** (-float(one["tau"]) - 2 * (order - 1))
                line *= np.exp(np.log(ratios[fitted] / line).mean())
                ax.plot(scales[fitted], line, color=shades[order], linewidth=1)

    first = next(iter(fits.values()))
    reference = float(first["reference_scale"])
    ax.axvline(reference, color="grey", linestyle=":", label="reference scale")
    for number, name in enumerate(fits):
        ax.plot([], [], linestyle="", color="black", label=name, **marker(number))
    for order in orders[::-1]:
        ax.plot([], [], color=shades[order], label=f"order {order:g}")
    ax.set(xscale="log", yscale="log", xlabel=axis_label(first["scale"]))
    ax.set_ylabel("moment, over that at the largest scale")
    ax.set_xticks(first["scale"].values, [f"{scale:.3g}" for scale in first["scale"].values])
    ax.set_xticks([], minor=True)
    plain_log_ticks(ax.yaxis)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return ax
