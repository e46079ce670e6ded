"""Give the files of one input the same metadata, or refuse them.

Joined files get the attributes and the encoding of the first. So whatever differs
between them must be applied, dropped or refused beforehand.
"""

from collections.abc import Sequence

import xarray as xr

from xr_raindown._core.rain.finding import holds_dates
from xr_raindown._core.time.steps import date_encoding

_PACKING = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")


def reconcile(parts: Sequence[xr.Dataset], labels: Sequence[str]) -> list[xr.Dataset]:
    """Return copies of `parts` that can take each other's metadata."""
    for part, label in zip(parts, labels, strict=True):
        _check_alike(part, parts[0], f"{label} and {labels[0]}")
    parts = [part.copy() for part in parts]
    for name in list(parts[0].variables):
        _reconcile_encodings([part.variables[name] for part in parts])
    return parts


def _reconcile_encodings(variables: Sequence[xr.Variable]) -> None:
    """Drop packing that differs: one file's scale would overflow on the values of another."""
    differs = _packing_differs(variables)
    for variable in variables:
        if holds_dates(variable):
            # One file's units and integers may be too coarse for the times of the rest.
            variable.encoding.update(date_encoding())
        elif variable.dtype.kind == "m":
            variable.encoding = {}
        elif differs:
            variable.encoding = {k: v for k, v in variable.encoding.items() if k not in _PACKING}


def _packing_differs(variables: Sequence[xr.Variable]) -> bool:
    return len({repr([each.encoding.get(key) for key in _PACKING]) for each in variables}) > 1


def _check_alike(part: xr.Dataset, first: xr.Dataset, file_names: str) -> None:
    """Refuse a change of units, which would pass unseen under the first file's attributes."""
    if unmatched := sorted(map(str, set(part.variables) ^ set(first.variables))):
        raise ValueError(
            f"Only one of {file_names} has {unmatched}. Run each set of like files alone."
        )
    for name, variable in first.variables.items():
        units = part.variables[name].attrs.get("units"), variable.attrs.get("units")
        if units[0] != units[1]:
            raise ValueError(
                f"{file_names} have {name!r} in {units[0]!r} and {units[1]!r}. Convert one of them."
            )
