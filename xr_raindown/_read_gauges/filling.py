"""Put every row's depth in its step and station, and refuse rows that contradict each other."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from xr_raindown._core.rain.units import Unit
from xr_raindown._core.rain.values import Limits, record_depth
from xr_raindown._core.time.intervals import Interval
from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import TableWarning, warn
from xr_raindown._read_gauges.messages import others
from xr_raindown._read_gauges.options import Options
from xr_raindown._read_gauges.prepare import Record
from xr_raindown._read_gauges.timeline import CALENDAR, Timeline

#: Two copies of a value may differ by this many mm, as after a pass through float32.
_SAME_DEPTH = 1e-4


def fill(records: Sequence[Record], timeline: Timeline, options: Options) -> Array:
    """Return the (step, station) depths in mm."""
    n_stations = len(records[0].stations)
    rain = np.full(len(timeline.stamps) * n_stations, np.nan)
    cells = [
        steps[:, np.newaxis] * n_stations + record.station_index
        for record, steps in zip(records, timeline.index, strict=True)
    ]
    if options.absent_is_dry:
        for record, steps in zip(records, timeline.index, strict=True):
            _dry_between(rain.reshape(-1, n_stations), record, steps)
        for each in cells:
            rain[each] = 0 if timeline.sums_rows else np.nan
    if timeline.sums_rows:
        _check_tips(records)
    for number, record in enumerate(records):
        depths = _depths(record, timeline, timeline.index[number], options)
        if timeline.sums_rows:
            np.add.at(rain, cells[number], depths)
            continue
        is_filled = ~np.isnan(depths)
        where, values = cells[number][is_filled], depths[is_filled]
        earlier = rain[where] if number else values
        rain[where] = values
        differs = np.abs(rain[where] - values) > _SAME_DEPTH
        differs |= np.abs(earlier - values) > _SAME_DEPTH
        if differs.any():
            raise _contradiction(records, cells, where[differs.argmax()], timeline)
        _check_copies(record, cells[number], depths, options)
    return rain.reshape(-1, n_stations)


def _depths(record: Record, timeline: Timeline, steps: Array, options: Options) -> Array:
    depths = record.values
    if record.rate is not None:
        durations = timeline.steps().durations(record.rate)[steps, np.newaxis]
        depths = depths * (durations / record.rate.period)
    interval = timeline.interval or Interval(int(np.diff(timeline.stamps).max()))
    limit = Limits.for_duration(Unit(1.0), interval.nominal, times_record=1).highest
    if options.running_total is None and record.named_seconds > 1.5 * interval.nominal:
        raise ValueError(
            f"The rain of {record.label} is named as a total over "
            f"{Interval(record.named_seconds)}, and its rows are {interval} apart, so the totals "
            "would overlap. Keep one row for each total. If they add up until a reset, give "
            "running_total=True. If each row holds its own rain, give running_total=False."
        )
    if not options.running_total and (is_beyond := depths > limit).any():
        rows = np.flatnonzero(is_beyond.any(axis=1))
        raise ValueError(
            f"{record.place(rows[0])}{others(len(rows))}: {depths[is_beyond][0]:,.6g} mm in "
            f"{interval} is beyond the world's record of about "
            f"{record_depth(interval.nominal):,.0f} mm. Give a code for missing data with "
            "missing=[...], the true unit with units=..., or running_total=True if values add up."
        )
    return depths


def _dry_between(rain: Array, record: Record, steps: Array) -> None:
    """Make each station dry from its first row in this table to its last."""
    if len(record.station_index) == 1:
        rain[steps.min() : steps.max() + 1, record.station_index[0]] = 0
        return
    spans = pd.Series(steps).groupby(record.station_index[:, 0]).agg(["min", "max"])
    for station, first, last in spans.itertuples():
        rain[first : last + 1, station] = 0


def _check_copies(record: Record, cells: Array, depths: Array, options: Options) -> None:
    """Say so if a table gives one wet step twice. Copies in two tables are only an overlap."""
    is_wet = depths > 0
    wet = cells[is_wet]
    if (wet[1:] > wet[:-1]).all() or not (is_copy := pd.Index(wet).duplicated()).any():
        return
    rows = np.unique(np.nonzero(is_wet)[0][is_copy])
    what = f"{record.place(rows[0])}{others(len(rows))} repeats the time and depth of another row"
    if options.absent_is_dry:
        raise ValueError(
            f"{what}, and may be a copy or a second tip. Remove a copy. To sum tips, give a "
            "longer step with interval=...."
        )
    warn(f"{what}, and is counted once.", TableWarning)


def _check_tips(records: Sequence[Record]) -> None:
    """Refuse tables that share a tip, and warn of tips that share a time in one table."""
    tips = []
    for number, record in enumerate(records):
        rows, columns = np.nonzero(record.values > 0)
        stations = np.broadcast_to(record.station_index, record.values.shape)[rows, columns]
        keys = {"stamp": record.stamps[rows], "station": stations, "table": number, "row": rows}
        tips.append(pd.DataFrame(keys))
    every = pd.concat(tips, ignore_index=True)
    is_repeated = every.duplicated(["stamp", "station"])
    is_shared = is_repeated & ~every.duplicated(["stamp", "station", "table"])
    if not is_repeated.any():
        return
    table, row = every[is_shared if is_shared.any() else is_repeated][["table", "row"]].iloc[0]
    place = records[table].place(row)
    if is_shared.any():
        raise ValueError(
            f"{place}: another table has this tip too, so it would count twice. Trim the overlap."
        )
    warn(
        f"{place}{others(int(is_repeated.sum()))} has the time of another row. Both are summed, "
        "as tips.",
        TableWarning,
    )


def _contradiction(
    records: Sequence[Record], cells: Sequence[Array], cell: int, timeline: Timeline
) -> ValueError:
    found = [
        (record, record.values[row, column], record.place(row))
        for record, each in zip(records, cells, strict=True)
        for row, column in np.argwhere((each == cell) & ~np.isnan(record.values))[:1000]
    ]
    record, depth, place = found[0]
    other, other_depth, other_place = next(
        (each for each in found if abs(each[1] - depth) > _SAME_DEPTH), found[-1]
    )
    step, station = divmod(int(cell), len(record.stations))
    label = record.stations[station].label
    cure = "Remove one of them."
    if other is not record and label is None:
        cure += (
            " If the tables are of different gauges, pass {'name': path} for each, or list their "
            "files' names in stations=...."
        )
    elif other is record:
        cure += (
            " If the clock went back from daylight saving, give timezone=.... If another column "
            "tells the rows apart, name it with station_column=... or in time=[...]."
        )
    return ValueError(
        f"There are two values for {CALENDAR.text(timeline.stamps[step])}"
        f"{'' if label is None else f' at {label!r}'}: {depth:g} at {place}, and {other_depth:g} "
        f"at {other_place}. {cure}"
    )
