"""Find the rain variable and its axes: by CF metadata first, then by common names."""

import re
from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import Any

import xarray as xr

from xr_raindown._core.output.metadata import referenced_names
from xr_raindown._core.rain.products import all_parts
from xr_raindown._core.rain.units import parse_rain_unit, units_text
from xr_raindown._core.time.calendars import holds_dates

#: The Dataset attribute in which `declare` names the rain variable.
VARIABLE_ATTR = "raindown_variable"

_RAIN_NAME = re.compile(
    r"pr|tp|rr|r|pcp|ppt|prcp|prec|prate|apcp|mtpr|avg_tprate|rainnc|rain(fall)?(_?(rate|amount))?"
    r"|(total_)?precip(itation)?(_?(cal|rate|amount))?"
)
_RAIN_STANDARD_NAME = re.compile(
    r"(?!.*(probability|fraction|error| )).*(precipitation|rainfall).*"
)
_AXES = {
    "Y": (
        ("latitude", "grid_latitude", "projection_y_coordinate"),
        ("y", "lat", "latitude", "lats", "rlat", "yc", "south_north", "northing"),
    ),
    "X": (
        ("longitude", "grid_longitude", "projection_x_coordinate"),
        ("x", "lon", "longitude", "lons", "long", "rlon", "xc", "west_east", "easting"),
    ),
}


def _is_other_quantity(variable: xr.Variable) -> bool:
    """Whether a well-formed standard name says that this is not water falling."""
    name = str(variable.attrs.get("standard_name", "unknown"))
    is_water = re.search("precip|rain|snowfall|unknown", name)
    return bool(re.fullmatch("[a-z0-9_]+", name)) and "_" in name and not is_water


def why_not_rain(variable: xr.Variable) -> str | None:
    """Return the reason that a variable cannot be rain, if there is one."""
    units = units_text(variable.attrs.get("units"))
    if variable.dtype.kind not in "fiu":
        return f"it holds {variable.dtype}, not numbers"
    if units is not None and parse_rain_unit(units) is None:
        return f"its units, {units!r}, are no depth or rate of water"
    if _is_other_quantity(variable):
        return f"its standard_name is {variable.attrs['standard_name']!r}"
    return None


def find_rain(dataset: xr.Dataset) -> Hashable:
    """Return the name of the one variable that is rain."""
    declared = dataset.attrs.get(VARIABLE_ATTR)
    if declared in dataset.data_vars:
        return str(declared)
    helpers = referenced_names(dataset)
    variables = {
        name: dataset.variables[name]
        for name in dataset.data_vars
        if name not in helpers and "grid_mapping_name" not in dataset.variables[name].attrs
    }
    if len(variables) == 1:
        return next(iter(variables))
    possible = {name: var for name, var in variables.items() if why_not_rain(var) is None}
    named = [
        name
        for name, variable in possible.items()
        if _RAIN_STANDARD_NAME.fullmatch(str(variable.attrs.get("standard_name", "")))
        or _RAIN_NAME.fullmatch(str(name).lower())
    ]
    candidates = named or [
        name for name, var in possible.items() if units_text(var.attrs.get("units"))
    ]
    if len(candidates) == 1:
        return candidates[0]
    listed = candidates or list(variables)
    if candidates and len(parts := all_parts(dataset, candidates[0])) == len(candidates):
        raise ValueError(
            f"The rain is in parts: {parts}. Add them up with ds.rain.declare(variable={parts})."
        )
    problem = "Several variables look like rain" if candidates else "Found no rain variable among"
    raise ValueError(
        f"{problem}: {listed}. Choose one with "
        f"ds.rain.declare(variable={listed[0] if listed else 'pr'!r})."
    )


