"""The built-in model: one law of splitting, adjusted to the interval and to each level's scale."""

from typing import NamedTuple

import numpy as np

from xr_raindown._cascade.neighbour.parameters import Parameters, stack_levels
from xr_raindown._cascade.neighbour.plan import child_widths
from xr_raindown._core.rain.units import DAY, HOUR
from xr_raindown._core.types import Array

#: The radars cover these steps in seconds, and these widths of children in km. Beyond them the
#: nearest end applies.
_INTERVALS, _WIDTHS_KM = (300, DAY), (0.5, 16)
#: The width of every level's children where the cells' size is unknown.
_ASSUMED_KM = 4.0


class Builtin(NamedTuple):
    """The fitted numbers. A pair is the value at late levels, and what the first level adds."""

    #: One halving, without a level axis. Its `kind_slopes` are not used.
    law: Parameters
    #: (term,): the slopes of log2 of the noise's size against `scale_terms`.
    scale_slopes: Array
    #: (2, measure): a pair of `Parameters.kind_slopes`.
    kind_slopes: Array
    #: (2,): a pair of multipliers for the noise filter's outer weights.
    filter_gains: Array
    #: (3,): the regression for the logit of the noise's persistence, against `persistence_terms`.
    persistence_slopes: Array


def level_terms(n_levels: int) -> Array:
    """Return the (level, 2) weights of a pair's two values.

    The first halving works on the true field and later ones on the cascade's own, so it differs.
    """
    return np.column_stack([np.ones(n_levels), 0.4 ** np.arange(n_levels)])


def _widths_km(factor: int, cell_km: float | None) -> Array:
    widths = child_widths(factor)
    if cell_km is None:
        return np.full_like(widths, _ASSUMED_KM)
    return np.clip(widths * cell_km / factor, *_WIDTHS_KM)


def scale_terms(factor: int, cell_km: float | None, interval: float | None) -> Array:
    """Return the (level, 4) predictors of the noise's size that the grid and the interval give.

    They are the first level's weight, and log2 of a step under an hour, of a step over an hour
    and of a width under 1 km. An unknown `interval` is taken as an hour.
    """
    widths = _widths_km(factor, cell_km)
    hours = np.full_like(widths, np.log2(np.clip(interval or HOUR, *_INTERVALS) / HOUR))
    first = level_terms(len(widths))[:, 1]
    return np.column_stack([first, hours.clip(max=0), hours.clip(0), np.log2(widths).clip(max=0)])


def persistence_terms(factor: int, cell_km: float | None, interval: float) -> Array:
    """Return (level, 3): a constant, log2 of the width in km, and log2 of the step in hours."""
    widths = _widths_km(factor, cell_km)
    ones = np.ones_like(widths)
    return np.column_stack([ones, np.log2(widths), ones * np.log2(interval / HOUR)])


def builtin_parameters(
    builtin: Builtin, factor: int, cell_km: float | None, interval: float | None
) -> Parameters:
    """Return the parameters of each halving, for coarse cells of this size and interval."""
    terms = scale_terms(factor, cell_km, interval)
    pairs = level_terms(len(terms))
    parameters = stack_levels([builtin.law] * len(terms))
    parameters.noise_size[:, 0] += terms @ builtin.scale_slopes
    parameters.kind_slopes[:] = pairs @ builtin.kind_slopes
    parameters.noise_filter[..., 1:] *= (pairs @ builtin.filter_gains)[:, None, None, None]
    return parameters


def builtin_persistence(
    builtin: Builtin, factor: int, cell_km: float | None, interval: float | None
) -> Array | None:
    """Return the noise's lag-1 correlation at each halving. Steps of an hour or more have none."""
    if interval is None or interval >= HOUR:
        return None
    logits = persistence_terms(factor, cell_km, interval) @ builtin.persistence_slopes
    correlations: Array = 1 / (1 + np.exp(-logits))
    return correlations
