"""Combine what a user declares about time with what the metadata says, and record the result."""

from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.arguments import check_choice
from xr_raindown._core.rain.describe import along_valid_time
from xr_raindown._core.rain.field import Field
from xr_raindown._core.space.grid import with_bounds
from xr_raindown._core.time.declaration import (
    Declaration,
    least_spacing,
    list_changes,
    time_variables,
)
from xr_raindown._core.time.facts import TimeFacts, reconcile
from xr_raindown._core.time.intervals import Interval
from xr_raindown._core.time.stamps import STAMPS, lengths_between
from xr_raindown._core.time.steps import Steps

#: The `interval` of steps that each reach to the next stamp.
VARYING = "varying"
IntervalArgument = str | timedelta | np.timedelta64 | None


def require_time_facts(field: Field[Any]) -> TimeFacts:
    """Return what the metadata says about time, or refuse rain with no dates."""
    if field.time_facts is None:
        raise ValueError(
            "interval, stamp and running_total need time stamps. Name them with time=..., or "
            "add one with ds.assign_coords(time=np.datetime64('2020-01-01'))."
        )
    return field.time_facts


def declared_steps(
    facts: TimeFacts, interval: IntervalArgument, stamp: str | None
) -> tuple[Steps, str | None]:
    """Return the steps, and the part that a stamp marks. What is not declared stays as it was."""
    if stamp is not None:
        check_choice("stamp", stamp, STAMPS)
    is_varying = isinstance(interval, str) and interval == VARYING
    length = None if interval is None or is_varying else Interval.parse(interval)
    current = reconcile(facts)
    earlier = Declaration() if facts.declared.is_outgrown_by(facts.stamps) else facts.declared
    if facts.bounds is not None and not current.length_conflict:
        is_true = not current.timing_conflict
        if stamp is None and is_true and (is_varying or length == facts.bounds.interval):
            return facts.bounds, current.stamp
        earlier = Declaration.of_steps(
            facts.stamps, facts.bounds, current.stamp if is_true else None
        )

    stamp = stamp or earlier.stamp
    declared = replace(earlier, stamp=stamp, spacing=least_spacing(facts.stamps))
    if is_varying:
        part = stamp or ("end" if facts.ends_by else None)
        if len(facts.stamps) < 2 or part == "middle":
            raise ValueError(
                f"interval={VARYING!r} needs two or more stamps, at the start or the end of their "
                "steps. Give time bounds instead."
            )
        changes = list_changes(facts.stamps, lengths_between(facts.stamps, part))
        declared = replace(declared, interval=Interval(int(changes[0, 1])), changes=changes)
    elif length is not None:
        declared = replace(declared, interval=length, changes=None)
    reading = reconcile(replace(facts, bounds=None, declared=declared))
    if declared.interval is not None and not facts.accumulates:
        # Steps may overlap, as a radar's hourly sums every 5 minutes do. Only sums refuse that.
        reading = replace(reading, length_conflict=None)
    return reading.with_sure_timing(), reading.stamp


def with_steps(field: Field[Any], steps: Steps, stamp: str | None) -> Field[Any]:
    """Record the steps as time bounds, and in attributes that say the same for a DataArray.

    Several forecast runs have them on their lead times, unless they join into one series.
    """
    dataset, facts = field.dataset, require_time_facts(field)
    if field.run_dim is not None:
        lead = field.rain[field.time].variable.to_base_variable()
        lead.attrs = Declaration.of_steps(facts.stamps, steps, stamp).written(lead.attrs)
        field = along_valid_time(replace(field, dataset=dataset.assign_coords({field.time: lead})))
        if field.run_dim is not None:
            return field
        assert field.known_steps is not None
        return with_steps(field, field.known_steps, stamp)
    assert field.dates is not None
    coordinate, bounds = time_variables(dataset.variables[field.time], field.dates, steps, stamp)
    made = with_bounds(dataset, field.time, coordinate, bounds)
    dated: xr.Dataset = dataset.drop_vars(list(made), errors="ignore").assign_coords(made)
    return replace(field, dataset=dated)
