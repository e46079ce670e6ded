"""Coarse pixels with their observed sub-pixels, drawn from (frame, y, x) fine rain in mm."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xr_raindown._core.numerics.block_means import block_means
from xr_raindown._core.types import Array
from xr_raindown._subpixel.ratios import N_FEATURES, describe_pixels

#: The chances at which an example's sub-pixels are summarised.
CHANCES = (1 - np.cos(np.linspace(0, np.pi, 97))) / 2


class Examples(NamedTuple):
    """Wet, complete pixels."""

    features: Array
    #: Quantiles of the ratio of sub-pixel to pixel, at `CHANCES`.
    ratios: Array
    dry: Array
    #: The mean absolute difference of the ratio from 1.
    spread: Array


def sub_pixels(fields: Array, factor: int, places: Array) -> Array:
    """Return the sorted sub-pixels of the pixels at (frame, y, x) `places`."""
    _, height, width = fields.shape
    whole = fields[:, : height // factor * factor, : width // factor * factor]
    blocks = whole.reshape(len(fields), height // factor, factor, width // factor, factor)
    return np.sort(
        blocks[places[:, 0], places[:, 1], :, places[:, 2]].reshape(len(places), factor**2)
    )


def at_chances(ordered: Array, chances: Array) -> Array:
    """Interpolate sorted rows, each of whose values stands for an equal share."""
    count = ordered.shape[1]
    place = (chances * count - 0.5).clip(0, count - 1)
    below, above = ordered[:, np.floor(place).astype(int)], ordered[:, np.ceil(place).astype(int)]
    return np.asarray(below + (above - below) * (place % 1))


def bordered_root(depth: Array) -> Array:
    """Return the square root of (frame, y, x) with a missing border."""
    return np.ascontiguousarray(
        np.pad(np.sqrt(depth, dtype=np.float32), [(0, 0), (1, 1), (1, 1)], constant_values=np.nan)
    )


def draw_examples(stacks: Sequence[Array], factor: int, count: int = 24_000) -> Examples:
    """Draw up to `count` pixels, equally from each stack, with the coarse grid laid many ways."""
    rng, found = np.random.default_rng(0), []
    offsets = np.unique(np.arange(4 if factor > 8 else 2) * factor // (4 if factor > 8 else 2))
    layings = [fields[:, dy:, dx:] for fields in stacks for dy in offsets for dx in offsets]
    for fields in layings:
        coarse = block_means(fields, factor)
        places = np.argwhere(coarse > 1e-30)
        places = places[np.sort(rng.permutation(len(places))[: count // len(layings)])]
        features = np.empty((len(places), N_FEATURES))
        describe_pixels(bordered_root(coarse), places + np.array([0, 1, 1]), features)
        ratios = sub_pixels(fields, factor, places) / coarse[tuple(places.T)][:, None]
        summary = at_chances(ratios, CHANCES).astype(np.float32)
        found.append(
            (features, summary, (ratios == 0).mean(axis=1), np.abs(ratios - 1).mean(axis=1))
        )
    return Examples(*map(np.concatenate, zip(*found, strict=True)))
