"""Spread the gauge rain that a model cannot explain over the pixels around its gauge."""

import numpy as np

from xr_raindown._core.types import Array

#: The excess reaches up to this many pixels from its gauge.
_MAX_RADIUS = 4.0


def spread_excess(
    excess: Array, pixels: Array, pixel_km: tuple[float, float], rows: Array, columns: Array
) -> Array:
    """Return the (row, column) mm to add. A gauge's `excess` fades out before the next gauge."""
    height, width = pixel_km
    positions = pixels * pixel_km
    total = np.zeros((len(rows), len(columns)))
    for gauge in np.flatnonzero(excess):
        to_others_km = np.linalg.norm(np.delete(positions, gauge, 0) - positions[gauge], axis=-1)
        radius_km = to_others_km.min(initial=_MAX_RADIUS * max(pixel_km))
        dy = (rows - pixels[gauge, 0]) * height
        dx = (columns - pixels[gauge, 1]) * width
        near_rows = np.flatnonzero(np.abs(dy) < radius_km)
        near_columns = np.flatnonzero(np.abs(dx) < radius_km)
        closeness = (1 - np.hypot(dy[near_rows, None], dx[near_columns]) / radius_km).clip(0)
        # A smoothstep, from the whole excess at the gauge to nothing at the radius.
        patch = excess[gauge] * closeness**2 * (3 - 2 * closeness)
        total[np.ix_(near_rows, near_columns)] += patch
    return total
