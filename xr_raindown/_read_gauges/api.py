"""`read_gauges`: from the tables that people keep to a Dataset."""

import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta, tzinfo
from typing import IO, Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xr_raindown._read_gauges import station_list
from xr_raindown._read_gauges.dataset import as_dataset, differenced
from xr_raindown._read_gauges.filling import fill
from xr_raindown._read_gauges.header import find_station_header, rain_finders
from xr_raindown._read_gauges.network import share_stations, with_label
from xr_raindown._read_gauges.options import Options
from xr_raindown._read_gauges.prepare import read_record
from xr_raindown._read_gauges.sources import Opener, named_sources
from xr_raindown._read_gauges.timeline import lay_timeline

OneTable: TypeAlias = "str | os.PathLike[str] | IO[Any] | pd.DataFrame | pd.Series[Any]"
Tables: TypeAlias = "OneTable | Iterable[OneTable]"
Code: TypeAlias = float | str


def read_gauges(
    source: "Tables | Mapping[str, Tables]",
    *,
    stations: "Tables | None" = None,
    variable: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
    station_column: str | None = None,
    units: str | None = None,
    interval: str | timedelta | np.timedelta64 | None = None,
    stamp: Literal["start", "middle", "end"] | None = None,
    timezone: str | tzinfo | None = None,
    date_order: Literal["DMY", "MDY", "YMD"] | None = None,
    missing: Code | Iterable[Code] | None = None,
    dry: Code | Iterable[Code] | None = None,
    absent: Literal["missing", "dry"] = "missing",
    running_total: bool | None = None,
    restart: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | Sequence[str] | None = None,
) -> xr.Dataset:
    """Read rain gauges' tables from CSV, text, Excel or Parquet files, or from DataFrames.

    A table is long, with a column that names each row's station, or wide, with a column for each
    station. Most need no keyword. Where one can be read in two ways, the error names the keyword
    that settles it. A file may hold 2 GB, and the result 250 million values, in memory.

    Parameters
    ----------
    source : path, glob, open file, pandas.DataFrame, or a list or dict of them
        Several tables are joined by station and time. Those that name no station are parts of one
        gauge's record, unless a dict gives each its station's name.
    stations : path, open file or pandas.DataFrame, optional
        A table of stations, with latitude and longitude in degrees, or x and y.
    variable : str or list of str, optional
        The column of rain. In a list of several, each is a station.
    time : str or list of str, optional
        The column of dates, or those of the date and the time of day, or those of the year, month,
        day, hour and minute.
    station_column : str, optional
        The column that names each row's station.
    units : str, optional
        What the values are in, such as ``"mm"``, ``"0.1 mm"``, ``"in"`` or ``"mm/h"``.
    interval : str or timedelta, optional
        The length of a step, such as ``"5min"``, ``"1D"`` or ``"1MS"``. With ``"varying"``, each
        step reaches to the next stamp.
    stamp : {"start", "middle", "end"}, optional
        Which part of its step a time stamp marks. 24:00, or a column's name, may show it.
        Otherwise a step is the hour or day in which its stamp falls.
    timezone : str or datetime.tzinfo, optional
        The clock of times that state no zone: ``"Europe/Berlin"`` with daylight saving, or
        ``"UTC+1"`` without. Times whose zone is known are converted to UTC.
    date_order : {"DMY", "MDY", "YMD"}, optional
        The order of day, month and year in dates such as 03/04/2020.
    missing, dry : float, str or a list of them, optional
        Cells that stand for a missing step, or for a dry one, beyond the usual codes.
    absent : {"missing", "dry"}, default "missing"
        What a step with no row is. ``"dry"`` holds from a station's first row in a table to its
        last. With `interval`, it also sums the tips of a bucket into steps.
    running_total : bool, optional
        True if values accumulate over time. They are differenced, as by `declare`.
    restart : str, optional
        How often the running total returns to zero, such as ``"1D"``.
    decimal : {".", ","}, optional
        The decimal mark, where cells such as 1,234 leave it open.
    encoding : str, optional
        That of text which is neither Unicode nor Western European, such as ``"gbk"``.
    sheet : str or list of str, optional
        The sheets to read, if a workbook has several tables of rain.

    Returns
    -------
    xarray.Dataset
        ``pr(time, station)`` in mm for each step, with NaN where it is missing. Where the tables
        give them, stations have ``lat`` and ``lon`` in degrees, ``elevation`` in m, ``x``, ``y``
        and ``station_name``.

    Warns
    -----
    TableWarning
        If a row is skipped, or counted once though it is repeated.

    Examples
    --------
    >>> import io, xr_raindown
    >>> text = '''Station;Date;Rain (mm)
    ... Uccle;30.06.2020;1,5
    ... Uccle;01.07.2020;Trace
    ... Uccle;03.07.2020;12,0'''
    >>> gauges = xr_raindown.read_gauges(io.StringIO(text))
    >>> gauges.pr.sel(station="Uccle").values
    array([ 1.5,  0. ,  nan, 12. ])
    """
    options = Options.checked(locals())
    entries = []
    if stations is not None:
        lists = Opener(
            finders=[find_station_header],
            no_header=station_list.NO_HEADER,
            choose_sheet="Pass the stations as a DataFrame, or in a file of their own.",
            encoding=options.encoding,
        )
        entries = station_list.read_entries(lists.tables(stations), options.decimal)
    opener = Opener(
        finders=rain_finders(options.time),
        no_header=(
            "Found no header with dates below it in {}. Add a row that names the columns, or "
            "name the column of dates with time=...."
        ),
        choose_sheet="Choose one, or list several, with sheet=....",
        encoding=options.encoding,
        sheets=options.sheets,
    )
    records, gauges = share_stations(
        [
            with_label(read_record(table, options), label, entries)
            for label, tables in named_sources(source)
            for table in opener.tables(tables)
        ]
    )
    if entries:
        gauges = station_list.placed(gauges, entries)
    timeline = lay_timeline(records, options)
    rain = fill(records, timeline, options)
    clocks = {record.clock for record in records}
    if options.running_total:
        rain, timeline = differenced(rain, timeline, options, are_dates=clocks == {"dates"})
    return as_dataset(rain, timeline, gauges, options, is_utc="utc" in clocks)
