"""Draw maps of rain on one colour scale."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from xr_raindown._core.arguments import check_integer, check_number
from xr_raindown._core.rain.describe import describe_series
from xr_raindown._core.rain.field import Field
from xr_raindown._core.space.axis import Axis
from xr_raindown._core.space.grid import Grid
from xr_raindown._core.types import Array
from xr_raindown._plot import colours
from xr_raindown._plot.canvas import subplots
from xr_raindown._plot.inputs import Named, by_name
from xr_raindown._plot.labels import axis_label
from xr_raindown._plot.map_outlines import outlines_on
from xr_raindown._plot.map_panels import Panel, select_panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_COLUMNS = 4


def fields(
    rain: Named,
    *,
    time: Any = None,
    members: int = 2,
    vmax: float | None = None,
    outlines: Any = None,
    ax: "Axes | Sequence[Axes] | Array | None" = None,
) -> Array:
    """Draw one time step of rain fields side by side, on one colour scale.

    Dry is white and missing is grey. Any rain at all has a colour.

    Parameters
    ----------
    rain : xarray.Dataset, xarray.DataArray or mapping
        Rain on a grid, or several fields by title, such as the coarse rain, the truth and an
        ensemble. Grids and units may differ. A map may have 50 million pixels.
    time : int or date, optional
        The step to draw, by its position in the first field or by its stamp. It is needed if
        there are several.
    members : int, default 2
        Members to draw of each ensemble, from the first.
    vmax : float, optional
        A depth in the top class, in the scale's units. Give it to keep one scale over several
        figures. By default the classes span the rain that is drawn.
    outlines : GeoDataFrame, GeoSeries, shapely geometries or path, optional
        Catchments to draw on each map, in any form and CRS that `remap_mass` takes.
    ax : matplotlib Axes or sequence of them, optional
        One for each map. By default a figure is made.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes
        One for each map. The scale is in mm for each step, or mm/h for a rate of unknown interval.

    Examples
    --------
    >>> from xr_raindown import plot, samples
    >>> truth = samples.storm(size=64)
    >>> coarse = truth.rain.coarsen_mass(8)
    >>> ensemble = coarse.rain.cascade(8, members=5, seed=1)
    >>> axes = plot.fields({"coarse": coarse, "truth": truth, "cascade": ensemble}, time=0)
    >>> axes[-1].get_title()
    'cascade, member 1 (1 km)'
    """
    members = check_integer("members", members, 1)
    sources: dict[str, Field[Any]] = {
        name: describe_series(data) for name, data in by_name(rain).items()
    }
    panels, scale_label, common_title = select_panels(sources, time=time, members=members)
    class_edges = _class_edges(panels, vmax)
    lines = [[] for _ in panels] if outlines is None else outlines_on(panels, outlines)

    axes = _new_axes(panels) if ax is None else np.ravel(np.array(ax, object))
    if len(axes) != len(panels):
        raise ValueError(f"There are {len(panels)} maps to draw, and ax has {len(axes)}.")
    for panel_ax, panel, own_lines in zip(axes, panels, lines, strict=True):
        _draw_map(panel_ax, panel, class_edges)
        if own_lines:
            _draw_outlines(panel_ax, panel.grid, own_lines)
    has_gaps = any(np.isnan(panel.depths).any() for panel in panels)
    _add_colour_bar(axes, class_edges, scale_label, has_gaps=has_gaps)
    # The figure as a whole is only changed if it was made here.
    if ax is None:
        if common_title is not None:
            axes[0].figure.suptitle(common_title)
        if all(np.allclose(_extent(panel.grid), _extent(panels[0].grid)) for panel in panels):
            for panel_ax in axes:
                panel_ax.label_outer()
    return axes


def _class_edges(panels: Sequence[Panel], vmax: float | None) -> Array:
    """Return colour classes up to `vmax`, or else ones that span nearly all of the wet pixels."""
    if vmax is not None:
        return colours.class_edges(check_number("vmax", vmax, 0, 1e9))
    wet = np.concatenate([panel.depths[panel.depths > 0] for panel in panels])
    if not wet.size:
        return colours.class_edges(0)
    heaviest, lightest = np.quantile(wet, [1, 0.01])
    return colours.class_edges(heaviest, lightest)


def _edges_and_label(axis: Axis) -> tuple[Array, str]:
    """Return an axis's cell edges and its label. Lengths are in km, to keep tick labels short."""
    variable = axis.variable()
    if axis.kind != "plane" or axis.km is None:
        return axis.edges, axis_label(variable, axis.name or axis.dim)
    return axis.edges * axis.km, f"{variable.attrs.get('long_name', axis.name)} (km)"


