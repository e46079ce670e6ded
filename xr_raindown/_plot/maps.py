"""Maps of rain on one colour scale."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from xr_raindown._core.arguments import check_integer, check_number
from xr_raindown._core.rain.field import Field, describe
from xr_raindown._core.random.ensembles import MEMBER_DIM
from xr_raindown._core.space.axis import Axis
from xr_raindown._core.space.grid import Grid
from xr_raindown._core.time.align import check_interval
from xr_raindown._core.types import Array
from xr_raindown._plot import colours
from xr_raindown._plot.canvas import subplots
from xr_raindown._plot.labels import Named, axis_label, depth_label, named, place_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_PANELS, _MAX_PIXELS = 24, 50_000_000


class _Panel(NamedTuple):
    title: str
    grid: Grid
    #: (y, x).
    depths: Array


def fields(
    rain: Named,
    *,
    time: Any = None,
    members: int = 2,
    vmax: float | None = None,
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
    sources: dict[str, Field[Any]] = {name: describe(each) for name, each in named(rain).items()}
    steps = _steps_to_draw(list(sources.values()), time)
    label, scales = _common_scale(list(sources.values()))
    count = sum(min(members, field.rain.sizes.get(MEMBER_DIM, 1)) for field in sources.values())
    if count > _MAX_PANELS:
        raise ValueError(f"That would be {count} maps, and {_MAX_PANELS} is the most. Draw fewer.")
    places = [
        place_label(field.rain.isel({field.time: step}, missing_dims="ignore"), [MEMBER_DIM])
        for field, step in zip(sources.values(), steps, strict=True)
    ]
    shared, panels = set(places) - {""}, []
    for (name, field), step, scale, place in zip(
        sources.items(), steps, scales, places, strict=True
    ):
        own = f"\n{place}" if place and len(shared) > 1 else ""
        panels += [
            panel._replace(title=panel.title + own)
            for panel in _panels(name, field, step, scale, members)
        ]
    edges = _edges(panels, vmax)

    axes = _new_axes(panels) if ax is None else np.ravel(np.array(ax, object))
    if len(axes) != len(panels):
        raise ValueError(f"There are {len(panels)} maps to draw, and ax has {len(axes)}.")
    for each, panel in zip(axes, panels, strict=True):
        _draw(each, panel, edges)
    _add_scale(axes, edges, label, any(np.isnan(panel.depths).any() for panel in panels))
    if ax is None:
        if len(shared) == 1:
            axes[0].figure.suptitle(shared.pop())
        if all(np.allclose(_extent(panel), _extent(panels[0])) for panel in panels):
            for each in axes:
                each.label_outer()
    return axes


def _steps_to_draw(sources: Sequence[Field[Any]], time: Any) -> list[int]:
    """Return the step of each field. A position is the first's, and the others follow its stamp."""
    steps = []
    for field in sources:
        count = field.rain.sizes.get(field.time, 1)
        if time is None and count > 1:
            raise ValueError(f"The rain has {count} steps. Choose one, as in time=0, or sum them.")
        if count == 1 and (time is None or field.time not in field.rain.dims):
            steps.append(0)
        elif isinstance(time, int | np.integer):
            steps.append(check_integer("time", time, -count, count - 1) % count)
            time = time if field.dates is None else field.dates[steps[-1]]
        else:
            steps.append(_step_at(field, time))
    return steps


def _step_at(field: Field[Any], time: Any) -> int:
    numbers = xr.DataArray(np.arange(field.rain.sizes[field.time]), [field.rain[field.time]])
    try:
        return int(numbers.sel({field.time: time}).item())
    except (KeyError, ValueError, TypeError) as error:
        raise ValueError(
            f"time={time!r} is not one step of every field. Give a stamp that they all have."
        ) from error


def _common_scale(sources: Sequence[Field[Any]]) -> tuple[str, list[Array]]:
    """Return the scale's label, and each field's factors to it, by step."""
    first = sources[0]
    if all(field.known_unit is None for field in sources):
        return axis_label(first.rain, "rain"), [np.ones(1)] * len(sources)
    if all(field.unit.is_rate and field.known_steps is None for field in sources):
        hourly = [np.array([f.unit.mm * 3600 / (f.unit.period or 1)]) for f in sources]
        return f"{first.rain.attrs.get('long_name', 'rain')} (mm/h)", hourly
    for field in sources:
        check_interval(field.known_steps, first.interval_seconds, "the first field")
    return depth_label(first), [np.ravel(field.mm_per_step().values) for field in sources]


