"""Draw training examples for one halving: a parent, its surroundings and its children."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from xr_raindown._cascade.neighbour.parameters import NOISE_OFFSETS, OFFSETS
from xr_raindown._cascade.neighbour.predictors import (
    FILL_RADIUS,
    N_SUMS,
    anisotropy,
    fill_gaps,
    mean_curvature,
    noise_predictors,
    sum_columns,
)
from xr_raindown._core.numerics.block_means import block_means
from xr_raindown._core.numerics.jit import kernel
from xr_raindown._core.numerics.simd import LANES, store
from xr_raindown._core.types import Array


class Examples(NamedTuple):
    """Training examples, along the last axis. Depths are square roots of mm."""

    parent: Array
    #: (4, example): south-west, south-east, north-west and north-east.
    children: Array
    #: (term * offset, example): the differences of opposite neighbours, times 1, stretch and shear.
    odd: Array
    #: The same for their second differences across the parent.
    even: Array
    #: (5, example): a constant 1, and the four predictors of the noise's size.
    predictors: Array
    #: (2, example): stretch and shear.
    anisotropy: Array
    #: Each example's weight in the score.
    weight: Array


def shifted_means(fields: Array, side: int) -> list[Array]:
    """Return block means on four shifted grids, to give the coarse levels more examples."""
    if side == 1:
        shifts = [(0, 0)]
    else:
        half = side // 2
        shifts = [(0, 0), (half, side), (side, half), (side + half, side + half)]
    return [block_means(fields[:, dy:, dx:], side) for dy, dx in shifts]


@kernel
def _describe_parents(
    window: Array, width: int, root: Array, floors: Array, sums: Array, features: Array
) -> None:
    """Describe the surroundings of every parent in a frame, with the cascade's own kernels.

    Parameters
    ----------
    window : (row, column) float32
        The square root of the parents' depth in mm, with ``2 + FILL_RADIUS`` NaN on every side.
    width : int
        The number of parents along x.
    root : (row, column) float32
        Output: `window` with its gaps filled, and a border of two cells.
    floors : (2,) float32
        Lower limits on the relative slope and curvature.
    sums : (N_SUMS, column) float32
        Work space for `sum_columns`.
    features : (row, 6, column) float32
        Output: stretch, shear and the four predictors of the noise's size.
    """
    height = len(features)
    fill_gaps(window, root, height + 4, width + 4)
    for row in range(height):
        sum_columns(root, row + 2, 0, width, sums)
        for j in range(0, width, LANES):
            curvature = mean_curvature(sums, j)
            values = anisotropy(sums, j) + noise_predictors(root, row + 2, j, curvature, floors)
            for feature in range(len(values)):
                store(features[row], feature, j, values[feature])


def examples_at(frame: Array, rows: Array, columns: Array, weight: Array) -> list[Examples]:
    """Return the examples at these parents, shifted by each of `NOISE_OFFSETS` in turn."""
    frame = frame[: frame.shape[0] // 2 * 2, : frame.shape[1] // 2 * 2]
    # A border of one missing parent keeps every shifted position inside the arrays.
    frame = np.pad(frame, 2, constant_values=np.nan)
    parents = np.sqrt(block_means(frame, 2), order="C")
    height, width = parents.shape
    border = 2 + FILL_RADIUS
    window = np.pad(parents, [(border, border), (border, border + LANES)], constant_values=np.nan)
    root = np.zeros((height + 4, width + 2 * LANES), np.float32)
    sums = np.zeros((N_SUMS, root.shape[1]), np.float32)
    features = np.empty((height, 6, width + LANES), np.float32)
    no_floors = np.zeros(2, np.float32)
    _describe_parents(window, width, root, no_floors, sums, features)

    by_offset = []
    dy, dx = OFFSETS.T[..., None]
    ones = np.ones((1, len(rows)), np.float32)
    for row_shift, column_shift in NOISE_OFFSETS:
        y, x = rows + 1 + row_shift, columns + 1 + column_shift
        ahead, behind = root[y + 2 + dy, x + 2 + dx], root[y + 2 - dy, x + 2 - dx]
        stretch_and_shear, predictors = np.split(features[y, :, x].T, [2])
        terms = np.concatenate([ones, stretch_and_shear])[:, None]
        children = [frame[2 * y + north, 2 * x + east] for north in (0, 1) for east in (0, 1)]
        by_offset.append(
            Examples(
                parent=parents[y, x],
                children=np.sqrt(children),
                odd=(terms * (ahead - behind)).reshape(-1, len(y)),
                even=(terms * (ahead + behind - 2 * root[y + 2, x + 2])).reshape(-1, len(y)),
                predictors=np.concatenate([ones, predictors]),
                anisotropy=stretch_and_shear,
                weight=weight,
            )
        )
    return by_offset


def symmetric_copies(fields: Array) -> Iterator[Array]:
    """Yield the eight rotations and reflections of (frame, y, x) fields."""
    for view in (fields, fields.swapaxes(1, 2)):
        yield from (view, view[:, ::-1], view[:, :, ::-1], view[:, ::-1, ::-1])


def concatenate(batches: Sequence[Examples]) -> Examples:
    """Join batches of examples."""
    return Examples(*(np.concatenate(arrays, axis=-1) for arrays in zip(*batches, strict=True)))


def draw_examples(
    stacks: Sequence[Array], count: int, rng: np.random.Generator, *, isotropic: bool
) -> list[Examples]:
    """Draw about `count` wet parents, equally from each (frame, y, x) stack of children in mm.

    Heavier rain gets more weight, since it matters more to any use of the result. The list has
    one item for each of `NOISE_OFFSETS`: first the parents themselves, then their neighbours.
    """
    if isotropic:
        stacks = [copy for fields in stacks for copy in symmetric_copies(fields)]
    count_per_stack = count // len(stacks)
    by_frame = []
    for fields in stacks:
        parents = block_means(fields, 2)
        wet = np.flatnonzero(parents > 0)
        if not wet.size:
            continue
        weight = np.sqrt(parents.ravel()[wet], dtype=np.float64) + 0.1
        if wet.size > count_per_stack:
            # The sample is drawn in proportion to the weights, so it needs none of its own.
            wet = np.sort(rng.choice(wet, count_per_stack, p=weight / weight.sum()))
            weight = np.ones(count_per_stack)
        weight = (weight / weight.mean()).astype(np.float32)
        frames, rows, columns = np.unravel_index(wet, parents.shape)
        for frame in np.unique(frames):
            here = frames == frame
            by_frame.append(examples_at(fields[frame], rows[here], columns[here], weight[here]))
    return [concatenate(batches) for batches in zip(*by_frame, strict=True)]
