"""Choose how to find the overlaps of two grids, and find them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from xr_raindown._core.space.axis import Axis
from xr_raindown._core.space.grid import EARTH_RADIUS_KM, Grid, interpolate_points
from xr_raindown._core.types import Array
from xr_raindown._remap.cells import Cells, spread_indices
from xr_raindown._remap.intervals import product_overlaps
from xr_raindown._remap.sphere import Cap, length, normalised
from xr_raindown._remap.weights import Overlaps, check_size, overlap_matrix, share_inside

if TYPE_CHECKING:
    from xr_raindown._remap.clipping import Patch

#: A ring is taken to hold at most one pole, which a wider cell need not obey.
_WIDEST_DEGREES = 90


def grid_overlaps(source: Cells, target: Cells) -> tuple[Any, Array]:
    """Return the (target, source) areas as a CSR array, and the share of each target they cover."""
    check_size(target.size)
    if (grid := _in_source_system(source, target)) is not None:
        matrix = product_overlaps(source.grid, grid)
        return matrix, share_inside(matrix.sum(axis=1), np.ones(target.size))
    source.require_place()
    target.require_place()
    check_size(source.count_within(target) + target.count_within(source))
    areas = np.zeros(target.size)
    if source.is_spherical or target.is_spherical:
        parts = _on_lattice(source, target, areas)
    else:
        parts = clipped(_patches(target, source.cap, areas), source)
    matrix = overlap_matrix(parts, (target.size, source.size))
    return matrix, share_inside(matrix.sum(axis=1), areas)


def _scaled(axis: Axis, factor: float) -> Axis:
    if factor == 1:
        return axis
    centres = (axis.centres * factor).astype(np.result_type(axis.centres.dtype, np.float32))
    return replace(axis, centres=centres, edges=axis.edges * factor)


def _in_source_system(source: Cells, target: Cells) -> Grid | None:
    """Return the target's axes in the source's units, if the two grids share one system."""
    pairs = [(source.grid.y, target.grid.y), (source.grid.x, target.grid.x)]
    if any(ours.kind != theirs.kind for ours, theirs in pairs):
        return None
    if source.system is not None and target.system is not None:
        if not source.system.matches(target.system):
            return None
        x, y = np.divide(target.system.scale, source.system.scale)
        return Grid(_scaled(target.grid.y, y), _scaled(target.grid.x, x))

    factors = [theirs.km / ours.km if ours.km and theirs.km else 1.0 for ours, theirs in pairs]
    grid = Grid(_scaled(target.grid.y, factors[0]), _scaled(target.grid.x, factors[1]))
    if source.is_placed and target.is_placed:
        candidates = [grid]
        if not any(max(a.size, b.size) % min(a.size, b.size) for a, b in pairs):
            # Axes that only count cells may still nest, as after `cascade` or `coarsen_mass`.
            y, x = (_scaled(b, np.ptp(a.edges) / np.ptp(b.edges)) for a, b in pairs)
            candidates.append(Grid(y, x))
        return next((each for each in candidates if _agree(source, target, each)), None)
    if source.is_placed or target.is_placed:
        return None
    # Nothing places either, so they are taken to share a plane unless something speaks against it.
    mappings = [cells.unread_mapping for cells in (source, target)]
    if all(mappings) and len({repr(sorted(each.items())) for each in mappings if each}) > 1:
        return None
    if any(axis.name is None for pair in pairs for axis in pair):
        raise ValueError(
            "Remapping needs to know where the cells are, and y or x has no coordinate. Add them "
            "with ds.assign_coords. To merge whole cells, use coarsen_mass."
        )
    if any((ours.km is None) != (theirs.km is None) for ours, theirs in pairs):
        raise ValueError(
            "The axes of one grid have units, and those of the other have none. Give both their "
            "units attribute, such as 'km' or 'm'."
        )
    return grid


def _agree(source: Cells, target: Cells, grid: Grid) -> bool:
    """Whether the target's cells lie on the Earth where the source would put those of `grid`."""
    picks, windows, places = [], [], []
    for ours, theirs in ((source.grid.y, grid.y), (source.grid.x, grid.x)):
        inside = np.flatnonzero(
            (theirs.centres >= ours.edges.min()) & (theirs.centres <= ours.edges.max())
        )
        if len(inside) < min(2, theirs.size):
            return False
        picks.append(inside[spread_indices(0, len(inside), 5)])
        order = np.argsort(ours.edges)
        index = np.interp(theirs.centres[picks[-1]], ours.edges[order], order) - 0.5
        # Only the four cells about each place are needed, and they are laid end to end.
        count = min(4, ours.size)
        first = (np.floor(index).astype(np.int64) - 1).clip(0, ours.size - count)
        windows.append(first[:, None] + np.arange(count))
        places.append(index - first)
    tolerance = 0.02 * min(source.cell_km, target.cell_km) / EARTH_RADIUS_KM
    actual = target.centres_at(*picks)
    for row, column in np.ndindex(actual.shape[:2]):
        around = np.moveaxis(source.centres_at(windows[0][row], windows[1][column]), -1, 0)
        expected = interpolate_points(around, places[0][[row]], places[1][[column]]).ravel()
        if not length(normalised(expected) - actual[row, column]) <= tolerance:
            return False
    return True


