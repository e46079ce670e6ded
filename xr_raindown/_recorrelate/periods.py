"""Check that the rain's period and time step suit the correction that was asked for."""

from typing import Any

import numpy as np

from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.units import DAY
from xr_raindown._core.time.intervals import Interval
from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import ModelScaleWarning, SubdailyWarning, warn
from xr_raindown._recorrelate.options import MIN_DAYS
from xr_raindown._recorrelate.windows import Window, moving_windows

#: Rain that reaches further than this outside the control period may be of another climate.
_MAX_YEARS_OUTSIDE = 20
#: A window needs this many steps, which puts two of them above its 99th percentile.
_MIN_WINDOW_STEPS = 200


def first_and_last_year(field: Field[Any]) -> tuple[int, int] | None:
    """Return the years of the rain's first and last stamps, if it has dates."""
    if field.dates is None:
        return None
    calendar = field.calendar
    first, last = 1970 + calendar.months(calendar.seconds(field.dates[[0, -1]])) // 12
    return int(first), int(last)


def warn_if_outside_fit(field: Field[Any], fitted: tuple[int, int] | None) -> None:
    """Ask the user to choose `preserve_change` for rain far from the `fitted` years."""
    years = first_and_last_year(field)
    if years is None or fitted is None:
        return
    if max(fitted[0] - years[0], years[1] - fitted[1]) > _MAX_YEARS_OUTSIDE:
        warn(
            f"The rain is of {years[0]} to {years[1]}, and the model was fitted on {fitted[0]} to "
            f"{fitted[1]}. The correction will alter the climate's change between them. Pass "
            "preserve_change=True to keep the raw model's change, or preserve_change=False to "
            "apply the fitted maps as they are.",
            ModelScaleWarning,
        )


def warn_if_subdaily(field: Field[Any], fitted_seconds: float | None) -> None:
    """Warn of steps under a day. Rain whose steps are unknown has those of the fit."""
    seconds = field.interval_seconds or fitted_seconds
    if seconds is not None and seconds < DAY:
        warn(
            f"Steps of {Interval(round(seconds))} are corrected one by one. That is right only for "
            "single steps, or if the input's storms last as long as real ones. A model's last "
            "longer, so its peaks over several hours can come out nearly twice too high. Sum to "
            "days with coarsen_mass(time='1D'), correct those, and then disaggregate.",
            SubdailyWarning,
        )


def plan_windows(field: Field[Any], group_indices: Array, group_names: list[str]) -> list[Window]:
    """Return the windows of `preserve_change`, and refuse one that has no distribution."""
    if field.dates is None or field.run_dim is not None:
        field.require("time")
    assert field.dates is not None
    calendar = field.calendar
    seconds = calendar.seconds(field.dates)
    year_seconds = np.ptp(calendar.without_zone.month_starts(np.array([0, 48]))) / 4
    years = seconds / year_seconds
    windows = moving_windows(years, (field.interval_seconds or DAY) / year_seconds)

    for window in windows:
        first, last = window.sample.start, window.sample.stop - 1
        period = f"{calendar.text(seconds[first])[:10]} to {calendar.text(seconds[last])[:10]}"
        counts = np.bincount(group_indices[window.sample], minlength=len(group_names))
        if counts.sum() < _MIN_WINDOW_STEPS or years[last] - years[first] < 1.01:
            raise ValueError(
                f"The period {period}, with {counts.sum()} steps, is too short to have a "
                f"distribution: preserve_change=True needs more than a year and at least "
                f"{_MIN_WINDOW_STEPS} steps, and 20 years or more are best. Correct the whole run "
                "and select from the result, or pass preserve_change=False."
            )
        for group in np.unique(group_indices[window.served]):
            if counts[group] < MIN_DAYS:
                raise ValueError(
                    f"Group {group_names[group]!r} has {counts[group]} steps in the period "
                    f"{period}, which is too short to have a distribution: preserve_change=True "
                    f"needs {MIN_DAYS}. Give a longer period, leave those steps out, or merge "
                    "groups and fit again."
                )
    return windows
