"""The steps from one table to its record: dated depths at named stations."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from xr_raindown._core.rain.units import DAY, HOUR, Unit
from xr_raindown._core.time.steps import most_common
from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import TableWarning, warn
from xr_raindown._read_gauges import vocabulary
from xr_raindown._read_gauges.cells import Codes, Numbers, as_label, read_numbers
from xr_raindown._read_gauges.columns import Layout, lay_out, narrow_rain
from xr_raindown._read_gauges.date_text import NO_OFFSET
from xr_raindown._read_gauges.dates import Dates, read_dates, with_late_midnights
from xr_raindown._read_gauges.depths import is_missing, read_depths
from xr_raindown._read_gauges.messages import listed, others, quoted
from xr_raindown._read_gauges.options import Options
from xr_raindown._read_gauges.stations import Station, station_key, stations_in_rows
from xr_raindown._read_gauges.table import Loaded, Table
from xr_raindown._read_gauges.unit_labels import seconds_in_name, without_unit
from xr_raindown._read_gauges.unnamed_stations import warn_of_unnamed_stations
from xr_raindown._read_gauges.zones import is_near_change, offset_in_names, utc_offsets

_DATE_LIKE = re.compile(r"\d{2,4}[-/.]\w+[-/.]\w")


@dataclass(frozen=True, kw_only=True)
class Record:
    """The rain of one table, with one column if it is long and several if it is wide."""

    label: str
    stem: str
    #: What `lines` counts, and where each row stands.
    counted: str
    lines: Array
    #: Seconds since 1970.
    stamps: Array
    #: Whether they are in UTC, on an unknown clock, or are dates alone.
    clock: str
    #: The part of its step that the table says a stamp marks, and the step's length in seconds.
    stamp: str | None
    length: int | None
    #: As in `Depths`.
    values: Array
    rate: Unit | None
    #: The time that the column's name says a total is for, or 0.
    named_seconds: int
    stations: list[Station]
    #: Indices into `stations`: (row, 1) for a long table, and (1, column) for any other.
    station_index: Array

    def place(self, row: int) -> str:
        return f"{self.label}, {self.counted} {self.lines[row]}"


def read_record(table: Table, options: Options) -> Record:
    """Read one table of rain."""
    layout = lay_out(table, options)
    loaded = Loaded(table, table.load(layout.kinds))
    numbers = {n: read_numbers(loaded.body.columns[n], options.codes) for n in layout.rain}
    dates = read_dates(loaded, layout.time.parts, options.date_order)
    numbers = {n: numbers[n] for n in narrow_rain(table, layout, numbers)}
    loaded.refuse_misshapen(np.flatnonzero(dates.is_dated))
    rows = _dated_rows(loaded, layout, dates, numbers, options.codes)
    if len(rows) < len(dates.days):
        dates = dates.select(rows)
    dates = with_late_midnights(dates, table.label)
    depths = read_depths(loaded, layout, numbers, rows, options)
    if len(numbers) == 1:
        warn_of_unnamed_stations(
            loaded,
            sorted({*layout.possible_labels} - {*numbers}),
            rows,
            in_any_order=options.absent_is_dry or options.steps_vary,
        )
    station_index, stations = _stations(loaded, layout, list(numbers), rows, options.decimal)
    record = Record(
        label=table.label,
        stem=table.stem,
        counted=table.counted,
        lines=loaded.body.lines[rows],
        stamps=dates.seconds,
        clock="unknown",
        stamp=layout.time.stamp or ("end" if (dates.clock == DAY).any() else None),
        length=_stated_length(loaded, layout, dates, rows, options),
        values=depths.values,
        rate=depths.rate,
        named_seconds=0
        if depths.rate
        else max(seconds_in_name(table.head.names[n]) for n in numbers),
        stations=stations,
        station_index=station_index,
    )
    return _with_true_times(
        record, dates, [table.head.names[n] for n in layout.time.parts.values()], options
    )


def _with_true_times(record: Record, dates: Dates, names: list[str], options: Options) -> Record:
    """Apply what stands after each time of day, and in the `names` of the columns of time."""
    if record.stamp == "end" and options.stamp is None and not dates.clock.any():
        raise ValueError(
            f"{record.label} dates the end of each step with no time of day. Give stamp='end' if "
            "steps end as that date begins, or stamp='start' if the rain fell on that date."
        )
    if (length := _length_of_spans(dates)) is not None:
        record = replace(record, stamp="start", length=length)
        dates = replace(dates, offset=np.full(len(dates.days), NO_OFFSET))
    elif (is_far := (np.abs(dates.offset) > 14 * HOUR) & (dates.offset < NO_OFFSET)).any():
        raise ValueError(
            f"{record.place(int(is_far.argmax()))}: the time ends in what is no offset from UTC. "
            "If it is the end of the step, put it in a column of its own."
        )
    if record.length is not None and options.stamp not in (None, "start"):
        raise ValueError(
            f"{record.label} gives both ends of each step. Leave out stamp={options.stamp!r}."
        )
    in_names = offset_in_names(names)
    stated = dates.offset
    if in_names is not None:
        stated = np.where(stated == NO_OFFSET, in_names, stated)
    return _in_utc(record, stated, options)


def _dated_rows(
    loaded: Loaded, layout: Layout, dates: Dates, numbers: Mapping[int, Numbers], codes: Codes
) -> Array:
    """Return the rows that have a date. Refuse to drop any other that may hold rain."""
    rows, undated = np.flatnonzero(dates.is_valid), np.flatnonzero(~dates.is_valid)
    has_number, has_text = np.zeros((2, len(dates.is_valid)), bool)
    for each in numbers.values():
        has_number[undated] |= ~is_missing(each.values[undated], codes)
        has_number[each.ambiguous] = has_text[each.unreadable] = True
    columns = {n: column.iloc[undated].tolist() for n, column in loaded.body.columns.items()}
    time, names = list(layout.time.parts.values()), loaded.table.head.names
    last, skipped = rows[-1] if rows.size else len(dates.is_valid), []
    for place, row in enumerate(undated.tolist()):
        cells = {n: as_label(column[place]) for n, column in columns.items()}
        is_dated = dates.is_dated[row]
        written = " ".join(cells[n] for n in time)
        # Empty cells may stand for dry steps, but not in a row with no date.
        has_number[row] &= any(cells[n] for n in numbers)
        is_footnote = row > last and not has_number[row] and not _DATE_LIKE.match(written)
        if not is_dated and (is_footnote or _is_aside(cells, names, time)):
            continue
        if has_number[row] or has_text[row]:
            why = "is no date and time that exists" if is_dated else "cannot be read as a date"
            raise ValueError(
                f"{loaded.place(row)}: {quoted(written)} in {listed([names[n] for n in time])} "
                f"{why}, and the row has a value. Correct the row or remove it."
            )
        if written.strip():
            skipped.append((row, written))
    if not rows.size:
        raise ValueError(
            f"No row of {loaded.table.label} has a date that can be read. Save the dates as in "
            "2020-01-31 18:00, or name their columns with time=...."
        )
    if skipped:
        warn(
            f"{loaded.place(skipped[0][0])}{others(len(skipped))}: {quoted(skipped[0][1])} is no "
            "date that exists. The row has no value, and is skipped.",
            TableWarning,
        )
    return rows


def _is_aside(cells: Mapping[int, str], names: list[str], time: list[int]) -> bool:
    """Whether a row with no date is empty, a comment, a total or the header again."""
    texts = [cells[n] for n in sorted(cells) if cells[n]]
    if not texts or vocabulary.is_comment(texts[0]):
        return True
    if any(vocabulary.is_total(cell, alone=n not in time) for n, cell in cells.items()):
        return True
    # A name may have gained a unit from the row below it.
    is_named = all(names[n].startswith(cell) for n, cell in cells.items())
    return is_named and all(bool(cells[n]) == bool(names[n]) for n in time)


def _stations(
    loaded: Loaded, layout: Layout, rain: list[int], rows: Array, decimal: str | None
) -> tuple[Array, list[Station]]:
    names = [without_unit(loaded.table.head.names[n]) for n in rain]
    if len(rain) > 1:
        if len(set(map(station_key, names))) < len(names):
            raise ValueError(
                f"The columns {listed(names)} of {loaded.table.label} repeat a station. Give each "
                "its own name, or choose some with variable=[...]."
            )
        return np.arange(len(rain))[np.newaxis], [Station(name) for name in names]
    index, stations = stations_in_rows(loaded, layout.stations, rows, decimal)
    is_quantity = vocabulary.names_rain(names[0]) or vocabulary.is_plain_value(names[0])
    if stations[0].label is None and not is_quantity and rain[0] not in layout.legend:
        stations[0].label = names[0]
    return index[:, np.newaxis] if len(stations) > 1 else np.zeros((1, 1), np.intp), stations


def _stated_length(
    loaded: Loaded, layout: Layout, starts: Dates, rows: Array, options: Options
) -> int | None:
    """Return the seconds from each row's start to its end, if both have a time of day."""
    if layout.time.end is None:
        return None
    ends = read_dates(loaded, {"date": layout.time.end}, options.date_order).select(rows)
    lengths = ends.seconds - starts.seconds
    if (starts.offset < NO_OFFSET).all() and (ends.offset < NO_OFFSET).all():
        lengths -= ends.offset - starts.offset
    usual = most_common(lengths)
    # Months differ by three days, and daylight saving moves an end by an hour.
    is_odd = np.abs(lengths - usual) > 0.11 * usual
    if options.zone is not None:
        moved = np.flatnonzero(np.abs(lengths - usual) == HOUR)
        is_odd[moved] &= ~is_near_change(starts.seconds[moved], options.zone)
    if (is_odd := is_odd | ~ends.is_valid | (lengths < 0)).any():
        raise ValueError(
            f"{loaded.cite(rows[is_odd], layout.time.end)} does not end a step as long as the "
            "others. Read the rows of each length apart."
        )
    if not (starts.clock.any() or ends.clock.any()) or not 0 < usual < 27 * DAY:
        return None
    return _whole_step(usual)


