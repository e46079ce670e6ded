"""Put Datasets end to end, with nothing aligned or filled in on the quiet."""

from collections.abc import Hashable, Sequence

import xarray as xr

from xr_raindown._core.time.calendars import holds_dates


def concatenate(parts: Sequence[xr.Dataset], dim: Hashable) -> xr.Dataset:
    """Join along `dim`. Whatever is not on that dimension must be equal in all parts."""
    try:
        return xr.concat(
            parts, dim, data_vars="minimal", coords="minimal", compat="equals", join="exact"
        )
    except (ValueError, TypeError) as error:
        raise ValueError(
            "The files cannot be joined along time: their grids, calendars or fixed variables "
            f"differ ({str(error).split('. ')[0]}). Run each set of like files alone."
        ) from error


def with_dimension(part: xr.Dataset, scalar: Hashable, dim: Hashable) -> xr.Dataset:
    """Put a scalar time on a new dimension, along with the data.

    Other scalars, such as grid mappings, and the bounds of space stay fixed.
    """
    # For each variable of bounds, whether they are bounds in time.
    bounds = {
        variable.attrs.get("bounds"): name == scalar or holds_dates(variable)
        for name, variable in part.variables.items()
    }
    moving = [
        name
        for name, variable in part.variables.items()
        if name == scalar or bounds.get(name, name in part.data_vars and variable.ndim > 0)
    ]
    expanded = {
        name: part.variables[name].set_dims((dim, *part.variables[name].dims)) for name in moving
    }
    coords = {name: expanded.pop(name) for name in moving if name in part.coords or name == dim}
    return part.drop_vars(moving).assign_coords(coords).assign(expanded)
