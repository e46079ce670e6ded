"""Turn the numbers in the columns of rain into millimetres, and refuse what is not rain."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from xr_raindown._core.rain.units import Unit
from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import TableWarning, warn
from xr_raindown._read_gauges.cells import (
    Codes,
    Numbers,
    as_label,
    distinct,
    read_numbers,
    shown_marks,
)
from xr_raindown._read_gauges.columns import Layout, stated_unit
from xr_raindown._read_gauges.messages import listed, others, quoted
from xr_raindown._read_gauges.options import Options
from xr_raindown._read_gauges.table import Loaded
from xr_raindown._read_gauges.unit_labels import unit_of_cell
from xr_raindown._read_gauges.vocabulary import is_cumulative, names_rain

#: Negative numbers down to this come from arithmetic, and are dry. Lower ones are codes.
_ROUNDING = -1e-3
_NINES = re.compile(r"-?9+(\.9+)?")
#: Rain can reach 99.9, but a record in which it often does so uses it as a code.
_SMALL_CODES = (99.0, 99.9, 99.99)
_CODE_IN_TITLE = re.compile(r"(?i)(?:missing|no ?data|fehlwert)\D{0,20}?(\d+(?:[.,]\d+)?)")
_LEGEND_TRACE = re.compile(r"-1 (for|voor) ?<")


@dataclass(frozen=True)
class Depths:
    """The rain of one table."""

    #: (row, column) in mm, or in mm for each `rate.period` if `rate` is given.
    values: Array
    rate: Unit | None


def settle_decimals(
    loaded: Loaded, numbers: Mapping[int, Numbers], decimal: str | None
) -> dict[int, Array]:
    """Return each column's values, with 1,234 read by the mark that the other cells show."""
    marks = frozenset().union(*(each.marks for each in numbers.values()))
    if any(each.ambiguous.size for each in numbers.values()):
        # Cells that pandas has converted no longer show their marks.
        marks |= shown_marks(cell for n in numbers for cell in loaded.table.head.cells(n))
    mark = decimal or (next(iter(marks)) if len(marks) == 1 else None)
    for column, each in numbers.items():
        if not each.ambiguous.size:
            continue
        as_point, as_comma = each.alternatives.T
        if mark is None and (
            marks or not loaded.table.expects_point or (as_point > as_comma).any()
        ):
            raise ValueError(
                f"{loaded.cite(each.ambiguous, column)} may have a decimal mark or one for "
                "thousands. Give the decimal mark, as decimal='.' or decimal=','."
            )
        each.values[each.ambiguous] = as_comma if mark == "," else as_point
    return {column: each.values for column, each in numbers.items()}


def is_missing(values: Array, codes: Codes) -> Array:
    """Whether each of a few values is NaN, or a code for a missing value."""
    found = np.isnan(values) | np.array([_is_sure_code(value) for value in values.tolist()], bool)
    for code, meaning in codes.meanings.items():
        if isinstance(code, float):
            found[np.isclose(values, code, rtol=1e-7, atol=0)] = math.isnan(meaning)
    return np.asarray(found)


def _as_written(value: float) -> str:
    # float32 turns 999.9 into 999.900024.
    return f"{value:.7g}" if abs(value) < 1e6 else as_label(value)


def _is_sure_code(value: float) -> bool:
    return (value <= -9 or value >= 9999) and bool(_NINES.fullmatch(_as_written(value)))


def read_depths(
    loaded: Loaded, layout: Layout, numbers: Mapping[int, Numbers], rows: Array, options: Options
) -> Depths:
    """Return these `rows` of the columns in `numbers`."""
    if layout.quantity is not None:
        _require_only_rain(_Column(loaded, layout.quantity, rows), is_settled=layout.is_settled)
    by_column = settle_decimals(loaded, numbers, options.decimal)
    values = np.empty((len(rows), len(numbers)), order="F")
    units = []
    for place, (column, each) in enumerate(numbers.items()):
        name = loaded.table.head.names[column]
        unreadable = each.unreadable[np.isin(each.unreadable, rows)]
        if unreadable.size:
            cell = loaded.cell(unreadable[0], column)
            raise ValueError(
                f"{loaded.cite(unreadable, column)} is not a number. Correct it, or say what it "
                f"stands for with missing=[{cell[:60]!r}] or dry=[{cell[:60]!r}]."
            )
        if options.running_total is None and is_cumulative(name):
            raise ValueError(
                f"Column {quoted(name)} of {loaded.table.label} may be a running total. Give "
                "running_total=True, or running_total=False if it holds each step's own rain."
            )
        depths = values[:, place]
        np.take(by_column[column], rows, out=depths)
        if _LEGEND_TRACE.search(layout.legend.get(column, "")):
            depths[depths == -1] = 0
        unit = _unit(_Column(loaded, column, rows), layout, each, options)
        _apply_codes(depths, unit, options, _Column(loaded, column, rows))
        if unit.mm != 1:
            depths[:] = np.round(depths * unit.mm, 10)
        units.append(unit)
    if len({unit.period for unit in units}) > 1:
        raise ValueError(
            f"The columns of {loaded.table.label} mix depths and rates. Choose some with "
            "variable=[...]."
        )
    if options.running_total and units[0].is_rate:
        raise ValueError("A running total is a depth, not a rate. Give its unit, as in units='mm'.")
    if layout.period is not None:
        _drop_long_totals(values, _Column(loaded, layout.period, rows))
    _warn_if_never_dry(values, loaded.table.label, options)
    return Depths(values, units[0] if units[0].is_rate else None)


