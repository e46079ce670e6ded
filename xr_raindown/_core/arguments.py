"""Checks of arguments that several methods share."""

from collections.abc import Sequence
from numbers import Integral, Real


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    """Return `value` as an int, or say what it should have been."""
    wanted = f"of at least {least}" if most is None else f"from {least} to {most}"
    message = f"{name} must be an integer {wanted}, not {value!r}."
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise NotAnIntegerError(message)
    if int(value) < least or (most is not None and int(value) > most):
        raise ValueError(message)
    return int(value)


class NotAnIntegerError(TypeError, ValueError):
    """Both, since 2.5 is as fairly a wrong value as a wrong type."""


def number_between(name: str, value: object, least: float, most: float) -> float:
    """Return `value` as a float, or say what it should have been."""
    if not isinstance(value, Real) or not least <= float(value) <= most:
        raise ValueError(f"{name} must be a number from {least:g} to {most:g}, not {value!r}.")
    return float(value)


def one_of(name: str, value: object, choices: Sequence[str]) -> str:
    """Return `value` if it is among `choices`, or list them."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value
