"""Find a grid mapping, and read the coordinate reference system (CRS) that it states."""

from collections.abc import Hashable, Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.output.metadata import reference_attr
from xr_raindown._core.space.axis import Axis

_CRS_ATTRS = ("crs_wkt", "spatial_ref", "crs")
FALSE_ORIGIN_ATTRS = ("false_easting", "false_northing")
_EQUATOR_KM = 40_075


def require_geo(purpose: str, *packages: str) -> None:
    """Refuse work for which a package of the geospatial stack is absent."""
    if absent := [name for name in packages if not find_spec(name)]:
        raise ImportError(
            f"{purpose} needs {' and '.join(absent)}. Install the package's [geo] extra."
        )


def is_grid_mapping(variable: xr.Variable) -> bool:
    """Whether the attributes of this variable describe a CRS."""
    return bool({"grid_mapping_name", *_CRS_ATTRS} & set(variable.attrs))


def mapping_name(dataset: xr.Dataset, name: Hashable) -> Hashable | None:
    """Return the name of the grid mapping of `name`. rioxarray's is a coordinate."""
    rain = dataset[name]
    named = reference_attr(rain.variable, "grid_mapping").replace(":", " ").split()
    present = [key for key in (*named[:1], *rain.coords) if key in dataset.variables]
    return next((key for key in present if is_grid_mapping(dataset.variables[key])), None)


def mapping_attrs(dataset: xr.Dataset, name: Hashable) -> Mapping[Any, Any]:
    """Return the attributes that describe the CRS of the variable `name`."""
    if (key := mapping_name(dataset, name)) is not None:
        return dataset.variables[key].attrs
    attrs = dataset.variables[name].attrs
    return {"crs": attrs["crs"]} if "crs" in attrs else {}


def crs_text(mapping: Mapping[Any, Any]) -> str:
    """Return the WKT, PROJ string or code in a grid mapping, or else the empty string."""
    return next((str(mapping[key]) for key in _CRS_ATTRS if key in mapping), "")


def parse_crs(given: Any) -> Any:
    """Return the horizontal ``pyproj.CRS`` that a code, a PROJ string or WKT stands for."""
    require_geo("A coordinate reference system", "pyproj")
    import pyproj

    try:
        crs = pyproj.CRS(given).to_2d()
    except pyproj.exceptions.CRSError:
        crs = None
    if crs is None or not (crs.is_geographic or crs.is_projected):
        raise ValueError(
            f"The CRS {given!r:.80} is unknown, or is no map of the Earth's surface. Give a code "
            "such as 'EPSG:2056', a PROJ string or WKT."
        )
    return crs


def read_crs(mapping: Mapping[Any, Any], x: Axis) -> Any:
    """Return the ``pyproj.CRS`` of a grid mapping, or None if that is not valid."""
    require_geo("Reading a grid mapping", "pyproj")
    import pyproj

    try:
        if text := crs_text(mapping):
            return parse_crs(text)
        parameters = dict(mapping)
        if "prime_meridian_name" not in mapping:
            # pyproj would take a second to look Greenwich up by name.
            parameters.setdefault("longitude_of_prime_meridian", 0.0)
        if x.kind == "plane" and x.km:
            # CF gives the false origin in the axes' units, and pyproj takes metres. One that
            # would lie off the Earth was left in metres when the axes were converted.
            origin = {key: float(mapping[key]) for key in FALSE_ORIGIN_ATTRS if key in mapping}
            if all(abs(value) * x.km < _EQUATOR_KM for value in origin.values()):
                parameters |= {key: value * 1000 * x.km for key, value in origin.items()}
        return parse_crs(pyproj.CRS.from_cf(parameters))
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError):
        return None


def unit_metres(crs: Any) -> float:
    """Return the metres in one unit of a projected CRS."""
    return float(crs.axis_info[0].unit_conversion_factor)


def axis_scale(crs: Any, axis: Axis) -> float:
    """Return the units of `crs` in one unit of `axis`. An axis with no units has those of `crs`."""
    if crs.is_geographic:
        return 1.0
    if axis.km:
        return 1000 * axis.km / unit_metres(crs)
    if str(axis.attrs.get("units", "")).startswith("rad"):
        # A geostationary satellite's axes are the angles at which it looks.
        return float(crs.to_cf().get("perspective_point_height", np.nan)) / unit_metres(crs)
    return 1.0
