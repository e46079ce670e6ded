"""Draw the change from a control period to a future one, before and after a correction."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from xr_raindown._core.arguments import check_probabilities
from xr_raindown._core.parallel.memory import require_memory
from xr_raindown._core.rain.describe import describe_series
from xr_raindown._core.rain.field import Field
from xr_raindown._core.space.align import match_sites, select_sites
from xr_raindown._core.space.sites import Sites
from xr_raindown._core.types import Array
from xr_raindown._plot.canvas import MAX_LINES, marker_style, prepare_axes
from xr_raindown._plot.inputs import Data

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A control period's quantile under this depth, in mm, has no meaningful relative change.
_LEAST_DEPTH = 0.1


def change(
    periods: Mapping[str, tuple[Data, Data]],
    *,
    quantiles: ArrayLike = (0.9, 0.95, 0.99, 0.999),
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the relative change in the sites' mean rain and in their quantiles.

    A marker is the median of the sites, and its bar spans the middle 80% of them. Only sites that
    all the series have are counted, and for a quantile only those at which it is 0.1 mm or more in
    every control period. Each series is read into memory.

    Parameters
    ----------
    periods : mapping
        Pairs of rain, ``(control, future)``, by name: the raw model's, and each correction's. All
        need units, and the same grid or stations.
    quantiles : sequence of float, default (0.9, 0.95, 0.99, 0.999)
        Probabilities among all steps, dry ones included.
    ax : matplotlib.axes.Axes, optional
        By default a figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The change in percent, for the mean and for each quantile.

    References
    ----------
    Cannon, A. J., Sobie, S. R. and Murdock, T. Q. (2015). Journal of Climate, 28, 6938-6959.

    Examples
    --------
    >>> from xr_raindown import plot, samples
    >>> names = ("observed", "control", "future")
    >>> observed, *raw = (samples.climate(name, years=5, size=3) for name in names)
    >>> model = raw[0].rain.fit_recorrelation(observed)
    >>> corrected = [rain.rain.recorrelate(model=model) for rain in raw]
    >>> plot.change({"raw": raw, "corrected": corrected}).get_ylabel()
    'change from the control period (%)'
    """
    _check_pairs(periods)
    probabilities = np.ravel(check_probabilities("quantiles", quantiles))
    first = Sites.of(describe_series(next(iter(periods.values()))[0]))
    statistics = [
        [_site_statistics(rain, str(name), first, probabilities) for rain in pair]
        for name, pair in periods.items()
    ]
    # Each is (name, statistic, site).
    control, future = np.swapaxes(statistics, 0, 1)
    least = np.append(np.finfo(float).tiny, np.full(len(probabilities), _LEAST_DEPTH))
    is_counted = ((control >= least[:, None]) & ~np.isnan(future)).all(axis=0)
    if not is_counted.any():
        raise ValueError("No site has rain in every control period, so there is no change to draw.")

    ax = prepare_axes(ax)
    ax.axhline(0, color="0.4", linewidth=0.8)
    drawn = np.flatnonzero(is_counted.any(axis=1))
    for number, name in enumerate(periods):
        ratios = [
            future[number, row, is_counted[row]] / control[number, row, is_counted[row]]
            for row in drawn
        ]
        low, median, high = np.transpose(
            [np.percentile(100 * (each - 1), [10, 50, 90]) for each in ratios]
        )
        places = drawn + 0.5 * (number - (len(periods) - 1) / 2) / len(periods)
        (markers,) = ax.plot(places, median, linestyle="", label=str(name), **marker_style(number))
        ax.vlines(places, low, high, color=markers.get_color())
    labels = ["mean", *(f"{100 * probability:g}%" for probability in probabilities)]
    ax.set_xticks(range(len(labels)), labels)
    ax.set(xlabel="mean and quantiles at each site", ylabel="change from the control period (%)")
    ax.legend()
    return ax


def _check_pairs(periods: object) -> None:
    pairs = list(periods.values()) if isinstance(periods, Mapping) else []
    if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise TypeError(
            "Give pairs of periods by name, such as "
            "{'raw': (control, future), 'corrected': (past, later)}."
        )
    if len(pairs) > MAX_LINES:
        raise ValueError(f"{len(pairs)} pairs cannot be told apart. Give at most {MAX_LINES}.")


def _site_statistics(rain: Data, name: str, first: Sites, probabilities: Array) -> Array:
    """Return the mean and the quantiles in mm, as (statistic, site) at the sites of `first`."""
    field: Field[Any] = describe_series(rain)
    sites = Sites.like(field, first)
    if sites.other_dims:
        raise ValueError(
            f"{name!r} has the extra dimensions {sites.other_dims}. Select one entry of each."
        )
    selection = match_sites(sites, first, names=(repr(name), "the first series"))
    require_memory(24 * field.rain.size, "Select fewer sites.")
    variable = select_sites(field.rain.variable, selection, np.nan)
    values = variable.transpose(*sites.dims, field.time_dim).values.reshape(first.size, -1)
    has_data = ~np.isnan(values).all(axis=1)
    statistics = np.full((1 + len(probabilities), first.size), np.nan)
    if has_data.any():
        depths = field.limits.in_mm(values[has_data], field.mm_per_step().values)
        statistics[0, has_data] = np.nanmean(depths, axis=1)
        statistics[1:, has_data] = np.nanquantile(depths, probabilities, axis=1)
    return statistics
