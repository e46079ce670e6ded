"""The built-in model, which holds one conserving model for each of four regimes.

At the same roughness of the coarse field, rain varies more inside a pixel when the step is short
or the pixel is large. One table for all scales was far worse on hourly radar than one for each.
"""

from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.numerics.interpolation import log_interpolation_weights
from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.units import DAY, HOUR

#: Steps of minutes, hours and days with fine sub-pixels, and hours or days with coarse ones.
REGIMES = ("short", "hourly", "daily", "coarse")
#: The steps of the first three regimes.
_STEP_SECONDS = (600.0, HOUR, DAY)
#: The sides of fine and of coarse sub-pixels.
_SUBPIXEL_KM = (1.0, 4.0)


def suited_to(regimes: xr.Dataset, field: Field[Any], factor: int) -> xr.Dataset:
    """Return an ordinary model, as a blend of `regimes` for the rain's step and sub-pixel size.

    A step that is unknown counts as an hour, and a size that is unknown as fine.
    """
    fine, coarse = _shares(_subpixel_km(field, factor) or _SUBPIXEL_KM[0], _SUBPIXEL_KM)
    short, hourly, daily = _shares(field.interval_seconds or HOUR, _STEP_SECONDS)
    weights = xr.Variable("regime", [short, hourly * fine, daily * fine, (1 - short) * coarse])
    ordered = regimes.sel(regime=list(REGIMES))
    return (ordered * weights).sum("regime", skipna=False).assign_attrs(regimes.attrs)


def _shares(value: float, nodes: tuple[float, ...]) -> list[float]:
    return list(log_interpolation_weights(np.array([value]), np.array(nodes))[:, 0])


def _subpixel_km(field: Field[Any], factor: int) -> float | None:
    """Return a sub-pixel's height, which unlike its width is the same in any part of the globe.

    Rounding removes the jitter of stored coordinates, so that a region gets the whole's model.
    """
    axis = field.grid.y
    if axis.km is None or axis.size < 2:
        return None
    return round(axis.step * axis.km / factor, 2)
