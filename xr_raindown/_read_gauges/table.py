"""One description of a table, whatever kind of file it came from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from xr_raindown._core.types import Array
from xr_raindown._read_gauges.cells import as_label
from xr_raindown._read_gauges.messages import listed, others, quoted
from xr_raindown._read_gauges.vocabulary import folded, words

#: What a column is wanted as. Text stays as it is written, and dates may come as bytes.
Kind = Literal["text", "dates", "numbers"]
#: Rows from the top that are searched for the header, and that show what each column holds.
HEAD_ROWS = 1000


@dataclass(frozen=True)
class Head:
    """The top of a table, as text."""

    #: The rows above the header.
    title: list[list[str]]
    names: list[str]
    #: The first rows of data, each as long as `names`.
    sample: list[list[str]]
    #: The index of the row at which the data starts.
    start: int = 0

    def cells(self, column: int) -> list[str]:
        """Return the sample's cells of one column that are not empty."""
        return [row[column] for row in self.sample if row[column]]


@dataclass(frozen=True)
class Body:
    """The columns that were asked for, by their index."""

    columns: dict[int, "pd.Series[Any]"]
    #: The line of the file, or the row of the sheet or frame, at which each row stands.
    lines: Array
    #: The rows whose cells do not line up with the header.
    misshapen: Array = field(default_factory=lambda: np.empty(0, np.intp))


@dataclass(frozen=True)
class Table:
    """A table whose head has been read, and whose columns can be loaded."""

    #: Its name in messages.
    label: str
    head: Head
    load: Callable[[Mapping[int, Kind]], Body]
    #: What `Body.lines` counts.
    counted: str = "line"
    #: Whether 1.234 has a decimal point unless other cells show a decimal comma.
    expects_point: bool = True
    #: The name of its file without the suffix.
    stem: str = ""

    def column(self, name: str, keyword: str) -> int:
        """Return the column that the user named. Case, punctuation and the unit need not match."""
        names = self.head.names
        spellings: tuple[Callable[[str], str], ...] = (
            str,
            folded,
            lambda text: " ".join(words(text, brackets=True)),
            lambda text: " ".join(words(text)),
        )
        # A unit that the user did write has to match.
        for spell in spellings[: 3 if words(name) != words(name, brackets=True) else 4]:
            found = [n for n, each in enumerate(names) if spell(each) == spell(name)]
            if len(found) == 1:
                return found[0]
            if found:
                raise ValueError(
                    f"{self.label} has {len(found)} columns called {name!r}. Give each its own "
                    "name."
                )
        raise ValueError(
            f"{keyword}={name!r} is no column of {self.label}. Its columns are {listed(names)}."
        )


@dataclass(frozen=True)
class Loaded:
    """A table with its columns, which can say where a cell stands."""

    table: Table
    body: Body

    def place(self, row: int) -> str:
        return f"{self.table.label}, {self.table.counted} {self.body.lines[row]}"

    def cell(self, row: int, column: int) -> str:
        return as_label(self.body.columns[column].iloc[row])

    def cite(self, rows: Array, column: int) -> str:
        """Name the first of these cells, and count the others."""
        row, name = int(rows[0]), self.table.head.names[column]
        cell = quoted(self.cell(row, column))
        return f"{self.place(row)}: {cell} in column {quoted(name)}{others(len(rows))}"

    def refuse_misshapen(self, rows: Array) -> None:
        """Refuse any of these rows whose cells do not line up with the header."""
        wrong = self.body.misshapen[np.isin(self.body.misshapen, rows)]
        if wrong.size:
            raise ValueError(
                f"{self.place(wrong[0])}{others(len(wrong))}: the cells do not match the "
                f"{len(self.table.head.names)} names in the header. Put quotes around a decimal "
                "comma or a name that holds the separator, and give each column a name and a cell."
            )
