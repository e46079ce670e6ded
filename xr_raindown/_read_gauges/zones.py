"""Turn the times on a table's clock into UTC."""

import re
from collections.abc import Callable, Iterable
from datetime import tzinfo

import numpy as np
import pandas as pd

from xr_raindown._core.rain.units import DAY
from xr_raindown._core.time.calendars import Calendar
from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import TimeStepWarning, warn
from xr_raindown._read_gauges.date_text import NAMED_ZONE, NO_OFFSET
from xr_raindown._read_gauges.messages import others
from xr_raindown._read_gauges.options import offset_seconds

_IN_NAME = re.compile(r"(?i)(?<![a-z])(?:utc|gmt)(?![a-z])(\s*[+-]\s*[\d:]+)?")
_GIVE_ZONE = "Give the clock's zone, as in timezone='Europe/Berlin' or timezone='UTC+1'."


def offset_in_names(names: Iterable[str]) -> int | None:
    """Return the offset in the name of a column of time, such as "Hora (UTC)"."""
    match = next(filter(None, map(_IN_NAME.search, names)), None)
    return None if match is None else offset_seconds(match[0]) if match[1] else 0


def is_near_change(clock: Array, zone: tzinfo) -> Array:
    """Whether the zone's clocks change within a day of each of these times."""
    calendar = Calendar(np.datetime64(0, "s"), zone)
    return np.asarray(
        calendar.from_clock(clock + DAY) - calendar.from_clock(clock - DAY) != 2 * DAY
    )


def utc_offsets(
    clock: Array,
    stated: Array,
    zone: tzinfo | None,
    *,
    stations: Array | None,
    place: Callable[[int], str],
) -> Array | None:
    """Return each row's seconds east of UTC, or None if nothing tells them.

    An offset that is `stated` beats the `zone`. A time that the clock skipped has `NO_OFFSET`.
    """
    lacks = stated >= NO_OFFSET
    if not lacks.any():
        return stated
    if zone is None:
        if (stated == NO_OFFSET).all():
            return None
        row = int(lacks.argmax())
        why = "by letters, which are not unique" if stated[row] == NAMED_ZONE else "unlike others"
        verb = "names its" if stated[row] == NAMED_ZONE else "has no"
        raise ValueError(f"{place(row)}: the time {verb} zone, {why}. {_GIVE_ZONE}")

    index = pd.DatetimeIndex(clock.astype("M8[s]"))

    def localized(times: pd.DatetimeIndex, is_summer: Array | str) -> Array:
        local = times.tz_localize(zone, ambiguous=is_summer, nonexistent="NaT")  # type: ignore[arg-type]
        east = (times - local.tz_convert(None)).total_seconds().to_numpy()
        return np.asarray(np.nan_to_num(east, nan=NO_OFFSET).astype(np.int64))

    offsets = np.where(lacks, localized(index, "NaT"), stated)
    if (rows := np.flatnonzero(offsets == NO_OFFSET)).size:
        one, other = (localized(index[rows], np.full(len(rows), flag)) for flag in (True, False))
        earlier, later = np.maximum(one, other), np.minimum(one, other)
        keys = pd.DataFrame({"clock": clock[rows], "at": 0 if stations is None else stations[rows]})
        is_newest_first = np.count_nonzero(np.diff(clock) < 0) > np.count_nonzero(
            np.diff(clock) > 0
        )
        is_second = keys.duplicated(keep="last" if is_newest_first else "first").to_numpy()
        offsets[rows] = np.where(is_second, later, earlier)
        is_lone = ~keys.duplicated(keep=False).to_numpy() & (earlier != later)
        if is_lone.any() and np.ptp(clock % DAY):
            warn(
                f"{place(int(rows[is_lone][0]))}{others(int(is_lone.sum()))}: the clock showed "
                "this time twice as daylight saving ended, and the table has it once. It is read "
                "as the first.",
                TimeStepWarning,
            )
    return offsets
