"""Gather the stations of all tables into one list."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xr_raindown._read_gauges.messages import listed
from xr_raindown._read_gauges.prepare import Record
from xr_raindown._read_gauges.station_list import Entry, is_listed
from xr_raindown._read_gauges.stations import Station, station_key, warn_of_moves


def with_label(record: Record, label: str | None, entries: Sequence[Entry]) -> Record:
    """Name a table's one station as the user did, or after its file if that is a listed name."""
    first = record.stations[0]
    if label is not None and len(record.stations) > 1:
        raise ValueError(
            f"{record.label} is given as the station {label!r}, but holds "
            f"{listed([each.label for each in record.stations])}. Pass it in a list instead."
        )
    if label is None and first.label is None and record.stem and is_listed(record.stem, entries):
        label = record.stem
    return record if label is None else replace(record, stations=[replace(first, label=label)])


def share_stations(records: Sequence[Record]) -> tuple[list[Record], list[Station]]:
    """Return the records with indices into one list of stations, in the order first met."""
    unnamed = [record.label for record in records if record.stations[0].label is None]
    if 0 < len(unnamed) < len(records):
        raise ValueError(
            f"{listed(unnamed)} name no station, unlike the other tables. Name each table's "
            "station by passing {'name': path}, or add a column of stations."
        )
    numbers: dict[str, int] = {}
    stations: list[Station] = []
    shared, moved = [], []
    for record in records:
        found = []
        for station in record.stations:
            number = numbers.setdefault(station_key(station.label or ""), len(stations))
            if number == len(stations):
                stations.append(Station(station.label))
            if stations[number].is_far_from(station):
                moved.append(station.label)
            stations[number].update(station)
            found.append(number)
        index = record.station_index
        if found != list(range(len(found))):
            index = np.array(found)[index]
        shared.append(replace(record, station_index=index))
    warn_of_moves(moved)
    return [replace(record, stations=stations) for record in shared], stations
