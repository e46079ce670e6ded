"""Checks of arguments that several methods share."""

import math
from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np

from xr_raindown._core.types import Array

#: Past this, the buffers for one coarse cell outgrow a chunk.
MAX_FACTOR = 1024
#: Allows for rounding in sums, which must not make a complete area fall short of `min_coverage`.
COVERAGE_TOLERANCE = 1e-11


def check_integer(name: str, value: object, minimum: int, maximum: int | None = None) -> int:
    """Return `value` as an int, or say what it should have been."""
    wanted = f"of at least {minimum}" if maximum is None else f"from {minimum} to {maximum}"
    message = f"{name} must be an integer {wanted}, not {value!r}."
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise NotAnIntegerError(message)
    if int(value) < minimum or (maximum is not None and int(value) > maximum):
        raise ValueError(message)
    return int(value)


class NotAnIntegerError(TypeError, ValueError):
    """Both, since 2.5 is as fairly a wrong value as a wrong type."""


def check_factor(factor: object) -> int:
    """Return the number of fine pixels along a coarse cell's side."""
    return check_integer("factor", factor, 2, MAX_FACTOR)


def check_number(name: str, value: object, minimum: float, maximum: float) -> float:
    """Return `value` as a float, or say what it should have been."""
    if not isinstance(value, Real) or not minimum <= float(value) <= maximum:
        raise ValueError(f"{name} must be a number from {minimum:g} to {maximum:g}, not {value!r}.")
    return float(value)


def check_choice(name: str, value: object, choices: Sequence[str]) -> str:
    """Return `value` if it is among `choices`, or list them."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def check_numbers(name: str, values: object) -> Array:
    """Return one or several numbers as the 1-D values of a new coordinate."""
    try:
        numbers = np.atleast_1d(np.array(values, float))
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim > 1 or not numbers.size or not np.isfinite(numbers).all():
        raise ValueError(f"{name} must be a finite number or a flat list of them, not {values!r}.")
    return numbers


def check_probabilities(name: str, values: object) -> Array:
    """Return one or several numbers from 0 to 1, as `check_numbers` does."""
    numbers = check_numbers(name, values)
    if ((numbers < 0) | (numbers > 1)).any():
        raise ValueError(
            f"{name} must lie from 0 to 1, not {numbers.tolist()}. Divide percentiles by 100."
        )
    return numbers


def check_non_negative(name: str, values: object, meaning: str) -> Array:
    """Return one or several amounts, as `check_numbers` does."""
    numbers = check_numbers(name, values)
    if (numbers < 0).any():
        raise ValueError(f"{name} must be {meaning}, and not negative: {numbers.tolist()}.")
    return numbers


def check_return_periods(values: object, longest: float) -> Array:
    """Return one or several periods in years, as `check_numbers` does."""
    periods = check_numbers("return_periods", values)
    if not ((periods > 1) & (periods <= longest)).all():
        raise ValueError(
            f"return_periods must be years above 1 and up to 1e{math.log10(longest):.0f}, not "
            f"{periods.tolist()}. The level that a year passes with chance p has the period 1 / p."
        )
    return periods
