"""Choose a group of an HDF5, NetCDF-4 or Zarr hierarchy."""

from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath

import xarray as xr

#: Groups by their path, such as "/" and "/Grid".
Groups = Mapping[str, xr.Dataset]


def has_data(group: xr.Dataset, least_dims: int = 1) -> bool:
    """Whether a group holds an array of numbers that is no coordinate, nor the bounds of one."""
    bounds = {variable.attrs.get("bounds") for variable in group.variables.values()}
    return any(
        array.ndim >= least_dims and array.dtype.kind in "fiu" and name not in bounds
        for name, array in group.data_vars.items()
    )


def choose(groups: Groups, wanted: str | None, label: str, flag: str) -> str:
    """Return the path of the `wanted` group or, if none is named, of the one with gridded data."""
    if wanted is not None:
        path = "/" + wanted.strip("/")
        if path not in groups:
            raise ValueError(f"{label} has no group {wanted!r}. Its groups are {list(groups)}.")
        return path
    gridded = [path for path, group in groups.items() if has_data(group, least_dims=2)]
    # Groups inside a gridded one hold its by-products, as IMERG's Grid/Intermediate does.
    outermost = [path for path in gridded if not set(parents(path)) & set(gridded)]
    if len(outermost) > 1:
        raise ValueError(f"{label} has data in the groups {gridded}. Choose one with {flag}.")
    if outermost:
        return outermost[0]
    if others := [path for path, group in groups.items() if has_data(group)]:
        raise ValueError(f"{label} has data only in the groups {others}. Choose one with {flag}.")
    return "/"


def parents(path: str) -> list[str]:
    """Return the paths of the groups that hold this one, the nearest first."""
    return [str(parent) for parent in PurePosixPath(path).parents]


def inherit(group: xr.Dataset, ancestors: Sequence[xr.Dataset]) -> xr.Dataset:
    """Add the coordinates, bounds, grid mapping and attributes that outer groups hold for it."""
    for ancestor in ancestors:
        fitting = {
            name: variable
            for name, variable in ancestor.variables.items()
            if name not in group.variables
            and all(group.sizes.get(dim, size) == size for dim, size in variable.sizes.items())
        }
        named = _attribute_words(group, "coordinates")
        group = group.assign_coords(
            {
                name: variable
                for name, variable in fitting.items()
                if (name in ancestor.coords or name in named)
                and set(variable.dims) <= set(group.dims)
            }
        )
        named = _attribute_words(group, "bounds") | _attribute_words(group, "grid_mapping")
        group = group.assign({name: fitting[name] for name in fitting if name in named})
        group.attrs = ancestor.attrs | group.attrs
    return group


def _attribute_words(group: xr.Dataset, key: str) -> set[str]:
    return {
        word.rstrip(":")
        for variable in group.variables.values()
        for word in str(variable.attrs.get(key) or variable.encoding.get(key) or "").split()
    }
