"""Turn running totals into amounts for each step."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import xarray as xr

from xr_raindown._core.output import metadata
from xr_raindown._core.rain.field import PER_STEP_ATTR, Field
from xr_raindown._core.rain.running_totals import likeliest_phase, rises_and_falls
from xr_raindown._core.rain.sampling import Sample
from xr_raindown._core.rain.units import DAY, HOUR
from xr_raindown._core.rain.values import Limits
from xr_raindown._core.time import forecasts
from xr_raindown._core.time.facts import TimeFacts
from xr_raindown._core.time.intervals import Interval
from xr_raindown._core.time.stamps import steps_from_lengths
from xr_raindown._core.time.steps import Steps
from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import RunningTotalWarning, warn
from xr_raindown._declare.envelope import Tolerance, rising_envelope
from xr_raindown._declare.timing import (
    IntervalArgument,
    declared_steps,
    require_time_facts,
    with_steps,
)
from xr_raindown._declare.values import checked

#: The share of all falls that must come at one time of day, for that to be the restart.
_SHARE_AT_RESTART = 0.8


@dataclass(frozen=True)
class _Accumulation:
    """How steps are grouped between restarts. The arrays are lazy if the values must tell."""

    #: A number for each step, which changes at a restart.
    periods: Any
    #: Whether a step begins at a restart, so that its total is its amount.
    from_zero: Any
    #: The most steps in a period, or None if the total never restarts.
    longest: int | None
    #: The steps of the result. The others have no earlier total to subtract.
    kept: Array


def differenced(
    field: Field[Any],
    *,
    interval: IntervalArgument,
    restart: str | None,
    restart_hour: float | None,
) -> Field[Any]:
    """Return the field with the amount in each step, and the steps, in place of the total."""
    if field.known_unit is not None and field.unit.is_rate:
        raise ValueError(
            f"A running total is a depth, but the units are {field.units!r}. Give the true ones "
            "with units=...."
        )
    facts = require_time_facts(field)
    if field.rain.attrs.get(PER_STEP_ATTR) == "true":
        warn(
            f"An earlier declare made {field.label} amounts for each step, and they are now "
            "differenced again. Leave running_total and restart out, unless you have added the "
            f"steps up since. If you have, delete the attribute {PER_STEP_ATTR}.",
            RunningTotalWarning,
        )
    every = None if restart is None else Interval.parse(restart, "restart")
    if field.forecast is None:
        _refuse_unread_leads(field)
        # Bounds of a total often run from its restart, so they overlap and tell nothing of a step.
        overlap = (
            facts.bounds is not None and (facts.bounds.start[1:] < facts.bounds.end[:-1]).any()
        )
        facts = replace(facts, bounds=None if overlap else facts.bounds, accumulates=True)
        field.require("time_dim")
        steps, _ = declared_steps(facts, interval, "end")
        accumulation = _by_clock(field, steps, every, restart_hour)
    else:
        leads = forecasts.leads_within_run(field.dataset, field.forecast, field.time)
        leads = np.broadcast_to(leads, facts.stamps.shape)
        steps = _forecast_steps(facts, leads, interval)
        if not leads.all():
            # GRIB has no accumulation for lead time 0, and cfgrib reads that as missing.
            totals = field.rain.variable
            is_absent = field.along_time(leads == 0) & totals.isnull()
            field = field.with_rain(totals.copy(data=totals.where(~is_absent, 0).data))
        accumulation = _by_lead_time(facts.stamps - leads, steps, every, restart_hour)
    if not accumulation.kept.any():
        raise ValueError(
            "No step of this running total has an earlier total to subtract. Give two or more."
        )

    amounts = _amounts(field, steps, accumulation)
    amounts.attrs = metadata.with_cell_method(
        metadata.drop_attrs(field.rain.attrs), field.time, "sum"
    )
    amounts.encoding = metadata.fresh_encoding(field.rain.variable)
    dataset, kept = field.dataset.assign({field.name: amounts}), accumulation.kept
    if not kept.all():
        only_first = kept[1:].all()
        dataset = dataset.isel({field.time: slice(1, None) if only_first else kept})
        steps = replace(steps, start=steps.start[kept], end=steps.end[kept])
    return with_steps(replace(field, dataset=dataset), steps, "end")


def _refuse_unread_leads(field: Field[Any]) -> None:
    """Refuse what may be a forecast under other names, which would be differenced across runs."""
    rain = field.rain
    for dim in rain.dims:
        is_lead = dim in rain.coords and rain[dim].dtype.kind == "m"
        if is_lead and (rain[dim].values != np.timedelta64(0, "s")).any():
            raise ValueError(
                f"{dim!r} looks like a lead time, and nothing says that {field.time!r} is the "
                "start of a forecast run. If it is, give them the attributes "
                "standard_name='forecast_period' and standard_name='forecast_reference_time'. "
                f"Otherwise select one {dim!r}."
            )


def _amounts(field: Field[Any], steps: Steps, accumulation: _Accumulation) -> xr.Variable:
    totals = checked(field.rain.variable.astype(field.dtype), Limits.of(field.known_unit))
    if field.time not in totals.dims:
        return cast(xr.Variable, totals.clip(0))
    time = field.time
    envelope = rising_envelope(
        totals,
        time,
        periods=accumulation.periods,
        longest=accumulation.longest,
        tolerance=Tolerance(None if field.known_unit is None else field.unit.mm),
    )
    periods = xr.Variable([time], accumulation.periods)
    continues = xr.Variable([time], steps.follows) & (periods == periods.shift({time: 1}))
    before = envelope.shift({time: 1}).where(continues)
    before = before.where(~xr.Variable([time], accumulation.from_zero), 0)
    amounts: xr.Variable = (envelope - before).clip(0)
    return amounts.transpose(*totals.dims)


def _by_clock(
    field: Field[Any], steps: Steps, every: Interval | None, restart_hour: float | None
) -> _Accumulation:
    """Group steps by a restart that the local clock sets, or not at all."""
    count = len(steps.start)
    kept = np.arange(count) > 0
    if every is None:
        return _Accumulation(np.zeros(count, int), np.zeros(count, bool), None, kept)
    on_clock = steps.on_clock()
    # How far into its period each step starts, if restarts come at midnight.
    if every.months:
        calendar = on_clock.calendar
        periods = calendar.months(on_clock.start) // every.months
        into_period = on_clock.start - calendar.month_starts(periods * every.months)
    else:
        periods, into_period = np.divmod(on_clock.start, every.seconds)
    cycle = every.seconds or DAY
    phase: Any = round(HOUR * (restart_hour or 0)) % cycle
    # This must not depend on the values, since lazy data has its shape before they are read.
    kept[0] = into_period[0] == phase
    if restart_hour is None:
        sample = Sample(field.rain.variable, field.time)
        find_phase = partial(
            _restart_phase,
            phases=[into_period[window] % cycle for window in sample.windows],
            follows=[steps.follows[window] for window in sample.windows],
            is_whole_record=len(sample.windows) == 1 and not every.months,
        )
        phase = sample.evaluate(find_phase).astype(np.int64)
    longest = int(1.11 * (every.nominal + HOUR) / steps.lengths.min()) + 1
    periods = periods - (phase > into_period).astype(np.int64)
    return _Accumulation(periods, phase == into_period, longest, kept)


def _restart_phase(
    windows: Sequence[Array],
    *,
    phases: Sequence[Array],
    follows: Sequence[Array],
    is_whole_record: bool,
) -> float:
    """Return how far into its period the total falls back, or the earliest if none stands out."""
    # A fall across a gap does not show when the restart came.
    is_joined = np.concatenate([each[1:] for each in follows])
    falls = np.concatenate([rises_and_falls(window)[1] for window in windows]) * is_joined
    later_phases = np.concatenate([each[1:] for each in phases])
    phase, share = likeliest_phase(falls, later_phases)
    if share >= _SHARE_AT_RESTART:
        return phase
    phase = min(int(each.min()) for each in phases)
    is_wet_before = np.concatenate([(window[:-1] > 0).any(axis=1) for window in windows])
    at_restart = is_joined & (later_phases == phase)
    is_carried_on = (is_wet_before & at_restart).any() and not falls[at_restart].any()
    if is_whole_record and is_carried_on and np.ptp(later_phases):
        warn(
            "The running total does not fall back at midnight, and no other hour stands out. "
            "Midnight is assumed. Say when it restarts with restart_hour=..., or leave restart out "
            "if it does not within this record.",
            RunningTotalWarning,
        )
    return phase


def _forecast_steps(facts: TimeFacts, leads: Array, interval: IntervalArgument) -> Steps:
    """Let each step run from the one before in its run, and a run's first from the run's start."""
    if interval is not None:
        return declared_steps(replace(facts, bounds=None), interval, "end")[0]
    runs = facts.stamps - leads
    continues = np.append(False, runs[1:] == runs[:-1])
    lengths = np.where(continues, np.diff(leads, prepend=0), leads)
    # A first step of no length, or longer than the next, as in a selection, is only subtracted.
    following = np.append(np.where(continues[1:], lengths[1:], 0), 0)
    is_base = ~continues & (following > 0) & ((lengths == 0) | (lengths > following))
    lengths = np.where(is_base, following, lengths).clip(1)
    return steps_from_lengths(facts.stamps, lengths, "end", facts.calendar)


def _by_lead_time(
    runs: Array, steps: Steps, every: Interval | None, restart_hour: float | None
) -> _Accumulation:
    """Group steps by their run, and by any restart: counted from the run's start, or that hour."""
    into_run = steps.start - runs
    is_first = np.append(True, runs[1:] != runs[:-1])
    restarts, from_zero = is_first, is_first & (into_run == 0)
    if every is not None:
        clock = into_run
        if restart_hour is not None:
            clock = steps.on_clock().start - round(HOUR * restart_hour)
        from_zero = from_zero | ((into_run >= 0) & (clock % every.nominal == 0))
        restarts = is_first | (np.diff(clock // every.nominal, prepend=0) != 0)
    periods = np.cumsum(restarts)
    longest = None if periods[-1] == 1 else int(np.bincount(periods).max())
    return _Accumulation(periods, from_zero, longest, kept=from_zero | ~is_first)
