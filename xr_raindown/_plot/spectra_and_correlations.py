"""Draw spatial structure: power against wavelength, and correlation against distance."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from xr_raindown._plot.canvas import marker_style, plain_log_ticks, prepare_axes
from xr_raindown._plot.inputs import Curve, Named, by_name, find_result, split_into_curves
from xr_raindown._plot.labels import axis_label
from xr_raindown._recorrelate import correlation_by_distance
from xr_raindown._verify import radial_spectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def spectra(rain: Named, *, ax: "Axes | None" = None) -> "Axes":
    """Draw radial power spectra, from long waves to short.

    Parameters
    ----------
    rain : xarray.Dataset, xarray.DataArray or mapping
        Rain on a grid, a result of `verify.radial_spectrum` or a table from `verify.scores`;
        or several of these by name. In a table, both spectra leave out the same gaps.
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
    curves = _find_or_measure(rain, name="spectrum", along="wavelength", measure=radial_spectrum)
    if not any((curve.values > 0).any() for curve in curves):
        raise ValueError("There is no rain, and so no spectrum to draw. Select wet steps.")
    ax = _draw_curves(curves, ax)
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
    curves = _find_or_measure(
        rain, name="correlation", along="distance", measure=correlation_by_distance
    )
    ax = _draw_curves(curves, ax)
    ax.set(xlim=(0, None), ylim=(min(0, ax.get_ylim()[0]), 1))
    return ax


def _find_or_measure(
    inputs: Named, *, name: str, along: str, measure: Callable[[Any], Any]
) -> list[Curve]:
    """Return the curves of the variable `name`. Inputs that are rain go through `measure` first."""
    arrays = {}
    for label, data in by_name(inputs).items():
        result = find_result(data, name, along)
        if result is None:
            measured = measure(data)
            result = measured if isinstance(measured, xr.DataArray) else measured[name]
        arrays[label] = result
    curves = split_into_curves(arrays, along)
    if len({curve.values[along].attrs.get("units") for curve in curves}) > 1:
        raise ValueError("Some grids are in km and some in pixels. Use declare(spacing=...).")
    return curves


def _draw_curves(curves: Sequence[Curve], ax: "Axes | None") -> "Axes":
    ax = prepare_axes(ax)
    first = curves[0].values
    (along,) = first.dims
    for number, curve in enumerate(curves):
        valid = curve.values.dropna(along)
        ax.plot(valid[along], valid, label=curve.label, **marker_style(number))
    ax.set(xlabel=axis_label(first[along]), ylabel=axis_label(first))
    if any(curve.label for curve in curves):
        ax.legend()
    return ax
