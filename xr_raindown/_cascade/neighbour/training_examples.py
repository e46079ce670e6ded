"""Draw training examples for one halving: a parent, its surroundings and its children."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from xr_raindown._cascade.neighbour import predictors as surroundings
from xr_raindown._cascade.neighbour.parameters import NOISE_OFFSETS, OFFSETS
from xr_raindown._core.numerics.block_means import block_means
from xr_raindown._core.numerics.jit import kernel
from xr_raindown._core.numerics.simd import LANES, store
from xr_raindown._core.types import Array


class Examples(NamedTuple):
    """Parents, along the last axis. All depths are roots of mm."""

    parent: Array
    #: South-west, south-east, north-west and north-east.
    children: Array
    #: Differences and sums of opposite neighbours, times 1, stretch and shear.
    odd: Array
    even: Array
    #: 1, and the four predictors of the noise's size.
    features: Array
    #: Stretch and shear.
    grain: Array
    #: How much each example counts.
    weight: Array


def shifted_means(fields: Array, side: int) -> list[Array]:
    """Average over blocks laid four ways, since coarse levels are short of examples."""
    half = side // 2
    shifts = [(0, 0), (half, side), (side, half), (side + half, side + half)]
    return [block_means(fields[:, dy:, dx:], side) for dy, dx in shifts[: 4 if half else 1]]


def count_wet_parents(fields: Array) -> int:
    """Return the number of complete, wet 2 x 2 blocks."""
    return int((block_means(fields, 2) > 0).sum())


@kernel
def _describe(
    window: Array, width: int, root: Array, floors: Array, sums: Array, maps: Array
) -> None:
    """Write the grain's two terms and the four predictors into (row, plane, column)."""
    height = len(maps)
    surroundings.fill_gaps(window, root, height + 4, width + 4)
    for row in range(height):
        surroundings.sum_columns(root, row + 2, width, sums)
        for j in range(0, width, LANES):
            planes = surroundings.grain(sums, j) + surroundings.predictors(
                root, row + 2, j, sums, floors
            )
            for plane in range(len(planes)):
                store(maps[row], plane, j, planes[plane])


def _examples_at(frame: Array, rows: Array, columns: Array, weight: Array) -> list[Examples]:
    """Describe the chosen parents and, in further items, their neighbours."""
    # A border of missing parents lets every chosen one have neighbours.
    frame = np.pad(
        frame[: len(frame) // 2 * 2, : frame.shape[1] // 2 * 2], 2, constant_values=np.nan
    )
    parents = np.sqrt(block_means(frame, 2), order="C")
    height, width = parents.shape
    reach = 2 + surroundings.FILL_RADIUS
    window = np.pad(parents, [(reach, reach), (reach, reach + LANES)], constant_values=np.nan)
    root = np.zeros((height + 4, width + 2 * LANES), np.float32)
    sums = np.zeros((surroundings.N_SUMS, root.shape[1]), np.float32)
    maps = np.empty((height, 6, width + LANES), np.float32)
    _describe(window, width, root, np.zeros(2, np.float32), sums, maps)

    found = []
    dy, dx = OFFSETS.T[..., None]
    for y, x in NOISE_OFFSETS[..., None] + 1 + np.array([rows, columns]):
        ahead, behind = root[y + 2 + dy, x + 2 + dx], root[y + 2 - dy, x + 2 - dx]
        ones = np.ones((1, len(y)), np.float32)
        grain, predictors = np.split(maps[y, :, x].T, [2])
        terms = np.concatenate([ones, grain])[:, None]
        children = [frame[2 * y + north, 2 * x + east] for north in (0, 1) for east in (0, 1)]
        found.append(
            Examples(
                parent=parents[y, x],
                children=np.sqrt(children),
                odd=(terms * (ahead - behind)).reshape(-1, len(y)),
                even=(terms * (ahead + behind - 2 * root[y + 2, x + 2])).reshape(-1, len(y)),
                features=np.concatenate([ones, predictors]),
                grain=grain,
                weight=weight,
            )
        )
    return found


def _turns(fields: Array) -> Iterator[Array]:
    for turned in (fields, fields.swapaxes(1, 2)):
        yield from (turned, turned[:, ::-1], turned[:, :, ::-1], turned[:, ::-1, ::-1])


def draw_examples(
    stacks: Sequence[Array], count: int, isotropic: bool, rng: np.random.Generator
) -> list[Examples]:
    """Draw about `count` wet parents, equally from each (frame, y, x) stack of children.

    Heavier rain counts for more, as it does in any use of the result. There is one item
    for each of `NOISE_OFFSETS`: the parents, and then their neighbours.
    """
    if isotropic:
        stacks = [turned for fields in stacks for turned in _turns(fields)]
    share = count // len(stacks)
    found = []
    for fields in stacks:
        parents = block_means(fields, 2)
        wet = np.flatnonzero(parents > 0)
        if not wet.size:
            continue
        weight = np.sqrt(parents.ravel()[wet], dtype=np.float64) + 0.1
        if wet.size > share:
            wet = np.sort(rng.choice(wet, share, p=weight / weight.sum()))
            weight = np.ones(share)
        weight = (weight / weight.mean()).astype(np.float32)
        frames, rows, columns = np.unravel_index(wet, parents.shape)
        for frame in np.unique(frames):
            chosen = frames == frame
            found.append(_examples_at(fields[frame], rows[chosen], columns[chosen], weight[chosen]))
    return [
        Examples(*(np.concatenate(parts, axis=-1) for parts in zip(*items, strict=True)))
        for items in zip(*found, strict=True)
    ]
