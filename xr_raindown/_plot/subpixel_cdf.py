"""Draw the distribution of depth inside a pixel."""

from typing import TYPE_CHECKING, Any

import numpy as np

from xr_raindown._core.rain.describe import describe
from xr_raindown._core.rain.field import Field
from xr_raindown._core.types import Array
from xr_raindown._plot.canvas import prepare_axes
from xr_raindown._plot.inputs import Data, Named, by_name, find_result, split_into_curves
from xr_raindown._plot.labels import axis_label, selection_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    for name, data in by_name(cdf).items():
        result = find_result(data, "subpixel_cdf", "depth")
        if result is None:
            raise ValueError("This draws the result of copula_subpixel_cdf. Call that first.")
        arrays[name] = result.sortby("depth")
    curves = split_into_curves(arrays, "depth")
    observed = None if truth is None else _sorted_depths(truth)
    if all(curve.values.isnull().all() for curve in curves):
        raise ValueError("Those pixels are missing. Select one that has data.")

    ax = prepare_axes(ax)
    for label, values in curves:
        ax.plot(values["depth"], values, label=label or "predicted")
    if observed is not None:
        # The smallest depth is repeated, so that the empirical CDF rises from zero.
        depths = np.append(observed[0], observed)
        probabilities = np.arange(len(observed) + 1) / len(observed)
        ax.step(depths, probabilities, where="post", color="black", linewidth=1, label="observed")
    first = next(iter(arrays.values()))
    ax.set(xlabel=axis_label(first["depth"]), ylabel=axis_label(first), ylim=(-0.02, 1.02))
    ax.set_title(selection_label(first))
    ax.legend(loc="lower right")
    return ax


def _sorted_depths(truth: Data) -> Array:
    """Return the depths of one pixel's sub-pixels in mm, in increasing order."""
    field: Field[Any] = describe(truth)
    if field.rain.sizes.get(field.time, 1) > 1:
        raise ValueError("truth must be one step of the fine rain in one pixel. Select it first.")
    depths = field.limits.in_mm(field.rain.values, field.mm_per_step().values.item()).ravel()
    if np.isnan(depths).any():
        raise ValueError("truth has gaps, so its distribution is unknown. Choose a whole pixel.")
    return np.sort(depths)
