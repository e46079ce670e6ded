"""The stations of a table: their labels, and what its columns or its title say of them."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import StationWarning, warn
from xr_raindown._read_gauges.cells import Codes, as_label, distinct, narrowed, read_numbers
from xr_raindown._read_gauges.columns import StationColumns
from xr_raindown._read_gauges.depths import settle_decimals
from xr_raindown._read_gauges.messages import listed
from xr_raindown._read_gauges.table import Head, Loaded
from xr_raindown._read_gauges.vocabulary import position_role, station_role, tidy, words

#: The range of each coordinate that is in degrees.
_DEGREES = {"lat": (-90, 90), "lon": (-180, 360)}
#: Positions that differ by more than these degrees, about 1 km, are two places.
_SAME_PLACE = 0.01
_SEXAGESIMAL = re.compile(
    r"(?i)(?P<sign>-)?(?P<d>\d+(?:[.,]\d+)?) ?[°\xba:]? ?"
    r"(?:(?<=[°\xba: ])(?P<m>[0-5]?\d(?:[.,]\d+)?) ?['\u2032\u2019:]? ?"
    r"(?:(?<=['\u2032\u2019: ])(?P<s>[0-5]?\d(?:[.,]\d+)?) ?(?:\"|''|\u2033)?)?)?"
    r" ?(?P<side>[nsew])?"
)
_METRES_PER_FOOT = 0.3048


@dataclass
class Station:
    """What is known of one gauge."""

    #: None if its table does not name it.
    label: str | None
    name: str = ""
    #: By "lat", "lon", "elevation", "x" and "y".
    position: dict[str, float] = field(default_factory=dict)
    #: The unit of x and y, if it is stated.
    plane_units: str | None = None

    def update(self, other: "Station") -> None:
        """Take what `other` knows, in place of what was known."""
        self.name = other.name or self.name
        self.position |= other.position
        self.plane_units = other.plane_units or self.plane_units

    def is_far_from(self, other: "Station") -> bool:
        shared = _DEGREES.keys() & self.position.keys() & other.position.keys()
        return any(abs(self.position[key] - other.position[key]) > _SAME_PLACE for key in shared)


def station_key(label: str) -> str:
    """Return what two labels of one station share. Spreadsheets drop leading zeros."""
    return re.sub(r"^0*(\d+)(\.0)?$", r"\1", tidy(label).casefold())


def warn_of_moves(labels: Iterable[str | None]) -> None:
    """Warn of stations that have several positions."""
    if moved := list(dict.fromkeys(label or "gauge" for label in labels)):
        warn(
            f"The positions of {listed(moved)} change by over 1 km, and the last is kept. If "
            "they are several gauges, give each a name of its own.",
            StationWarning,
        )


def stations_in_rows(
    loaded: Loaded, columns: StationColumns, rows: Array, decimal: str | None
) -> tuple[Array, list[Station]]:
    """Return the station of each of these rows, as an index into the list that comes with it."""
    if columns.label is None:
        index, stations = np.zeros(len(rows), np.intp), [station_in_title(loaded.table.head)]
    else:
        index, stations = _labelled(loaded, columns.label, rows)
    if columns.name is not None:
        last = np.zeros(len(stations), np.intp)
        last[index] = rows
        for station, row in zip(stations, last, strict=True):
            station.name = loaded.cell(int(row), columns.name)
    moved = []
    for role, values in read_positions(loaded, columns.positions, rows, decimal).items():
        summary = pd.Series(values).groupby(index).agg(["last", "min", "max"])
        for station, (value, least, most) in zip(stations, summary.to_numpy(), strict=True):
            if not np.isnan(value):
                station.position[role] = float(value)
                station.plane_units = plane_units(loaded.table.head, columns.positions)
            if role in _DEGREES and most - least > _SAME_PLACE:
                moved.append(station.label)
    warn_of_moves(moved)
    return index, stations


def _labelled(loaded: Loaded, column: int, rows: Array) -> tuple[Array, list[Station]]:
    index, cells = distinct(loaded.body.columns[column])
    index, present = pd.factorize(index[rows])
    labels = [as_label(cells[number]) for number in present]
    if "" in labels:
        is_blank = np.array([not label for label in labels])[index]
        raise ValueError(
            f"{loaded.cite(rows[is_blank], column)} names no station. Fill it in, or choose "
            "another column with station_column=...."
        )
    # Sorted, so that the order of the rows does not matter. The padding puts 9 before 10.
    keys = [key.zfill(20) if key.isdecimal() else key for key in map(station_key, labels)]
    _, firsts, merged = np.unique(keys, return_index=True, return_inverse=True)
    stations = [Station(labels[first]) for first in firsts]
    if len(stations) == 1:
        stations[0].update(station_in_title(loaded.table.head))
    return merged[index], stations


def station_in_title(head: Head) -> Station:
    """Read title rows such as "Station: Uccle" and "Latitude;50,8"."""
    labels: dict[tuple[int, str], str] = {}
    position: dict[str, float] = {}
    for row in head.title:
        cells = [cell for cell in row if cell]
        key, value = cells if len(cells) == 2 else " ".join(cells).partition(":")[::2]
        key, value = key.strip("#: "), value.strip()
        if value and (role := station_role(key)) and role[0] < 4:
            # "Station: Uccle" gives a name, and "Station: 6447" a number.
            is_name = role[0] == 1 and not re.search(r"\d", value)
            labels[(3, "name") if is_name else role] = value
        elif (axis := position_role(key)) in _DEGREES:
            degrees, (least, most) = _degrees(value), _DEGREES[axis]
            position |= {axis: degrees} if least <= degrees <= most else {}
        elif axis == "elevation" and (match := re.fullmatch(r"(-?\d+([.,]\d\d?)?) ?m?", value)):
            position[axis] = float(match[1].replace(",", ".")) * _to_metres(key)
    label = labels[min(labels)] if labels else None
    name = labels.get((3, "name"), "")
    return Station(label, "" if name == label else name, position)


def read_positions(
    loaded: Loaded, columns: Mapping[str, int], rows: Array, decimal: str | None
) -> dict[str, Array]:
    """Return these rows of each coordinate, in degrees or metres. An empty cell is NaN."""
    numbers = {n: read_numbers(loaded.body.columns[n], Codes()) for n in columns.values()}
    # Degrees have no thousands, so any mark in them is the decimal one.
    degrees = "".join(
        cell
        for role in _DEGREES
        if role in columns
        for cell in loaded.table.head.cells(columns[role])
    )
    marks = set(degrees) & set(".,") | {mark for each in numbers.values() for mark in each.marks}
    mark = decimal or (marks.pop() if len(marks) == 1 else None)
    positions = {}
    for role, column in columns.items():
        is_bad = np.zeros(len(loaded.body.lines), bool)
        if role in _DEGREES:
            index, cells = distinct(loaded.body.columns[column])
            values = np.array([_degrees(as_label(cell)) for cell in cells])[index]
            is_bad[numbers[column].unreadable] = True
            is_bad = (is_bad | np.isinf(numbers[column].values)) & np.isnan(values)
            is_bad |= (values < _DEGREES[role][0]) | (values > _DEGREES[role][1])
            cure = f"Give {role} in degrees, from {_DEGREES[role][0]} to {_DEGREES[role][1]}"
        else:
            values = settle_decimals(loaded, {column: numbers[column]}, mark)[column]
            is_bad[numbers[column].unreadable] = True
            is_bad |= np.isinf(values)
            if role == "elevation":
                values = np.where(values <= -999, np.nan, values)
                values *= _to_metres(loaded.table.head.names[column])
            cure = "Give a plain number"
        if is_bad[rows].any():
            raise ValueError(
                f"{loaded.cite(rows[is_bad[rows]], column)} is no position. {cure}, or leave the "
                "cell empty."
            )
        positions[role] = values[rows]
    return positions


def plane_units(head: Head, columns: Mapping[str, int]) -> str | None:
    """Return the unit that the name of the column of x gives."""
    found = words(head.names[columns["x"]], brackets=True) if "x" in columns else ()
    return next((unit for unit in ("m", "km", "ft") if unit in found), None)


def _to_metres(name: str) -> float:
    return _METRES_PER_FOOT if {"ft", "feet"} & set(words(name, brackets=True)) else 1.0


def _degrees(text: str) -> float:
    """Read decimal degrees, or degrees, minutes and seconds. Other text is NaN."""
    text = narrowed(text)
    if re.fullmatch(r"(?i)[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", text):
        return float(text.replace(",", "."))
    match = _SEXAGESIMAL.fullmatch(text)
    if match is None:
        return np.nan
    parts = [float((match[part] or "0").replace(",", ".")) for part in "dms"]
    is_negative = match["sign"] or (match["side"] or "n").lower() in "sw"
    return (parts[0] + parts[1] / 60 + parts[2] / 3600) * (-1 if is_negative else 1)
