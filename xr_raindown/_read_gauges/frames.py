"""Read tables whose cells have types: DataFrames, Parquet files and Excel workbooks."""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, timedelta
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from xr_raindown._read_gauges.cells import as_label
from xr_raindown._read_gauges.header import Finder
from xr_raindown._read_gauges.messages import listed
from xr_raindown._read_gauges.table import HEAD_ROWS, Body, Head, Kind, Table

_SAMPLE_ROWS = 200
_DAY_OR_MONTH_FIRST = re.compile(r"\s*\d\d?[-/.]\d\d?[-/.]\d")


def frame_table(frame: pd.DataFrame, label: str) -> Table:
    """Return a DataFrame as a table. An index that is more than row numbers gives columns."""
    labels = [key if isinstance(key, tuple) else (key,) for key in frame.columns]
    names = [" ".join(filter(None, map(as_label, parts))) for parts in labels]
    columns = [frame.iloc[:, n] for n in range(len(names))]
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if (name is not None or values.dtype.kind not in "iu") and as_label(name) not in names:
            names.append(as_label(name))
            columns.append(pd.Series(values))
    for n, column in enumerate(columns):
        if isinstance(column.dtype, pd.PeriodDtype):
            columns[n] = column.dt.start_time
    tops = [map(_as_text, column.iloc[:_SAMPLE_ROWS].tolist()) for column in columns]
    title = [["units", str(frame.attrs["units"])]] if "units" in frame.attrs else []
    head = Head(title, names, [list(row) for row in zip(*tops, strict=True)])

    def load(kinds: Mapping[int, Kind]) -> Body:
        return Body({n: columns[n] for n in kinds}, np.arange(len(frame)))

    return Table(label, head, load, counted="row")


def parquet_table(data: bytes, label: str, most_values: int) -> Table:
    """Return the table in a Parquet file."""
    parquet = _require("pyarrow.parquet", "parquet", label)
    with _blaming(label, "Parquet"):
        file = parquet.ParquetFile(io.BytesIO(data))
    if (size := file.metadata.num_rows * file.metadata.num_columns) > most_values:
        raise ValueError(
            f"{label} holds {size:,} cells, and the most is {most_values:,}. Select stations or "
            "years with pandas.read_parquet, and pass the DataFrame."
        )
    with _blaming(label, "Parquet"):
        frame = pd.read_parquet(io.BytesIO(data), engine="pyarrow")
    return frame_table(frame, label)


def excel_tables(
    data: bytes, label: str, finders: Sequence[Finder], sheets: Sequence[str]
) -> list[Table]:
    """Return the sheets that are named, or else every one that has a header."""
    engine: Any = "openpyxl" if data.startswith(b"PK") else "xlrd"
    _require(engine, "excel", label)
    with _blaming(label, "Excel"):
        book = pd.ExcelFile(io.BytesIO(data), engine=engine)
    with book:
        if unknown := [name for name in sheets if name not in book.sheet_names]:
            raise ValueError(
                f"sheet={unknown[0]!r} is not in {label}, which has {listed(book.sheet_names)}."
            )
        with _blaming(label, "Excel"):
            frames = {
                str(name): pd.read_excel(book, name, header=None, dtype=object, na_filter=False)
                for name in sheets or book.sheet_names
            }
    found = {name: _sheet_table(frame, label, name, finders) for name, frame in frames.items()}
    if sheets and (bare := [name for name, table in found.items() if table is None]):
        raise ValueError(
            f"Found no header with dates below it in sheet {bare[0]!r} of {label}. Leave that "
            "sheet out, or name its column of dates with time=...."
        )
    return [table for table in found.values() if table is not None]


def _sheet_table(
    frame: pd.DataFrame, label: str, sheet: str, finders: Sequence[Finder]
) -> Table | None:
    rows = [list(map(_as_text, row)) for row in frame.iloc[:HEAD_ROWS].to_numpy().tolist()]
    head = next(filter(None, (find(rows) for find in finders)), None)
    if head is None:
        return None

    def load(kinds: Mapping[int, Kind]) -> Body:
        columns = {
            n: pd.Series([_typed(cell) for cell in frame.iloc[head.start :, n]], dtype=object)
            for n in kinds
        }
        for n in kinds:
            if kinds[n] == "dates":
                _refuse_half_converted(columns[n], f"{label}, sheet {sheet!r}")
        return Body(columns, np.arange(head.start, len(frame)) + 1)

    # Text in a sheet is what Excel itself did not take for a number.
    return Table(f"{label}, sheet {sheet!r}", head, load, "row", expects_point=False, stem=sheet)


def _refuse_half_converted(cells: "pd.Series[Any]", label: str) -> None:
    """Refuse dates of which Excel converted only those that fit its own order of day and month."""
    days = [cell.day for cell in cells if isinstance(cell, date)]
    texts = [cell for cell in cells if isinstance(cell, str) and _DAY_OR_MONTH_FIRST.match(cell)]
    if days and texts and max(days) <= 12:
        raise ValueError(
            f"In {label}, some dates are text, such as {texts[0]!r}, and none of the others is "
            "after the 12th. Excel has probably swapped their days and months. Read the original "
            "text file, or import it into Excel again with the right order."
        )


def _typed(cell: Any) -> Any:
    """Return a sheet's cell, with a duration as a time of day and an error as text."""
    if isinstance(cell, float) and np.isnan(cell):
        return "#ERROR"
    return clock_text(cell) if isinstance(cell, timedelta) else cell


def clock_text(duration: timedelta) -> str:
    """Write the time since midnight."""
    minutes, seconds = divmod(round(duration.total_seconds()), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


def _as_text(cell: object) -> str:
    return clock_text(cell) if isinstance(cell, timedelta) else as_label(cell)


def _require(module: str, extra: str, label: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"Cannot read {label} without {module.partition('.')[0]}. Install it with the "
            f"package's [{extra}] extra, or save the table as CSV."
        ) from error


@contextmanager
def _blaming(label: str, kind: str) -> Iterator[None]:
    """Turn the many failures of an engine on a damaged file into one that names it."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(
            f"Cannot read {label} as {kind} ({type(error).__name__}: {error}). It may be damaged "
            "or locked, so save it again."
        ) from error
