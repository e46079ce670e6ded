"""Lay one row of even time steps under the stamps of all tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xr_raindown._core.parallel.memory import require_memory
from xr_raindown._core.rain.units import DAY
from xr_raindown._core.time.calendars import Calendar
from xr_raindown._core.time.intervals import Interval
from xr_raindown._core.time.stamps import (
    lengths_between,
    steps_from_lengths,
    steps_from_stamps,
    usual_interval,
)
from xr_raindown._core.time.steps import Steps, most_common
from xr_raindown._core.types import Array
from xr_raindown._read_gauges.messages import others
from xr_raindown._read_gauges.options import Options
from xr_raindown._read_gauges.prepare import Record
from xr_raindown._read_gauges.sources import MAX_VALUES

CALENDAR = Calendar(np.datetime64(0, "ns"))
#: So many equal gaps in a row between values show longer steps, not absent rows.
_LONGER_RUN = 8
#: Stamps within these seconds of even steps come from a wandering clock, and are not tips.
_CLOCK_SLACK = 10
#: Bytes that each step takes in stamps and bounds, and in making them.
_BYTES_PER_STEP = 64


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """The steps of the result, and the step of each row."""

    #: Seconds since 1970.
    stamps: Array
    #: None if each step reaches to the next stamp.
    interval: Interval | None
    #: The part of its step that a stamp marks, if that is known.
    stamp: str | None
    #: For each record, each row's index into `stamps`.
    index: list[Array]
    #: Whether rows are tips of a bucket, of which a step takes the sum.
    sums_rows: bool = False

    def steps(self) -> Steps:
        if self.interval is not None:
            return steps_from_stamps(self.stamps, self.interval, self.stamp, CALENDAR)
        lengths = lengths_between(self.stamps, self.stamp)
        return steps_from_lengths(self.stamps, lengths, self.stamp, CALENDAR)


def lay_timeline(records: Sequence[Record], options: Options) -> Timeline:
    """Find the step, and place every row in one."""
    _refuse_mixed_clocks(records)
    stamp = options.stamp or _stated_stamp(records)
    if options.steps_vary:
        return _varying(records, "end" if options.running_total else stamp)
    interval = options.interval or _find_interval(records, options)
    if interval.months:
        return _monthly(records, interval, options.stamp or _stated_stamp(records, dates=None))
    timeline = _even(records, interval, stamp, options)
    if options.interval is None and not options.absent_is_dry:
        _refuse_longer_steps(records, timeline)
    return timeline


def _refuse_mixed_clocks(records: Sequence[Record]) -> None:
    labels = {record.clock: record.label for record in records}
    if "utc" in labels and "unknown" in labels:
        raise ValueError(
            f"{labels['utc']} states its time zone, and {labels['unknown']} does not. Give the "
            "zone of the second, as in timezone='UTC'."
        )


def _stated_stamp(records: Sequence[Record], dates: str | None = "start") -> str | None:
    """Return what the tables say that a stamp marks, or else `dates` for dates alone."""
    stated = {record.stamp: record.label for record in records if record.stamp}
    if len(stated) > 1:
        raise ValueError(
            f"{stated['start']} stamps the start of each step, and {stated['end']} the end. Read "
            "them apart."
        )
    are_dates = all(record.clock == "dates" for record in records)
    if "end" in stated and are_dates and not all(record.stamp for record in records):
        raise ValueError(
            f"{stated['end']} stamps the end of each step, and other tables have "
            "dates alone. Read them apart, or give stamp='start' or stamp='end' for all."
        )
    return next(iter(stated), dates if are_dates else None)


def _by_station(
    records: Sequence[Record], times: Sequence[Array], *, filled: bool
) -> Iterator[tuple[int, Array]]:
    """Yield each station with its distinct `times` in order: of all its rows, or the `filled`."""
    parts: dict[int, list[Array]] = {}
    for record, each in zip(records, times, strict=True):
        if len(record.station_index) == 1:
            for column, station in enumerate(record.station_index[0].tolist()):
                rows = ~np.isnan(record.values[:, column]) if filled else slice(None)
                parts.setdefault(station, []).append(each[rows])
            continue
        rows = ~np.isnan(record.values[:, 0]) if filled else slice(None)
        # NumPy sorts small integers by radix.
        stations = record.station_index[rows, 0].astype(np.min_scalar_type(len(record.stations)))
        grouped = each[rows][np.argsort(stations, kind="stable")]
        for station, part in enumerate(np.split(grouped, np.bincount(stations).cumsum()[:-1])):
            parts.setdefault(station, []).append(part)
    for station, found in parts.items():
        joined = np.concatenate(found)
        yield station, joined if (joined[1:] > joined[:-1]).all() else _distinct(joined)


def _distinct(values: Array) -> Array:
    ordered = np.sort(values)
    return np.asarray(ordered[np.append(True, ordered[1:] != ordered[:-1])])


def _find_interval(records: Sequence[Record], options: Options) -> Interval:
    stated = {record.length: record.label for record in records if record.length}
    if len(stated) > 1:
        first, second = list(stated.values())[:2]
        raise ValueError(f"The steps of {first} and {second} differ in length. Read them apart.")
    if stated:
        return Interval(next(iter(stated)))
    times = [record.stamps for record in records]
    gaps = np.concatenate([np.diff(each) for _, each in _by_station(records, times, filled=False)])
    cure = "Give the length of a step, as in interval='1h' or interval='1D'."
    if not gaps.size:
        raise ValueError(f"Each station of {records[0].label} has one time stamp. {cure}")
    if gaps.min() >= 27.5 * DAY:
        interval = usual_interval(_distinct(np.concatenate(times)), CALENDAR)
        if interval is not None and interval.months and not options.absent_is_dry:
            return interval
    usual = most_common(gaps)
    # Loggers' stamps wander by a few seconds about whole minutes.
    if usual >= 110 and usual % 60:
        usual = usual if (gaps == usual).mean() > 0.9 else most_common(np.rint(gaps / 60) * 60)
    n_usual = np.count_nonzero(np.abs(gaps - usual) <= usual // 10)
    if (
        options.absent_is_dry
        and all(record.clock == "dates" for record in records)
        and gaps.min() == DAY
    ):
        return Interval(DAY)
    is_uncommon = usual > DAY or DAY % usual
    if is_uncommon and (n_usual < max(3, 0.8 * len(gaps)) or options.absent_is_dry):
        raise ValueError(
            f"The stamps of {records[0].label} are too few or too uneven to show how long a step "
            f"is. {cure} If each row covers the time since the last, give interval='varying' "
            "with stamp='end'."
        )
    return Interval(usual)


def _even(
    records: Sequence[Record], interval: Interval, stamp: str | None, options: Options
) -> Timeline:
    length = interval.seconds
    phase = most_common(np.concatenate([record.stamps % length for record in records]))
    index = [(record.stamps - phase + length // 2) // length for record in records]
    drifts = [np.abs(r.stamps - phase - n * length) for r, n in zip(records, index, strict=True)]
    drift = max(each.max() for each in drifts)
    is_crowded = bool(drift) and _share_steps(records, index)
    is_uneven = is_crowded or drift > min(length // 10, _CLOCK_SLACK)
    sums_rows = bool(is_uneven and options.absent_is_dry and options.interval is not None)
    if sums_rows:
        if any(record.rate for record in records):
            raise ValueError("Rates at uneven times cannot be summed. Give interval='varying'.")
        phase, stamp = 0, "end" if stamp == "end" else "start"
        shift = length - 1 if stamp == "end" else 0
        index = [(record.stamps + shift) // length for record in records]
    elif is_crowded or drift > length // 10:
        limit = length // 10 if drift > length // 10 else drift - 1
        record, each = next(
            pair for pair in zip(records, drifts, strict=True) if pair[1].max() > limit
        )
        rows = np.flatnonzero(each > limit)
        raise ValueError(
            f"{record.place(rows[0])}{others(len(rows))}: the time "
            f"{CALENDAR.text(record.stamps[rows[0]])} does not fit steps of {interval}. Correct "
            "it, or give the true step with interval=.... If each row covers the time since the "
            "last, give interval='varying' with stamp='end'. If rows are tips of a bucket, give "
            "absent='dry' with an interval to sum them in."
        )
    first, size = _extent(records, index, interval)
    stamps = phase + (first + np.arange(size)) * length
    index = [each - first for each in index]
    return Timeline(stamps=stamps, interval=interval, stamp=stamp, index=index, sums_rows=sums_rows)


def _share_steps(records: Sequence[Record], index: Sequence[Array]) -> bool:
    """Whether two different stamps of one station lie nearest to the same step."""
    stamps = _by_station(records, [record.stamps for record in records], filled=False)
    steps = _by_station(records, index, filled=False)
    return any(len(one[1]) > len(other[1]) for one, other in zip(stamps, steps, strict=True))


def _monthly(records: Sequence[Record], interval: Interval, stamp: str | None) -> Timeline:
    stamps = _distinct(np.concatenate([record.stamps for record in records]))
    months = CALENDAR.months(steps_from_stamps(stamps, interval, stamp, CALENDAR).start)
    count, misfit = np.divmod(months - months[0], interval.months)
    if misfit.any() or not np.diff(count).all():
        raise ValueError(
            f"The stamps of {records[0].label} do not fit steps of {interval}. Give their own "
            "step with interval=..., and sum them afterwards with coarsen_mass."
        )
    index = [count[np.searchsorted(stamps, record.stamps)] for record in records]
    _, size = _extent(records, index, interval)
    starts = CALENDAR.month_starts(months[0] + np.arange(size) * interval.months)
    return Timeline(stamps=starts, interval=interval, stamp="start", index=index)


def _varying(records: Sequence[Record], stamp: str | None) -> Timeline:
    times = [record.stamps for record in records]
    stamps = _distinct(np.concatenate(times))
    if stamp not in ("start", "end") or len(stamps) < 2:
        raise ValueError(
            "interval='varying' needs two or more stamps, and stamp='end' if each row covers the "
            "time since the last or stamp='start' if it covers the time until the next."
        )
    if any(len(each) < len(stamps) for _, each in _by_station(records, times, filled=False)):
        raise ValueError(
            "interval='varying' needs the same stamps at every station. Read the stations apart."
        )
    index = [np.searchsorted(stamps, each) for each in times]
    return Timeline(stamps=stamps, interval=None, stamp=stamp, index=index)


def _extent(records: Sequence[Record], index: list[Array], interval: Interval) -> tuple[int, int]:
    """Return the first step and the number of steps, unless they are too many."""
    first = min(int(each.min()) for each in index)
    size = max(int(each.max()) for each in index) - first + 1
    n_stations = len(records[0].stations)
    early = min(records, key=lambda record: record.stamps.min())
    late = max(records, key=lambda record: record.stamps.max())
    cure = (
        f"The stamps run from {CALENDAR.text(early.stamps.min())} at "
        f"{early.place(int(early.stamps.argmin()))} to {CALENDAR.text(late.stamps.max())} at "
        f"{late.place(int(late.stamps.argmax()))}. Correct them, or read fewer stations or years."
    )
    if size * n_stations > MAX_VALUES:
        raise ValueError(
            f"{size:,} steps of {interval} at {n_stations:,} stations are more than the "
            f"{MAX_VALUES:,} values that can be read. {cure}"
        )
    require_memory(size * (8 * n_stations + _BYTES_PER_STEP), cure)
    return first, size


def _refuse_longer_steps(records: Sequence[Record], timeline: Timeline) -> None:
    """Refuse hourly totals amid those of ten minutes, as each would pass for a cloudburst."""
    assert timeline.interval is not None
    for station, steps in _by_station(records, timeline.index, filled=True):
        gaps = np.diff(steps)
        if gaps.size < _LONGER_RUN or gaps.max() == 1:
            continue
        starts = np.flatnonzero(np.diff(gaps, prepend=0))
        is_run = (np.diff(starts, append=len(gaps)) >= _LONGER_RUN) & (gaps[starts] > 1)
        if is_run.any():
            first = starts[is_run][0]
            label = records[0].stations[station].label or records[0].label
            longer = Interval(int(gaps[first]) * timeline.interval.seconds)
            raise ValueError(
                f"The steps last {timeline.interval}, but the values of {label!r} are {longer} "
                f"apart from {CALENDAR.text(timeline.stamps[steps[first]])}. If they are totals "
                "over that time, read them apart, or give interval='varying'. If the steps "
                f"between are missing, give interval='{timeline.interval}'."
            )
