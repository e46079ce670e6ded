"""Run the fit on the user's rain, and warn of a record that is too short for it."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.models.storage import flag_attributes
from xr_raindown._core.parallel.per_cell import per_cell
from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.units import HOUR
from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import ShortRecordWarning, warn
from xr_raindown._idf.options import (
    FLAGS,
    MAX_EXTRAPOLATION,
    MIN_COVERAGE,
    MIN_YEARS,
    STORMS_KEPT,
    Settings,
)
from xr_raindown._idf.record import read_record

_SUMMARY_DIMS = ["__year__", "duration", "__column__"]


def find_levels(field: Field[Any], settings: Settings) -> dict[Hashable, xr.Variable]:
    """Return the levels, and then the variables that go with them, by their names."""
    from xr_raindown._idf.blocks import Plan, summarise_years
    from xr_raindown._idf.fit import fit_places

    record = read_record(field.steps, settings)
    plan = Plan(
        record=record,
        to_mm=field.unit.mm_in(record.step_seconds),
        limits=field.limits,
        storms_kept=STORMS_KEPT[settings.method],
    )
    rain = field.rain.variable.transpose(..., field.time_dim)
    summaries = xr.Variable([*rain.dims[:-1], *_SUMMARY_DIMS], summarise_years(rain.data, plan))
    # Lazy rain shows its gaps only when it is computed, and until then the stamps must do.
    has_warned = field.lazy and _warn_if_short(np.array([record.n_usable_years]), settings)
    warns_later = field.lazy and not has_warned

    # Each task carries what `fit` refers to, so that must not be the whole record.
    widths = record.widths

    def fit(block: Array, levels: Array, flags: Array, years: Array) -> None:
        levels[:], flags[:], years[:] = fit_places(block, settings, widths)
        if warns_later and (years >= MIN_YEARS[settings.method]).any():
            _warn_if_short(years, settings)

    sizes = {"duration": len(settings.durations), "return_period": len(settings.return_periods)}
    levels, flags, years = per_cell(
        fit, [(summaries, _SUMMARY_DIMS)], [sizes | {"__limit__": 3}, {}, {}], cost=100_000
    )
    if not field.lazy:
        _warn_if_short(years.values, settings)
    results = _label_levels(levels.transpose(*sizes, ...), settings)
    results["flag"] = xr.Variable(
        flags.dims, flags.data.astype(np.int8), flag_attributes(FLAGS, "why a level is missing")
    )
    about_years = {"long_name": "number of years that the fit used", "units": "1"}
    results["years_used"] = xr.Variable(years.dims, years.data.astype(np.int32), about_years)
    return results


def _label_levels(levels: xr.Variable, settings: Settings) -> dict[Hashable, xr.Variable]:
    def labelled(values: xr.Variable, title: str, units: str = "mm") -> xr.Variable:
        return xr.Variable(values.dims, values.data, {"long_name": title, "units": units})

    title = f"return level of the sliding total, by {settings.method}"
    results: dict[Hashable, xr.Variable] = {"return_level": labelled(levels[..., 0], title)}
    if settings.confidence is not None:
        for index, side in enumerate(("lower", "upper"), 1):
            about = f"{side} {settings.confidence:.1%} limit of the {title}"
            results[f"return_level_{side}"] = labelled(levels[..., index], about)
    rates = levels[..., 0] / xr.Variable(["duration"], settings.durations / HOUR)
    return results | {"intensity": labelled(rates, "mean intensity of the return level", "mm h-1")}


def _warn_if_short(years: Array, settings: Settings) -> bool:
    """Warn if no place has enough `years`, or if any has few for the longest return period."""
    needed, longest = MIN_YEARS[settings.method], settings.return_periods.max()
    enough = years[years >= needed]
    if not enough.size:
        warn(
            f"method={settings.method!r} needs {needed} years with {MIN_COVERAGE:.0%} of their "
            f"steps, and the record has {years.max():.0f}. So the levels are NaN. If it covers a "
            "season, give months=, such as [12, 1, 2]. If its years do not start in January, "
            "give year_start=.",
            ShortRecordWarning,
        )
    elif longest > MAX_EXTRAPOLATION * enough.min():
        warn(
            f"A return period of {longest:g} years is over {MAX_EXTRAPOLATION} times the record's "
            "length, so its level rests on the assumed tail. Check years_used, ask for "
            "confidence=0.9, and compare with a longer record nearby.",
            ShortRecordWarning,
        )
    else:
        return False
    return True
