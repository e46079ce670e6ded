"""Choose the columns that hold the stations and the rain, and find the rain's unit."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from xr_raindown._core.rain.units import Unit
from xr_raindown._read_gauges import vocabulary
from xr_raindown._read_gauges.cells import Numbers
from xr_raindown._read_gauges.date_text import month_number
from xr_raindown._read_gauges.messages import listed, quoted
from xr_raindown._read_gauges.options import Options
from xr_raindown._read_gauges.table import Head, Kind, Table
from xr_raindown._read_gauges.time_columns import TimeColumns, choose_time
from xr_raindown._read_gauges.unit_labels import (
    hints_at_unit,
    speaks_of_scaling,
    unit_of_name,
    units_of_sentence,
)
from xr_raindown._read_gauges.unnamed_stations import possible_labels

#: The Deutscher Wetterdienst's files, known by their column MESS_DATUM, give these in mm.
_DWD_RAIN = ("r1", "rs", "rsk", "rs_01", "rs_05", "rws_10")
_NUMBERED = r"(?i)(?:h|hr|hour|hora|d|day|dia|tag|m|month|value)?[ _]?(\d\d?)(?:00|h)?(?: ?\(.*)?"
_FLAGGED_NUMBER = re.compile(r"[<>(]?\d+([.,]\d+)? ?\D{1,2}")
_QUANTITY_COLUMNS = ("element", "parameter", "variable")
_LEGEND = re.compile(r"[#\s\d-]*(\w+)\s*[:=]\s*(.+)")


@dataclass(frozen=True, kw_only=True)
class StationColumns:
    """The columns that say which station a row is for, and where it stands."""

    label: int | None
    #: A longer name, where `label` is a code.
    name: int | None
    positions: dict[str, int]
    every: frozenset[int]

    @property
    def used(self) -> list[int]:
        return [n for n in (self.label, self.name, *self.positions.values()) if n is not None]


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What each column of a table is for."""

    time: TimeColumns
    stations: StationColumns
    #: The columns of rain. Unless `is_settled`, their cells have yet to narrow them down.
    rain: list[int]
    is_settled: bool
    #: Columns that state each row's quantity, its unit, and the number of steps in its total.
    quantity: int | None
    units: int | None
    period: int | None
    #: What the title says of a column.
    legend: dict[int, str]
    #: Where no column is named for stations, those that may list them all the same.
    possible_labels: list[int]

    @property
    def kinds(self) -> dict[int, Kind]:
        texts = [
            *self.time.parts.values(),
            *self.stations.used,
            *self.possible_labels,
            self.quantity,
            self.units,
            self.period,
        ]
        kinds: dict[int, Kind] = {n: "text" for n in texts if n is not None}
        kinds |= {n: "dates" for n in (self.time.parts.get("date"), self.time.end) if n is not None}
        return kinds | dict.fromkeys(self.rain, "numbers")


def lay_out(table: Table, options: Options) -> Layout:
    """Give each column its role, as far as the head of the table shows it."""
    head = table.head
    if not head.sample:
        raise ValueError(f"{table.label} has a header and no rows. Export it again.")
    time = choose_time(table, options.time)
    chosen = [table.column(name, "variable") for name in options.variable]
    free = [n for n in range(len(head.names)) if n not in time.every and n not in chosen]
    stations = choose_stations(table, free, options.station_column)
    free = [n for n in free if n not in stations.every]
    units = next((n for n in free if head.names[n].lower() in ("unit", "units")), None)
    quantity = next((n for n in free if head.names[n].lower() in _QUANTITY_COLUMNS), None)
    period = next((n for n in free if vocabulary.is_period(head.names[n])), None)
    legend = _legend(head)
    if set(chosen) & {*time.parts.values(), stations.label}:
        raise ValueError(
            f"variable={options.variable[0]!r} names a column of time or of stations in "
            f"{table.label}. Name the one that holds rain."
        )
    if len(chosen) > 1 and stations.label is not None:
        raise ValueError(
            f"A list in variable=... makes each column a station, but {table.label} has its "
            f"stations in {quoted(head.names[stations.label])}. Name one column."
        )
    free = [
        n
        for n in free
        if n not in (quantity, units, period) and not vocabulary.is_remark(head.names[n])
        if head.names[n] or head.cells(n)
    ]
    named = chosen or _named_rain(table, free, legend)
    # A lone column in mm that is named for nothing else could be the rain as well.
    rivals = [
        n
        for n in free
        if not chosen and n not in named and n not in legend and unit_of_name(head.names[n])
        if not vocabulary.is_other_quantity(head.names[n])
    ]
    if not chosen and named and len(named + rivals) > 1:
        raise _several(table, sorted(named + rivals))
    return Layout(
        time=time,
        stations=stations,
        rain=named or free,
        is_settled=bool(named),
        quantity=quantity,
        units=units,
        period=period,
        legend=legend,
        possible_labels=possible_labels(head, free) if stations.label is None else [],
    )


