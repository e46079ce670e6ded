"""State what the values are in, and which of them are missing."""

import re
from collections.abc import Iterable

import numpy as np
import xarray as xr

from xr_raindown._core.output import metadata
from xr_raindown._core.rain import products
from xr_raindown._core.rain.finding import why_not_rain
from xr_raindown._core.rain.units import parse_rain_unit
from xr_raindown._core.rain.values import Limits, float_type

#: CF's names for a depth and a rate, as a mass of water and as a thickness.
_BY_MASS = ("precipitation_amount", "precipitation_flux")
_BY_THICKNESS = ("lwe_thickness_of_precipitation_amount", "lwe_precipitation_rate")


def standard_name_for(units: str) -> str:
    """Return the standard name of precipitation in these units."""
    unit = parse_rain_unit(units)
    names = _BY_MASS if "g" in units.lower() else _BY_THICKNESS
    return names[unit is not None and unit.is_rate]


def _kind_of(standard_name: str) -> tuple[bool, bool]:
    """Return whether a standard name is for a thickness, and whether it is for a rate."""
    is_thickness = bool(re.search("^lwe_|thickness|_rate$", standard_name))
    return is_thickness, standard_name.endswith(("_rate", "_flux"))


def set_units(rain: xr.Variable, units: str | None) -> None:
    """Label `rain` with these units, and with a standard name that agrees with them."""
    if units is not None:
        unit = parse_rain_unit(str(units))
        if unit is None:
            raise ValueError(
                f"units={units!r} is no depth or rate of water. Use one such as 'mm', 'mm/h' or "
                "'kg m-2 s-1'."
            )
        is_changed = unit != parse_rain_unit(str(rain.attrs.get("units")))
        if products.is_mean_daily_depth(rain) and is_changed and not unit.is_rate:
            raise ValueError(
                f"units={units!r} is a depth for each step, and GRIB_stepType says that the values "
                f"are a month's mean for one day. Give units='{units}/day', or "
                f"units='{units}/month' if you have multiplied them by the days in the month."
            )
        old, fitting = str(rain.attrs.get("standard_name", "")), standard_name_for(units)
        if not re.fullmatch(r"\w*(precip|rain)\w*", old) or _kind_of(old) != _kind_of(fitting):
            rain.attrs["standard_name"] = fitting
        rain.attrs["units"] = units
    if reason := why_not_rain(rain):
        raise ValueError(
            f"Cannot treat this as rain: {reason}. Choose another with variable=..., or give its "
            "true units with units=...."
        )


def mask_codes(rain: xr.Variable, missing: float | Iterable[float]) -> xr.Variable:
    """Return `rain` with NaN in place of these codes."""
    codes = np.atleast_1d(np.asarray(missing if np.isscalar(missing) else list(missing), float))  # type: ignore[arg-type]
    masked = rain.astype(float_type(rain.dtype))
    for code in codes:
        # Codes pass through float32 or packing, and people round the very large ones.
        slack = abs(code) * (1e-3 if abs(code) > 1e9 else 1e-6) if np.isfinite(code) else 0
        masked = masked.where(~((masked >= code - slack) & (masked <= code + slack)))
    masked.attrs = metadata.drop_attrs(rain.attrs, re.compile("_FillValue|missing_value"))
    # The packing is kept for now, since a valid range may be stated in packed numbers.
    masked.encoding = dict(rain.encoding)
    return masked


def checked(rain: xr.Variable, limits: Limits) -> xr.Variable:
    """Return `rain`, which raises an error for a value outside the limits when it is computed."""
    result: xr.Variable = xr.apply_ufunc(
        limits.checked, rain, dask="parallelized", output_dtypes=[rain.dtype], keep_attrs=False
    )
    return result
