"""Figures, axes, ticks and markers that all the plots share."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

#: matplotlib's default cycle has ten colours, so more lines could not be told apart.
MAX_LINES = 10
_MARKERS = "os^Dv<>PXh"


def subplots(rows: int, columns: int, size: tuple[float, float]) -> Any:
    """Return a 2-D array of axes in a new pyplot figure of this size in inches."""
    if not find_spec("matplotlib"):
        raise ImportError("Plots need matplotlib. Install the package's [plot] extra.")
    from matplotlib import pyplot

    _, axes = pyplot.subplots(rows, columns, squeeze=False, figsize=size, layout="compressed")
    return axes


def prepare_axes(ax: "Axes | None", size: tuple[float, float] = (6.4, 4.2)) -> "Axes":
    """Return `ax` or new axes, with a faint grid."""
    ax = subplots(1, 1, size)[0, 0] if ax is None else ax
    ax.grid(alpha=0.25)
    return ax


def plain_log_ticks(axis: "Axis") -> None:
    """Label a logarithmic axis 1, 2, 5, 10, and not in powers of ten."""
    from matplotlib import ticker

    decades = np.ptp(np.log10(axis.get_view_interval()))
    if decades < 1.2:
        multiples = [1, 1.5, 2, 3, 5, 7]
    elif decades < 3.5:
        multiples = [1, 2, 5]
    else:
        multiples = [1]
    axis.set_major_locator(ticker.LogLocator(subs=multiples))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def marker_style(number: int) -> dict[str, Any]:
    """Return the marker of line `number`. Markers are hollow, so that overlapping ones show."""
    return {"marker": _MARKERS[number], "markersize": 5, "markerfacecolor": "none"}