def _on_lattice(source: Cells, target: Cells, areas: Array) -> Iterator[Overlaps]:
    """Trace one grid's cells over the other's meridians and parallels, and fill in `areas`."""
    from xr_raindown._remap.lattice import Lattice

    if target.is_spherical and np.ptp(target.grid.x.edges) > 360 + 0.01 * target.grid.x.step:
        raise ValueError(
            f"{target.grid.x.name!r} of the target goes more than once round the globe. Drop its "
            "repeated cells with isel."
        )
    # Tracing costs more than filling, so the finer grid is the lattice if both could be.
    fills_target = target.is_spherical and not (
        source.is_spherical and source.cell_km < target.cell_km
    )
    filled, traced = (target, source) if fills_target else (source, target)
    axes = traced.grid.y, traced.grid.x
    if traced.is_spherical and max(np.abs(np.diff(a.edges)).max() for a in axes) > _WIDEST_DEGREES:
        raise ValueError(
            f"Between grids with different poles a cell may span {_WIDEST_DEGREES} degrees, and "
            f"one of {traced.label} spans more. Use a finer grid, or give the cells as polygons."
        )
    lattice, system = Lattice(filled.grid), filled.system
    assert system is not None
    if fills_target:
        areas += lattice.cell_areas(np.arange(target.size))
    for tile in traced.tiles(filled.cap):
        rings = traced.outlines(tile)
        if not len(rings.owners):
            continue
        rings = lattice.trace(rings, lambda points: system.from_sphere(traced.to_sphere(points)))
        rings = rings.select(rings.are_finite())
        if not len(rings.owners):
            continue
        overlaps, ring_areas = lattice.overlaps(rings)
        if not fills_target:
            areas[rings.owners] = ring_areas
        yield overlaps.swapped() if fills_target else overlaps


def _patches(cells: Cells, near: Cap, areas: Array | None = None) -> Iterator["Patch"]:
    """Yield the tiles near some caps, and add the steradians of their cells to any `areas`."""
    from xr_raindown._remap.clipping import Patch

    for tile in cells.tiles(near):
        rings = cells.on_sphere(tile)
        if len(rings.owners):
            patch = Patch(rings)
            if areas is not None:
                np.add.at(areas, rings.owners, np.abs(patch.areas))
            yield patch


def clipped(targets: Iterable["Patch"], source: Cells) -> Iterator[Overlaps]:
    """Yield the steradians that rings on the sphere share with the source's cells."""
    patches = list(targets)
    if not patches:
        return
    caps = Cap(*(np.stack(each) for each in zip(*(p.cap for p in patches), strict=True)))
    for cells in _patches(source, caps):
        for index in np.flatnonzero(caps.meets(cells.cap)):
            yield patches[index].overlaps(cells)
