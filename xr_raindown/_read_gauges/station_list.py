"""Read the second table, which lists stations with their positions, and look stations up in it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xr_raindown._core.warning_categories import StationWarning, warn
from xr_raindown._read_gauges.cells import as_label
from xr_raindown._read_gauges.columns import position_columns
from xr_raindown._read_gauges.messages import listed
from xr_raindown._read_gauges.stations import Station, plane_units, read_positions, station_key
from xr_raindown._read_gauges.table import Loaded, Table
from xr_raindown._read_gauges.vocabulary import is_total, station_role

NO_HEADER = (
    "Found no header in {} that names latitude and longitude, or x and y. A table of stations "
    "needs such columns, beside one of names."
)


@dataclass(frozen=True)
class Entry:
    """One row of a table of stations."""

    station: Station
    #: The keys of its labels, by how surely their columns hold labels.
    keys: dict[tuple[int, str], str]
    place: str


def read_entries(tables: Iterable[Table], decimal: str | None) -> list[Entry]:
    """Return the rows that have a position."""
    entries = [entry for table in tables for entry in _entries(table, decimal)]
    if not entries:
        raise ValueError("The table given as stations=... has no row with a position. Fill it in.")
    return entries


def _entries(table: Table, decimal: str | None) -> list[Entry]:
    names = table.head.names
    every = list(range(len(names)))
    positions = position_columns(table.head, every)
    if not (positions.keys() >= {"lat", "lon"} or positions.keys() >= {"x", "y"}):
        raise ValueError(NO_HEADER.format(table.label))
    roles = {
        n: role for n in every if n not in positions.values() and (role := station_role(names[n]))
    }
    # With no column named for them, the labels may be in any.
    roles = roles or {n: (6, "id") for n in every if n not in positions.values()}
    if not roles:
        raise ValueError(f"{table.label} has no column of names. Add one called 'station'.")
    loaded = Loaded(table, table.load(dict.fromkeys([*roles, *positions.values()], "text")))
    cells = {n: list(map(as_label, column)) for n, column in loaded.body.columns.items()}
    axes = [n for role, n in positions.items() if role != "elevation"]
    rows = np.array(
        [
            row
            for row in range(len(loaded.body.lines))
            if any(any(map(str.isdigit, cells[n][row])) for n in axes)
            if not any(is_total(cells[n][row], alone=True) for n in roles)
        ],
        np.intp,
    )
    loaded.refuse_misshapen(rows)
    values = read_positions(loaded, positions, rows, decimal)
    ranked = sorted(roles, key=roles.__getitem__)
    name = next((n for n in ranked[1:] if roles[n][1] == "name"), None)
    return [
        Entry(
            Station(
                label=cells[ranked[0]][row],
                name="" if name is None else cells[name][row],
                position={k: float(v[place]) for k, v in values.items() if not np.isnan(v[place])},
                plane_units=plane_units(table.head, positions),
            ),
            {(roles[n][0], names[n].lower()): station_key(cells[n][row]) for n in ranked},
            loaded.place(row),
        )
        for place, row in enumerate(rows)
    ]


def is_listed(label: str, entries: Sequence[Entry]) -> bool:
    """Whether any row has this label."""
    return any(station_key(label) in entry.keys.values() for entry in entries)


def placed(stations: Sequence[Station], entries: Sequence[Entry]) -> list[Station]:
    """Return the stations with their positions, by the column that has most of their labels."""
    if len(stations) == 1 and stations[0].label is None:
        if len(entries) > 1:
            raise ValueError(
                "The table of rain does not name its station, and stations=... lists several. "
                "Name the file after the station, or pass {'name': path}."
            )
        stations = [replace(stations[0], label=entries[0].station.label)]
    keys = [station_key(station.label or "") for station in stations]
    by_column: dict[tuple[int, str], dict[str, list[Entry]]] = {}
    for entry in entries:
        for column, key in entry.keys.items():
            by_column.setdefault(column, {}).setdefault(key, []).append(entry)
    lookups = [by_column[column] for column in sorted(by_column)]
    lookup = max(lookups, key=lambda each: sum(key in each for key in keys))
    absent = [each.label for each, key in zip(stations, keys, strict=True) if key not in lookup]
    if len(absent) == len(stations):
        raise ValueError(
            f"None of the stations {listed(absent)} is in stations=..., which lists "
            f"{listed([entry.station.label for entry in entries])}. Use the same names in both."
        )
    result = [replace(station, position=dict(station.position)) for station in stations]
    for station, key in zip(result, keys, strict=True):
        found = lookup.get(key, [])
        for entry in found:
            if entry.station.position != found[0].station.position:
                raise ValueError(
                    f"{station.label!r} has one position at {found[0].place}, and another at "
                    f"{entry.place}. Keep one of the rows."
                )
            station.update(entry.station)
    unplaced = [
        station.label
        for station in result
        if not (station.position.keys() >= {"lat", "lon"} or station.position.keys() >= {"x", "y"})
    ]
    if unplaced:
        warn(f"stations=... has no position for {listed(unplaced)}.", StationWarning)
    return result
