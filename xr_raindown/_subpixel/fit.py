"""Fit a sub-pixel model to (frame, y, x) fine rain, choosing its family if asked."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.numerics.block_means import block_means
from xr_raindown._core.types import Array
from xr_raindown._subpixel import conserving, model, van_den_berg
from xr_raindown._subpixel.options import CONSERVING, EMPIRICAL, FAMILIES, Options
from xr_raindown._subpixel.training_examples import at_chances, bordered_root, sub_pixels

#: Wet pixels below which a fit is refused.
MIN_PIXELS = 20
_CHANCES = (np.arange(32) + 0.5) / 32


def _fit(
    stacks: Sequence[Array], factors: Sequence[int], options: Options, **facts: Any
) -> xr.Dataset:
    method = conserving if options.method == CONSERVING else van_den_berg
    facts = {"resolution_km": None, "interval_seconds": None} | facts
    return model.to_dataset(method.fit(stacks, factors, options), factors, options, **facts)


def _held_out_distances(fields: Array, factor: int, options: Options) -> Array | None:
    """Return each family's earth mover's distance on images left out, or None if too dry.

    Odd and even images take turns, or the two halves of a single image.
    """
    # Some million pixels are enough to choose by.
    fields = fields[:: 1 + fields.size // 8_000_000]
    middle = fields.shape[1] // factor // 2 * factor
    halves = (
        [fields[::2], fields[1::2]] if len(fields) > 1 else [fields[:, :middle], fields[:, middle:]]
    )
    totals = np.zeros(len(FAMILIES))
    for train, test in (halves, halves[::-1]):
        coarse = block_means(test, factor).astype(float)
        places = np.argwhere(coarse > 0)
        if min(len(places), (block_means(train, factor) > 0).sum()) < MIN_PIXELS:
            return None
        seen = at_chances(sub_pixels(test, factor, places), _CHANCES)
        for entry, family in enumerate(FAMILIES):
            try:
                fitted = _fit([train], [factor], replace(options, family=family))
            except ValueError:  # this half has no image that is wet enough
                return None
            made = model.at_factor(fitted, factor)(
                bordered_root(coarse), coarse, _CHANCES, True, coarse.dtype, 1
            )
            totals[entry] += np.abs(made[tuple(places.T)] - seen).mean() / 2
    return totals


def fit(stacks: Sequence[Array], factor: int, options: Options, **facts: Any) -> xr.Dataset:
    """Fit at `factor` and at the powers of two below it."""
    wet = sum(int((block_means(fields, factor) > 0).sum()) for fields in stacks)
    if wet < MIN_PIXELS:
        raise ValueError(
            f"Too little rain to fit: {wet} complete, wet pixels at factor {factor}, where "
            f"{MIN_PIXELS} are needed. Give more wet images or a smaller factor, or use the "
            "built-in model by passing factor and no model."
        )
    distances = None
    if options.family == "auto":
        distances = _held_out_distances(stacks[0], factor, options)
        options = replace(
            options, family=EMPIRICAL if distances is None else FAMILIES[distances.argmin()]
        )
    factors = [2**power for power in range(1, (factor - 1).bit_length())] + [factor]
    fitted = _fit(stacks, factors, options, **facts)
    return fitted if distances is None else model.with_held_out_emd(fitted, distances)
