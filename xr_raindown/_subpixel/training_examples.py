"""Coarse pixels with their observed sub-pixels, drawn from (frame, y, x) fine rain in mm."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xr_raindown._core.numerics.block_means import block_means
from xr_raindown._core.types import Array
from xr_raindown._subpixel.ratios import N_FEATURES, padded_sqrt, write_features

#: An example's sub-pixels are summarised by their quantiles at these probabilities, which lie
#: closest together in the tails.
PROBABILITIES = (1 - np.cos(np.linspace(0, np.pi, 97))) / 2


class Examples(NamedTuple):
    """Wet coarse pixels that have no gap, one in each row."""

    #: (example, feature), as `write_features` gives them.
    features: Array
    #: Quantiles of the ratio of sub-pixel to pixel depth, at `PROBABILITIES`.
    ratio_quantiles: Array
    dry_fraction: Array
    #: The mean absolute difference of that ratio from 1.
    spread: Array


def sorted_subpixels(images: Array, factor: int, pixels: Array) -> Array:
    """Return a row of sorted fine values for each coarse (frame, y, x) index in `pixels`."""
    n_frames, height, width = images.shape
    n_rows, n_columns = height // factor, width // factor
    trimmed = images[:, : n_rows * factor, : n_columns * factor]
    blocks = trimmed.reshape(n_frames, n_rows, factor, n_columns, factor)
    frames, rows, columns = pixels.T
    return np.sort(blocks[frames, rows, :, columns].reshape(len(pixels), factor**2))


def row_quantiles(sorted_rows: Array, probabilities: Array) -> Array:
    """Return quantiles of each row, with value i of n plotted at probability (i + 0.5) / n."""
    count = sorted_rows.shape[1]
    position = (probabilities * count - 0.5).clip(0, count - 1)
    below = sorted_rows[:, np.floor(position).astype(int)]
    above = sorted_rows[:, np.ceil(position).astype(int)]
    return np.asarray(below + (above - below) * (position % 1))


def draw_examples(stacks: Sequence[Array], factor: int, count: int = 24_000) -> Examples:
    """Draw up to `count` examples, equally from each stack.

    The coarse grid is shifted to several offsets, so that the same rain gives more examples.
    """
    rng = np.random.default_rng(0)
    n_offsets = 4 if factor > 8 else 2
    offsets = np.unique(np.arange(n_offsets) * factor // n_offsets)
    shifted = [images[:, dy:, dx:] for images in stacks for dy in offsets for dx in offsets]
    parts = [_draw_from(images, factor, count // len(shifted), rng) for images in shifted]
    return Examples(*map(np.concatenate, zip(*parts, strict=True)))


def _draw_from(images: Array, factor: int, count: int, rng: np.random.Generator) -> Examples:
    coarse = block_means(images, factor)
    wet_pixels = np.argwhere(coarse > 1e-30)
    pixels = wet_pixels[np.sort(rng.permutation(len(wet_pixels))[:count])]
    features = np.empty((len(pixels), N_FEATURES))
    border_offset = np.array([0, 1, 1])
    write_features(padded_sqrt(coarse), pixels + border_offset, features)
    ratios = sorted_subpixels(images, factor, pixels) / coarse[tuple(pixels.T)][:, None]
    return Examples(
        features=features,
        ratio_quantiles=row_quantiles(ratios, PROBABILITIES).astype(np.float32),
        dry_fraction=(ratios == 0).mean(axis=1),
        spread=np.abs(ratios - 1).mean(axis=1),
    )
