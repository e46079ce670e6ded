"""Pair the places of two inputs: axis with axis, sites with sites, and stations with pixels."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.parallel.chunking import read_small
from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.units import km_per_unit
from xr_raindown._core.space.axis import Axis
from xr_raindown._core.space.sites import Sites, as_text, on_sphere
from xr_raindown._core.space.stations import match_stations
from xr_raindown._core.types import Array

#: Coordinates agree if they differ by less than this share of a cell.
_TOLERANCE = 0.02


def match_labels(
    source: Array, target: Array, *, is_longitude: bool = False, step: float | None = None
) -> Array | None:
    """Return the index in `source` of each label of `target`, or None if any is absent.

    Numbers agree to a small part of `step`, which by default is the target's least spacing.
    """
    if source.dtype.kind not in "fiu" or target.dtype.kind not in "fiu":
        source, target = as_text(source), as_text(target)
        order = np.argsort(source, kind="stable")
        indices = order[np.searchsorted(source[order], target).clip(max=len(source) - 1)]
        return indices if (source[indices] == target).all() else None
    source, target = source.astype(float), target.astype(float)
    if step is None:
        step = float(np.diff(np.sort(target)).min()) if len(target) > 1 else 0.005
    if is_longitude:
        west = source.min() - step / 2
        target = west + (target - west) % 360
    order = np.argsort(source, kind="stable")
    nearest = np.rint(np.interp(target, source[order], np.arange(len(source))))
    indices = order[np.nan_to_num(nearest).astype(int)]
    return indices if (np.abs(source[indices] - target) <= _TOLERANCE * step).all() else None


def match_axis(source: Axis, target: Axis) -> Array | None:
    """Return the index in `source` of each cell of `target`, or None if any is absent."""
    if source.name is None or target.name is None:
        return np.arange(target.size) if source.size == target.size else None
    scale = target.km / source.km if target.km and source.km else 1.0
    if abs(target.step * scale / source.step - 1) >= 0.3:
        return None
    return match_labels(
        source.centres,
        target.centres * scale,
        is_longitude=source.kind == "longitude",
        step=source.step,
    )


def match_sites(source: Sites, target: Sites, *, names: tuple[str, str]) -> dict[Hashable, Array]:
    """Return the selection that puts `source` in the order of `target`, or refuse.

    Grids must have the same cells. A station that `source` lacks has the index -1, so apply the
    selection with `select_sites`. `names` are those of the source and the target, for messages.
    """
    if len(source.dims) == len(target.dims) == 1:
        rows = match_stations(source, target, names=names)
        return {} if np.array_equal(rows, np.arange(source.size)) else {source.dims[0]: rows}
    cure = "Put both on the same grid or stations first, for instance with coarsen_mass or sel."
    if len(source.dims) == len(target.dims) == 2:
        cure = "Put both on the same grid first, with ds.rain.remap_mass(observed)."
    if source.shape != target.shape:
        sizes = [dict(zip(each.dims, each.shape, strict=True)) for each in (source, target)]
        raise ValueError(
            f"The grid of {names[0]} is {sizes[0]}, and of {names[1]} {sizes[1]}. {cure}"
        )
    grid, selection = source.field.known_grid, {}
    for dim, have, want in zip(source.dims, source.labels(), target.labels(), strict=True):
        if have is None or want is None or np.array_equal(have, want):
            continue
        is_longitude = grid is not None and dim == grid.x.dim and grid.x.kind == "longitude"
        indices = match_labels(have, want, is_longitude=is_longitude)
        if indices is None or len(np.unique(indices)) < len(indices):
            raise ValueError(
                f"The grids differ: {dim!r} of {names[0]} runs from {have[0]} to {have[-1]}, "
                f"and that of {names[1]} from {want[0]} to {want[-1]}. {cure}"
            )
        selection[dim] = indices
    pairs = zip(source.labels(), target.labels(), strict=True)
    unlabelled = all(have is None or want is None for have, want in pairs)
    if (
        unlabelled
        and source.dims
        and (here := source.geographic())
        and (there := target.geographic())
    ):
        apart = np.nanmax(np.linalg.norm(on_sphere(*here) - on_sphere(*there), axis=-1))
        if apart > 1:
            raise ValueError(
                f"The grids differ: sites of {names[0]} lie up to {apart:.0f} km from those of "
                f"{names[1]}. {cure}"
            )
    return {dim: indices for dim, indices in selection.items() if (np.diff(indices) != 1).any()}


def select_sites(
    variable: xr.Variable, selection: dict[Hashable, Array], fill: float
) -> xr.Variable:
    """Apply the result of `match_sites`, with `fill` at the sites that `variable` lacks."""
    selected = variable.isel(selection)
    for dim, indices in selection.items():
        if (indices < 0).any():
            selected = selected.where(xr.Variable([dim], indices >= 0), fill)
    return selected


def pixel_positions(field: Field[Any]) -> Array | None:
    """Return (y, x, 3) positions in km, from a grid's latitude and longitude."""
    sites = Sites.of(field)
    found = sites.geographic()
    return None if found is None else on_sphere(*found).reshape(*sites.shape, 3)


