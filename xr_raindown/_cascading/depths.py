"""The depth scale on which the cascade's rules are stated."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.field import Field
from xr_raindown._core.units import HOUR


def interval_of(field: Field[Any]) -> float | None:
    """Return the usual step in seconds, if it is known."""
    steps = field.known_steps
    return None if steps is None else steps.interval.nominal


def to_model_depth(field: Field[Any], assumed: float | None = None) -> xr.Variable:
    """Return the factor from the data's units to mm a step, or mm/h for shorter steps.

    Radars detect rain by its rate, so under an hour it is the rate that says where the
    edge of rain lies. Where the interval is unknown it is `assumed`, or read from a rate's
    own unit, or taken as an hour.
    """
    unit, steps = field.unit, field.known_steps
    if steps is not None:
        seconds = field.along_time(steps.durations(unit))
    else:
        if assumed is None and unit.period is not None and unit.period < 60:
            warnings.warn(
                f"The interval of {field.label} is unknown, so its steps are taken as an hour "
                "or less. Give it with ds.rain.declare(interval='1D'), or '1h' and so on.",
                stacklevel=4,
            )
        seconds = xr.Variable((), assumed or unit.period or HOUR)
    span = seconds.copy(data=np.maximum(seconds.values, HOUR))
    return unit.mm * span / (unit.period or seconds)
