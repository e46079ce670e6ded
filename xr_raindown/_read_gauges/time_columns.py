"""Choose the columns that date the rows."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from xr_raindown._read_gauges.date_text import Form, form_of, is_date, month_number
from xr_raindown._read_gauges.messages import listed, quoted
from xr_raindown._read_gauges.table import Head, Table
from xr_raindown._read_gauges.unit_labels import unit_of_name
from xr_raindown._read_gauges.vocabulary import END_WORDS, START_WORDS, time_role, words

_DATE_PARTS = ("year", "month", "day", "day_of_year")
_CLOCK_PARTS = ("clock", "minute", "second")
_IN_ORDER = ("year", "month", "day", "clock", "minute", "second")


@dataclass(frozen=True)
class TimeColumns:
    """The columns that give each row's time stamp."""

    #: The column for "date", or for each part of it, and for the parts of the time of day.
    parts: dict[str, int]
    #: Every column that is about time, whether or not it is used.
    every: frozenset[int]
    #: The column of the steps' ends, if `parts` gives their starts.
    end: int | None = None
    #: The part of a step that the names say a stamp marks.
    stamp: str | None = None


def choose_time(table: Table, given: Sequence[str]) -> TimeColumns:
    """Return the columns that the user named, or else those that names and cells point to."""
    head = table.head
    found = _roles(head, range(len(head.names)))
    every = frozenset(column for columns in found.values() for column in columns)
    if given:
        chosen = [table.column(name, "time") for name in given]
        found, every = _given_roles(head, chosen), every | set(chosen)
    dates, end = found.get("date", []), None
    if len(dates) == 2 and {_marks(head.names[n]) for n in dates} == {"start", "end"}:
        start, end = sorted(dates, key=lambda n: _marks(head.names[n]) == "end")
        dates = [start]
    elif len(timed := [n for n in dates if _has_clock(head, n)]) == 1:
        dates = timed
    found["date"] = dates

    roles = ["date"] if dates else list(_DATE_PARTS)
    if not (dates and _has_clock(head, dates[0])):
        roles += _CLOCK_PARTS if "clock" in found else ()
    for role in roles:
        if len(found.get(role, ())) > 1:
            names = [head.names[n] for n in found[role]]
            raise ValueError(
                f"In {table.label}, any of {listed(names)} could date the rows. Name the column, "
                f"or the list of them, as in time={names[0]!r}."
            )
    parts = {role: found[role][0] for role in roles if found.get(role)}
    lacks_month = "day" in parts and "month" not in parts
    if not dates and ("year" not in parts or lacks_month):
        raise ValueError(_why_undated(table, given))
    marks = {_marks(head.names[n]) for n in parts.values()} - {None}
    return TimeColumns(parts, every, end, marks.pop() if len(marks) == 1 else None)


def _roles(head: Head, columns: Sequence[int]) -> dict[str, list[int]]:
    """Group columns by their part in a stamp. The cells decide what "Time" or "Day" holds."""
    found: dict[str, list[int]] = {}
    unnamed: list[int] = []
    for column in columns:
        role, cells = time_role(head.names[column]), head.cells(column)
        if role not in ("month", "minute") and unit_of_name(head.names[column]):
            continue
        if _mostly(cells[:20], is_date):
            # A station's number may look like 20200101.
            if role or not cells[0].isdigit():
                (found.setdefault("date", []) if role else unnamed).append(column)
        elif role in ("date", "clock", "hour") or (role is None and not head.names[column]):
            is_clock = _mostly(cells, lambda cell: form_of(cell) == Form.CLOCK and ":" in cell)
            if is_clock or (role in ("clock", "hour") and cells):
                found.setdefault("clock", []).append(column)
        elif role and _mostly(cells, lambda cell: cell[0].isdigit() or month_number(cell) > 0):
            found.setdefault(role, []).append(column)
    _place_mm(head, columns, found)
    if unnamed and not found.keys() & {"date", "year"}:
        found["date"] = unnamed
    return found


def _place_mm(head: Head, columns: Sequence[int], found: dict[str, list[int]]) -> None:
    """Read MM as the month after YYYY and as the minute after HH, unless it is the last column."""
    for column in columns:
        if column and words(head.names[column]) == ("mm",) and any(head.names[column + 1 :]):
            if column - 1 in found.get("year", ()) and "month" not in found:
                found["month"] = [column]
            elif words(head.names[column - 1]) == ("hh",):
                found.setdefault("minute", []).append(column)


def _given_roles(head: Head, chosen: list[int]) -> dict[str, list[int]]:
    """Use the names if all are known, and else the order: from the year down to the second."""
    found = _roles(head, chosen)
    if sum(map(len, found.values())) == len(chosen) and found.keys() & {"date", "year"}:
        return found
    is_dated = len(chosen) == 1 or _mostly(head.cells(chosen[0]), is_date)
    order = ("date", *_CLOCK_PARTS) if is_dated else _IN_ORDER
    if len(chosen) > len(order):
        raise ValueError(f"time names {len(chosen)} columns. Give those of {', '.join(order)}.")
    return {role: [column] for role, column in zip(order, chosen, strict=False)}


def _why_undated(table: Table, given: Sequence[str]) -> str:
    head = table.head
    for column, name in enumerate(head.names):
        if time_role(name) in ("date", "clock") and (cells := head.cells(column)):
            why = "is no date that can be read"
            if re.fullmatch(r"\d{5,}([.,]\d+)?", cells[0]):
                why = "is a count, as of days in a spreadsheet, from an origin that is not stated"
            return (
                f"In {table.label}, {quoted(cells[0])} in column {quoted(name)} {why}. Save the "
                "dates as in 2020-01-31 18:00, or name other columns with time=...."
            )
    return (
        f"Found no dates in {listed(given or head.names)} of {table.label}. Name their column, or "
        "list those of the year, month, day and hour, with time=...."
    )


def _marks(name: str) -> str | None:
    found = set(words(name, brackets=True))
    is_start, is_end = bool(found & START_WORDS), bool(found & END_WORDS)
    return None if is_start == is_end else "start" if is_start else "end"


def _has_clock(head: Head, column: int) -> bool:
    """Whether the first dates have times of day other than midnight."""
    times = r"[ T](?!0?0:00(:00)?\b)\d\d?:\d\d|^\d{8}(?!0+$)\d\d"
    return any(re.search(times, cell) for cell in head.cells(column))


def _mostly(cells: Sequence[str], test: Callable[[str], bool]) -> bool:
    """Whether half of the cells pass, not counting footnotes and labels with no digit."""
    passed = [test(cell) for cell in cells]
    failed = sum(
        not ok and bool(re.match(r"\d", cell)) for ok, cell in zip(passed, cells, strict=True)
    )
    return any(passed) and sum(passed) >= failed
