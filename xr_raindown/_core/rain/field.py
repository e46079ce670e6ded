"""The rain in a user's object, as one typed description that methods ask for facts."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, Literal

import numpy as np
import xarray as xr

from xr_raindown._core.output import metadata
from xr_raindown._core.parallel.chunking import read_small
from xr_raindown._core.rain import products
from xr_raindown._core.rain.finding import find_axis, geographic_role
from xr_raindown._core.rain.units import Unit, km_per_unit, parse_rain_unit, units_text
from xr_raindown._core.rain.values import Limits, float_type
from xr_raindown._core.space.axis import Axis, Kind, counted_axis, read_axis
from xr_raindown._core.space.grid import KM_PER_DEGREE, Grid
from xr_raindown._core.time import forecasts
from xr_raindown._core.time.calendars import Calendar, holds_dates, read_dates
from xr_raindown._core.time.declaration import LOST_BOUNDS_ATTR, Declaration
from xr_raindown._core.time.facts import Reading, TimeFacts, reconcile
from xr_raindown._core.time.forecasts import Forecast
from xr_raindown._core.time.steps import Steps, steps_from_bounds
from xr_raindown._core.types import Array, Rain

#: Set by `declare` to "true" for amounts in each step, and "false" for a sum of running totals.
PER_STEP_ATTR = "raindown_per_step"
#: Set by `declare` to "false" to say that values are right, however they look.
CHECK_VALUES_ATTR = "raindown_check_values"
#: Depths may pass the world's record this many times. A random member has no such bound, and
#: gets a looser one, so that what one method draws the next accepts.
_TIMES_RECORD, _TIMES_RECORD_IF_DRAWN = 5, 100


@dataclass(frozen=True)
class Field(Generic[Rain]):
    """The rain in a user's object. Each fact is worked out only if a method asks for it."""

    source: Rain
    #: A shallow copy of the source as a Dataset of plain arrays, sorted in time.
    dataset: xr.Dataset
    name: Hashable
    #: The time dimension or a scalar time, if there is either. For several forecast runs that each
    #: have several steps, it is the dimension of those steps.
    time: Hashable | None
    forecast: Forecast | None = None
    #: The longitude that was reordered to join up a region, and is put back in a result.
    rolled: Hashable | None = None

    @cached_property
    def rain(self) -> xr.DataArray:
        return self.dataset[self.name]

    def with_rain(self, rain: xr.Variable) -> "Field[Rain]":
        """Return this field with other values. What was read of time is not read again."""
        changed = replace(self, dataset=self.dataset.assign({self.name: rain}))
        for fact in ("_dates_and_calendar", "time_facts", "_reading"):
            if fact in vars(self):
                vars(changed)[fact] = vars(self)[fact]
        return changed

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
    def units(self) -> str | None:
        """The units as text, completed by what the product's convention leaves out."""
        text = units_text(self.rain.attrs.get("units"))
        unit = None if text is None else parse_rain_unit(text)
        if unit and not unit.is_rate and products.is_mean_daily_depth(self.rain.variable):
            return f"{text} day-1"
        return text

    @property
    def known_unit(self) -> Unit | None:
        return None if self.units is None else parse_rain_unit(self.units)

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
    def checks_values(self) -> bool:
        """Whether to suspect values that look like a running total or beyond belief."""
        return self.rain.attrs.get(CHECK_VALUES_ATTR) != "false"

    @cached_property
    def limits(self) -> Limits:
        """The values that can be rain in one of these steps."""
        unit = self.known_unit
        if unit is None or not self.checks_values:
            return Limits.of(unit)
        reading = self._reading
        if reading is not None and reading.steps is not None and not reading.length_conflict:
            # The shortest step has the highest rates, and the longest the greatest depths.
            lengths = reading.steps.lengths
            return self.limits_for(int(lengths.min() if unit.is_rate else lengths.max()))
        return self.limits_for(60) if unit.is_rate else Limits.of(unit)

    def limits_for(self, seconds: int) -> Limits:
        """Return the values that can be rain once it is aggregated to steps of `seconds`."""
        if not self.checks_values:
            return Limits.of(self.unit)
        is_drawn = metadata.SEED_ATTR in self.rain.attrs
        times_record = _TIMES_RECORD_IF_DRAWN if is_drawn else _TIMES_RECORD
        return Limits.for_duration(self.unit, seconds, times_record)

    @property
    def time_dim(self) -> Hashable:
        if self.time not in self.rain.dims:
            raise ValueError(
                f"Found no time dimension among {self.rain.dims}, and this needs one. Name it "
                "with ds.rain.declare(time=...)."
            )
        return self.time

    @property
    def run_dim(self) -> Hashable | None:
        """The dimension of forecast runs, if there are several that each have several steps."""
        dims = self.forecast and forecasts.run_and_lead_dims(self.dataset, self.forecast)
        return dims[0] if dims else None

    @property
    def stamps_name(self) -> Hashable | None:
        """The coordinate that dates the rain."""
        return self.time if self.forecast is None else self.forecast.valid

    @cached_property
    def _dates_and_calendar(self) -> tuple[Array | None, Calendar]:
        stamps = self.dataset.variables.get(self.stamps_name)
        if stamps is None or stamps.ndim > 1 or not holds_dates(stamps):
            return None, Calendar(np.datetime64(0, "s"))
        return read_dates(stamps)

    @property
    def dates(self) -> Array | None:
        """The time stamps as a 1-D array, if there are any. With a time zone they are in UTC."""
        return self._dates_and_calendar[0]

    @property
    def calendar(self) -> Calendar:
        return self._dates_and_calendar[1]

    @cached_property
    def time_facts(self) -> TimeFacts | None:
        """All that the metadata says about time. Several runs are described by lead time."""
        dataset, forecast, calendar = self.dataset, self.forecast, self.calendar
        if forecast is not None and self.run_dim is not None:
            leads = forecasts.leads_within_run(dataset, forecast, self.time)
            declared = Declaration.read(self.rain[self.time].attrs)
            declared = replace(declared, stamp=declared.stamp or "end")
            return TimeFacts(stamps=leads, calendar=calendar, declared=declared, leads=leads)
        if self.dates is None:
            return None
        coordinate = dataset.variables[self.stamps_name]
        bounds = self._bounds(self.stamps_name)
        if bounds is not None and bounds.dtype.kind != self.dates.dtype.kind:
            bounds = None
        lost = metadata.reference_attr(coordinate, "bounds") or coordinate.attrs.get(
            LOST_BOUNDS_ATTR
        )
        labels = self.rain.coords.variables.values()
        facts = TimeFacts(
            stamps=calendar.seconds(self.dates),
            calendar=calendar,
            bounds=None if bounds is None else steps_from_bounds(bounds, calendar),
            lost_bounds=lost if bounds is None else None,
            declared=Declaration.read(coordinate.attrs),
            ends_by=products.stamps_the_end(dataset, self.name),
            never_resampled=sum(self.time in label.dims for label in labels) > 1,
        )
        if forecast is None:
            return facts
        return forecasts.with_forecast_facts(facts, dataset, forecast, self.rain.attrs)

    @cached_property
    def _reading(self) -> Reading | None:
        return None if self.time_facts is None else reconcile(self.time_facts)

    def _require_reading(self) -> Reading:
        if self._reading is None:
            raise ValueError(
                f"This needs dates, and {self.label} has no time coordinate that holds them. "
                "Decode it with xarray.decode_cf, or name it with ds.rain.declare(time=...)."
            )
        return self._reading

    @property
    def known_steps(self) -> Steps | None:
        """The likeliest steps, for a method whose result hardly depends on them."""
        return None if self._reading is None else self._reading.steps

    @cached_property
    def step_seconds(self) -> Array:
        """For how long the rain's rate acts in each step. A doubt about that is raised."""
        return self._require_reading().with_sure_lengths().durations(self.unit)

    @cached_property
    def steps(self) -> Steps:
        """When each step starts and ends. A doubt about that is raised."""
        if self.run_dim is not None:
            raise ValueError(
                f"This needs one series in time, and {self.label} holds forecast runs that "
                f"overlap. Select one run, as with ds.isel({self.run_dim}=0), or from each run the "
                "steps up to the start of the next."
            )
        return self._require_reading().with_sure_timing()

    @property
    def lost_bounds(self) -> str | None:
        """The name of absent time bounds, if the stamps alone leave the timing in doubt."""
        facts, reading = self.time_facts, self._reading
        if facts is None or reading is None or facts.ends_by or not reading.timing_caveat:
            return None
        return facts.lost_bounds

    @property
    def interval_seconds(self) -> int | None:
        """The usual length of a time step, if it is known."""
        return None if self.known_steps is None else self.known_steps.interval.nominal

    def require(self, *facts: Literal["time", "time_dim", "units", "grid"]) -> None:
        """Raise now the error for any of these facts that is unknown, before work begins."""
        properties = {"time": ("time_dim", "steps"), "units": ("unit",)}
        for fact in facts:
            for name in properties.get(fact, (fact,)):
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
        return self.along_time(unit.mm * self.step_seconds / unit.period)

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
        for axis in (self.known_grid.y, self.known_grid.x):
            if axis.hole is not None:
                raise ValueError(
                    f"The coordinate {axis.name!r} skips cells after {axis.hole:g}. Fill the hole "
                    "with NaN by ds.reindex, or give bounds if the cells there are really wider."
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
