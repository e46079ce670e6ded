"""The depth scale on which models are stated, and whether a model suits the rain's time step."""

from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.units import DAY, HOUR
from xr_raindown._core.warning_categories import TimeStepWarning, warn


def model_depth_factor(field: Field[Any], assumed: float | None = None) -> xr.Variable:
    """Return the factor from the data's units to mm a step, or mm/h for shorter steps.

    Radars detect rain by its rate, so under an hour it is the rate that says where the
    edge of rain lies. Where the interval is unknown it is `assumed`, or read from a rate's
    own unit, or taken as an hour.
    """
    unit, steps = field.unit, field.known_steps
    if steps is not None:
        seconds = field.along_time(field.step_seconds if unit.is_rate else steps.lengths)
    else:
        if assumed is None and unit.period is not None and unit.period < 60:
            warn(
                f"The interval of {field.label} is unknown, so its steps are taken as an hour "
                "or less. Give it with ds.rain.declare(interval='1D'), or '1h' and so on.",
                TimeStepWarning,
            )
        seconds = xr.Variable((), assumed or unit.period or HOUR)
    span = seconds.copy(data=np.maximum(seconds.values, HOUR))
    return unit.mm * span / (unit.period or seconds)


def interval_mismatch(model: xr.Dataset, interval: float | None, is_builtin: bool) -> str | None:
    """Say how steps of `interval` seconds lie outside what a model of detail has seen, if so."""
    fitted = model.attrs.get("interval_seconds")
    if interval and is_builtin and interval > 5 * DAY:
        return f"is for steps of up to a day, and these are {interval / DAY:.3g} days"
    if interval and fitted and not is_builtin and not 2 / 3 < interval / fitted < 3 / 2:
        return f"was fitted on steps of {fitted:g} s, not {interval:g} s"
    return None