def _extent(grid: Grid) -> tuple[float, float, float, float]:
    """Return the west, east, south and north limits, in the units that are drawn."""
    x, _ = _edges_and_label(grid.x)
    y, _ = _edges_and_label(grid.y)
    return x.min(), x.max(), y.min(), y.max()


def _aspect(grid: Grid) -> float:
    """Return the length of a unit of y over that of a unit of x. Near the poles it is capped."""
    if grid.y.kind != "latitude":
        return 1.0
    cos_latitude = np.cos(np.deg2rad(grid.y.centres.mean()))
    return float(1 / max(cos_latitude, 0.2))


def _new_axes(panels: Sequence[Panel]) -> Array:
    """Return one axes for each panel, in a new figure that is shaped to suit the first map."""
    rows = math.ceil(len(panels) / _MAX_COLUMNS)
    columns = math.ceil(len(panels) / rows)
    grid = panels[0].grid
    west, east, south, north = _extent(grid)
    height_over_width = np.clip(_aspect(grid) * (north - south) / (east - west), 0.4, 1.6)
    # Sizes are in inches. The extra lengths leave room for titles, labels and the colour bar.
    map_width = 4.8 if columns == 1 else 3.2
    figure_width = map_width * columns + 1.6
    figure_height = max(3.4, (map_width * height_over_width + 0.35) * rows + 0.7)
    axes = subplots(rows, columns, (figure_width, figure_height)).ravel()
    for spare in axes[len(panels) :]:
        spare.remove()
    return np.asarray(axes[: len(panels)])


def _draw_map(ax: "Axes", panel: Panel, class_edges: Array) -> None:
    from matplotlib.colors import ListedColormap

    x, xlabel = _edges_and_label(panel.grid.x)
    y, ylabel = _edges_and_label(panel.grid.y)
    classes = colours.classify(panel.depths, class_edges)
    colour_map = ListedColormap([colours.DRY, *colours.CLASSES]).with_extremes(bad=colours.MISSING)
    # These limits put each class number in the middle of its colour.
    vmin, vmax = -0.5, len(colours.CLASSES) + 0.5
    ax.pcolormesh(x, y, classes, cmap=colour_map, vmin=vmin, vmax=vmax, rasterized=True)
    ax.set(title=panel.title, xlabel=xlabel, ylabel=ylabel, aspect=_aspect(panel.grid))
    ax.locator_params(nbins=5)


def _draw_outlines(ax: "Axes", grid: Grid, lines: Sequence[Array]) -> None:
    """Draw lines that are given in the grid's x and y. The map keeps its limits."""
    from matplotlib.collections import LineCollection
    from matplotlib.patheffects import withStroke

    scale = [axis.km if axis.kind == "plane" and axis.km else 1 for axis in (grid.x, grid.y)]
    # The white rim keeps a line visible on the darkest rain.
    rim = withStroke(linewidth=2.2, foreground="white")
    drawn = LineCollection(
        [line * scale for line in lines], colors="black", linewidths=1, path_effects=[rim]
    )
    ax.add_collection(drawn, autolim=False)


def _add_colour_bar(axes: Array, class_edges: Array, label: str, *, has_gaps: bool) -> None:
    """Draw the classes as equal boxes, with dry and missing as boxes of their own."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize

    named_boxes = {"missing": colours.MISSING} if has_gaps else {}
    named_boxes["dry"] = colours.DRY
    boxes = ListedColormap([*named_boxes.values(), *colours.CLASSES])
    scale = ScalarMappable(Normalize(0, boxes.N), boxes)
    bar = axes[0].figure.colorbar(scale, ax=list(axes), label=label, pad=0.02, drawedges=True)
    # A name stands at the middle of its box, and a depth on the line between two boxes.
    name_ticks = np.arange(len(named_boxes)) + 0.5
    depth_ticks = len(named_boxes) + 1 + np.arange(len(class_edges))
    depth_labels = [f"{edge:g}" for edge in class_edges]
    bar.set_ticks([*name_ticks, *depth_ticks], labels=[*named_boxes, *depth_labels])
