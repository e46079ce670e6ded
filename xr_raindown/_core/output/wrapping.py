"""Put a result into the kind of object that came in, with its metadata made true."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import xarray as xr
from xarray.indexes import PandasIndex

from xr_raindown._core.output import metadata
from xr_raindown._core.rain.field import Field
from xr_raindown._core.time.declaration import LOST_BOUNDS_ATTR
from xr_raindown._core.types import Rain


def attach_location(field: Field[Any], model: xr.Dataset, call: str) -> xr.Dataset:
    """Give a model of maps the rain's coordinates, bounds, grid mapping and history."""
    helpers = metadata.referenced_names(field.dataset) - set(field.dataset.data_vars)
    helpers |= set(field.rain.coords) | set(
        metadata.reference_attr(field.rain.variable, "grid_mapping").replace(":", " ").split()
    )
    helpers |= {
        metadata.reference_attr(var, "bounds") for var in field.rain.coords.variables.values()
    }
    dropped = [
        name
        for name, variable in field.dataset.variables.items()
        if name not in helpers or name in model.variables or field.time in variable.dims
    ]
    place = field.dataset.drop_vars(dropped).copy()
    located = model.copy().merge(place, combine_attrs="override")
    metadata.drop_stale_metadata(located.variables, {}, space=False, time=True)
    located.attrs["history"] = field.history
    metadata.add_history(located.attrs, call)
    return located


def wrap_result(
    field: Field[Rain],
    rain: xr.Variable,
    history: str,
    *,
    changed: Collection[Hashable] = (),
    coords: Mapping[Hashable, xr.Variable] | None = None,
    extras: Mapping[Hashable, xr.Variable] | None = None,
    name: Hashable | None = None,
) -> Rain:
    """Return `rain` in the kind of object that came in, with the metadata made true.

    Variables on a `changed` dimension are dropped, and `coords` added. `extras` become
    data variables, or a DataArray's coordinates. `name` renames a derived result.
    """
    old, key, extras = field.dataset, name or field.name, extras or {}
    is_array = isinstance(field.source, xr.DataArray)
    rain = rain.copy(deep=False)
    rain.encoding = metadata.fresh_encoding(field.rain.variable)
    new = {**(coords or {}), **extras, key: rain}
    variables = {
        label: variable.copy(deep=False)
        for label, variable in old.variables.items()
        if set(variable.dims).isdisjoint(changed)
    } | new
    if is_array:
        # The rain that a derived result came from is no coordinate of it.
        variables = {
            label: variable
            for label, variable in variables.items()
            if set(variable.dims) <= set(rain.dims) and (label != field.name or label in new)
        }
    _note_lost_bounds(field, variables, new)
    data = {key} if is_array else {key} | set(extras) | set(old.data_vars)
    attrs = metadata.drop_stale_metadata(
        variables, old.attrs, space=bool(set(changed) - {field.time}), time=field.time in changed
    )
    metadata.disable_fill_values(variables)
    metadata.add_history(rain.attrs if is_array else attrs, history)

    labels = {label: variable for label, variable in variables.items() if label not in data}
    indexes = {k: index for k, index in old.xindexes.items() if k in labels and k not in new}
    for label in set(labels) - set(indexes):
        if labels[label].dims == (label,):
            indexes[label] = PandasIndex.from_variables({label: labels[label]}, options={})
            labels |= indexes[label].create_variables({label: labels[label]})
    result = xr.Dataset(
        {label: variable for label, variable in variables.items() if label in data},
        xr.Coordinates(labels, indexes),
        attrs,
    )
    result = in_source_order(result, field)
    if isinstance(field.source, xr.DataArray):
        array = result[key]
        array.name = name or field.source.name
        return array
    if unlimited := set(old.encoding.get("unlimited_dims", ())) & set(result.dims):
        result.encoding["unlimited_dims"] = unlimited
    return result


def _note_lost_bounds(
    field: Field[Any], variables: Mapping[Hashable, xr.Variable], new: Collection[Hashable]
) -> None:
    """Keep the knowledge that time bounds were lost, since the reference to them is dropped."""
    name = field.stamps_name
    if name not in variables or name in new:
        return
    bounds = metadata.reference_attr(variables[name], "bounds")
    if bounds and bounds not in variables and field.lost_bounds:
        variables[name].attrs = variables[name].attrs | {LOST_BOUNDS_ATTR: bounds}


def in_source_order(result: xr.Dataset, field: Field[Any]) -> xr.Dataset:
    """Sort longitudes again, as they were before a region was joined across their seam."""
    if field.rolled not in result.variables:
        return result
    first, second = field.source.coords[field.rolled].values[:2]
    return result.sortby(field.rolled, ascending=bool(first < second))
