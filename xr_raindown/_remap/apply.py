"""Lay out a user's rain as the weights need it, remap it, and label the result."""

import re
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import xarray as xr

from xr_raindown._core.output import metadata
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.parallel.memory import require_memory
from xr_raindown._core.parallel.threads import thread_count
from xr_raindown._core.rain.describe import watch_for_running_total
from xr_raindown._core.rain.field import Field
from xr_raindown._core.space.crs import is_grid_mapping
from xr_raindown._core.types import Rain
from xr_raindown._remap.targets import Target
from xr_raindown._remap.weights import Weights

#: Attributes that describe the grid which the rain has left.
_OLD_GRID = re.compile(
    r"grid_(mapping|name)|crs|coordinates|proj(4|4?_string|ection)|geospatial_(l|bounds).*"
    r"|GRIB_grid.*|MAP_PROJ.*|TRUELAT[12]|STAND_LON|(MOAD_)?CEN_L(AT|ON)|POLE_L(AT|ON)"
)


def remap_field(
    field: Field[Any], target: Target, *, min_coverage: float, coverage: bool
) -> list[xr.Variable]:
    """Return the remapped rain, and then its coverage if that is asked for."""
    from xr_raindown._remap.sums import Averaging, remap_frames

    y, x = field.grid.dims
    rain = field.rain.variable
    leading = [dim for dim in rain.dims if dim not in (y, x)]
    if clashes := [name for name in (*target.sizes, *target.coords) if name in leading]:
        raise ValueError(
            f"The target has {clashes[0]!r}, which is another dimension of the rain. Give one of "
            "them a new name with rename."
        )
    weights, width = Weights.of(target.matrix), rain.sizes[x]
    rows, columns = weights.window(width)
    window = rain.isel({y: rows, x: columns})
    # Cutting spares reading the rest of a file. In memory it costs a copy, so it must save much.
    if window.size < rain.size * (1 if field.lazy else 0.25):
        rain, weights = window, weights.within(rows, columns, width)
    data = rain.transpose(*leading, y, x).data

    shape = tuple(target.sizes.values())
    totals, inside = weights.totals().reshape(shape), target.inside.reshape(shape)
    averaging = Averaging(totals, inside, min_coverage, coverage)
    if field.lazy:
        from xr_raindown._remap.blocks import remap_lazily

        planes = remap_lazily(data, weights, averaging, limits=field.limits)
    else:
        n_frames = data.size // (rain.sizes[y] * rain.sizes[x])
        require_memory((1 + coverage) * n_frames * weights.n_targets * field.dtype.itemsize)
        planes = remap_frames(data, weights, averaging, limits=field.limits, threads=thread_count())
        planes = planes.reshape(len(planes), *data.shape[:-2], *shape)

    # The target's y and x take the places of the source's. Regions take the first of the two.
    new_dims = dict(zip((y, x), [*target.sizes, *target.sizes], strict=False))
    order = dict.fromkeys(new_dims.get(dim, dim) for dim in rain.dims)
    results = [xr.Variable([*leading, *target.sizes], plane).transpose(*order) for plane in planes]
    if field.lazy:
        results[0] = watch_for_running_total(field, results[0])
    return results


def label_result(field: Field[Rain], target: Target, results: list[xr.Variable], call: str) -> Rain:
    """Return the results with the target's coordinates and grid mapping in place of the old."""
    rain, old = results[0], field.dataset
    attrs = metadata.drop_attrs(metadata.drop_attrs(field.rain.attrs), _OLD_GRID)
    attrs = metadata.with_cell_method(attrs, "area", "mean")
    placed = {"grid_mapping": str(*target.mapping)} if target.mapping else {}
    extras: dict[Hashable, xr.Variable] = {}
    if len(results) > 1:
        extras["coverage"] = results[1]
        results[1].attrs = {"long_name": "share of the area that has data", "units": "1"} | placed
    metadata.add_ancillaries(attrs, [str(name) for name in extras])
    rain.attrs = attrs | placed

    new_names = {*target.sizes, *target.coords, *target.mapping}
    if field.name in new_names:
        raise ValueError(
            f"The target has a coordinate named as the rain, {field.label}. Rename one."
        )
    # Dropping what is on the old grid here frees its dimensions' names for the target's sizes.
    stale = {
        name
        for name, variable in old.variables.items()
        if name in new_names
        or set(variable.dims) & set(field.grid.dims)
        or (is_grid_mapping(variable) and set(variable.dims) <= {field.time})
    }
    dataset = old.drop_vars(stale - {field.name}).copy()
    dataset.attrs = metadata.drop_attrs(old.attrs, _OLD_GRID)
    dataset.variables[field.name].encoding = {}

    coords = {
        name: _with_free_dims(variable, dataset, target) for name, variable in target.coords.items()
    }
    (extras if target.mapping_is_data else coords).update(target.mapping)
    return wrap_result(
        replace(field, dataset=dataset, rolled=None),
        rain,
        call,
        changed=[*field.grid.dims, *target.sizes],
        coords=coords,
        extras=extras,
    )


def _with_free_dims(variable: xr.Variable, dataset: xr.Dataset, target: Target) -> xr.Variable:
    """Rename the dimension of a cell's vertices, if the rain has one so named of another size."""
    dims = [
        dim if dim in target.sizes or dataset.sizes.get(dim, size) == size else f"{dim}{size}"
        for dim, size in variable.sizes.items()
    ]
    return xr.Variable(dims, variable.data, variable.attrs, variable.encoding)
