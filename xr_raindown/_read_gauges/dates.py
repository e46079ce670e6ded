"""Read each row's date and time of day, as the table's own clock shows them."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from xr_raindown._core.rain.units import DAY, HOUR
from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import TimeStepWarning, warn
from xr_raindown._read_gauges.cells import as_label, distinct
from xr_raindown._read_gauges.date_text import NO_OFFSET, Form, month_number, split_dates
from xr_raindown._read_gauges.frames import clock_text
from xr_raindown._read_gauges.table import Loaded

#: The years that xarray's usual dates, in nanoseconds, can hold.
_FIRST_YEAR, _LAST_YEAR = 1678, 2261
_MONTH_STARTS = np.arange(f"{_FIRST_YEAR}-01", f"{_LAST_YEAR + 1}-02", dtype="M8[M]")
_MONTH_DAYS = _MONTH_STARTS.astype("M8[D]").astype(np.int64)
#: Where the year, the month and the day stand in each order.
_PLACES = {"DMY": (2, 1, 0), "MDY": (2, 0, 1), "YMD": (0, 1, 2)}
_ORDERS = {
    Form.YEAR_LAST: ("DMY", "MDY"),
    Form.SHORT_YEAR: ("DMY", "MDY", "YMD"),
    Form.SHORT_YEAR_NAMED_MONTH: ("DMY", "YMD"),
}
#: How a sheet stores the time 24:00.
_EXCEL_MIDNIGHT = "1900-01-01 00:00:00"


@dataclass(frozen=True)
class Dates:
    """Each row's date and time. They mean nothing where `is_valid` is False."""

    #: Days since 1970.
    days: Array
    #: Seconds into the day, up to a whole one.
    clock: Array
    #: As in `DateFields`.
    offset: Array
    #: Whether the row has what looks like a date, though there may be no such day.
    is_dated: Array
    is_valid: Array

    @property
    def seconds(self) -> Array:
        return np.asarray(self.days * DAY + self.clock)

    def select(self, rows: Array | slice) -> "Dates":
        return Dates(*(values[rows] for values in vars(self).values()))


def read_dates(loaded: Loaded, parts: dict[str, int], order: str | None) -> Dates:
    """Read the columns in `parts`, which is as in `TimeColumns`."""
    columns = {role: loaded.body.columns[column] for role, column in parts.items()}
    if "date" not in columns:
        dates = _from_parts(columns)
    elif columns["date"].dtype.kind == "M":
        dates = _from_datetimes(columns["date"])
    else:
        dates = _from_text(loaded, parts["date"], order)
    if "clock" not in columns or dates.clock[dates.is_valid].any():
        return dates
    clock, offset = _read_clock(columns["clock"], has_minutes="minute" in columns)
    is_valid = dates.is_valid & (clock >= 0)
    for role, seconds in (("minute", 60), ("second", 1)):
        if role in columns:
            count = _whole_numbers(columns[role])
            is_valid &= (count >= 0) & (count < 60)
            # Beside a whole time of day, such a column only repeats it.
            clock = clock + np.where(clock % (60 * seconds) == 0, count * seconds, 0)
    offset = np.where(offset == NO_OFFSET, dates.offset, offset)
    return replace(dates, clock=clock, offset=offset, is_valid=is_valid & (clock <= DAY))


def with_late_midnights(dates: Dates, label: str) -> Dates:
    """Read 00:00 as 24:00 if it always closes its date, as in 22:00, 23:00, 00:00."""
    midnights = np.flatnonzero(dates.clock == 0)
    if not (dates.days[midnights] == dates.days[midnights - 1])[
        dates.clock[midnights - 1] > 0
    ].any():
        return dates
    seconds = dates.seconds
    changes = np.flatnonzero(seconds[1:] != seconds[:-1])
    steps = seconds[changes + 1] - seconds[changes]
    before, at = changes[(is_midnight := dates.clock[changes + 1] == 0)], changes[is_midnight] + 1
    closes = (dates.days[before] == dates.days[at]) & (dates.clock[before] >= 18 * HOUR)
    is_ascending = 2 * np.count_nonzero(steps > 0) > 1.4 * len(steps)
    if not (is_ascending and dates.clock[0] and closes.any() and closes.mean() > 0.9):
        return dates
    warn(
        f"In {label}, 00:00 follows the evening of the same date, and is read as 24:00. If it "
        "starts that date, sort the rows by time.",
        TimeStepWarning,
    )
    return replace(dates, clock=np.where(dates.clock == 0, DAY, dates.clock))


def _days(year: Array, month: Array, day: Array) -> tuple[Array, Array]:
    """Return the days since 1970, and whether there is such a date."""
    is_valid = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12)
    index = np.where(is_valid, (year - _FIRST_YEAR) * 12 + month - 1, 0).astype(np.intp)
    days = _MONTH_DAYS[index] + day - 1
    return days, is_valid & (day >= 1) & (days < _MONTH_DAYS[1:][index])


