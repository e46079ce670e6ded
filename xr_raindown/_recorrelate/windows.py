"""The moving window in which a long run's change is measured, and the blending of its results."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from xr_raindown._core.types import Array

WINDOW_YEARS = 30
#: A period of up to this length is one window, so that 1980 to 2010 is not cut for one year.
_MAX_SINGLE_WINDOW_YEARS = 31
#: A longer gap separates two periods, such as a model's time slices. No window bridges it.
_MAX_GAP_YEARS = 5
#: In years. Half a window of monthly steps would have too few of them.
_MAX_STEP_FOR_END_WINDOWS = 1 / 24


class Window(NamedTuple):
    """Days that are taken as one climate. The slices count the days of the whole record."""

    #: The days whose distribution is measured.
    sample: slice
    #: Those among them to which it contributes a result, and its weight on each.
    served: slice
    weights: Array
    #: The number of the last served days that the next window serves too.
    n_shared: int


def moving_windows(years: Array, step: float) -> list[Window]:
    """Return the windows for days at these ascending times, which are `step` years long.

    A window's weight falls linearly from 1 at its centre to 0 at the centres on either side.
    """
    breaks = np.flatnonzero(np.diff(years) > _MAX_GAP_YEARS + step) + 1
    windows = []
    for first, stop in pairwise([0, *breaks.tolist(), len(years)]):
        windows += _windows_of_period(years[first:stop], step, first)
    return windows


def _centres(start: float, end: float, step: float) -> Array:
    """Return the centres of the windows from `start` to `end`. None of them passes an end."""
    half = WINDOW_YEARS / 2
    first, last = start + half, end - half
    # These are fixed in the calendar, so that a long selection shares them with the whole run.
    fixed = half * np.arange(np.floor(first / half) + 1, np.ceil(last / half))
    if end - start < 2 * WINDOW_YEARS or step > _MAX_STEP_FOR_END_WINDOWS:
        return np.array([first, *fixed, last])
    # Past the outermost centre a trend is stretched, as by a fixed map. A window of half the
    # length at each end removes most of that from a run's first and last 30 years.
    return np.array([start + half / 2, first, *fixed, last, end - half / 2])


def _windows_of_period(years: Array, step: float, offset: int) -> list[Window]:
    n_days = len(years)
    start, end = years[0] - step / 2, years[-1] + step / 2
    if end - start <= _MAX_SINGLE_WINDOW_YEARS + step:
        whole = slice(offset, offset + n_days)
        return [Window(whole, whole, np.ones(n_days, np.float32), 0)]
    centres = _centres(start, end, step)
    at_centres = np.searchsorted(years, centres).tolist()
    edges = [0, *at_centres, n_days]
    windows = []
    for number, centre in enumerate(centres):
        first, stop = edges[number], edges[number + 2]
        half = min(WINDOW_YEARS / 2, centre - start, end - centre)
        limits = np.searchsorted(years, [centre - half, centre + half])
        # Rounding must not leave a served day out of the sample.
        sample = slice(offset + min(int(limits[0]), first), offset + max(int(limits[1]), stop))
        weights = np.interp(years[first:stop], centres, np.arange(len(centres)) == number)
        windows.append(
            Window(
                sample=sample,
                served=slice(offset + first, offset + stop),
                weights=weights.astype(np.float32),
                n_shared=stop - at_centres[number] if number + 1 < len(centres) else 0,
            )
        )
    return windows


def join_windows(pieces: Sequence[Any], windows: Sequence[Window]) -> Any:
    """Add up the windows' weighted (..., served day) results, which may be lazy."""
    parts = []
    n_carried, carried = 0, None
    for piece, window in zip(pieces, windows, strict=True):
        n_finished = piece.shape[-1] - window.n_shared
        if n_carried:
            parts.append(carried + piece[..., :n_carried])
        if n_finished > n_carried:
            parts.append(piece[..., n_carried:n_finished])
        n_carried, carried = window.n_shared, piece[..., n_finished:]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
