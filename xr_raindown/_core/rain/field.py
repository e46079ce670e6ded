"""Read a rain object's metadata once, into one typed description."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, Literal

import numpy as np
import xarray as xr

from xr_raindown._core.output import metadata
from xr_raindown._core.parallel.chunking import read_small
from xr_raindown._core.rain.finding import (
    find_axis,
    find_rain,
    find_time,
    geographic_role,
    holds_dates,
    why_not_rain,
)
from xr_raindown._core.rain.units import Unit, km_per_unit, parse_rain_unit, units_text
from xr_raindown._core.rain.values import Limits, float_type
from xr_raindown._core.space.axis import Axis, Kind, counted_axis, read_axis
from xr_raindown._core.space.grid import KM_PER_DEGREE, Grid
from xr_raindown._core.time.steps import Steps, read_steps
from xr_raindown._core.types import Array, Rain

#: Stands for a DataArray's name, which may be None or that of a coordinate.
_ARRAY = "__rain__"
#: Set by `declare` to say that values are amounts for each step.
PER_STEP_ATTR = "raindown_per_step"


@dataclass(frozen=True)
class Field(Generic[Rain]):
    """The rain in a user's object. Each fact is worked out only if a method asks for it."""

    source: Rain
    #: A shallow copy of the source as a Dataset, sorted in time.
    dataset: xr.Dataset
    name: Hashable
    #: The time dimension or a scalar time, if there is either.
    time: Hashable | None

    @cached_property
    def rain(self) -> xr.DataArray:
        return self.dataset[self.name]

    @property
    def label(self) -> str:
        """The rain's name, for messages."""
        name = self.source.name if isinstance(self.source, xr.DataArray) else self.name
        return "the array" if name is None else repr(name)

    @property
    def lazy(self) -> bool:
        return self.rain.chunks is not None

    @property
    def dtype(self) -> np.dtype[Any]:
        """The float type of results."""
        return float_type(self.rain.dtype)

    @property
    def known_unit(self) -> Unit | None:
        text = units_text(self.rain.attrs.get("units"))
        return None if text is None else parse_rain_unit(text)

    @property
    def unit(self) -> Unit:
        unit = self.known_unit
        if unit is None:
            raise ValueError(
                f"The units of {self.label} are not stated, and this needs them. Give them with "
                "ds.rain.declare(units='mm'), or 'mm/h', 'kg m-2 s-1' and so on."
            )
        return unit

    @property
    def limits(self) -> Limits:
        return Limits.of(self.known_unit)

    @property
    def time_dim(self) -> Hashable:
        if self.time not in self.rain.dims:
            raise ValueError(
                f"Found no time dimension among {self.rain.dims}, and this needs one. Name it "
                "with ds.rain.declare(time=...)."
            )
        return self.time

    @cached_property
    def dates(self) -> Array | None:
        """The time stamps as a 1-D array, if there are any."""
        time = self.dataset.variables.get(self.time)
        return np.atleast_1d(read_small(time)) if time is not None and holds_dates(time) else None

    @cached_property
    def known_steps(self) -> Steps | None:
        if self.dates is None:
            return None
        bounds = self._bounds(self.time)
        if bounds is not None and bounds.dtype.kind != self.dates.dtype.kind:
            bounds = None
        return read_steps(self.dataset.variables[self.time], self.dates, bounds, self.default_stamp)

    @property
    def default_stamp(self) -> str | None:
        """GRIB stamps an accumulation or a mean with the end of its period."""
        return "end" if self.rain.attrs.get("GRIB_stepType") in ("accum", "avg") else None

    @property
    def steps(self) -> Steps:
        if self.dates is None:
            raise ValueError(
                f"This needs dates, and {self.label} has no time coordinate that holds them. "
                "Decode it with xarray.decode_cf, or name it with ds.rain.declare(time=...)."
            )
        steps = self.known_steps
        if steps is None:
            why = "there is one stamp" if len(self.dates) == 1 else "the stamps are irregular"
            raise ValueError(
                f"The interval of {self.label} is unknown: {why}, and there are no time bounds. "
                "Give it with ds.rain.declare(interval='1h'), or '1D' and so on."
            )
        if (steps.start[1:] < steps.end[:-1]).any():
            date = self.dates[1:][steps.start[1:] < steps.end[:-1]][0]
            raise ValueError(
                f"The time step at {date} overlaps the one before, so rain would count twice. "
                "Select steps that do not overlap, or correct them with "
                "ds.rain.declare(interval=...) or ds.rain.declare(running_total=True)."
            )
        return steps

    @property
    def interval_seconds(self) -> int | None:
        """The usual length of a time step, if it is known."""
        return None if self.known_steps is None else self.known_steps.interval.nominal

    def require(self, *facts: Literal["time", "units", "grid"]) -> None:
        """Raise now the error for any of these facts that is unknown, before work begins."""
        properties = {"time": ("time_dim", "steps"), "units": ("unit",), "grid": ("grid",)}
        for fact in facts:
            for name in properties[fact]:
                getattr(self, name)

    def along_time(self, values: Array) -> xr.Variable:
        """Label one value for each time step, so that it broadcasts against the rain."""
        if self.time in self.rain.dims:
            return xr.Variable([self.time], values)
        return xr.Variable((), values[0])

    def mm_per_step(self) -> xr.Variable:
        """Return the factor from the data's units to millimetres in each time step."""
        unit = self.unit
        if unit.period is None:
            return xr.Variable((), unit.mm)
        return self.along_time(unit.mm * self.steps.durations(unit) / unit.period)

    @cached_property
    def known_grid(self) -> Grid | None:
        y, x = find_axis(self.rain, "Y"), find_axis(self.rain, "X")
        if y is None or x is None or y[0] == x[0]:
            return None
        return Grid(self._axis(*y, "latitude"), self._axis(*x, "longitude"))

    @property
    def grid(self) -> Grid:
        if self.known_grid is None:
            raise ValueError(
                f"This needs a grid, and found no y and x axes among {self.rain.dims}. If two of "
                "these are its axes, name them with ds.rain.declare(y=..., x=...)."
            )
        return self.known_grid

    def _bounds(self, name: Hashable) -> Array | None:
        coordinate = self.dataset.variables[name]
        bounds = self.dataset.variables.get(metadata.reference_attr(coordinate, "bounds"))
        if bounds is None or not set(coordinate.dims) <= set(bounds.dims):
            return None
        # open_mfdataset repeats the bounds of space along time.
        extra = [dim for dim in bounds.dims if dim not in coordinate.dims]
        sides = [dim for dim in extra if bounds.sizes[dim] == 2 and dim not in self.rain.dims]
        if not sides:
            return None
        bounds = bounds.isel({dim: 0 for dim in extra if dim != sides[-1]})
        return read_small(bounds.transpose(..., sides[-1])).reshape(-1, 2)

    def _axis(self, dim: Hashable, name: Hashable | None, role: Kind) -> Axis:
        if name is None:
            return counted_axis(dim, self.rain.sizes[dim])
        variable = self.dataset.variables[name]
        units = units_text(variable.attrs.get("units"))
        angular = geographic_role(name, variable) == role or str(units).lower().startswith("deg")
        km = KM_PER_DEGREE if angular else km_per_unit(units) if units else None
        values, kind = read_small(variable), role if angular else "plane"
        return read_axis(
            dim,
            name,
            kind=kind,
            km=km,
            values=values,
            attrs=variable.attrs,
            bounds=self._bounds(name),
        )

    @property
    def grid_mapping(self) -> dict[str, Any]:
        """The attribute that places the rain's grid, for results on the same grid."""
        return {key: self.rain.attrs[key] for key in ("grid_mapping",) if key in self.rain.attrs}

    @property
    def history(self) -> str:
        return str(self.source.attrs.get("history", ""))


