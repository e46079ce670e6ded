"""Draw the moments of rain against scale."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xr_raindown._core.types import Array
from xr_raindown._plot.canvas import MAX_LINES, marker_style, plain_log_ticks, prepare_axes
from xr_raindown._plot.inputs import Data, Named, by_name
from xr_raindown._plot.labels import axis_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    fits = by_name(scaling)
    if not all(isinstance(fit, xr.Dataset) and "moment" in fit for fit in fits.values()):
        raise ValueError("This draws the result of fit_scaling. Call that on the rain first.")
    orders = np.unique(np.concatenate([np.atleast_1d(fit["order"]) for fit in fits.values()]))
    if max(len(orders), len(fits)) > MAX_LINES:
        raise ValueError(f"At most {MAX_LINES} orders or results can be told apart. Select fewer.")

    ax = prepare_axes(ax)
    colours = _colours_by_order(orders)
    for number, fit in enumerate(fits.values()):
        for order in np.atleast_1d(fit["order"]):
            at_order = fit.sel(order=order) if "order" in fit.dims else fit
            scales = at_order["scale"].values
            ratios = (at_order["moment"] / at_order["moment"][-1]).values
            ax.plot(scales, ratios, linestyle="", color=colours[order], **marker_style(number))
            if number == 0:
                ax.plot(*_fitted_line(at_order, order, ratios), color=colours[order], linewidth=1)

    first = next(iter(fits.values()))
    reference_scale = float(first["reference_scale"])
    ax.axvline(reference_scale, color="grey", linestyle=":", label="reference scale")
    # Empty lines give the legend a marker for each result, and a colour for each order.
    for number, name in enumerate(fits):
        ax.plot([], [], linestyle="", color="black", label=name, **marker_style(number))
    for order in orders[::-1]:
        ax.plot([], [], color=colours[order], label=f"order {order:g}")
    ax.set(xscale="log", yscale="log", xlabel=axis_label(first["scale"]))
    ax.set_ylabel("moment, over that at the largest scale")
    ax.set_xticks(first["scale"].values, [f"{scale:.3g}" for scale in first["scale"].values])
    ax.set_xticks([], minor=True)
    plain_log_ticks(ax.yaxis)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return ax


def _colours_by_order(orders: Array) -> dict[float, Any]:
    from matplotlib import colormaps

    colours = colormaps["viridis"](np.linspace(0, 0.9, len(orders)))
    return dict(zip(orders, colours, strict=True))


def _fitted_line(fit: Data, order: float, ratios: Array) -> tuple[Array, Array]:
    """Return the scales that were fitted for one order, and the power law through its `ratios`."""
    scales = fit["scale"].values
    was_fitted = scales <= float(fit["reference_scale"])
    # tau describes sums of masses. Means of depths scale with this exponent instead.
    exponent = -float(fit["tau"]) - 2 * (order - 1)
    line = scales[was_fitted] ** exponent
    line *= np.exp(np.log(ratios[was_fitted] / line).mean())
    return scales[was_fitted], line
