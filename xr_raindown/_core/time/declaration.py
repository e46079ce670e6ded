"""Facts about time that are kept in a coordinate's attributes, since a DataArray has no bounds."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.output.metadata import drop_attrs
from xr_raindown._core.time.intervals import Interval
from xr_raindown._core.time.steps import Steps
from xr_raindown._core.types import Array

#: Names bounds that the data once had, after the `bounds` attribute itself has been dropped.
LOST_BOUNDS_ATTR = "raindown_lost_bounds"
_ATTRS = re.compile("raindown_(interval|stamp|spacing|lengths|lost_bounds)")


@dataclass(frozen=True)
class Declaration:
    """What `declare`, or a method that made the steps, said of them."""

    interval: Interval | None = None
    #: "start", "middle" or "end".
    stamp: str | None = None
    #: The least difference between the stamps at that time, or 0 if there was one stamp.
    spacing: int = 0
    #: For steps that vary, rows of a stamp and the length that holds from it on, in seconds.
    changes: Array | None = None

    @classmethod
    def of_steps(cls, stamps: Array, steps: Steps, stamp: str | None) -> "Declaration":
        """Describe `steps`, whose `stamps` mark the part `stamp` of them."""
        changes = None
        if steps.varies:
            changes = list_changes(stamps, steps.lengths)
        return cls(steps.interval, stamp, least_spacing(stamps), changes)

    @classmethod
    def read(cls, attrs: Mapping[Any, Any]) -> "Declaration":
        interval, changes = attrs.get("raindown_interval"), attrs.get("raindown_lengths")
        return cls(
            interval=Interval.parse(interval) if interval else None,
            stamp=attrs.get("raindown_stamp"),
            spacing=int(attrs.get("raindown_spacing", 0)),
            changes=np.array(changes.split(), np.int64).reshape(-1, 2) if changes else None,
        )

    def written(self, attrs: Mapping[Any, Any]) -> dict[Any, Any]:
        """Return a copy of `attrs` with this in place of any earlier declaration."""
        facts = {"interval": self.interval, "stamp": self.stamp, "spacing": self.spacing}
        if self.changes is not None:
            facts["lengths"] = " ".join(map(str, self.changes.ravel()))
        new = {f"raindown_{key}": str(value) for key, value in facts.items() if value is not None}
        return drop_attrs(attrs, _ATTRS) | new

    @property
    def is_empty(self) -> bool:
        return self.interval is None and self.stamp is None

    def lengths(self, stamps: Array) -> Array | None:
        """Return the length of each of these steps, if lengths vary."""
        if self.changes is None:
            return None
        rows = (np.searchsorted(self.changes[:, 0], stamps, "right") - 1).clip(0)
        return np.asarray(self.changes[rows, 1])

    def shifted(self, seconds: int) -> "Declaration":
        """Return the same facts for stamps that are so much later."""
        if self.changes is None:
            return self
        return replace(self, changes=self.changes + np.array([seconds, 0]))

    def is_outgrown_by(self, stamps: Array) -> bool:
        """Whether the stamps lie further apart than they did. `resample` keeps attributes."""
        lengths = self.lengths(stamps)
        if lengths is not None:
            expected = int(lengths.min())
        else:
            expected = 0 if self.interval is None else self.interval.nominal
        expected = max(expected, self.spacing)
        # The margin allows for months of different lengths.
        return bool(expected) and least_spacing(stamps) > 1.11 * expected


def least_spacing(stamps: Array) -> int:
    """Return the least difference between sorted stamps, or 0 if there is one stamp."""
    return int(np.diff(stamps).min()) if len(stamps) > 1 else 0


def list_changes(stamps: Array, lengths: Array) -> Array:
    """Return the stamps at which the length of a step changes, beside the new length."""
    changed = np.diff(lengths, prepend=0) != 0
    return np.column_stack([stamps[changed], lengths[changed]])


def date_encoding() -> dict[str, Any]:
    """Return an encoding that holds any whole second exactly, for dates and their bounds alike."""
    return {"units": "seconds since 1970-01-01", "dtype": np.dtype("f8"), "_FillValue": None}


def time_variables(
    old: xr.Variable, dates: Array, steps: Steps, stamp: str | None
) -> tuple[xr.Variable, Array]:
    """Return a time coordinate that states its steps, and the values of its bounds.

    xarray holds a time zone only in one dimension, so bounds are in UTC.
    """
    calendar = steps.calendar
    declaration = Declaration.of_steps(calendar.seconds(dates), steps, stamp)
    attrs, encoding = declaration.written(drop_attrs(old.attrs)), date_encoding()
    if "calendar" in old.encoding:
        encoding["calendar"] = old.encoding["calendar"]
    bounds = calendar.dates(np.stack([steps.start, steps.end], axis=1))
    if old.ndim == 0:
        return xr.Variable((), dates[0], attrs, encoding), bounds[0]
    return xr.Variable(old.dims, calendar.labels(dates), attrs, encoding), bounds