def as_dataset(source: object) -> tuple[xr.Dataset, Hashable | None]:
    """Return a shallow copy as a Dataset, and the name of a DataArray within it."""
    if isinstance(source, xr.DataArray):
        return source.to_dataset(name=_ARRAY).copy(), _ARRAY
    if isinstance(source, xr.Dataset):
        return source.copy(), None
    raise TypeError(f"Expected an xarray Dataset or DataArray, not a {type(source).__name__}.")


def sort_in_time(dataset: xr.Dataset, time: Hashable | None) -> xr.Dataset:
    """Return `dataset` in time order, and refuse stamps that repeat."""
    if time not in dataset.indexes:
        return dataset
    index = dataset.indexes[time]
    if index.hasnans:
        raise ValueError(
            f"Some stamps of {time!r} are missing. Drop those steps with "
            f"ds.isel({time}=ds[{time!r}].notnull())."
        )
    if not index.is_unique:
        raise ValueError(
            f"The time stamp {index[index.duplicated()][0]} is repeated. Keep one step for each "
            f"stamp, for instance with ds.drop_duplicates({time!r})."
        )
    return dataset if index.is_monotonic_increasing else dataset.isel({time: index.argsort()})


def describe(source: Rain) -> Field[Rain]:
    """Find the rain in `source`, and refuse what its metadata shows to be unusable."""
    dataset, name = as_dataset(source)
    name = name or find_rain(dataset)
    time = find_time(dataset[name])
    field = Field(source, sort_in_time(dataset, time), name, time)
    rain = field.rain
    if reason := why_not_rain(rain.variable):
        raise ValueError(
            f"Cannot treat {field.label} as rain: {reason}. Choose the rain with "
            "ds.rain.declare(variable=...), or correct its units with ds.rain.declare(units=...)."
        )
    if packing := [key for key, value in rain.attrs.items() if _is_undecoded(key, value)]:
        raise ValueError(
            f"The values of {field.label} are still encoded: it has the attributes {packing}. "
            "Decode them with xarray.decode_cf(ds)."
        )
    if field.label.lower() in ("'rainnc'", "'rainc'") and PER_STEP_ATTR not in rain.attrs:
        raise ValueError(
            f"WRF's {field.label} is a running total. Say so with "
            "ds.rain.declare(running_total=True), or False if you have differenced it."
        )
    if 0 in rain.shape:
        empty = [dim for dim, size in rain.sizes.items() if size == 0]
        raise ValueError(
            f"There is no data: {empty} has length 0. Check the selection; a slice must run "
            "the same way as its coordinate."
        )
    return field


def _is_undecoded(key: str, value: Any) -> bool:
    """Whether an undecoded attribute changes values in a way that the value check misses."""
    if key in ("scale_factor", "add_offset"):
        return bool(value != (key == "scale_factor"))
    if key not in ("_FillValue", "missing_value"):
        return False
    codes = np.atleast_1d(value)
    return codes.dtype.kind in "fiu" and bool(((codes > 0) & (codes < 1e9)).any())