def _panels(name: str, field: Field[Any], step: int, scale: Array, members: int) -> list[_Panel]:
    grid = field.grid
    rain = field.rain.isel({field.time: step, MEMBER_DIM: slice(members)}, missing_dims="ignore")
    others = [dim for dim in rain.dims if dim not in (MEMBER_DIM, *grid.dims)]
    if several := [dim for dim in others if rain.sizes[dim] > 1]:
        raise ValueError(f"A map needs one entry of {several}. Select it with sel or isel.")
    if grid.y.size * grid.x.size > _MAX_PIXELS:
        raise ValueError(f"A map may have {_MAX_PIXELS:,} pixels. Select a region, or coarsen it.")
    values = rain.transpose(..., *grid.dims).values.reshape(-1, grid.y.size, grid.x.size)
    depths = field.limits.in_mm(values, scale[step % len(scale)])
    titles = [name]
    if MEMBER_DIM in rain.dims:
        titles = [f"{name}, member {label}".lstrip(", ") for label in rain[MEMBER_DIM].values]
    if grid.cell_km:
        size = f"{grid.cell_km:.3g} km"
        titles = [f"{title} ({size})" if title else size for title in titles]
    return [_Panel(title, grid, each) for title, each in zip(titles, depths, strict=True)]


def _edges(panels: Sequence[_Panel], vmax: float | None) -> Array:
    if vmax is not None:
        return colours.class_edges(check_number("vmax", vmax, 0, 1e9))
    wet = np.concatenate([panel.depths[panel.depths > 0] for panel in panels])
    return colours.class_edges(*np.quantile(wet, [1, 0.01]) if wet.size else (0,))


def _ruler(axis: Axis) -> tuple[Array, str]:
    """Return the edges and the label of an axis. Lengths are in km, so that labels stay short."""
    variable = axis.variable()
    if axis.kind != "plane" or axis.km is None:
        return axis.edges, axis_label(variable, axis.name or axis.dim)
    return axis.edges * axis.km, f"{variable.attrs.get('long_name', axis.name)} (km)"


def _extent(panel: _Panel) -> list[float]:
    rulers = (_ruler(panel.grid.x), _ruler(panel.grid.y))
    return [end for edges, _ in rulers for end in (edges.min(), edges.max())]


def _aspect(grid: Grid) -> float:
    """Return the length of a unit of y over that of a unit of x."""
    shrink = np.cos(np.deg2rad(grid.y.centres.mean())) if grid.y.kind == "latitude" else 1.0
    return float(1 / max(shrink, 0.2))


def _new_axes(panels: Sequence[_Panel]) -> Array:
    rows = -(-len(panels) // 4)
    columns = -(-len(panels) // rows)
    west, east, south, north = _extent(panels[0])
    shape = np.clip(_aspect(panels[0].grid) * (north - south) / (east - west), 0.4, 1.6)
    width = 4.8 if columns == 1 else 3.2
    size = (width * columns + 1.6, max(3.4, (width * shape + 0.35) * rows + 0.7))
    axes = subplots(rows, columns, size).ravel()
    for spare in axes[len(panels) :]:
        spare.remove()
    return np.asarray(axes[: len(panels)])


def _colour_map() -> Any:
    from matplotlib.colors import ListedColormap

    return ListedColormap([colours.DRY, *colours.CLASSES]).with_extremes(bad=colours.MISSING)


def _draw(ax: "Axes", panel: _Panel, edges: Array) -> None:
    (x, xlabel), (y, ylabel) = _ruler(panel.grid.x), _ruler(panel.grid.y)
    classes, top = colours.classify(panel.depths, edges), len(colours.CLASSES) + 0.5
    ax.pcolormesh(x, y, classes, cmap=_colour_map(), vmin=-0.5, vmax=top, rasterized=True)
    ax.set(title=panel.title, xlabel=xlabel, ylabel=ylabel, aspect=_aspect(panel.grid))
    ax.locator_params(nbins=5)


def _add_scale(axes: Array, edges: Array, label: str, has_gaps: bool) -> None:
    """Draw the classes as equal boxes, with dry and missing as boxes of their own."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize

    named_boxes = {"missing": colours.MISSING} if has_gaps else {}
    named_boxes["dry"] = colours.DRY
    boxes = ListedColormap([*named_boxes.values(), *colours.CLASSES])
    scale = ScalarMappable(Normalize(0, boxes.N), boxes)
    bar = axes[0].figure.colorbar(scale, ax=list(axes), label=label, pad=0.02, drawedges=True)
    places = [*(np.arange(len(named_boxes)) + 0.5), *(len(named_boxes) + 1 + np.arange(len(edges)))]
    bar.set_ticks(places, labels=[*named_boxes, *(f"{edge:g}" for edge in edges)])
