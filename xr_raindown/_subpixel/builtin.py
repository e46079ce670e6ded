"""The built-in model, which holds one conserving model for each of three regimes.

At the same roughness of the coarse field, rain varies more inside a pixel when the step is short
or the pixel is large. One table for all scales was far worse on hourly radar than one for each.
"""

from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.numerics.interpolation import log_interpolation_weights
from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.units import HOUR

#: Hours or days with fine sub-pixels, the same with coarse ones, and steps of minutes.
REGIMES = ("fine", "coarse", "short")
#: The sides of the sub-pixels of the fine and the coarse regime.
SUBPIXEL_KM = (1.0, 4.0)
#: The longest step of the short regime, and the shortest of the other two.
_STEP_SECONDS = (600.0, HOUR)


def suited_to(regimes: xr.Dataset, field: Field[Any], factor: int) -> xr.Dataset:
    """Return an ordinary model, as a blend of `regimes` for the rain's step and sub-pixel size.

    A step that is unknown counts as an hour, and a size that is unknown as fine.
    """
    fine, coarse = _shares(_subpixel_km(field, factor) or SUBPIXEL_KM[0], SUBPIXEL_KM)
    short, long = _shares(field.interval_seconds or HOUR, _STEP_SECONDS)
    weights = xr.Variable("regime", [long * fine, long * coarse, short])
    ordered = regimes.sel(regime=list(REGIMES))
    return (ordered * weights).sum("regime", skipna=False).assign_attrs(regimes.attrs)


def _shares(value: float, nodes: tuple[float, float]) -> list[float]:
    return list(log_interpolation_weights(np.array([value]), np.array(nodes))[:, 0])


def _subpixel_km(field: Field[Any], factor: int) -> float | None:
    """Return a sub-pixel's height, which unlike its width is the same in any part of the globe.

    Rounding removes the jitter of stored coordinates, so that a region gets the whole's model.
    """
    axis = field.grid.y
    if axis.km is None or axis.size < 2:
        return None
    return round(axis.step * axis.km / factor, 2)
