"""Fit a sub-pixel model to (frame, y, x) fine rain, choosing its family if asked."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xr_raindown._core.numerics.block_means import block_means
from xr_raindown._core.types import Array
from xr_raindown._subpixel import conserving, van_den_berg
from xr_raindown._subpixel.distribution import CopulaFit, distribution_at
from xr_raindown._subpixel.options import CONSERVING, EMPIRICAL, FAMILIES, CopulaOptions
from xr_raindown._subpixel.ratios import padded_sqrt
from xr_raindown._subpixel.training_examples import row_quantiles, sorted_subpixels

#: A fit needs at least this many wet coarse pixels.
MIN_WET_PIXELS = 20
#: About this many fine pixels are enough to choose a family. Larger stacks are thinned.
_MAX_VALIDATION_PIXELS = 8_000_000
#: Cross-validation compares predicted and observed quantiles at these probabilities.
_VALIDATION_PROBABILITIES = (np.arange(32) + 0.5) / 32


def fit_model(stacks: Sequence[Array], factor: int, options: CopulaOptions) -> CopulaFit:
    """Fit at `factor` and at the powers of two below it.

    Each stack holds the images of one grid. The family "auto" is chosen on the first stack.
    """
    n_wet = sum(_count_wet_pixels(images, factor) for images in stacks)
    if n_wet < MIN_WET_PIXELS:
        raise ValueError(
            f"Too little rain to fit: {n_wet} complete, wet pixels at factor {factor}, where "
            f"{MIN_WET_PIXELS} are needed. Give more wet images or a smaller factor, or use the "
            "built-in model by passing factor and no model."
        )
    held_out_emd = None
    if options.family == "auto":
        held_out_emd = _cross_validate(stacks[0], factor, options)
        best_family = EMPIRICAL if held_out_emd is None else FAMILIES[held_out_emd.argmin()]
        options = replace(options, family=best_family)
    powers_of_two = [2**power for power in range(1, (factor - 1).bit_length())]
    fit = _fit_at_factors(stacks, [*powers_of_two, factor], options)
    return replace(fit, held_out_emd=held_out_emd)


def _count_wet_pixels(images: Array, factor: int) -> int:
    """Count the coarse pixels that are wet and have no gap."""
    return int((block_means(images, factor) > 0).sum())


def _fit_at_factors(
    stacks: Sequence[Array], factors: Sequence[int], options: CopulaOptions
) -> CopulaFit:
    method = conserving if options.method == CONSERVING else van_den_berg
    return CopulaFit(
        method=options.method,
        family=options.family,
        factors=np.array(factors),
        parameters=method.fit_parameters(stacks, factors, options),
    )


def _split_in_two(images: Array, factor: int) -> tuple[Array, Array]:
    """Return the even and the odd images, or the two halves of a single image."""
    if len(images) > 1:
        return images[::2], images[1::2]
    middle_row = images.shape[1] // factor // 2 * factor
    return images[:, :middle_row], images[:, middle_row:]


def _cross_validate(images: Array, factor: int, options: CopulaOptions) -> Array | None:
    """Return each family's earth mover's distance in two-fold cross-validation.

    The result is None if either half of the images is too dry to fit.
    """
    stride = 1 + images.size // _MAX_VALIDATION_PIXELS
    first, second = _split_in_two(images[::stride], factor)
    mean_emd = np.zeros(len(FAMILIES))
    for train, test in ((first, second), (second, first)):
        coarse = block_means(test, factor).astype(float)
        wet_pixels = np.argwhere(coarse > 0)
        if min(len(wet_pixels), _count_wet_pixels(train, factor)) < MIN_WET_PIXELS:
            return None
        subpixels = sorted_subpixels(test, factor, wet_pixels)
        observed = row_quantiles(subpixels, _VALIDATION_PROBABILITIES)
        for index, family in enumerate(FAMILIES):
            try:
                fit = _fit_at_factors([train], [factor], replace(options, family=family))
            except ValueError:  # No image in this half is wet enough.
                return None
            predicted = distribution_at(fit, factor).evaluate(
                coarse,
                _VALIDATION_PROBABILITIES,
                sqrt_depth=padded_sqrt(coarse),
                inverse=True,
                dtype=coarse.dtype,
                threads=1,
            )
            mean_emd[index] += np.abs(predicted[tuple(wet_pixels.T)] - observed).mean() / 2
    return mean_emd
