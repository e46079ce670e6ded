"""Split dates and times of day, written as text, into their numbers.

Cells are grouped by their shape, which is the text with a 0 for every digit. One regular
expression on the shape tells where each field stands in all cells of the group. So every format
is read at the speed of NumPy, including what `pandas.to_datetime` refuses, such as 24:00.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np
import pandas as pd

from xr_raindown._core.rain.units import DAY, HOUR
from xr_raindown._core.types import Array
from xr_raindown._read_gauges.vocabulary import folded

#: In place of an offset from UTC: the cell has none, or names its zone by letters such as CST.
NO_OFFSET, NAMED_ZONE = 10**6, 10**6 + 1
#: Bytes for each cell, and cells at a time. A block then stays in the cache.
CELL_WIDTH, _BLOCK = 48, 32_768


class Form(IntEnum):
    """What the three numbers of a date are known to be."""

    UNREADABLE = 0
    #: Year, month and day.
    SETTLED = 1
    #: Day and month in either order, then the year.
    YEAR_LAST = 2
    #: The year has two digits, so it may stand first or last.
    SHORT_YEAR = 3
    #: As before, and the month in the middle was given by name.
    SHORT_YEAR_NAMED_MONTH = 4
    #: There is only a time of day.
    CLOCK = 5


_MONTHS = (
    "january januar janvier enero janeiro gennaio januari",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz mars marzo marco maart mrt mrz",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
_CLOCK = (
    r"(?P<hour>00?)(?:[:h.]?(?P<minute>00)(?:[:.]?(?P<second>00)(?:[.,](?P<tenth>0)0*)?)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?|h|uhr)?"
    r" ?(?:(?P<utc>z|utc|gmt)|(?P<zone>[a-z]{2,3}[tz]))?"
    r"(?: ?(?P<sign>[+-])(?P<east>00?)(?::?(?P<east_minutes>00))?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_THEN_CLOCK = rf"(?:(?:t|,? +|_){_CLOCK})?"
_MARK, _NAME = r"(?:[-/.] ?| )", r"(?P<name>[a-z]{3,})\.?"
_PATTERNS = [
    (form, re.compile(_WEEKDAY + date + rest))
    for form, date, rest in (
        (Form.SETTLED, rf"(?P<a>0000){_MARK}(?P<b>00?){_MARK}(?P<c>00?)\.?", _THEN_CLOCK),
        (Form.SETTLED, r"(?P<a>0000)(?P<b>00)(?P<c>00)", rf"(?:[t _]?(?=00){_CLOCK})?(?:\.0)?"),
        (Form.YEAR_LAST, rf"(?P<a>00?){_MARK}(?P<b>00?){_MARK}(?P<c>0000)", _THEN_CLOCK),
        (Form.SHORT_YEAR, r"(?P<a>00?)[-/.](?P<b>00?)[-/.](?P<c>00)", _THEN_CLOCK),
        (Form.SETTLED, rf"(?P<c>00?){_MARK}?{_NAME}{_MARK}?(?P<a>0000)", _THEN_CLOCK),
        (Form.SETTLED, rf"{_NAME}{_MARK}(?P<c>00?),?{_MARK}(?P<a>0000)", _THEN_CLOCK),
        (Form.SETTLED, rf"(?P<a>0000){_MARK}{_NAME}{_MARK}(?P<c>00?)", _THEN_CLOCK),
        (Form.SHORT_YEAR_NAMED_MONTH, rf"(?P<a>00?){_MARK}{_NAME}{_MARK}(?P<c>00)", _THEN_CLOCK),
        (Form.SETTLED, r"(?P<a>0000)[-/](?P<b>00?)", ""),
        (Form.SETTLED, r"(?P<b>00?)[-/](?P<a>0000)", ""),
        (Form.SETTLED, rf"{_NAME}{_MARK}(?P<a>0000)", ""),
        (Form.CLOCK, "", _CLOCK),
    )
]


@dataclass(frozen=True)
class DateFields:
    """The numbers in each cell."""

    form: Array
    #: (3, cell): the date's numbers, as `form` describes them.
    numbers: Array
    #: Seconds into the day: up to a whole day for 24:00, and -1 if there is no such time.
    clock: Array
    #: Seconds east of Greenwich, `NO_OFFSET` or `NAMED_ZONE`.
    offset: Array


def month_number(name: str) -> int:
    """Return the month that a name or its first letters stand for, or 0."""
    start = folded(name).rstrip(".")
    months = [n for n, names in enumerate(_MONTHS, 1) if f" {start}" in f" {names}"]
    return months[0] if len(months) == 1 and len(start) >= 3 else 0


def form_of(text: str) -> Form:
    """Return the form of one cell."""
    found = _match(re.sub(r"\d", "0", _as_ascii(text)))
    return Form.UNREADABLE if found is None else found[0]


def is_date(text: str) -> bool:
    """Whether a cell looks like a date. A run of digits must start with a likely year and month."""
    text = text.strip()
    if re.fullmatch(r"[\d.]+", text) and text.count(".") < 2:
        return bool(re.fullmatch(r"(1[7-9]|2[01])\d\d(0[1-9]|1[0-2])(\d\d){1,4}(\.0)?", text))
    return form_of(text) not in (Form.UNREADABLE, Form.CLOCK)


def split_dates(cells: Array) -> DateFields:
    """Split cells of any type, by the text that they print as."""
    size = len(cells)
    fields = DateFields(
        form=np.zeros(size, np.int8),
        numbers=np.ones((3, size), np.int16),
        clock=np.zeros(size, np.int32),
        offset=np.full(size, NO_OFFSET, np.int32),
    )
    for start in range(0, size, _BLOCK):
        letters = _as_bytes(cells[start : start + _BLOCK])
        for shape, rows in _by_shape(letters):
            if len(shape) == CELL_WIDTH or (found := _match(shape)) is None:
                continue
            if rows is None:
                _fill(fields, slice(start, start + len(letters)), letters, found)
            else:
                _fill(fields, start + rows, letters[rows], found)
    return fields


def _as_ascii(cell: object) -> str:
    text = re.sub("[年月년월]", "-", folded(cell))
    return re.sub(" *[日일] *", " ", text).encode("ascii", "replace").decode()


def _as_bytes(cells: Array) -> Array:
    """Return (cell, letter) bytes."""
    try:
        text = cells.astype(f"S{CELL_WIDTH}")
    except UnicodeEncodeError:
        text = np.array([str(cell).encode() for cell in cells], f"S{CELL_WIDTH}")
    letters = text.view(np.uint8).reshape(-1, CELL_WIDTH)
    if letters.max() > 127:
        # A cell that fills its width may have been cut short, and stays unreadable.
        rows = np.flatnonzero((letters.max(axis=1) > 127) & (letters[:, -1] == 0))
        text[rows] = [_as_ascii(cell.decode(errors="replace")) for cell in text[rows].tolist()]
    return letters


def _by_shape(letters: Array) -> Iterator[tuple[str, Array | None]]:
    """Yield each shape with its rows, or with None if all rows have it."""
    digits = letters - np.uint8(ord("0"))
    shapes = letters - digits * (digits < 10)
    packed = shapes.view(np.uint64)
    groups: list[Array | None] = [None]
    if not (packed[1:] == packed[:-1]).all():
        group = np.zeros(len(letters), np.int64)
        for part in packed.T:
            if part.any():
                group = pd.factorize(group * len(letters) + pd.factorize(part)[0])[0]
        groups = list(np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum()[:-1]))
    for rows in groups:
        shape = shapes[0 if rows is None else rows[0]]
        yield shape.tobytes().rstrip(b"\0").decode("latin-1").lower(), rows


@lru_cache(maxsize=1024)
def _match(shape: str) -> tuple[Form, re.Match[str]] | None:
    start, end = len(shape) - len(shape.lstrip()), len(shape.rstrip())
    for form, pattern in _PATTERNS:
        match = pattern.fullmatch(shape, start, end)
        if match and ("name" not in pattern.groupindex or month_number(match["name"])):
            return form, match
    return None


def _fill(
    fields: DateFields, rows: slice | Array, letters: Array, found: tuple[Form, re.Match[str]]
) -> None:
    """Read cells of one shape into these `rows` of `fields`."""
    form, match = found
    groups = match.groupdict()

    def number(group: str, default: int = 0) -> Array:
        if not groups.get(group):
            return np.array(default, np.int32)
        value = np.array(0, np.int32)
        for place in range(*match.span(group)):
            value = value * 10 + letters[:, place] - ord("0")
        return value

    fields.form[rows] = form
    fields.numbers[0, rows] = number("a")
    fields.numbers[1, rows] = number("b", month_number(groups.get("name") or ""))
    fields.numbers[2, rows] = number("c", 1)
    if not groups.get("hour"):
        return
    hour, minute, second = number("hour"), number("minute"), number("second")
    is_valid = (minute < 60) & (second < 60)
    if groups["half"]:
        is_valid = is_valid & (hour <= 12)
        hour = hour % 12 + (12 if groups["half"] == "p" else 0)
    # Spreadsheets hold times as fractions of a day, and may write 01:00 as 00:59:59.997.
    clock = hour * HOUR + minute * 60 + second + (number("tenth") >= 5)
    fields.clock[rows] = np.where(is_valid & (clock <= DAY), clock, -1)
    if groups["sign"]:
        east = number("east") * HOUR + number("east_minutes") * 60
        fields.offset[rows] = east if groups["sign"] == "+" else -east
    elif groups["utc"] or groups["zone"]:
        fields.offset[rows] = 0 if groups["utc"] else NAMED_ZONE
