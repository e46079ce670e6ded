"""What rain is remapped to: the weights, and the coordinates that the result gets."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.output import metadata
from xr_raindown._core.parallel.chunking import read_small
from xr_raindown._core.rain.any_grid import describe_grid
from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.finding import geographic_role
from xr_raindown._core.space.crs import is_grid_mapping
from xr_raindown._core.space.rasters import GEOGRAPHIC_AXES, join_across_seam
from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import StationWarning, warn
from xr_raindown._remap.cells import Cells, spread_indices
from xr_raindown._remap.grid_overlaps import grid_overlaps
from xr_raindown._remap.placing import find_mapping, place, read_mapping
from xr_raindown._remap.region_overlaps import region_overlaps
from xr_raindown._remap.regions import Regions
from xr_raindown._remap.sphere import to_degrees

REGION_DIM = "region"


@dataclass(frozen=True)
class Target:
    """A grid or regions, and how the source's cells lie on them."""

    #: y and x, or the regions.
    sizes: dict[Hashable, int]
    #: The (target, source cell) areas as a CSR array, and the share of each target they cover.
    matrix: Any
    inside: Array
    coords: dict[Hashable, xr.Variable]
    #: For the history.
    summary: str
    #: The grid mapping, by its name, and whether it was a data variable.
    mapping: dict[Hashable, xr.Variable] = field(default_factory=dict)
    mapping_is_data: bool = False


def grid_target(source: Cells, given: xr.Dataset | xr.DataArray) -> Target:
    """Return the target for an object on a grid."""
    described = describe_grid(given)
    dataset, name = described.dataset, described.name
    joined, rolled = join_across_seam(dataset, name)
    cells = place(Field(given, joined, name, None), "the target")
    matrix, inside = grid_overlaps(source, cells)
    if not matrix.nnz:
        raise _no_overlap(source, f"the target {_extent(cells)}")
    if rolled is not None:
        first = int(np.argmax(joined[rolled].values == dataset[rolled].values[0]))
        order = np.roll(np.arange(cells.size).reshape(cells.shape), -first, axis=1).ravel()
        matrix, inside = matrix[order], inside[order]

    mapping_name = find_mapping(described) or "crs"
    mapping, attrs = {}, read_mapping(described)
    # A file that was interpolated to true latitudes often keeps the mapping of its first grid.
    is_stale = (
        cells.system is not None
        and not cells.system.is_rotated
        and attrs.get("grid_mapping_name", "latitude_longitude") != "latitude_longitude"
        and cells.is_spherical
    )
    if attrs and not is_stale:
        mapping[mapping_name] = xr.Variable((), np.int32(0), dict(attrs))
    return Target(
        sizes=dict(zip(cells.grid.dims, cells.shape, strict=True)),
        matrix=matrix,
        inside=inside,
        coords=_grid_coordinates(described, cells.grid.dims),
        summary=f"<grid: {cells.shape[0]} x {cells.shape[1]}>",
        mapping=mapping,
        mapping_is_data=mapping_name in dataset.data_vars,
    )


def _grid_coordinates(
    target: Field[Any], dims: tuple[Hashable, Hashable]
) -> dict[Hashable, xr.Variable]:
    """Return copies in memory of the coordinates on the grid, and of their bounds."""
    variables, coords = target.dataset.variables, {}
    others = {dim: 0 for dim in target.rain.dims if dim not in dims}
    # A DataArray's coverage is a coordinate, but describes its values and not its grid.
    ancillaries = metadata.reference_attr(target.rain.variable, "ancillary_variables").split()
    for name, variable in target.rain.drop_vars(
        ancillaries, errors="ignore"
    ).coords.variables.items():
        is_place = set(variable.dims) <= set(dims) or geographic_role(name, variable)
        if not is_place or set(variable.dims).isdisjoint(dims) or is_grid_mapping(variable):
            continue
        for key in {name, metadata.reference_attr(variable, "bounds")} & set(variables):
            # WRF, and open_mfdataset, repeat coordinates and bounds along time.
            once = variables[key].isel(others, missing_dims="ignore")
            encoding = {k: once.encoding[k] for k in ("bounds", "_FillValue") if k in once.encoding}
            coords[key] = xr.Variable(once.dims, read_small(once).copy(), once.attrs, encoding)
    return {name: coords[name] for name in variables if name in coords}


def region_target(source: Cells, regions: Regions) -> Target:
    """Return the target for polygons, and warn of any that miss the grid."""
    found = region_overlaps(source, regions)
    if not found.matrix.nnz:
        x, y = found.centres[0]
        where = (
            f"longitude {x:.4g}, latitude {y:.4g}" if found.are_on_earth else f"x {x:g}, y {y:g}"
        )
        raise _no_overlap(source, f"{regions.label(0)} lies about {where}")
    if outside := regions.names[found.inside == 0].tolist():
        more = f" and {len(outside) - 20} more" if len(outside) > 20 else ""
        warn(
            f"These regions lie wholly outside the grid, and are NaN: {outside[:20]}{more}.",
            StationWarning,
        )

    y, x = source.grid.y, source.grid.x
    area = {"long_name": "area of the region"}
    areas = found.areas
    if found.are_on_earth or (y.km and x.km):
        area["units"] = "km2"
        areas = areas if found.are_on_earth else areas * (y.km or 1) * (x.km or 1)
    centres: dict[Any, Any] = dict(zip(("lat", "lon"), GEOGRAPHIC_AXES, strict=True))
    if not found.are_on_earth:
        kept = ("standard_name", "units")
        centres = {a.name: {key: a.attrs[key] for key in kept if key in a.attrs} for a in (y, x)}
    names = {"long_name": "name of the region", "cf_role": "timeseries_id"}
    coords: dict[Hashable, xr.Variable] = {
        REGION_DIM: xr.Variable(REGION_DIM, regions.names, names),
        "area": xr.Variable(REGION_DIM, areas, area),
    }
    for (name, attrs), values in zip(centres.items(), found.centres.T[::-1], strict=True):
        coords[name] = xr.Variable(REGION_DIM, values.copy(), attrs)
    count = len(regions.names)
    return Target({REGION_DIM: count}, found.matrix, found.inside, coords, f"<polygons: {count}>")


def _extent(cells: Cells) -> str:
    """Say roughly where a grid lies."""
    axes = {axis.name: axis.edges for axis in (cells.grid.x, cells.grid.y)}
    if cells.is_placed and not (cells.is_spherical and cells.grid.y.name in ("lat", "latitude")):
        degrees = to_degrees(cells.centres_at(*(spread_indices(0, n, 33) for n in cells.shape)))
        axes = {"longitude": degrees[..., 0], "latitude": degrees[..., 1]}
    spans = [
        f"{name} {np.fmin.reduce(v, axis=None):.4g} to {np.fmax.reduce(v, axis=None):.4g}"
        for name, v in axes.items()
    ]
    return f"spans {' and '.join(spans)}"


def _no_overlap(source: Cells, target_place: str) -> ValueError:
    return ValueError(
        f"The rain and the target do not overlap: the rain {_extent(source)}, and {target_place}. "
        "If either is misplaced, correct a grid with ds.rain.declare(crs=...), or polygons with "
        "set_crs."
    )