def _containing_cells(axis: Axis, values: Array) -> Array:
    """Return the cells that hold these coordinates, or -1."""
    edges = np.sort(axis.edges)
    if axis.kind == "longitude":
        values = edges[0] + (values - edges[0]) % 360
    cells = (np.searchsorted(edges, values, side="right") - 1).clip(max=axis.size - 1)
    inside = (values >= edges[0]) & (values <= edges[-1])
    return np.where(inside, axis.size - 1 - cells if axis.descends else cells, -1)


def locate_on_curved_grid(points: Array, places: Array) -> tuple[Array, Array, Array]:
    """Return each place's nearest pixel, its fractional row and column, and whether it is near.

    `points` are the (y, x, 3) centres of the pixels, and `places` are (n, 3).
    """
    from scipy.spatial import KDTree

    found = KDTree(points.reshape(-1, 3)).query(np.nan_to_num(places))[1]
    pixels = np.column_stack(np.unravel_index(found, points.shape[:2]))
    offset = places - points[tuple(pixels.T)]
    steps = np.stack([np.gradient(points, axis=axis)[tuple(pixels.T)] for axis in (0, 1)], axis=-1)
    index = pixels + np.einsum("gik,gk->gi", np.linalg.pinv(steps), offset)
    near = np.linalg.norm(offset, axis=1) < 2 * np.linalg.norm(steps, axis=(1, 2))
    return pixels, index, near


def _nearest_pixels(points: Array, places: Array) -> Array:
    """Return the (gauge, 2) pixels of a curved grid, or -1 past its outer cells' edges."""
    pixels, index, near = locate_on_curved_grid(points, places)
    inside = near & ((index >= -0.5) & (index <= np.array(points.shape[:2]) - 0.5)).all(axis=1)
    return np.where(inside[:, None], pixels, -1)


def containing_pixels(field: Field[Any], sites: Sites) -> Array:
    """Return the (station, 2) row and column of the pixel that holds each station, or -1."""
    grid, variables = field.grid, sites.field.dataset.variables
    own = [variables.get(axis.name) for axis in (grid.y, grid.x)]
    if all(variable is not None and set(variable.dims) <= set(sites.dims) for variable in own):
        cells = []
        for axis, variable in zip((grid.y, grid.x), own, strict=True):
            km = km_per_unit(str(variable.attrs.get("units", "")))  # type: ignore[union-attr]
            scale = km / axis.km if km and axis.km and axis.kind == "plane" else 1.0
            cells.append(_containing_cells(axis, scale * np.ravel(read_small(variable))))  # type: ignore[arg-type]
        return np.column_stack(cells)
    geographic, points = sites.geographic(), pixel_positions(field)
    if geographic is None or points is None:
        raise ValueError(
            f"The gauges cannot be placed on the grid. Give them its coordinates {grid.y.name!r} "
            f"and {grid.x.name!r}, or give both latitude and longitude."
        )
    if grid.y.kind == "latitude" and np.allclose(
        points[:, 0], on_sphere(grid.y.centres, grid.x.centres[:1])
    ):
        return np.column_stack(
            [_containing_cells(grid.y, geographic[0]), _containing_cells(grid.x, geographic[1])]
        )
    return _nearest_pixels(points, on_sphere(*geographic))
