"""Gaussian means of the estimate around a pixel, which leave out missing pixels."""

import math

import numpy as np
from scipy import ndimage

from xr_raindown._core.numerics.jit import kernel
from xr_raindown._core.types import Array
from xr_raindown._error_ensemble.intermittent.parameters import Blend

#: The sizes of neighbourhood that a fit tries, as standard deviations in pixels.
_SCALES_IN_PIXELS = (1, 4, 16)
#: Weights end at this many standard deviations.
_TRUNCATION = 2.5


def trial_scales_km(pixel_km: tuple[float, float]) -> list[float]:
    """Return the sizes of neighbourhood that a fit tries."""
    return [scale * math.sqrt(pixel_km[0] * pixel_km[1]) for scale in _SCALES_IN_PIXELS]


def _weights(scale_km: float, side_km: float) -> Array:
    """Return the weights along one axis, centred on the middle one."""
    radius = round(_TRUNCATION * scale_km / side_km)
    distances_km = side_km * np.arange(-radius, radius + 1)
    return np.asarray(np.exp(-0.5 * (distances_km / scale_km) ** 2))


def blend_frame(frame: Array, blend: Blend, pixel_km: tuple[float, float]) -> Array:
    """Return a (y, x) frame, mixed with the mean around each pixel. Gaps stay gaps."""
    if blend.weight == 0 or not (frame > 0).any():
        return frame
    is_present = np.isfinite(frame)
    sums = np.array([np.where(is_present, frame, 0), is_present], float)
    for axis, side_km in enumerate(pixel_km, start=1):
        sums = ndimage.correlate1d(sums, _weights(blend.scale_km, side_km), axis, mode="constant")
    means = sums[0] / np.where(is_present, sums[1], 1)
    return np.asarray(frame + blend.weight * (means - frame))


@kernel
def _means_at(frames: Array, pixels: Array, along_y: Array, along_x: Array, out: Array) -> None:
    """Write to (step, gauge) `out` the weighted mean of (step, y, x) around each pixel."""
    half_y, half_x = len(along_y) // 2, len(along_x) // 2
    for step in range(len(frames)):
        for gauge in range(len(pixels)):
            y, x = pixels[gauge, 0], pixels[gauge, 1]
            total = weights = 0.0
            for row in range(max(0, y - half_y), min(frames.shape[1], y + half_y + 1)):
                for column in range(max(0, x - half_x), min(frames.shape[2], x + half_x + 1)):
                    value = frames[step, row, column]
                    if not math.isnan(value):
                        weight = along_y[row - y + half_y] * along_x[column - x + half_x]
                        total += weight * value
                        weights += weight
            out[step, gauge] = total / weights


def means_at_pixels(frames: Array, pixels: Array, pixel_km: tuple[float, float]) -> Array:
    """Return the (step, scale, gauge) means of (step, y, x), at each of `trial_scales_km`."""
    frames = np.ascontiguousarray(frames, float)
    means = np.empty((len(_SCALES_IN_PIXELS), len(frames), len(pixels)))
    for scale_km, out in zip(trial_scales_km(pixel_km), means, strict=True):
        along_y, along_x = (_weights(scale_km, side_km) for side_km in pixel_km)
        _means_at(frames, np.ascontiguousarray(pixels), along_y, along_x, out)
    return means.swapaxes(0, 1)
