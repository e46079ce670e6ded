"""The arguments of `read_gauges`, checked, as one record."""

import codecs
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from xr_raindown._core.arguments import check_choice
from xr_raindown._core.rain.units import Unit, parse_rain_unit
from xr_raindown._core.time.intervals import Interval
from xr_raindown._core.time.stamps import STAMPS
from xr_raindown._read_gauges.cells import Codes

DATE_ORDERS = ("DMY", "MDY", "YMD")
_OFFSET = re.compile(r"(?i)(?:utc|gmt)?\s*([+-])\s*([01]?\d)(?::?([0-5]\d))?")


@dataclass(frozen=True, kw_only=True)
class Options:
    """What the user says of the tables. None, or an empty tuple, leaves it to them."""

    variable: tuple[str, ...]
    time: tuple[str, ...]
    station_column: str | None
    unit: Unit | None
    interval: Interval | None
    #: Whether each step reaches to the next stamp.
    steps_vary: bool
    stamp: str | None
    zone: tzinfo | None
    date_order: str | None
    codes: Codes
    absent_is_dry: bool
    running_total: bool | None
    restart: str | None
    decimal: str | None
    encoding: str | None
    sheets: tuple[str, ...]

    @classmethod
    def checked(cls, given: dict[str, Any]) -> "Options":
        """Check the keywords of `read_gauges`, before any file is opened."""
        choices = {"stamp": STAMPS, "date_order": DATE_ORDERS, "decimal": (".", ",")}
        for name, allowed in choices.items():
            if given[name] is not None:
                check_choice(name, given[name], allowed)
        absent_is_dry = check_choice("absent", given["absent"], ("missing", "dry")) == "dry"
        interval, running_total = given["interval"], given["running_total"]
        steps_vary = isinstance(interval, str) and interval == "varying"
        if given["restart"] is not None and running_total is None:
            running_total = True
        if given["restart"] is not None and not running_total:
            raise ValueError("restart describes a running total. Leave running_total out.")
        if running_total and given["stamp"] not in (None, "end"):
            raise ValueError("A running total is stamped at the end of its step. Leave stamp out.")
        if absent_is_dry and (running_total or steps_vary):
            raise ValueError(
                "absent='dry' is for amounts in steps of one length, so it goes with neither a "
                "running total nor interval='varying'. Leave one of them out."
            )
        return cls(
            variable=_names(given["variable"]),
            time=_names(given["time"]),
            station_column=next(iter(_names(given["station_column"])), None),
            unit=_unit(given["units"]),
            interval=None if interval is None or steps_vary else Interval.parse(interval),
            steps_vary=steps_vary,
            stamp=given["stamp"],
            zone=_zone(given["timezone"]),
            date_order=given["date_order"],
            codes=Codes.of(missing=_several(given["missing"]), dry=_several(given["dry"])),
            absent_is_dry=absent_is_dry,
            running_total=running_total,
            restart=given["restart"],
            decimal=given["decimal"],
            encoding=_encoding(given["encoding"]),
            sheets=_names(given["sheet"]),
        )


def offset_seconds(text: str) -> int | None:
    """Return the seconds east of Greenwich in "+01:00" or "UTC-3", or None for other text."""
    match = _OFFSET.fullmatch(text.strip())
    if match is None:
        return None
    return (3600 * int(match[2]) + 60 * int(match[3] or 0)) * (-1 if match[1] == "-" else 1)


def _several(value: Any) -> list[Any] | None:
    if value is None:
        return None
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _names(value: object) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(str, _several(value) or ())))


def _unit(units: object) -> Unit | None:
    if units is None:
        return None
    unit = parse_rain_unit(str(units))
    if unit is None or not unit.mm > 0:
        raise ValueError(
            f"units={units!r} is no depth or rate of water. Use one such as 'mm', '0.1 mm', 'in' "
            "or 'mm/h'."
        )
    return unit


def _zone(name: object) -> tzinfo | None:
    if name is None or isinstance(name, tzinfo):
        return name
    if str(name).upper() in ("UTC", "GMT", "Z"):
        return UTC
    if (seconds := offset_seconds(str(name))) is not None:
        return timezone(timedelta(seconds=seconds))
    try:
        return ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"timezone={name!r} is not known. Use a name such as 'Europe/Berlin', or for a clock "
            "with no daylight saving an offset such as 'UTC+1'."
        ) from None


def _encoding(name: str | None) -> str | None:
    try:
        if name is not None:
            "".encode(codecs.lookup(name).name)
    except (LookupError, TypeError):
        raise ValueError(
            f"encoding={name!r} is not known. Use one such as 'cp1250', 'gbk' or 'shift_jis'."
        ) from None
    return name
