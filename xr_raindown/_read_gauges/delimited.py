"""Read a table of text: find its separator and header, and load columns with pandas."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from xr_raindown._core.types import Array
from xr_raindown._read_gauges.cells import shown_marks
from xr_raindown._read_gauges.date_text import CELL_WIDTH, is_date
from xr_raindown._read_gauges.header import Finder
from xr_raindown._read_gauges.table import HEAD_ROWS, Body, Head, Kind, Table
from xr_raindown._read_gauges.vocabulary import tidy

#: The comma comes late, since it also stands in decimals and names. A space stands for any run.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_HEAD_BYTES = 1_000_000
_MOST_WRAPS = 4
_BLOCK_BYTES = 1 << 20
_NEWLINE, _QUOTE = ord("\n"), ord('"')


def text_table(data: bytes, label: str, finders: Sequence[Finder]) -> Table | None:
    """Return the table in this UTF-8 text, or None if it has no header."""
    lines = data[:_HEAD_BYTES].split(b"\n", HEAD_ROWS)
    if len(lines) > HEAD_ROWS or len(data) > _HEAD_BYTES:
        lines.pop()
    texts = _with_wrapped_cells([line.decode() for line in lines])
    split: dict[str, list[list[str]]] = {}
    for find in finders:
        for separator in _SEPARATORS:
            if not any(separator in text for text in texts):
                continue
            if separator not in split:
                split[separator] = [_split(text, separator) for text in texts]
            rows = split[separator]
            if (head := find(rows)) is None:
                continue
            if separator == " ":
                head = _with_clock_column(head, rows[head.start :])
            widths = Counter(len(row) for row in rows[head.start :] if len(row) > 1)
            text = _Text(
                data=data,
                start=sum(len(line) + 1 for line in lines[: head.start]),
                label=label,
                separator=separator,
                head=head,
                usual_width=max(widths, key=widths.__getitem__, default=0),
            )
            return Table(label, head, text.load, expects_point=separator in ", ")
    return None


def _with_wrapped_cells(lines: list[str]) -> list[str]:
    """Move the rest of a quoted cell up to its first line. Lines keep their numbers."""
    for first, line in enumerate(lines):
        if line.count('"') % 2 and re.search(r'(^|[,;|\t])"[^"]*$', line):
            below = range(first + 1, min(first + _MOST_WRAPS + 1, len(lines)))
            last = next((n for n in below if lines[n].count('"') % 2), first)
            lines[first : last + 1] = [" ".join(lines[first : last + 1])] + [""] * (last - first)
    return lines


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        # A unit belongs to the name before it, and a header may be marked as a comment.
        line = re.sub(r"\s+(?=[(\[])", "\xa0", re.sub(r"^# +", "#", tidy(line)))
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [tidy(cell) for cell in cells]


def _with_clock_column(head: Head, rows: list[list[str]]) -> Head:
    """Name the time of day, where spaces part it from a date under one name."""
    width = len(head.names) + 1
    rows = [row for row in rows if len(row) == width][: len(head.sample)]
    for column in range(width - 1 if 2 * len(rows) > len(head.sample) else 0):
        if is_date(rows[0][column]) and ":" in rows[0][column + 1]:
            names = [*head.names[: column + 1], "hour", *head.names[column + 1 :]]
            return replace(head, names=names, sample=rows)
    return head


def _cuts_a_date(cells: Array, width: int) -> bool:
    """Whether a cell that fills the width has the digits of a date, unlike most footnotes."""
    cells = np.ascontiguousarray(cells, f"S{width}")
    full = cells[cells.view(np.uint8)[width - 1 :: width] > 0]
    return any(len(re.findall(rb"\d", cell)) >= 4 for cell in full)


@dataclass(frozen=True, kw_only=True)
class _Text:
    data: bytes
    #: The byte at which the rows of data start.
    start: int
    label: str
    separator: str
    head: Head
    #: The number of cells in most rows.
    usual_width: int

    def load(self, kinds: Mapping[int, Kind]) -> Body:
        ends, widths = self._measure_lines()
        dates = [n for n, kind in kinds.items() if kind == "dates"]
        longest = max((len(cell.encode()) for n in dates for cell in self.head.cells(n)), default=0)
        width = min(longest + 4, CELL_WIDTH)
        frame = self._parse(kinds, width)
        if width < CELL_WIDTH and any(_cuts_a_date(frame[n].to_numpy(), width) for n in dates):
            frame = self._parse(kinds, CELL_WIDTH)
        first_lines = np.arange(len(ends))
        misshapen = self._misshapen(ends, widths)
        if len(frame) != len(ends):
            first_lines, misshapen = self._follow_quotes(len(frame))
        columns = {column: frame[column] for column in kinds}
        return Body(columns, first_lines + self.head.start + 1, misshapen)

    def _parse(self, kinds: Mapping[int, Kind], date_width: int) -> pd.DataFrame:
        numeric, decimal = self._plain_numbers(
            [n for n, kind in kinds.items() if kind == "numbers"]
        )
        # Bytes spare a Python string for each date. A category would turn the station 007 into 7.
        types: dict[Kind, Any] = {"text": object, "dates": f"S{date_width}", "numbers": object}
        # A header of our own fixes the number of columns, whatever the first row holds.
        header = self.separator.join(map(str, range(len(self.head.names)))).encode() + b"\n"
        try:
            with warnings.catch_warnings():
                # Numbers with words among them come as objects, and are read cell by cell.
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                frame: pd.DataFrame = pd.read_csv(
                    io.BytesIO(header + memoryview(self.data)[self.start :]),
                    sep=r"\s+" if self.separator == " " else self.separator,
                    usecols=[str(column) for column in kinds],
                    dtype={str(n): types[kind] for n, kind in kinds.items() if n not in numeric},
                    decimal=decimal,
                    index_col=False,
                    keep_default_na=False,
                    na_values={str(column): [""] for column in numeric},
                    skip_blank_lines=False,
                    skipinitialspace=True,
                )
        except pd.errors.ParserError as error:
            unclosed = re.search(r"inside string starting at row (\d+)", str(error))
            if unclosed is None:
                raise ValueError(f"Cannot split {self.label} into cells: {error}") from error
            raise self._unclosed_quote(int(unclosed[1]) - 1) from error
        return frame.rename(columns=int)

    def _plain_numbers(self, columns: list[int]) -> tuple[set[int], str]:
        """Return the columns that pandas may convert, as their decimal mark is sure, and that."""
        if self.separator == "," and self.data.find(b'"', self.start) < 0:
            return set(columns), "."
        marks = shown_marks(cell for n in columns for cell in self.head.cells(n))
        if len(marks) != 1 or self.separator in marks:
            return set(), "."
        return set(columns), marks.pop()

    def _measure_lines(self) -> tuple[Array, Array]:
        """Return the byte at which each line ends, and the number of its cells.

        pandas drops surplus cells without a word when it loads only some columns.
        """
        every = np.frombuffer(self.data, np.uint8)
        ends, widths, start = [np.empty(0, np.intp)], [np.empty(0, np.int32)], self.start
        while start < len(every):
            stop = self.data.find(b"\n", start + _BLOCK_BYTES) + 1 or len(every)
            block = every[start:stop]
            if block[-1] != _NEWLINE:
                block = np.append(block, np.uint8(_NEWLINE))
            if self.separator == " ":
                is_blank = block <= ord(" ")
                ends_cell = is_blank & ~np.append(True, is_blank[:-1])
            else:
                ends_cell = block == ord(self.separator)
            if self.data.find(b'"', start, stop) >= 0:
                ends_cell &= ~np.logical_xor.accumulate(block == _QUOTE)
            line_ends = np.flatnonzero(block == _NEWLINE)
            before = np.searchsorted(np.flatnonzero(ends_cell), line_ends, "right")
            widths.append((np.diff(before, prepend=0) + (self.separator != " ")).astype(np.int32))
            ends.append(line_ends + start)
            start = stop
        return np.concatenate(ends), np.concatenate(widths)

    def _misshapen(self, ends: Array, widths: Array) -> Array:
        width = len(self.head.names)
        if self.separator == " ":
            return np.flatnonzero(widths != width)
        rows = np.flatnonzero(widths > width)
        last_bytes = np.frombuffer(self.data, np.uint8)[ends[rows] - 1]
        is_trailing = (widths[rows] == width + 1) & (last_bytes == ord(self.separator))
        rows = rows[~is_trailing | (self.usual_width != width + 1)]
        starts = np.where(rows > 0, ends[rows - 1] + 1, self.start)
        lines = (self.data[a:b].decode() for a, b in zip(starts, ends[rows], strict=True))
        is_wrong = [self._is_too_wide(_split(line, self.separator)) for line in lines]
        return np.asarray(rows[np.array(is_wrong, bool)])

    def _is_too_wide(self, cells: list[str]) -> bool:
        width = len(self.head.names)
        # A decimal comma moves the cells after it, of which the last may be empty.
        is_shifted = self.separator == "," and len(cells) > max(width, self.usual_width)
        return any(cells[width:]) or (is_shifted and any(cells))

    def _follow_quotes(self, n_rows: int) -> tuple[Array, Array]:
        """Return each row's first line, and the misshapen rows, where cells hold line breaks."""
        text = io.StringIO(self.data[self.start :].decode())
        reader = csv.reader(text, delimiter=self.separator, skipinitialspace=True)
        first_lines, misshapen = [0], []
        try:
            for row, cells in enumerate(reader):
                inner = [line for cell in cells for line in cell.split("\n")[1:]]
                if any(line.count(self.separator) >= len(self.head.names) - 1 for line in inner):
                    raise self._unclosed_quote(first_lines[-1])
                if self._is_too_wide([tidy(cell) for cell in cells]):
                    misshapen.append(row)
                first_lines.append(reader.line_num)
        except csv.Error as error:
            raise self._unclosed_quote(first_lines[-1]) from error
        if len(first_lines) - 1 != n_rows:
            raise ValueError(f"The quotes in {self.label} do not pair up. Remove the stray ones.")
        return np.array(first_lines[:-1], np.intp), np.array(misshapen, np.intp)

    def _unclosed_quote(self, line: int) -> ValueError:
        return ValueError(
            f"{self.label}, line {self.head.start + line + 1}: a quote is not closed, and would "
            "swallow the rows below it. Remove it."
        )
