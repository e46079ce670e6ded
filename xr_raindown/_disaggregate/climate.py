"""What the coarse series shows of the climate around each step."""

import numpy as np

from xr_raindown._core.types import Array
from xr_raindown._disaggregate.timeline import Timeline

#: A middling climate: the mean depth of a wet day in mm, and the share of rain that runs on.
_USUAL_DEPTH, _USUAL_PERSISTENCE = 8.0, 0.3
#: The middling climate counts as this many wet days, so that a short record leans on it.
_PRIOR_DAYS = 4
#: Sums are of whole hundredths of a millimetre. They are then exact, wherever a chunk begins.
_PER_MM = 100


def read_climate(depths: Array, timeline: Timeline, own: slice) -> Array:
    """Return (2, step, ...) for the `own` steps of (step, ...) `depths` in mm.

    The first is the mean depth of wet days, and the second the share of rain that the day
    before matches. Each is a ratio to that of a middling climate.
    """
    start, stop = timeline.window_start[own], timeline.window_stop[own]
    amounts = np.where(depths >= 0.995, np.rint(depths * _PER_MM), 0).astype(np.int64)
    matched = np.zeros_like(amounts)
    np.minimum(amounts[1:], amounts[:-1], out=matched[1:])
    matched[~timeline.follows] = 0

    def in_windows(values: Array, first: Array) -> Array:
        running = np.zeros((len(values) + 1, *values.shape[1:]), np.int64)
        np.cumsum(values, axis=0, out=running[1:])
        return np.asarray(running[stop] - running[first])

    prior = _PRIOR_DAYS * _USUAL_DEPTH * _PER_MM
    total = in_windows(amounts, start) + prior
    climate = np.empty((2, *total.shape), np.float32)
    climate[0] = total / (in_windows(amounts > 0, start) + _PRIOR_DAYS) / (_USUAL_DEPTH * _PER_MM)
    climate[1] = (in_windows(matched, start + 1) / _USUAL_PERSISTENCE + prior) / total
    return climate
