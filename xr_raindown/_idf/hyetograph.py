"""Build a design storm's steps from depths by duration."""

import numpy as np

from xr_raindown._core.time.intervals import Interval
from xr_raindown._core.types import Array


def check_covered(windows: Array, durations: Array) -> None:
    """Refuse `windows` that lie outside the `durations` of the levels. Both are in seconds."""
    shortest, longest = (Interval(int(each)) for each in (windows.min(), windows.max()))
    if shortest.seconds < durations.min():
        raise ValueError(
            f"This storm needs the level for {shortest}, and the shortest duration is "
            f"{Interval(int(durations.min()))}. Add '{shortest}' to the durations of idf. If the "
            f"record's steps are longer than that, first use ds.rain.disaggregate('{shortest}')."
        )
    if longest.seconds > durations.max():
        raise ValueError(
            f"This storm lasts {longest}, and the longest duration is "
            f"{Interval(int(durations.max()))}. Add '{longest}' to the durations of idf."
        )


def depths_over(levels: Array, durations: Array, windows: Array) -> Array:
    """Interpolate (..., duration) `levels` to `windows`, by a power law between durations."""
    order = np.argsort(durations)
    levels = np.asarray(levels[..., order], float)
    if (np.diff(levels, prepend=0) < 0).any():
        raise ValueError(
            "Some levels are negative or fall as the duration grows, which no storm can match. "
            "Give depths in mm, as idf returns them, and not intensities."
        )
    places = np.interp(np.log(windows), np.log(durations[order]), np.arange(len(order)))
    below, above, share = np.floor(places).astype(int), np.ceil(places).astype(int), places % 1
    return np.asarray(levels[..., below] ** (1 - share) * levels[..., above] ** share)


def alternating_blocks(depths: Array, peak: float) -> Array:
    """Return steps whose central 1, 2, 3, ... hold `depths`, with the first at `peak` of the way.

    Each further block goes to the side that is less full, and at a tie to the later one.
    """
    count = depths.shape[-1]
    offsets = np.arange(count) - int(peak * (count - 1) + 0.5 - 1e-9)
    room = np.where(offsets < 0, -offsets[0], offsets[-1]) + 0.5
    turns = np.lexsort((offsets < 0, np.abs(offsets) / room)).argsort()
    blocks = np.maximum(np.diff(depths, prepend=0), 0)[..., turns]
    # A storm with some of its steps missing would pass for a smaller one.
    return np.where(np.isnan(blocks).any(axis=-1, keepdims=True), np.nan, blocks)