def choose_stations(table: Table, free: list[int], given: str | None) -> StationColumns:
    """Find the stations' labels and positions among the `free` columns."""
    head = table.head
    roles = {n: role for n in free if (role := vocabulary.station_role(head.names[n]))}
    every = set(roles)
    for column in list(roles):
        cells = head.cells(column)
        is_measured = any(re.fullmatch(r"\d+[.,]\d*[1-9]", cell) for cell in cells)
        if unit_of_name(head.names[column]) or (is_measured and roles[column][0]):
            # A column called "Gauge" may hold its readings.
            every.remove(column)
            del roles[column]
        elif roles[column][0] >= 2 and _counts_rows(cells):
            del roles[column]
    ranked = sorted(roles, key=roles.__getitem__)
    label = next(iter(ranked), None) if given is None else table.column(given, "station_column")
    name = next((n for n in ranked if n != label and roles[n][1] == "name"), None)
    positions = position_columns(head, free)
    if label is None and not {"lat", "lon"} <= positions.keys():
        # In a wide table, X and Y are as likely to be stations.
        positions = {}
    every |= {*positions.values(), *([] if label is None else [label])}
    return StationColumns(label=label, name=name, positions=positions, every=frozenset(every))


def position_columns(head: Head, free: list[int]) -> dict[str, int]:
    """Return the first column for each coordinate."""
    roles = {n: vocabulary.position_role(head.names[n]) for n in reversed(free)}
    return {role: n for n, role in roles.items() if role}


def narrow_rain(table: Table, layout: Layout, numbers: Mapping[int, Numbers]) -> list[int]:
    """Return the columns of rain, now that their cells are known."""
    if layout.is_settled:
        return layout.rain
    names = table.head.names
    has_unit = {n: bool(unit_of_name(names[n]) or numbers[n].units) for n in layout.rain}
    columns = [
        n
        for n in layout.rain
        if numbers[n].has_numbers
        or has_unit[n]
        or any(_FLAGGED_NUMBER.fullmatch(cell) for cell in table.head.cells(n))
        or not (numbers[n].unreadable.size or any(has_unit.values()) or not names[n])
    ]
    if layout.stations.label is not None:
        columns = [n for n in columns if not vocabulary.is_other_quantity(names[n])]
        columns = [n for n in columns if has_unit[n]] or columns
    elif len(columns) > 1:
        # pandas writes its row numbers under no name.
        columns = [n for n in columns if names[n] or not _counts_rows(table.head.cells(n))]
        _refuse_time_across(table, columns)
    if not columns or all(vocabulary.is_other_quantity(names[n]) for n in columns):
        raise ValueError(
            f"Found no column of rain among {listed(names)} in {table.label}. Name it with "
            "variable=...."
        )
    is_wide = layout.stations.label is None and len({has_unit[n] for n in columns}) == 1
    is_wide &= not any(
        vocabulary.is_other_quantity(names[n]) or vocabulary.is_plain_value(names[n])
        for n in columns
    )
    if len(columns) > 1 and not is_wide:
        raise _several(table, columns)
    return columns


def stated_unit(head: Head, column: int, legend: Mapping[int, str]) -> Unit | None:
    """Return the unit that a column's name gives, or else the title."""
    name = head.names[column]
    if unit := unit_of_name(name):
        return unit
    if _is_dwd_rain(head, column):
        return Unit(1.0)
    if column not in legend and hints_at_unit(name):
        # A unit that could not be read must not give way to the title's.
        return None
    sentences = [legend[column]] if column in legend else [" ".join(row) for row in head.title]
    if any(map(speaks_of_scaling, sentences)):
        return None
    units = set().union(*map(units_of_sentence, sentences))
    return units.pop() if len(units) == 1 else None


def _named_rain(table: Table, free: list[int], legend: Mapping[int, str]) -> list[int]:
    head = table.head

    def is_rain(column: int) -> bool:
        text = legend.get(column, "")
        if units_of_sentence(text):
            return not vocabulary.is_other_quantity(text)
        name = head.names[column]
        is_named = vocabulary.names_rain(name) and not vocabulary.is_other_quantity(name)
        return is_named or _is_dwd_rain(head, column)

    return [column for column in free if is_rain(column)]


def _is_dwd_rain(head: Head, column: int) -> bool:
    names = [name.lower() for name in head.names]
    return names[column] in _DWD_RAIN and any(name.startswith("mess_datum") for name in names)


def _legend(head: Head) -> dict[int, str]:
    """Read title rows such as "RH = Daily precipitation amount (in 0.1 mm)"."""
    matches = filter(None, (_LEGEND.fullmatch(" ".join(row)) for row in head.title))
    described = {match[1].lower(): match[2] for match in matches}
    return {
        n: described[name.lower()] for n, name in enumerate(head.names) if name.lower() in described
    }


def _counts_rows(cells: list[str]) -> bool:
    if len(cells) < 2 or not all(cell.isdecimal() for cell in cells):
        return False
    return [int(cell) - int(cells[0]) for cell in cells] == list(range(len(cells)))


def _refuse_time_across(table: Table, columns: list[int]) -> None:
    """Refuse a column for each hour, day or month, which would pass for a station."""
    names = [table.head.names[n] for n in columns]
    numbers = [match[1] for name in names if (match := re.fullmatch(_NUMBERED, name))]
    is_numbered = len(numbers) in (12, 24, 28, 29, 30, 31, 48) and int(numbers[0]) <= 1
    is_timed = sum(bool(re.match(r"\d\d?:\d\d", name)) for name in names) > 1
    if is_numbered or is_timed or sum(month_number(name) > 0 for name in names) >= 6:
        raise ValueError(
            f"The columns {listed(names)} of {table.label} look like hours, days or months. Give "
            "each step a row of its own, as pandas.melt does. If they are stations, list them "
            "with variable=[...]."
        )


def _several(table: Table, columns: list[int]) -> ValueError:
    names = [table.head.names[n] for n in columns]
    return ValueError(
        f"In {table.label}, any of {listed(names)} could be the rain. Choose one, as in "
        f"variable={names[0]!r}, or list several if each is a station."
    )
