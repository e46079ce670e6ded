"""Make and select the (site, day) series on which all the numerics work."""

import numpy as np

from xr_raindown._core.rain.values import Limits
from xr_raindown._core.types import Array


def series_in_mm(frames: Array, cells: Array, limits: Limits, to_mm: Array) -> Array:
    """Check (day, cell) `frames`, and return those `cells` as (site, day) mm.

    This is `Limits.in_mm` in float32, which halves the memory of a long record.
    """
    series = np.ascontiguousarray(limits.checked(frames).T[cells], np.float32)
    series[cells < 0] = np.nan
    series *= to_mm
    return np.maximum(series, 0, out=series)


def select_sites(series: Array, sites: Array) -> Array:
    """Return the rows at the sorted indices `sites`, with no copy if that is all of them."""
    return series if len(sites) == len(series) else series[sites]


def select_days(series: Array, is_selected: Array) -> Array:
    """Return the selected columns as a contiguous array, with no copy if that is all of them."""
    return series if is_selected.all() else np.ascontiguousarray(series[:, is_selected])


def sample_evenly(count: int, max_size: int) -> Array:
    """Return at most `max_size` indices that are spread evenly over ``range(count)``."""
    return np.linspace(0, count - 1, min(count, max_size)).astype(int)