@dataclass(frozen=True)
class _Column:
    """The rows of one column that are being read."""

    loaded: Loaded
    index: int
    rows: Array

    def cite(self, is_meant: Array) -> str:
        return self.loaded.cite(self.rows[is_meant], self.index)

    def labels(self) -> list[str]:
        """Return the distinct cells that are not empty."""
        index, cells = distinct(self.loaded.body.columns[self.index])
        return sorted({as_label(cells[n]) for n in np.unique(index[self.rows])} - {""})


def _require_only_rain(quantities: _Column, *, is_settled: bool) -> None:
    """Refuse a table whose rows say that they hold something else."""
    found, table = quantities.labels(), quantities.loaded.table
    if len(found) > 1 or (found and not is_settled and not names_rain(found[0])):
        raise ValueError(
            f"The rows of {table.label} are for {listed(found)}. Keep only those of rain, and "
            "name their column of values with variable=...."
        )


def _apply_codes(values: Array, unit: Unit, options: Options, column: _Column) -> None:
    """Replace codes in place, and refuse numbers that may be codes."""
    for code, meaning in options.codes.meanings.items():
        if isinstance(code, float):
            values[np.isclose(values, code, rtol=1e-7, atol=0)] = meaning
    odd = np.flatnonzero((values < 0) | (values >= 80))
    found, index, counts = np.unique(values[odd], return_inverse=True, return_counts=True)
    n_near = counts[(found >= 80) & (found <= 120)].sum()
    title = " ".join(cell for row in column.loaded.table.head.title for cell in row)
    in_title = [float(code.replace(",", ".")) for code in _CODE_IN_TITLE.findall(title)]
    for number, value in enumerate(found.tolist()):
        text = _as_written(value)
        is_nines = bool(_NINES.fullmatch(text))
        is_frequent = float(text) in _SMALL_CODES and counts[number] > max(2, n_near / 2)
        is_code = (is_nines and value * max(unit.mm, 1) >= 999) or is_frequent or value in in_title
        if _is_sure_code(value):
            found[number] = math.nan
        elif _ROUNDING <= value < 0:
            found[number] = 0
        elif value < 0 or math.isinf(value):
            text = repr(text) if math.isinf(value) else text
            raise ValueError(
                f"{column.cite(odd[index == number])} cannot be rain. Say what it stands for with "
                f"missing=[{text}], or with dry=[{text}] if it is a trace."
            )
        elif is_code and not options.running_total:
            doubt = f"{column.cite(odd[index == number])} looks like a code."
            if not options.codes.lists_missing:
                raise ValueError(
                    f"{doubt} If it marks missing data, give missing=[{text}]. If it is rain, give "
                    "missing=[]."
                )
            if any(map(math.isnan, options.codes.meanings.values())):
                warn(f"{doubt} It is read as rain, unless you add it to missing=....", TableWarning)
    values[odd] = found[index]


def _unit(column: _Column, layout: Layout, numbers: Numbers, options: Options) -> Unit:
    table = column.loaded.table
    name = f"column {quoted(table.head.names[column.index])} of {table.label}"
    stated = set(numbers.units)
    if layout.units is not None:
        texts = replace(column, index=layout.units).labels()
        in_rows = {unit_of_cell(text) for text in texts}
        if len(texts) > 1 and (None in in_rows or len(in_rows) > 1):
            raise ValueError(
                f"The rows of {table.label} are in {listed(texts)}. Keep only the rows of rain, "
                "in one unit."
            )
        stated |= set(filter(None, in_rows))
    stated |= set(filter(None, [stated_unit(table.head, column.index, layout.legend)]))
    if len(stated) > 1:
        raise ValueError(f"There is more than one unit for {name}. Convert its cells to one.")
    if options.unit is not None:
        if stated - {options.unit}:
            warn(f"The unit given with units=... overrides that of {name}.", TableWarning)
        return options.unit
    if not stated:
        raise ValueError(
            f"There is no unit for {name}. Give it with units='mm', or 'in', '0.1 mm', 'mm/h' "
            "and so on."
        )
    unit = stated.pop()
    if unit.mm < 1:
        values = numbers.values[column.rows]
        if (is_fraction := (values > 0) & (values < 99) & (values % 1 > 0)).any():
            raise ValueError(
                f"{column.cite(is_fraction)} has decimals, though the unit is stated as "
                f"{unit.mm:g} mm. If that is only the gauge's resolution, give units='mm'."
            )
    return unit


def _drop_long_totals(values: Array, period: _Column) -> None:
    """Make totals over several steps missing, since each would pass for one step's storm."""
    counts = read_numbers(period.loaded.body.columns[period.index], Codes()).values[period.rows]
    is_long = counts > np.min(counts, where=counts > 0, initial=math.inf)
    is_long &= (values > 0).any(axis=1)
    if is_long.any():
        warn(
            f"{period.loaded.place(period.rows[is_long][0])}{others(int(is_long.sum()))}: the "
            "total was gathered over several steps, and is read as missing. Such totals hold "
            f"{np.nansum(values[is_long]):,.1f} mm.",
            TableWarning,
        )
        values[is_long] = np.nan


def _warn_if_never_dry(values: Array, label: str, options: Options) -> None:
    is_wet, is_dry = (values > 0).sum(axis=0), (values == 0).any(axis=0)
    if not options.running_total and is_dry.any() and (~is_dry & (is_wet >= 1000)).any():
        warn(
            f"A column of {label} is never dry, so it may not be rain. Choose the columns with "
            "variable=[...].",
            TableWarning,
        )
    if options.running_total or options.codes.lists_missing or (values == 0).any():
        return
    n_missing = np.count_nonzero(np.isnan(values))
    if 10 <= values.size / 2 < n_missing < values.size:
        warn(
            f"{label} has no dry step, and most of its cells are read as missing. If an empty "
            "cell or a dash is dry, give dry=['', '-'].",
            TableWarning,
        )
