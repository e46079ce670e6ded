"""Keys for counter-based random streams: one for each seed, member and frame.

A frame's key depends on its labels and not on its position, so any selection of the
input draws the same numbers as it does within the whole.
"""

import hashlib
import secrets
from collections.abc import Hashable, Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.arguments import check_integer
from xr_raindown._core.output.metadata import reference_attr
from xr_raindown._core.rain.field import Field
from xr_raindown._core.space.sites import Sites
from xr_raindown._core.types import Array


def resolve_seed(seed: int | None) -> int:
    """Return `seed`, or draw one that fits an attribute in every file format."""
    return secrets.randbits(31) if seed is None else check_integer("seed", seed, 0, 2**63 - 1)


def _hash_text(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little")


def _mix_bits(bits: Array) -> Array:
    """Apply the SplitMix64 finaliser."""
    with np.errstate(over="ignore"):
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(bits ^ (bits >> np.uint64(31)))


def _label_text(label: object) -> str:
    """Write a label so that its type, and a round trip through a file, make no difference."""
    if hasattr(label, "isoformat"):
        return str(label.isoformat())
    if isinstance(label, bytes):
        return label.decode(errors="replace")
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    return str(label)


def _label_keys(labels: Array, name: str) -> Array:
    if labels.dtype.kind in "Mm":
        labels = labels.astype(f"{labels.dtype.kind}8[us]")
    digests = [_hash_text(f"{name}={_label_text(label)}") for label in labels.ravel().tolist()]
    return np.array(digests, np.uint64).reshape(labels.shape)


def frame_keys(field: Field[Any], *, by_stamp_alone: bool = False) -> xr.Variable:
    """Return a key for each frame, from every coordinate that does not vary in space.

    A dimension with no coordinate is keyed by position. Lazy coordinates give lazy keys.
    With `by_stamp_alone`, no other coordinate along time counts, as `earlier_keys` needs.
    """
    sizes = {dim: size for dim, size in field.rain.sizes.items() if dim not in field.grid.dims}
    labels = _labels_along(field, sizes)
    key_names = {field.stamps_name: _stamp_key_name(field)}
    if by_stamp_alone:
        labels = {name: label for name, label in labels.items() if field.time not in label.dims}
        labels[field.stamps_name] = field.along_time(_regular_dates(field))
    elif field.forecast is not None and field.forecast.valid not in field.source.coords:
        # A valid time that was worked out from the other labels adds nothing to them.
        labels.pop(field.forecast.valid, None)
        if "time" not in labels:
            key_names[field.forecast.run] = "time"
    elif field.dates is not None and field.calendar.zone is not None:
        labels[field.stamps_name] = field.along_time(field.dates)
    return _combine_labels(labels, sizes, key_names)


def series_keys(field: Field[Any], dims: Sequence[Hashable]) -> xr.Variable:
    """Return a key for each series in time, from the coordinates that lie along `dims` alone."""
    sizes = {dim: field.rain.sizes[dim] for dim in dims}
    return _combine_labels(_labels_along(field, sizes), sizes, {})


def _labels_along(field: Field[Any], sizes: Mapping[Hashable, int]) -> dict[Hashable, xr.Variable]:
    """Return the coordinates that have no other dimensions, less any grid mapping."""
    mappings = reference_attr(field.rain.variable, "grid_mapping").replace(":", " ").split()
    labels: dict[Hashable, xr.Variable] = {
        name: variable.to_base_variable()
        for name, variable in field.rain.coords.variables.items()
        if set(variable.dims) <= set(sizes)
        and name not in mappings
        and not {"grid_mapping_name", "crs_wkt", "spatial_ref"} & set(variable.attrs)
    }
    for dim, size in sizes.items():
        labels.setdefault(dim, xr.Variable([dim], np.arange(size)))
    return labels


def _combine_labels(
    labels: Mapping[Hashable, xr.Variable],
    sizes: Mapping[Hashable, int],
    key_names: Mapping[Any, str],
) -> xr.Variable:
    keys = xr.Variable(list(sizes), np.zeros(list(sizes.values()), np.uint64))
    for name, variable in labels.items():
        keys = keys ^ xr.apply_ufunc(
            _label_keys,
            variable,
            kwargs={"name": key_names.get(name, str(name))},
            dask="parallelized",
            output_dtypes=[np.uint64],
            keep_attrs=False,
        )
    return keys


def _stamp_key_name(field: Field[Any]) -> str:
    """Key stamps as "time", unless another coordinate is. Two equal keys would cancel out."""
    return str(field.stamps_name) if "time" in field.rain.coords else "time"


def _regular_dates(field: Field[Any]) -> Array:
    """Return the dates without their drift, so that one step before a date is the date before."""
    facts, steps = field.time_facts, field.known_steps
    assert field.dates is not None
    if (
        facts is None
        or steps is None
        or np.ptp(steps.lengths)
        or not np.ptp(facts.stamps - steps.start)
    ):
        return field.dates
    unit = 60 if steps.interval.nominal >= 120 else 1
    into_step = round(float(np.median(facts.stamps - steps.start)) / unit) * unit
    return field.calendar.dates(steps.start + into_step)


def member_keys(method: str, seed: int, members: Array, frames: Array) -> Array:
    """Return the (member, frame) keys. Each `method` has streams of its own."""
    firsts = np.array([_hash_text(f"{method} {seed} {member}") for member in members], np.uint64)
    return _mix_bits(firsts[:, None] ^ _mix_bits(frames.ravel()))


def place_key(field: Field[Any]) -> np.uint64:
    """Return a mask for the frame keys of a method that draws each whole frame at once.

    Two tiles of one domain then share no draws. A grid that starts at the origin has the mask 0.
    """
    grid = field.grid
    corner: tuple[float, ...] = (grid.y.origin, grid.x.origin)
    if None in (grid.y.name, grid.x.name) and (found := Sites.of(field).geographic()):
        corner = tuple(round(float(np.nanmin(degrees)), 4) for degrees in found)
    return np.uint64(_hash_text(f"corner={corner}") if any(corner) else 0)


def method_key(method: str, seed: int) -> np.uint64:
    """Return one key for draws that all cells and frames share."""
    return np.uint64(_hash_text(f"{method} {seed}"))


def earlier_keys(field: Field[Any], seconds: int, count: int) -> Array:
    """Return (step, lag) masks. A frame's key XOR a mask gives the key `lag` steps before."""
    dates = _regular_dates(field)
    step = np.timedelta64(seconds, "s") if dates.dtype.kind == "M" else timedelta(seconds=seconds)
    stamps = np.stack([dates - lag * step for lag in range(count)], axis=1)
    distinct, inverse = np.unique(stamps, return_inverse=True)
    keys = _label_keys(distinct, _stamp_key_name(field))[inverse].reshape(stamps.shape)
    return np.asarray(keys ^ keys[:, :1])
