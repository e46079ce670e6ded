"""Plain means over square blocks of pixels."""

import numpy as np

from xr_raindown._core.types import Array


def block_means(fields: Array, side: int) -> Array:
    """Average (..., y, x) over whole blocks, dropping what is left over."""
    *lead, height, width = fields.shape
    rows, columns = height // side, width // side
    whole = fields[..., : rows * side, : columns * side]
    strips = whole.reshape(*lead, rows, side, columns, side).mean(-3)
    # NumPy reduces a short last axis slowly.
    means = strips.mean(-1) if side > 8 else sum(strips[..., at] for at in range(side)) / int(side)
    return np.asarray(means)
