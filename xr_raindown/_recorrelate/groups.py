"""Label each day with its group: a season, a month, or a label of the user's."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_raindown._core.parallel.chunking import read_small
from xr_raindown._core.rain.field import Field
from xr_raindown._core.space.sites import as_text
from xr_raindown._core.types import Array
from xr_raindown._recorrelate.options import MIN_DAYS

Labels = xr.DataArray | ArrayLike
Group = str | tuple[Labels, Labels] | None

#: The grouping that a model records when it was fitted on all days together.
_NO_GROUPS = "none"
#: The grouping that a model records when it was fitted on arrays of labels.
_USER_LABELS = "labels"
#: The groupings that need nothing but the time axis.
_BUILT_IN_GROUPINGS = (_NO_GROUPS, "season", "month")
_SEASONS = np.array(["DJF", "MAM", "JJA", "SON"])


class TrainingGroups(NamedTuple):
    """The groups of the days on which a model is fitted."""

    #: "none", "season", "month", "labels", or the name of a variable.
    grouping: str
    #: The distinct labels, in the order in which they first occur in the model's series.
    names: Array
    model_labels: Array
    observed_labels: Array


def label_training_days(control: Field[Any], observed: Field[Any], group: Group) -> TrainingGroups:
    """Label the days of both series, and refuse a group that has too few in either."""
    model_group: str | Labels
    observed_group: str | Labels
    if group is None or isinstance(group, str):
        model_group = observed_group = group or _NO_GROUPS
    elif len(group) == 2:
        model_group, observed_group = group[0], group[1]
    else:
        raise ValueError("Labels must come as a pair: group=(model_labels, observed_labels).")
    model_labels = _label_days(control, model_group, "the model")
    observed_labels = _label_days(observed, observed_group, "the observations")

    _, first_days = np.unique(model_labels, return_index=True)
    names = model_labels[np.sort(first_days)]
    for name in names:
        model_days = int((model_labels == name).sum())
        observed_days = int((observed_labels == name).sum())
        if min(model_days, observed_days) < MIN_DAYS:
            raise ValueError(
                f"Group {str(name)!r} has {model_days} days in the model and {observed_days} in "
                f"the observations, and needs {MIN_DAYS} in each. Merge groups, select the days "
                "that both series cover, or give longer records."
            )
    return TrainingGroups(
        grouping=model_group if isinstance(model_group, str) else _USER_LABELS,
        names=names,
        model_labels=model_labels,
        observed_labels=observed_labels,
    )


def find_group_indices(field: Field[Any], group: Any, grouping: str, names: list[str]) -> Array:
    """Return the index of each day's group in `names`, for applying a model.

    `grouping` and `names` are the model's, and `group` is the argument of `recorrelate`.
    """
    if grouping == _USER_LABELS and group is None:
        raise ValueError(
            "The model was fitted on labels. Give one for each time step, as group=labels."
        )
    keeps_grouping = group is None or (isinstance(group, str) and group == grouping)
    if grouping in _BUILT_IN_GROUPINGS and not keeps_grouping:
        raise ValueError(
            f"The model's groups are {grouping!r}, and cannot be changed. Leave group out."
        )
    labels = _label_days(field, grouping if group is None else group, "the rain")
    distinct, inverse = np.unique(labels, return_inverse=True)
    if unknown := [label for label in distinct.tolist() if label not in names]:
        raise ValueError(
            f"The rain has days in the groups {unknown}, and the model was fitted on {names}. "
            "Select the days that it covers, or fit it on all groups."
        )
    return np.array([names.index(label) for label in distinct])[inverse]


def _label_days(field: Field[Any], group: str | Labels, series_name: str) -> Array:
    """Return each day's label as text, in time order. `series_name` is for error messages."""
    n_days = field.rain.sizes[field.time_dim]
    if isinstance(group, str):
        if group == _NO_GROUPS:
            return np.full(n_days, "all")
        if group in _BUILT_IN_GROUPINGS:
            return _calendar_labels(field, group)
        labels = _variable_labels(field, group, series_name)
    elif isinstance(group, xr.DataArray) and group.ndim == 1 and group.dims[0] in group.indexes:
        labels = _labels_by_stamp(field, group, series_name)
    else:
        labels = _labels_by_position(field, np.asarray(group), series_name)

    if labels.dtype.kind in "fO" and xr.Variable(["day"], labels).isnull().any():
        raise ValueError(
            f"Some days of {series_name} have no label. Give those a label of their own."
        )
    # The labels 1.0 and 1 must name the same group.
    if labels.dtype.kind == "f" and (labels % 1 == 0).all():
        labels = labels.astype(np.int64)
    return as_text(labels)


def _calendar_labels(field: Field[Any], grouping: str) -> Array:
    """Return the season or the month in which the middle of each step falls."""
    steps = field.steps
    months = steps.calendar.months((steps.start + steps.end) // 2) % 12 + 1
    return as_text(_SEASONS[months % 12 // 3] if grouping == "season" else months)


def _variable_labels(field: Field[Any], name: str, series_name: str) -> Array:
    """Return the values of the variable `name`, which must lie along time."""
    variable = field.dataset.variables.get(name)
    if variable is None or variable.dims != (field.time,):
        raise ValueError(
            f"group={name!r} is not 'season', 'month' or a variable along the time of "
            f"{series_name}. Add one with ds.assign_coords({name}=({field.time!r}, labels))."
        )
    return read_small(variable)


def _labels_by_stamp(field: Field[Any], labels: xr.DataArray, series_name: str) -> Array:
    """Look up each of the rain's time stamps in labels that have their own time axis."""
    indices = labels.indexes[labels.dims[0]].get_indexer(field.dataset.indexes[field.time])
    if (indices < 0).any():
        raise ValueError(
            f"The labels for {series_name} lack {(indices < 0).sum()} of its time stamps. Give "
            "them on its own time axis, or as a plain array with one label for each step."
        )
    return np.asarray(read_small(labels.variable)[indices])


def _labels_by_position(field: Field[Any], labels: Array, series_name: str) -> Array:
    """Sort labels in time. They come in the order of the user's steps, which may be unsorted."""
    n_days = field.rain.sizes[field.time_dim]
    if labels.shape != (n_days,):
        raise ValueError(
            f"{series_name} has {n_days} time steps, and its labels the shape {labels.shape}. "
            "Give one for each."
        )
    stamps = field.source.indexes.get(field.time)
    return labels if stamps is None else labels[stamps.argsort()]
