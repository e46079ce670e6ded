"""Give rain the grid mapping of a stated coordinate reference system."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.parallel.chunking import read_small
from xr_raindown._core.rain.any_grid import BLANK, describe_grid
from xr_raindown._core.rain.describe import as_dataset
from xr_raindown._core.rain.finding import (
    find_axis,
    find_rain,
    geographic_role,
    is_rotated,
    why_not_rain,
)
from xr_raindown._core.rain.units import km_per_unit, units_text
from xr_raindown._core.space.crs import FALSE_ORIGIN_ATTRS, mapping_name, parse_crs, unit_metres
from xr_raindown._core.space.rasters import GEOGRAPHIC_AXES, ROTATED_AXES
from xr_raindown._core.types import Rain


def holds_rain(given: xr.Dataset | xr.DataArray) -> bool:
    """Whether one variable can be taken for the rain."""
    dataset, name = as_dataset(given)
    try:
        return why_not_rain(dataset.variables[name or find_rain(dataset)]) is None
    except ValueError:
        return False


def place_grid(given: Rain, crs: Any) -> Rain:
    """Give a CRS to an object that is only wanted for its grid, as a target of remapping."""
    field = describe_grid(given)
    placed = set_crs(field.dataset, field.name, crs)[0]
    if isinstance(given, xr.DataArray):
        return xr.DataArray(placed[field.name].variable, placed[field.name].coords, name=given.name)
    return placed.drop_vars(BLANK)


def set_crs(dataset: xr.Dataset, name: Hashable, given: Any) -> tuple[xr.Dataset, str]:
    """Return `dataset` with this CRS for the variable `name`, and the CRS as text."""
    crs = parse_crs(given)
    with warnings.catch_warnings():
        # pyproj warns of parameters that CF has no name for. The WKT among these keeps them.
        warnings.simplefilter("ignore", UserWarning)
        mapping = crs.to_cf()
    labels = [found and found[1] for found in (find_axis(dataset[name], axis) for axis in "YX")]
    if None in labels:
        raise ValueError(
            "crs describes the y and x coordinates, and the rain has none. Name them with "
            "y=... and x=..., or add them with ds.assign_coords."
        )
    dataset = dataset.copy()
    axes = {label: dataset.variables[label] for label in labels}
    if crs.is_geographic:
        _label_angles(axes, mapping.get("grid_mapping_name") == "rotated_latitude_longitude")
    else:
        metres = _label_lengths(axes, unit_metres(crs))
        # CF wants the false origin in the units of the axes.
        for attr in set(FALSE_ORIGIN_ATTRS) & set(mapping):
            mapping[attr] *= unit_metres(crs) / metres

    key = mapping_name(dataset, name)
    if key is None or dataset.variables[key].ndim:
        key = "crs"
    rain = dataset.variables[name]
    rain.attrs = {label: value for label, value in rain.attrs.items() if label != "crs"}
    (rain.encoding if "grid_mapping" in rain.encoding else rain.attrs)["grid_mapping"] = str(key)
    # As a coordinate it stays with the rain when that is taken out of the Dataset.
    return dataset.assign_coords({key: ((), np.int32(0), mapping)}), crs.to_string()


def _label_angles(axes: dict[Any, xr.Variable], rotated: bool) -> None:
    """Mark y and x as latitude and longitude, unless they show that they are something else."""
    wanted = ROTATED_AXES if rotated else GEOGRAPHIC_AXES
    for (label, axis), attrs, limit in zip(axes.items(), wanted, (90.001, 720), strict=True):
        units = units_text(axis.attrs.get("units"))
        if (units and km_per_unit(units)) or np.abs(read_small(axis)).max() > limit:
            raise ValueError(
                f"crs is in degrees, and {label!r} is not. Give the projection that it is in."
            )
        if is_rotated(label, axis.attrs) and not rotated:
            raise ValueError(
                f"{label!r} is measured about a rotated pole, and crs has none. Give the rotated "
                "system, for instance as pyproj.CRS.from_cf makes it."
            )
        axis.attrs = axis.attrs | attrs


def _label_lengths(axes: dict[Any, xr.Variable], crs_metres: float) -> float:
    """Mark y and x as projected, and return the metres in their unit."""
    metres = crs_metres
    for (label, axis), letter in zip(axes.items(), "yx", strict=True):
        units = units_text(axis.attrs.get("units"))
        if geographic_role(label, axis) or str(units).lower().startswith("deg"):
            raise ValueError(
                f"crs is a projection, and {label!r} is in degrees. crs says what the coordinates "
                "are in already, so give 'EPSG:4326' or leave it out. To reproject, use remap_mass."
            )
        km = km_per_unit(units) if units else None
        if km:
            metres = 1000 * km
        elif not str(units).startswith("rad"):
            units = "m" if crs_metres == 1 else f"{crs_metres!r} m"
        axis.attrs = axis.attrs | {
            "standard_name": f"projection_{letter}_coordinate",
            "units": units,
        }
    return metres
