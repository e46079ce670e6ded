"""Label each day with its group: a season, a month, or the user's own."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_raindown._core.parallel.chunking import read_small
from xr_raindown._core.rain.field import Field
from xr_raindown._core.space.sites import as_text
from xr_raindown._core.types import Array

Labels = xr.DataArray | ArrayLike
Group = str | tuple[Labels, Labels] | None
#: How a model records that it was fitted with no groups, and with labels given by hand.
NO_GROUPS, OWN_LABELS = "none", "labels"
_SEASONS = np.array(["DJF", "MAM", "JJA", "SON"])


def label_days(field: Field[Any], group: str | Labels, whose: str) -> Array:
    """Return each day's label as text, in time order."""
    count = field.rain.sizes[field.time_dim]
    if isinstance(group, str) and group in (NO_GROUPS, "season", "month"):
        if group == NO_GROUPS:
            return np.full(count, "all")
        steps = field.steps
        months = steps.calendar.months((steps.start + steps.end) // 2) % 12 + 1
        return as_text(_SEASONS[months % 12 // 3] if group == "season" else months)
    if isinstance(group, str):
        variable = field.dataset.variables.get(group)
        if variable is None or variable.dims != (field.time,):
            raise ValueError(
                f"group={group!r} is not 'season', 'month' or a variable along the time of "
                f"{whose}. Add one with ds.assign_coords({group}=({field.time!r}, labels))."
            )
        return _as_text(read_small(variable), whose)

    stamps = field.source.indexes.get(field.time)
    if isinstance(group, xr.DataArray) and group.ndim == 1 and group.dims[0] in group.indexes:
        found = group.indexes[group.dims[0]].get_indexer(field.dataset.indexes[field.time])
        if (found >= 0).all():
            return _as_text(read_small(group.variable)[found], whose)
        raise ValueError(
            f"The labels for {whose} lack {(found < 0).sum()} of its time stamps. Give them on its "
            "own time axis, or as a plain array with one label for each step."
        )
    labels = np.asarray(group)
    if labels.shape != (count,):
        raise ValueError(
            f"{whose} has {count} time steps, and its labels the shape {labels.shape}. "
            "Give one for each."
        )
    return _as_text(labels if stamps is None else labels[stamps.argsort()], whose)


def _as_text(labels: Array, whose: str) -> Array:
    if labels.dtype.kind in "fO" and xr.Variable(["day"], labels).isnull().any():
        raise ValueError(f"Some days of {whose} have no label. Give those a label of their own.")
    if labels.dtype.kind == "f" and (labels % 1 == 0).all():
        labels = labels.astype(np.int64)
    return as_text(labels)
