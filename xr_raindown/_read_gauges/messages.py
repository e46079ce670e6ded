"""Wording that the messages of this package share."""

from collections.abc import Sequence

_MOST_LISTED = 12


def listed(names: Sequence[object]) -> str:
    """Quote the first few names, and count the rest."""
    shown = ", ".join(quoted(name) for name in names[:_MOST_LISTED])
    rest = len(names) - _MOST_LISTED
    return f"{shown} and {rest:,} more" if rest > 0 else shown


def quoted(cell: object) -> str:
    """Quote a cell, cut short if it is long."""
    text = str(cell).strip()
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def others(count: int) -> str:
    """Say how many more of `count` like rows there are, after the first has been named."""
    return f" (and {count - 1:,} more)" if count > 1 else ""
