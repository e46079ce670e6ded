"""Notice gauges that are listed in a column whose name does not say so.

Gauges that share a time are refused for their repeated stamps. Any others would pass for one.
"""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import StationWarning, warn
from xr_raindown._read_gauges import vocabulary
from xr_raindown._read_gauges.cells import as_label, distinct
from xr_raindown._read_gauges.messages import listed, quoted
from xr_raindown._read_gauges.table import Head, Loaded

_DECIMAL = re.compile(r"[+-]?\d*[.,]\d+")


def possible_labels(head: Head, columns: Iterable[int]) -> list[int]:
    """Return those of these columns that could name stations, as far as the head shows."""
    return [
        n
        for n in columns
        if not vocabulary.is_other_quantity(head.names[n])
        and not vocabulary.speaks_of_calendar(head.names[n])
        and len(cells := head.cells(n)) >= 0.9 * len(head.sample)
        and len(labels := set(cells)) <= len(cells) / 2
        and not any(map(_DECIMAL.fullmatch, labels))
    ]


def warn_of_unnamed_stations(
    loaded: Loaded, columns: Iterable[int], rows: Array, *, in_any_order: bool
) -> None:
    """Warn if one of these columns divides the rows as the names of gauges would.

    Gauges with a row for every step follow one another or take turns. Those that write a row only
    when it rains, or when they are read, may come `in_any_order`.
    """
    for column in columns:
        index, cells = distinct(loaded.body.columns[column])
        index, present = pd.factorize(index[rows])
        labels = [as_label(cells[number]) for number in present]
        count = len(labels)
        follow_on = bool((np.diff(index) >= 0).all())
        take_turns = np.array_equal(index[count:], index[:-count])
        if count > 1 and all(labels) and (in_any_order or follow_on or take_turns):
            name = loaded.table.head.names[column]
            warn(
                f"The column {quoted(name)} of {loaded.table.label} divides the rows among "
                f"{listed(labels)}, and they are read as one gauge's. If these are stations, "
                f"give station_column={name!r}. If not, remove the column or filter this warning.",
                StationWarning,
            )
            return