def _length_of_spans(dates: Dates) -> int | None:
    """Return the length of steps written as 01:00-02:00, whose ends were taken for offsets."""
    if dates.offset[0] > 0 or not np.ptp(dates.offset):
        return None
    lengths = (-dates.offset - dates.clock) % DAY
    if np.ptp(lengths) or not lengths[0]:
        return None
    return _whole_step(int(lengths[0]))


def _whole_step(length: int) -> int:
    """Round up a step that is written as 00:00:01 to 01:00:00, or as 00:00 to 00:59."""
    return next((length + n for n in (1, 60) if length > 240 and (length + n) % 300 == 0), length)


def _in_utc(record: Record, stated: Array, options: Options) -> Record:
    times = record.stamps % DAY
    is_daily = not np.ptp(times)
    if is_daily and not times[0]:
        return replace(record, clock="dates")
    is_long = len(record.station_index) > 1
    offsets = utc_offsets(
        record.stamps,
        stated,
        options.zone,
        stations=record.station_index[:, 0] if is_long else None,
        place=record.place,
    )
    if offsets is None:
        return record
    if is_daily and (offsets != NO_OFFSET).any():
        # Readings at one hour of the clock stay 24 hours apart, in standard time.
        offsets = np.full(len(offsets), offsets.min())
    record = replace(record, stamps=record.stamps - offsets, clock="utc")
    if not (is_skipped := offsets == NO_OFFSET).any():
        return record
    is_filled = is_skipped & ~np.isnan(record.values).all(axis=1)
    if is_filled.any() or is_skipped.all():
        raise ValueError(
            f"{record.place(int(is_filled.argmax()))}: the clocks of {options.zone} skipped this "
            "time as daylight saving began. If the gauge keeps standard time all year, give its "
            "offset, as in timezone='UTC+1'."
        )
    warn(
        f"{record.place(int(is_skipped.argmax()))}{others(int(is_skipped.sum()))}: the clocks of "
        f"{options.zone} skipped this time. The row has no value, and is skipped.",
        TableWarning,
    )
    kept = ~is_skipped
    return replace(
        record,
        lines=record.lines[kept],
        stamps=record.stamps[kept],
        values=record.values[kept],
        station_index=record.station_index[kept] if is_long else record.station_index,
    )
