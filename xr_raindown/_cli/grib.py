"""Open the rain in a GRIB file, as cfgrib lays it out.

A forecast file can hold hundreds of variables that fit in no single Dataset. So the
messages are sorted into variables here, and cfgrib is given only those that are wanted.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import xarray as xr

from xr_raindown._cli.grib_messages import KIND_KEYS, Address, Header, Messages
from xr_raindown._core.rain.finding import find_rain

Variables = Mapping[str, Sequence[Header]]

_SUFFIXES = (".grib", ".grb", ".grib1", ".grb1", ".grib2", ".grb2")


def is_grib(path: Path) -> bool:
    """Whether a file is GRIB. Its first bytes decide, and its suffix only if they do not."""
    with path.open("rb") as file:
        start = file.read(4096)
    if start.startswith(b"CDF") or b"\x89HDF\r\n" in start:
        return False
    # A bulletin's heading may come before the first message, whose eighth byte is its edition.
    marked = any(rest[3:4] in (b"\x01", b"\x02") for rest in start.split(b"GRIB")[1:])
    return marked or path.suffix.lower() in _SUFFIXES


def require_extra(label: str) -> None:
    """Refuse to go on without cfgrib and ecCodes."""
    if not (find_spec("cfgrib") and find_spec("eccodes")):
        raise ImportError(f"{label} is GRIB. Reading it needs the package's [grib] extra.")


def choose(headers: Sequence[Header], wanted: Sequence[str], label: str) -> Variables:
    """Return the `wanted` variables or, if none is named, the one that is rain."""
    variables = _sort_into_variables(headers)
    names = list(wanted) or _rain_names(headers)
    if not names:
        problem = f"Cannot tell which variable of {label} is the rain"
    elif absent := [name for name in names if name not in variables]:
        several = any(header.name == absent[0] for header in headers)
        problem = f"{label} has {'several kinds of' if several else 'no variable'} {absent[0]!r}"
    else:
        return {name: variables[name] for name in names}
    raise ValueError(f"{problem}. Choose from {list(variables)} with declare(variable=...).")


def open_variables(path: Path, variables: Variables) -> xr.Dataset:
    """Return these variables, with their values still on disk."""
    parts = []
    for name, headers in variables.items():
        part = xr.open_dataset(
            Messages(path, _one_for_each_position(path, headers)),  # type: ignore[arg-type]
            engine="cfgrib",
            cache=False,
            decode_timedelta=True,
            errors="raise",
            # A control run and the other members differ in this, as do analysis and forecast.
            ignore_keys=["dataType"],
            # Only these tell apart the products of MRMS, which are all named "unknown".
            read_keys=["parameterCategory", "parameterNumber"] if name == "unknown" else [],
        )
        (variable,) = part.data_vars
        # Each field is decoded whole, so a chunk is a few whole fields.
        stacked = [dim for dim in part[variable].dims if dim in ("time", "step", "number")]
        part[variable].encoding["preferred_chunks"] = dict.fromkeys(stacked, "auto")
        parts.append(part.rename({variable: name}))
    return xr.merge(parts, join="exact", compat="equals", combine_attrs="override")


def _rain_names(headers: Sequence[Header]) -> list[str]:
    """Return the name of the rain in a list, which is empty if the rain is not certain."""
    attrs = {h.name: {"units": h.units, "standard_name": h.standard_name} for h in headers}
    try:
        return [str(find_rain(xr.Dataset({name: ((), 0.0, attrs[name]) for name in attrs})))]
    except ValueError:
        return []


def _sort_into_variables(headers: Sequence[Header]) -> Variables:
    """Group messages. Kinds that share a name get what differs as a suffix: ``prate_avg``."""
    by_name: dict[str, dict[tuple[str, ...], list[Header]]] = defaultdict(lambda: defaultdict(list))
    for header in headers:
        by_name[header.name][header.kind].append(header)
    variables = {}
    for name, all_kinds in by_name.items():
        # Some models label the empty total at step 0 as an instant. That is no second variable.
        kinds = {
            kind: found
            for kind, found in all_kinds.items()
            if not (
                kind[0] == "instant"
                and ("accum", *kind[1:]) in all_kinds
                and all(header.is_step_zero for header in found)
            )
        }
        differing = [i for i in range(len(KIND_KEYS)) if len({kind[i] for kind in kinds}) > 1]
        grids = list(dict.fromkeys(kind[-1] for kind in kinds))
        for kind, found in kinds.items():
            words = [*kind[:-1], f"grid{grids.index(kind[-1]) + 1}"]
            variables["_".join([name, *(words[i] or "none" for i in differing)])] = found
    return variables


def _one_for_each_position(path: Path, headers: Sequence[Header]) -> list[Address]:
    """Settle which message counts where several compete. cfgrib would take the first."""
    positions = {header.position for header in headers}
    # GFS gives a total since the start of the run beside one for the last few hours.
    totals = [header for header in headers if header.starts_with_run]
    if {header.position for header in totals} == positions:
        headers = totals
    messages = Messages(path, [header.address for header in headers])
    chosen: dict[tuple[str, ...], Address] = {}
    for header in headers:
        first = chosen.setdefault(header.position, header.address)
        if first != header.address and not np.array_equal(
            messages[first]["values"], messages[header.address]["values"]
        ):
            date, hour, step = header.position[:3]
            raise ValueError(
                f"it has different fields of {header.name!r} for step {step} of the run at "
                f"{date} {hour:0>4}; keep one of them, for instance with grib_copy"
            )
    return list(chosen.values())