def _from_parts(columns: dict[str, "pd.Series[Any]"]) -> Dates:
    year = _whole_numbers(columns["year"])
    ones = np.ones_like(year)
    month = _whole_numbers(columns["month"], names_months=True) if "month" in columns else ones
    day = _whole_numbers(columns["day"]) if "day" in columns else ones
    days, is_valid = _days(year, month, day)
    if "day" not in columns and "day_of_year" in columns:
        day = _whole_numbers(columns["day_of_year"])
        days = _days(year, ones, ones)[0] + day - 1
        is_valid &= (day >= 1) & (days <= _days(year, 12 * ones, 31 * ones)[0])
    return Dates(days, 0 * ones, NO_OFFSET * ones, (year >= 0) & (month >= 0), is_valid)


def _from_datetimes(column: "pd.Series[Any]") -> Dates:
    def seconds(index: pd.DatetimeIndex) -> Array:
        return np.asarray((index.to_numpy().astype("M8[ms]").astype(np.int64) + 500) // 1000)

    index = pd.DatetimeIndex(column)
    clock = seconds(index.tz_localize(None))
    offset = np.full(len(index), NO_OFFSET)
    if index.tz is not None:
        offset = clock - seconds(index.tz_convert(None))
    days, clock = np.divmod(clock, DAY)
    is_valid = (days >= _MONTH_DAYS[0]) & (days < _MONTH_DAYS[-1])
    return Dates(days, clock, offset, np.asarray(index.notna()), is_valid)


def _from_text(loaded: Loaded, column: int, order: str | None) -> Dates:
    fields = split_dates(loaded.body.columns[column].to_numpy())
    numbers = fields.numbers
    for form, orders in _ORDERS.items():
        if not (rows := np.flatnonzero(fields.form == form)).size:
            continue
        written = numbers[:, rows]
        chosen = order if order in orders else _settle_order(loaded, column, rows, written, orders)
        numbers[:, rows] = written[list(_PLACES[str(chosen)])]
        if form != Form.YEAR_LAST:
            numbers[0, rows] = _with_century(numbers[0, rows], loaded.table.label)
    days, is_valid = _days(*numbers)
    is_dated = (fields.form != Form.UNREADABLE) & (fields.form != Form.CLOCK)
    is_valid &= is_dated & (fields.clock >= 0)
    return Dates(days, fields.clock, fields.offset, is_dated, is_valid)


def _settle_order(
    loaded: Loaded, column: int, rows: Array, written: Array, orders: tuple[str, ...]
) -> str:
    """Return the one order in which no month is over 12 and no day over 31."""
    misfits = {}
    for order in orders:
        _, month, day = (written[place] for place in _PLACES[order])
        misfits[order] = (month > 12) | (day > 31)
    fitting = [order for order in orders if not misfits[order].any()]
    # One slip of the hand must not decide, so its rival has to fail on two dates.
    for order in orders if len(fitting) == 1 and len(rows) > 100 else ():
        failed = written[:, misfits[order]]
        if failed.shape[1] == 1:
            fitting.append(order)
    if len(fitting) == 1:
        return fitting[0]
    cure = " or ".join(f"date_order={order!r}" for order in fitting or orders)
    if fitting:
        raise ValueError(
            f"{loaded.cite(rows[:1], column)} can be read in more than one order of day, month "
            f"and year, and the other dates do not settle it. Give {cure}."
        )
    rarest = min(misfits.values(), key=np.count_nonzero)
    raise ValueError(
        f"{loaded.cite(rows[rarest], column)} does not have the order of day and month that the "
        f"other dates have. Correct it, or give {cure}."
    )


def _with_century(years: Array, label: str) -> Array:
    """Take the latest such year that is not in the future."""
    now = date.today().year
    full = now - (now - years) % 100
    warn(
        f"The years in {label} have two digits, and are read as {full.min()} to {full.max()}. If "
        "that is wrong, save them with four.",
        TimeStepWarning,
    )
    return np.asarray(full)


def _whole_numbers(column: "pd.Series[Any]", *, names_months: bool = False) -> Array:
    """Return a column of small counts, with -1 for any other cell."""
    index, cells = distinct(column)

    def count(text: str) -> int:
        digits = text.removesuffix(".0").removesuffix(",0")
        if digits.isdecimal() and len(digits) <= 4:
            return int(digits)
        return (month_number(text) if names_months else 0) or -1

    return np.asarray(np.array([count(as_label(cell)) for cell in cells], np.int32)[index])


def _read_clock(column: "pd.Series[Any]", *, has_minutes: bool) -> tuple[Array, Array]:
    """Return the seconds into the day, or -1, and the offsets from UTC."""
    index, cells = distinct(column)
    texts = [clock_text(cell) if isinstance(cell, timedelta) else as_label(cell) for cell in cells]
    texts = ["24:00" if text == _EXCEL_MIDNIGHT else text.removesuffix(".0") for text in texts]
    # In 0, 30, 100, 130 the last two digits are minutes. A stray 99 among hours does not show that.
    if not has_minutes and any(text.isdecimal() and len(text) in (3, 4) for text in texts):
        texts = [text.zfill(4) if text.isdecimal() else text for text in texts]
    # 1.25 and 0.50 may be decimal hours, or fractions of a day.
    is_decimal = any(text.partition(".")[2][:2] > "59" for text in texts if ":" not in text)
    fields = split_dates(np.array(["" if is_decimal and "." in t else t for t in texts], object))
    return np.where(fields.form == Form.CLOCK, fields.clock, -1)[index], fields.offset[index]
