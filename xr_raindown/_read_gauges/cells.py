"""Read the cells of a column as numbers or as labels. Each distinct cell is read once."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from xr_raindown._core.rain.units import Unit
from xr_raindown._core.types import Array
from xr_raindown._read_gauges.unit_labels import unit_of_cell
from xr_raindown._read_gauges.vocabulary import folded, tidy

_MISSING = re.compile(r"[-*/?.\u2013\u2014]*|#?n/?a|n\.a\.|<na>|nan|nat|null|none|missing|m|mq|nd")
_TRACE = re.compile(r"t|tr\.?|traces?|spur(en)?|ip|微量|< ?0?[.,]([01]\d*|2|25) ?(mm)?")
_WITH_POINT = re.compile(r"[+-]?((\d+|[1-9]\d{0,2}([, ']\d{3})+)(\.\d*)?|\.\d+)(e[+-]?\d+)?")
_NUMBER_THEN_UNIT = re.compile(r"([-+\d.,' ]*\d) ?([^\W\d].*)")
_SWAP_MARKS = str.maketrans(".,", ",.")


@dataclass(frozen=True)
class Codes:
    """The cells that the user says stand for a missing or a dry step."""

    #: What each stands for: NaN or 0. Words are folded.
    meanings: dict[str | float, float] = field(default_factory=dict)
    #: Whether `missing` was given, even as an empty list.
    lists_missing: bool = False

    @classmethod
    def of(cls, *, missing: Iterable[Any] | None, dry: Iterable[Any] | None) -> "Codes":
        meanings: dict[str | float, float] = {}
        for codes, meaning in ((missing, math.nan), (dry, 0.0)):
            for code in codes or ():
                text = narrowed(code)
                as_point, as_comma = _readings(text)
                number = as_comma if as_point is None else as_point
                key = folded(text) if number is None else number
                if key in meanings and math.isnan(meanings[key]) != math.isnan(meaning):
                    raise ValueError(f"{code!r} is given as both missing and dry. Choose one.")
                meanings[key] = meaning
                if text.lstrip("-") == "inf":
                    meanings[float(text)] = meaning
        return cls(meanings, missing is not None)


@dataclass(frozen=True)
class Numbers:
    """A column as numbers. Rows are given by their index."""

    #: NaN where a cell is missing or cannot be read.
    values: Array
    unreadable: Array
    #: Rows such as 1,234, whose mark may be for decimals or thousands, and what they would be
    #: with a decimal point and with a decimal comma.
    ambiguous: Array
    alternatives: Array
    #: The decimal marks that other cells show beyond doubt.
    marks: frozenset[str] = frozenset()
    #: The units that are written beside numbers.
    units: frozenset[Unit] = frozenset()

    @property
    def has_numbers(self) -> bool:
        return bool(self.ambiguous.size or not np.isnan(self.values).all())


def distinct(column: "pd.Series[Any]") -> tuple[Array, list[Any]]:
    """Return each row's index into the column's distinct cells, in which an empty one is ""."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        index, cells = column.cat.codes.to_numpy(), column.cat.categories.tolist()
    else:
        index, found = pd.factorize(column)
        cells = found.tolist()
    # pandas gives an empty cell the index -1.
    return index, [*cells, ""]


def as_label(cell: object) -> str:
    """Return a cell as text. A whole number that was stored as a float loses its ".0"."""
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, float):
        return "" if math.isnan(cell) else str(cell).removesuffix(".0")
    return tidy(cell.decode(errors="replace") if isinstance(cell, bytes) else cell)


def is_number(text: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return _readings(narrowed(text)) != (None, None)


def shown_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks of the numbers that can be read in only one way."""
    readings = (_readings(narrowed(cell)) for cell in set(cells))
    return {"," if pair[0] is None else "." for pair in readings if pair.count(None) == 1}


def read_numbers(column: "pd.Series[Any]", codes: Codes) -> Numbers:
    """Read numbers, words for a missing value, and words for a trace, which is dry."""
    nothing = np.empty(0, np.intp)
    if column.dtype.kind in "fiu":
        values = column.to_numpy(np.float64, copy=True, na_value=np.nan)
        if "" in codes.meanings:
            values[np.isnan(values)] = codes.meanings[""]
        return Numbers(values, nothing, nothing, np.empty((0, 2)))

    index, cells = distinct(column)
    readings = np.full((len(cells), 2), np.nan)
    is_unreadable = np.zeros(len(cells), bool)
    marks, units = set(), set()
    for number, cell in enumerate(cells):
        if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
            readings[number] = float(cell)
            continue
        text = narrowed(cell)
        as_point, as_comma = _readings(text)
        if as_point is None and as_comma is None:
            if (meaning := _meaning(folded(text), codes)) is not None:
                readings[number] = meaning
                continue
            if (match := _NUMBER_THEN_UNIT.fullmatch(text)) and (unit := unit_of_cell(match[2])):
                as_point, as_comma = _readings(match[1])
                units.add(unit)
        if as_point is not None and as_comma is not None:
            readings[number] = as_point, as_comma
        elif as_point is not None or as_comma is not None:
            readings[number] = as_comma if as_point is None else as_point
            marks.add("," if as_point is None else ".")
        else:
            is_unreadable[number] = True

    is_ambiguous = (readings[:, 0] != readings[:, 1]) & ~np.isnan(readings[:, 0])
    ambiguous = np.flatnonzero(is_ambiguous[index]) if is_ambiguous.any() else nothing
    return Numbers(
        values=np.where(is_ambiguous, np.nan, readings[:, 0])[index],
        unreadable=np.flatnonzero(is_unreadable[index]) if is_unreadable.any() else nothing,
        ambiguous=ambiguous,
        alternatives=readings[index[ambiguous]],
        marks=frozenset(marks),
        units=frozenset(units),
    )


def narrowed(cell: object) -> str:
    """Return a cell in lower case, with plain digits and signs."""
    text = as_label(cell)
    if not text.isascii():
        # Only wide forms are narrowed: NFKC would also turn the footnote mark of 5² into 52.
        text = re.sub("[\uff01-\uff5e]+", lambda run: unicodedata.normalize("NFKC", run[0]), text)
        text = folded(text) if not re.search(r"\d", text) else text.replace("\u2212", "-")
    return text.lower()


def _readings(text: str) -> tuple[float | None, float | None]:
    """Return the number with a decimal point, and with a decimal comma, where each is valid."""
    as_point, as_comma = (
        float(re.sub("[, ']", "", form)) if _WITH_POINT.fullmatch(form) else None
        for form in (text, text.translate(_SWAP_MARKS))
    )
    return as_point, as_comma


def _meaning(word: str, codes: Codes) -> float | None:
    if word in codes.meanings:
        return codes.meanings[word]
    if _MISSING.fullmatch(word):
        return math.nan
    return 0.0 if _TRACE.fullmatch(word) else None