def find_time(rain: xr.DataArray) -> Hashable | None:
    """Return the name of the time dimension or, failing that, of a scalar time."""
    coords = rain.coords.variables

    def is_named(name: Hashable) -> bool:
        attrs = coords[name].attrs if name in coords else {}
        marked = attrs.get("axis") == "T" or attrs.get("standard_name") == "time"
        return marked or str(name).lower() in ("time", "valid_time")

    dated = [dim for dim in rain.dims if dim in coords and holds_dates(coords[dim])]
    scalars = [name for name, var in coords.items() if var.ndim == 0 and holds_dates(var)]
    # GRIB has two scalar times. The one that `declare` has described is the rain's.
    scalars.sort(key=lambda name: "raindown_spacing" not in coords[name].attrs)
    ranked = [*filter(is_named, dated), *dated, *filter(is_named, rain.dims)]
    return next(iter([*ranked, *filter(is_named, scalars), *scalars]), None)


@lru_cache(maxsize=256)
def _cf_axes(labels: tuple[tuple[str, str], ...]) -> frozenset[str]:
    """Return which of "X" and "Y" cf-xarray takes a coordinate with these attributes to be."""
    import cf_xarray  # noqa: F401  (registers .cf)

    cf = xr.Dataset(coords={"line": ("cell", [0], dict(labels))}).cf
    roles = {*cf.axes, *cf.coordinates, *cf.standard_names}
    return frozenset(axis for axis, (names, _) in _AXES.items() if roles & {axis, *names})


def find_axis(rain: xr.DataArray, axis: str) -> tuple[Hashable, Hashable | None] | None:
    """Return the dimension along "X" or "Y", and its 1-D coordinate if it has one."""
    common_names = _AXES[axis][1]
    lines = {
        name: variable
        for name, variable in rain.coords.variables.items()
        if variable.ndim == 1 and variable.dtype.kind in "fiu"
    }

    def is_marked(name: Hashable) -> bool:
        # Only what identifies an axis is passed on, so dangling references raise no warning.
        attrs, keys = lines[name].attrs, ("axis", "standard_name", "units", "_CoordinateAxisType")
        # Some files write a standard name with spaces.
        labels = tuple((key, str(attrs[key]).replace(" ", "_")) for key in keys if key in attrs)
        return axis in _cf_axes(labels)

    found = [
        *(name for name in lines if lines[name].attrs.get("axis") == axis),
        *filter(is_marked, lines),
        *(name for name in lines if str(name).lower() in common_names),
    ]
    if found:
        name = next((name for name in found if name in rain.dims), found[0])
        return lines[name].dims[0], name
    for dim in rain.dims:
        if str(dim).lower() in common_names:
            return dim, None
    for name, variable in rain.coords.variables.items():
        if variable.ndim >= 2 and geographic_role(name, variable) == "latitude":
            # A table of stations may repeat their latitudes along time.
            dims = [dim for dim in variable.dims if dim != find_time(rain)]
            # CF recommends the order Y, X, and nothing else here tells the two apart.
            return dims[-2 if axis == "Y" and len(dims) > 1 else -1], None
    return None


def geographic_role(name: Hashable | None, variable: xr.Variable) -> str | None:
    """Return "latitude" or "longitude" for a true or rotated one, else None."""
    standard_name = str(variable.attrs.get("standard_name", "")).removeprefix("grid_")
    units = units_text(variable.attrs.get("units"))
    for role, compass in (("latitude", "n(orth)?"), ("longitude", "e(ast)?")):
        if standard_name == role or re.fullmatch(f"degrees?_?{compass}", (units or "").lower()):
            return role
        named = re.fullmatch(f"(r|x|nav_)?({role}|{role[:3]}[gs]?)", str(name).lower())
        if named and (units is None or units.lower().startswith("deg")):
            return role
    return None


def is_rotated(name: Hashable | None, attrs: Mapping[Any, Any]) -> bool:
    """Whether a latitude or longitude says that it is measured about a rotated pole."""
    return "grid_" in attrs.get("standard_name", "") or str(name).lower() in ("rlat", "rlon")
