"""Read the model that a user passes to `cascade`, and tell which method it belongs to.

Each method's own ``model.py`` holds its table of stored names.
"""

import xarray as xr

from xr_raindown._cascade import kang_ramirez, neighbour
from xr_raindown._core.models.storage import builtin_model, read_model


def read_cascade_model(model: object) -> xr.Dataset:
    """Return the user's model in memory, or the built-in one for None."""
    if model is None:
        return builtin_model("_cascade.neighbour")
    model = read_model(model, "cascade", "fit_cascade", positive=("level", "wet_parents"))
    method = model.attrs.get("method")
    if method not in (neighbour.METHOD, kang_ramirez.METHOD):
        raise ValueError(f"model has the unknown method {method!r}. Upgrade xr_raindown.")
    # What a Kang and Ramírez model must hold depends on the grid, so it is checked when applied.
    if method == neighbour.METHOD:
        neighbour.check_model(model)
    return model


def choose_method(model: xr.Dataset, *, has_weights: bool, exact: bool, smooth_input: bool) -> str:
    """Return the model's method, and refuse an option that belongs to the other one."""
    method: str = model.attrs["method"]
    if (method == neighbour.METHOD and not exact) or (method != neighbour.METHOD and has_weights):
        raise ValueError(
            "weights is for the 'neighbour' method, and conserve='mean' for 'kang_ramirez'. "
            f"This model is {method!r}, so leave the other's option out."
        )
    if smooth_input and method != neighbour.METHOD:
        raise ValueError(
            "smooth_input is for the 'neighbour' method. "
            f"This model is {method!r}, so leave it out."
        )
    return method


def assumed_interval(model: xr.Dataset) -> float | None:
    """Return the step in seconds to assume for rain whose own is unknown: that of the fit.

    The built-in model serves every interval, so it suggests none.
    """
    return None if neighbour.is_scale_free(model) else model.attrs.get("interval_seconds")
