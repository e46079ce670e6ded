"""The format of fitted models: plain Datasets of numbers and text."""

import json
from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_raindown._core.output.metadata import disable_fill_values
from xr_raindown._core.parallel.chunking import read_small

FORMAT = 1
#: The kinds that have a later format too. A model gets it only if it uses what that format added,
#: so that earlier releases read all the others.
_NEWEST_FORMATS = {"cascade": 2, "error": 2, "recorrelation": 2}
#: Lists the parameters that had no NaN when fitted. Zarr reads a lost chunk as NaN.
_WHOLE_ATTR = "raindown_whole"
#: The attributes that a model of any kind may have. Each kind's ``model.py`` lists the rest.
COMMON_ATTRS = (
    "raindown_format",
    "raindown_model",
    "method",
    "resolution_km",
    "interval_seconds",
    "history",
    _WHOLE_ATTR,
)


class Stored(NamedTuple):
    """One row of a model's table of stored variables.

    The table is the file format. It is written out, so that renaming a Python field cannot
    change what is saved.
    """

    name: str
    dims: tuple[str, ...] = ()
    long_name: str | None = None
    units: str | None = None
    #: The type to store, or None for that of the values.
    dtype: str | None = None

    @property
    def attrs(self) -> dict[str, str]:
        labels = {"long_name": self.long_name, "units": self.units}
        return {key: value for key, value in labels.items() if value is not None}

    def variable(self, values: Any, leading: Sequence[Hashable] = ()) -> xr.Variable:
        """Label `values`, whose first axes are the `leading` dimensions."""
        return xr.Variable([*leading, *self.dims], np.asarray(values, self.dtype), self.attrs)


def _has_gaps(variable: xr.Variable) -> bool:
    return variable.dtype.kind == "f" and bool(np.isnan(variable.values).any())


def new_model(
    kind: str,
    method: str,
    variables: Mapping[str, Any],
    *,
    coords: Mapping[str, Any] | None = None,
    resolution_km: float | None,
    interval_seconds: float | None,
    per_cell: bool = False,
    format_number: int = FORMAT,
    **settings: str | float,
) -> xr.Dataset:
    """Return a model of some `kind`, such as "cascade". Facts that are unknown are left out.

    A model that is `per_cell` may be lazy, so its values are not looked at.
    """
    facts = {"resolution_km": resolution_km, "interval_seconds": interval_seconds}
    attrs = {
        "raindown_format": format_number,
        "raindown_model": kind,
        "method": method,
        **{key: float(value) for key, value in facts.items() if value is not None},
        **settings,
    }
    model = xr.Dataset(variables, coords, attrs)
    disable_fill_values(model.variables)
    if not per_cell:
        whole = [str(name) for name in model.data_vars if not _has_gaps(model.variables[name])]
        model.attrs[_WHOLE_ATTR] = " ".join(whole)
    return model


def check_format(model: object, kind: str, maker: str) -> xr.Dataset:
    """Return `model` if it is of this `kind` and in a format that this release reads."""
    if not isinstance(model, xr.Dataset):
        raise TypeError(
            f"model must be the Dataset that {maker} returns, not a {type(model).__name__}. "
            "Open a saved one with xarray.load_dataset."
        )
    version, found = model.attrs.get("raindown_format"), model.attrs.get("raindown_model")
    if version is None or found is None:
        raise ValueError(
            "model is not an xr_raindown model: it lacks the attributes raindown_format and "
            f"raindown_model. Make one with {maker}."
        )
    if found != kind:
        raise ValueError(f"model is a {found} model, not a {kind} model. Make one with {maker}.")
    newest = _NEWEST_FORMATS.get(kind, FORMAT)
    if version not in range(FORMAT, newest + 1):
        raise ValueError(
            f"model has raindown_format {version}, and this release reads up to format {newest}. "
            "Upgrade xr_raindown."
        )
    require_attrs(model, ["method"], maker)
    return model


def read_model(
    model: object, kind: str, maker: str, *, positive: Collection[str] = ()
) -> xr.Dataset:
    """Return `model` with its parameters in memory, after `check_format` and a check for losses.

    The integer variables that are named `positive` hold no zero unless a chunk was lost.
    """
    model = check_format(model, kind, maker)
    model = model.copy(data={name: read_small(model.variables[name]) for name in model.data_vars})
    for name in str(model.attrs.get(_WHOLE_ATTR, "")).split():
        if name in model.variables and _has_gaps(model.variables[name]):
            raise lost_values_error(name, maker, "NaN")
    for name in positive:
        if name in model.variables and not (model.variables[name] > 0).all():
            raise lost_values_error(name, maker)
    for dim in model.xindexes.keys() & set(model.dims):
        if _has_gaps(model.variables[dim]):
            raise lost_values_error(str(dim), maker, "NaN")
    return model


def lost_values_error(name: str, maker: str, fill: str = "zeros") -> ValueError:
    """Return the error for a variable with a lost chunk. Zarr reads lost integers as zeros."""
    return ValueError(
        f"model is incomplete: {name!r} has lost values and holds {fill}, as when a Zarr store is "
        f"copied in part. Copy it again, or fit it again with {maker}."
    )


def require_attrs(model: xr.Dataset, names: Collection[str], maker: str) -> None:
    """Refuse a model that has lost some of its attributes."""
    if lacking := [name for name in names if name not in model.attrs]:
        raise ValueError(
            f"model is incomplete: it lacks the attributes {lacking}. Fit it again with {maker}."
        )


def require_variables(model: xr.Dataset, names: Collection[str], maker: str) -> None:
    """Refuse a model that has lost some of its parameters."""
    lacking = [name for name in names if name not in model.variables]
    if lacking:
        raise ValueError(f"model is incomplete: it lacks {lacking}. Fit it again with {maker}.")


def flag_attributes(meanings: Sequence[str], title: str) -> dict[str, Any]:
    """Return the CF attributes of a flag whose values count from 0."""
    return {
        "standard_name": "status_flag",
        "long_name": title,
        "flag_values": np.arange(len(meanings), dtype=np.int8),
        "flag_meanings": " ".join(meanings),
    }


@cache
def builtin_model(package: str) -> xr.Dataset:
    """Return the built-in model that ships with a method's package, such as "_subpixel"."""
    text = resources.files(f"xr_raindown.{package}").joinpath("builtin.json").read_text()
    return xr.Dataset.from_dict(json.loads(text))
