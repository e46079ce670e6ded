"""The motion of storms, from the cross-correlation of one coarse frame with the next."""

import numpy as np

from xr_raindown._core.rain.units import HOUR
from xr_raindown._core.types import Array

_STILL_KM_PER_HOUR, _FASTEST_KM_PER_HOUR = 4.0, 120.0
#: Frames are averaged to at most this many cells a side, which is ample for one vector.
_LONGEST_SIDE = 128


def farthest_move(shape: tuple[int, ...], cell_km: float | None, coarse_seconds: float) -> float:
    """Return the cells that a storm may cross in a step, or 0 where motion cannot be seen."""
    if cell_km is None or coarse_seconds > 3 * HOUR or min(shape) < 16:
        return 0.0
    cells = _FASTEST_KM_PER_HOUR * coarse_seconds / HOUR / cell_km
    return cells if cells >= 4 else 0.0


def find_motion(roots: Array, follows: Array, farthest: float) -> Array:
    """Return (step, series, 2) moves in cells a step along y and x, for (step, series, y, x)."""
    motion = np.zeros((*roots.shape[:2], 2))
    if not farthest:
        return motion
    from scipy import fft

    factor = -(-max(roots.shape[2:]) // _LONGEST_SIDE)
    sides = [-(-side // factor) for side in roots.shape[2:]]
    lags = [min(int(farthest / factor), side // 2) for side in sides]
    padded = [fft.next_fast_len(side + lag, True) for side, lag in zip(sides, lags, strict=True)]
    window = np.ix_(*(np.arange(-lag, lag + 1) for lag in lags))
    n_steps = len(roots)
    for series in range(roots.shape[1]):
        frames = roots[:, series]
        later, ahead = _spectrum(frames[0], factor, padded), np.zeros((1, 1))
        for step in range(n_steps):
            behind, ahead, now = ahead, np.zeros((1, 1)), later
            if step + 1 < n_steps:
                later = _spectrum(frames[step + 1], factor, padded)
                if follows[step + 1]:
                    ahead = fft.irfft2(later * now.conj(), padded)[window]
            motion[step, series] = factor * _peak(behind + ahead)
    return motion


def slowness_of(velocity: Array) -> Array:
    """Return seconds a km for (..., 2) km a second. It fades to 0 for storms that hardly move."""
    squares = np.square(velocity).sum(axis=-1, keepdims=True)
    return np.asarray(velocity / (squares + (_STILL_KM_PER_HOUR / HOUR) ** 2))


def _spectrum(frame: Array, factor: int, padded: list[int]) -> Array:
    """Transform a frame's departures from its mean. Missing cells depart by nothing."""
    from scipy import fft

    known = np.isfinite(frame)
    mean = frame.sum(where=known, dtype=float) / max(known.sum(), 1)
    departures = np.where(known, frame - mean, 0.0)
    for axis, side in enumerate(frame.shape):
        departures = np.add.reduceat(departures, np.arange(0, side, factor), axis)
    return np.asarray(fft.rfft2(departures, padded))


def _peak(correlation: Array) -> Array:
    """Return the lag at the centre of the top of the peak, which is steadier than its summit."""
    highest = correlation.max()
    if not highest > 0:
        return np.zeros(2)
    weights = np.maximum(correlation - 0.9 * highest, 0)
    lags = [np.arange(size) - size // 2 for size in correlation.shape]
    moments = [(weights.sum(1) * lags[0]).sum(), (weights.sum(0) * lags[1]).sum()]
    return np.asarray(np.array(moments) / weights.sum())
