"""Tell rain from missing-value codes, and from values in the wrong units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xr_raindown._core.rain.units import HOUR, Unit
from xr_raindown._core.time.intervals import Interval
from xr_raindown._core.types import Array

#: Negative depths up to this many mm (or mm/h) come from packing, and count as dry.
_ROUNDING = 0.25
#: No rain is this large in any unit, but fill values such as 1e20 are.
_HIGHEST = 1e9


def record_depth(seconds: float) -> float:
    """Return the envelope of the world's greatest point rainfalls in mm, after Jennings (1950)."""
    return float(422 * (seconds / HOUR) ** 0.475)


@dataclass(frozen=True)
class Limits:
    """The values that can be rain, in the data's own units."""

    lowest: float
    highest: float = _HIGHEST
    #: If `highest` comes from the world's records: their duration, and the mm in one unit over it.
    seconds: int = 0
    to_mm: float = 0.0

    @classmethod
    def of(cls, unit: Unit | None) -> "Limits":
        mm = 1.0 if unit is None else unit.mm_in(HOUR)
        return cls(-_ROUNDING / max(mm, 1.0))

    @classmethod
    def for_duration(cls, unit: Unit, seconds: int, times_record: float) -> "Limits":
        """Also refuse depths beyond `times_record` times the world's record for `seconds`."""
        to_mm = unit.mm_in(seconds)
        highest = min(_HIGHEST, times_record * record_depth(seconds) / to_mm)
        return cls(cls.of(unit).lowest, highest, seconds, to_mm)

    def check(self, values: Array) -> None:
        """Raise an error that names a value outside the limits, if there is one."""
        if not values.size:
            return
        low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        # As Python floats, since float16 cannot hold the limits.
        is_low = float(low) < self.lowest
        if not (is_low or float(high) > self.highest):
            return
        value = str(low if is_low else high).removesuffix(".0")
        code = value.replace("inf", "np.inf")
        if is_low or float(high) > _HIGHEST:
            raise ValueError(
                f"The data holds the value {value}, which cannot be rain. If it marks missing "
                f"data, say so with ds.rain.declare(missing=[{code}])."
            )
        depth = float(high) * self.to_mm
        raise ValueError(
            f"The data holds the value {value}, which by its units is {depth:,.0f} mm in "
            f"{Interval(self.seconds)}. The world's record for that time is about "
            f"{record_depth(self.seconds):,.0f} mm. Suspect the units, which xarray keeps through "
            "arithmetic, and correct them with ds.rain.declare(units=...). If it marks missing "
            f"data, use ds.rain.declare(missing=[{code}]). If it is right, use "
            "ds.rain.declare(check_values=False)."
        )

    def in_mm(self, values: Array, to_mm: Any) -> Array:
        """Return checked values as float64 millimetres, with slight negatives made dry."""
        return np.asarray(np.maximum(self.checked(values), 0, dtype=float) * to_mm)

    def checked(self, values: Array) -> Array:
        """Return `values`, after `check`."""
        self.check(values)
        return values


def wet_threshold(threshold: float, to_mm: Any = 1.0) -> Any:
    """Return the least wet value in the data's units, for a `threshold` in mm.

    The slack keeps the threshold itself wet after packing or a change of units. Zero is never wet.
    """
    return np.maximum(threshold * (1 - 1e-6) / to_mm, 1e-300)


def float_type(dtype: np.dtype[np.generic]) -> np.dtype[np.generic]:
    """Return the native float type in which to work on, and return, such data."""
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64)


def read_only(array: Array, dtype: np.dtype[np.generic] | None = None) -> Array:
    """Return a contiguous read-only view, so that a kernel compiles once for all inputs."""
    view = np.ascontiguousarray(array, dtype).view()
    view.flags.writeable = False
    return view
