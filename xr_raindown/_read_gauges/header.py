"""Find the header among the first rows of a file or a sheet."""

import re
from collections.abc import Callable, Sequence
from itertools import islice, zip_longest

from xr_raindown._read_gauges.cells import is_number
from xr_raindown._read_gauges.date_text import is_date
from xr_raindown._read_gauges.table import Head
from xr_raindown._read_gauges.unit_labels import unit_of_cell, unit_of_name
from xr_raindown._read_gauges.vocabulary import folded, is_comment, position_role, time_role

Rows = Sequence[list[str]]
#: A way to find the header. Each is tried with every separator before the next is.
Finder = Callable[[Rows], Head | None]
#: Rows of units and the like that may stand between the names and the data.
_MOST_SUBHEADS = 4
_SAMPLE_ROWS = 200
_RULE = re.compile(r"[-=:+_ ]*")


def rain_finders(time: Sequence[str]) -> list[Finder]:
    """Return the ways to find the header of rain, given the names of any columns of time."""
    given = {folded(name) for name in time}

    def by_name(rows: Rows) -> Head | None:
        return _by_names(rows, lambda name: folded(name) in given or bool(time_role(name)))

    return [by_name, _above_dates]


def find_station_header(rows: Rows) -> Head | None:
    """Return the head of a table of stations: the first row that names two coordinates."""
    for number, row in enumerate(rows):
        roles = {position_role(cell) for cell in row}
        if roles >= {"lat", "lon"} or roles >= {"x", "y"}:
            return _head(rows, number)
    return None


def _by_names(rows: Rows, is_time: Callable[[str], bool]) -> Head | None:
    """Take the last row that names a column of time, before such a column has digits."""
    header, waited = None, 0
    columns: list[int] = []
    for number, row in enumerate(rows):
        if _is_empty(row):
            continue
        starts_data = any(re.search(r"\d", row[n]) for n in columns if n < len(row))
        named = [n for n, cell in enumerate(row) if len(cell) < 60 and is_time(cell)]
        is_units = header is not None and any(map(_is_unit, row)) and not named[1:]
        if named and len(row) > 1 and not is_units and not any(map(is_date, row)):
            header, columns, waited = number, named, 0
        elif header is not None and starts_data and len(row) > 1 and not _is_comment(row):
            return _head(rows, header)
        elif (waited := waited + 1) > _MOST_SUBHEADS and header is not None:
            if any(map(is_number, row)):
                return _head(rows, header)
            header, columns = None, []
    is_bare = header is not None and all(map(_is_empty, rows[header + 1 :]))
    return _head(rows, header) if header is not None and is_bare else None


def _above_dates(rows: Rows) -> Head | None:
    """Take the row of names above the first two rows that have a date in the same column."""
    filled = [n for n, row in enumerate(rows) if not _is_empty(row)]
    for place, number in enumerate(filled):
        row, following = rows[number], rows[filled[min(place + 1, len(filled) - 1)]]
        pairs = zip(row, following, strict=False)
        if len(row) < 2 or not any(is_date(one) and is_date(two) for one, two in pairs):
            continue
        above = [n for n in filled[:place][-2:] if len(rows[n]) > 1]
        if len(above) == 2 and _holds_only_units(rows[above[1]]):
            above.pop()
        if above and not any(map(is_date, rows[above[-1]])):
            return _head(rows, above[-1])
        if any(map(is_number, row)):
            return None
    return None


def _head(rows: Rows, header: int) -> Head:
    names, start = list(rows[header]), header + 1
    names[0] = names[0].lstrip("# ")
    for row in islice(rows, start, start + _MOST_SUBHEADS):
        if any(is_number(cell) or is_date(cell) for cell in row) or not _is_subhead(row, names):
            break
        if not _is_empty(row) and not _is_comment(row):
            names = _with_subhead(names, row)
        start += 1
    filled = (row for row in rows[start:] if not _is_empty(row) and not _is_comment(row))
    sample = [(row + [""] * len(names))[: len(names)] for row in islice(filled, _SAMPLE_ROWS)]
    return Head([row for row in rows[:header] if any(row)], names, sample, start)


def _is_subhead(row: list[str], names: list[str]) -> bool:
    """Whether a row without numbers adds to the header, unlike a station with no position."""
    under_position = [cell for cell, name in zip(row, names, strict=False) if position_role(name)]
    return _is_empty(row) or not under_position or any(under_position)


def _with_subhead(names: list[str], row: list[str]) -> list[str]:
    """Add a row of units or of further names. A merged cell names the columns to its right."""
    joined, merged = [], ""
    is_units = any(map(_is_unit, row))
    for name, below in zip_longest(names, row, fillvalue=""):
        merged = name or merged
        is_repeat = unit_of_name(name) is not None and unit_of_name(name) == unit_of_cell(below)
        if not below or below == name or is_repeat:
            joined.append(name)
        elif is_units or time_role(name) or position_role(name):
            joined.append(f"{name} ({below.strip('()[]')})".strip())
        else:
            joined.append(f"{'' if time_role(below) else merged} {below}".strip())
    return joined


def _is_unit(cell: str) -> bool:
    # In capitals it may as well be the name of a column of months.
    return cell != "MM" and unit_of_cell(cell) is not None


def _holds_only_units(row: list[str]) -> bool:
    return any(map(_is_unit, row)) and all(_is_unit(cell) or not cell for cell in row[1:])


def _is_empty(row: list[str]) -> bool:
    return all(_RULE.fullmatch(cell) for cell in row)


def _is_comment(row: list[str]) -> bool:
    return bool(row) and is_comment(row[0])
