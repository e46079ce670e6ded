"""Run the Kang and Ramírez cascade on (..., step, y, x) arrays whose y and x increase.

There are two stages. The space-time submodel takes the cells down to the reference scale, and
needs the whole record in one chunk. The intermittent submodel then treats each step alone.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from xr_raindown._cascade.kang_ramirez.parameters import Intermittency, SpaceTimeLevel
from xr_raindown._cascade.kang_ramirez.splitting import (
    dry_probabilities,
    lognormal_weights,
    rescale_to_mass,
    split_in_time,
    split_intermittently,
)
from xr_raindown._core.parallel.chunking import (
    Chunks,
    as_single_task,
    is_lazy,
    lazy_indices,
    plan_chunks,
)
from xr_raindown._core.parallel.threads import run_items, thread_count
from xr_raindown._core.rain.values import Limits, float_type
from xr_raindown._core.random.ensembles import Ensemble
from xr_raindown._core.random.keys import member_keys
from xr_raindown._core.types import Array

#: Positions among the axes (member, ..., step, y, x).
_MEMBER, _STEP, _Y, _X = 0, -3, -2, -1


class BlockSettings(NamedTuple):
    """What all blocks share. The arrays cover the whole record and the whole grid."""

    factor: int
    intermittency: Intermittency
    #: The halvings above the reference scale, coarsest first.
    levels: list[SpaceTimeLevel]
    #: Whether water is conserved exactly, and not only on average.
    exact: bool
    ensemble: Ensemble
    limits: Limits
    #: (step,): millimetres in one of the data's units.
    to_mm: Array
    #: (step,): whether a step comes directly after the one before.
    follows: Array
    #: (coarse row, fine row): one pixel's share of its coarse cell's area.
    area_shares: Array
    #: The global indices of the cell at the lowest y and x. The noise is keyed on them.
    origin: tuple[int, int]

    @property
    def space_time_factor(self) -> int:
        """The factor by which the first stage refines the grid."""
        return 1 << len(self.levels)


def _global_indices(cells: Array, origin: int, side: int) -> Array:
    """Return the global indices of consecutive coarse `cells`, each split into `side` parts."""
    return np.arange((origin + cells[0]) * side, (origin + cells[-1] + 1) * side)


def _space_time_block(
    coarse: Array, frame_keys: Array, settings: BlockSettings, *indices: Array
) -> Array:
    """Return one block at the reference scale, as (member, ..., step, y, x) in mm.

    `indices` are the block's members, rows and columns within the whole.
    """
    members, rows, columns = indices
    depths = settings.limits.in_mm(coarse, settings.to_mm[:, None, None])
    records = depths.reshape(-1, *coarse.shape[-3:])
    keys_by_level = []
    for halving in range(len(settings.levels)):
        keys = member_keys(f"kang_ramirez {halving}", settings.ensemble.seed, members, frame_keys)
        keys_by_level.append(keys.reshape(len(members), len(records), -1))

    results = []
    for member, record in np.ndindex(len(members), len(records)):
        cells = np.ascontiguousarray(records[record])
        for halving, level in enumerate(settings.levels):
            cells = split_in_time(
                cells,
                keys_by_level[halving][member, record],
                settings.follows,
                _global_indices(rows, settings.origin[0], 2**halving),
                _global_indices(columns, settings.origin[1], 2**halving),
                (level.autoregression, level.parent_slope, level.noise_loading),
                np.array([level.mean_log_ratio, level.mean_log_parent, level.max_anomaly]),
                settings.exact,
            )
        results.append(cells)
    return np.reshape(results, (len(members), *coarse.shape[:-2], *results[0].shape[1:]))


def _intermittent_block(
    background: Array,
    coarse: Array,
    frame_keys: Array,
    settings: BlockSettings,
    *indices: Array,
    threads: int = 1,
) -> Array:
    """Return one block's pixels, as (member, ..., step, fine y, fine x) in the data's units.

    `background` is the rain in mm at the reference scale, and `coarse` the input whose water is
    kept. `indices` are the block's members, steps, rows and columns within the whole.
    """
    members, steps, rows, columns = indices
    exact = settings.exact
    # The first stage has checked these values. They stay in the data's units, like the output.
    coarse_frames = np.ascontiguousarray(coarse.reshape(-1, *coarse.shape[-2:]), float).clip(0)
    fields = background.reshape(-1, *background.shape[-2:])
    keys = member_keys("kang_ramirez", settings.ensemble.seed, members, frame_keys).ravel()
    weights = lognormal_weights(settings.intermittency.eps, exact=exact)
    global_rows = _global_indices(rows, settings.origin[0], settings.space_time_factor)
    global_columns = _global_indices(columns, settings.origin[1], settings.space_time_factor)
    fine_shape = (len(rows) * settings.factor, len(columns) * settings.factor)
    out = np.empty((len(fields), *fine_shape), float_type(coarse.dtype))

    def split_field(index: int) -> None:
        to_mm = settings.to_mm[steps[index % len(steps)]]
        split_intermittently(
            np.ascontiguousarray(fields[index] / to_mm),
            dry_probabilities(fields[index], settings.intermittency, exact=exact),
            keys[index],
            global_rows,
            global_columns,
            weights,
            exact,
            out[index],
        )
        if exact:
            frame = coarse_frames[index % len(coarse_frames)]
            rescale_to_mass(frame, settings.area_shares[rows], out[index])

    run_items(split_field, len(fields), threads, size=out.size)
    return out.reshape(*background.shape[:-2], *fine_shape)


def downscale_array(coarse: Any, frame_keys: Any, settings: BlockSettings) -> Any:
    """Return (member, ..., step, fine y, fine x), lazily if `coarse` is lazy."""
    if is_lazy(coarse):
        return _downscale_lazily(coarse, frame_keys, settings)
    frame_keys = np.asarray(frame_keys)
    members = np.arange(settings.ensemble.size)
    steps, rows, columns = (np.arange(size) for size in coarse.shape[-3:])
    background = _space_time_block(coarse, frame_keys, settings, members, rows, columns)
    indices = (members, steps, rows, columns)
    return _intermittent_block(
        background, coarse, frame_keys, settings, *indices, threads=thread_count()
    )


def _downscale_lazily(coarse: Any, frame_keys: Any, settings: BlockSettings) -> Any:
    import dask.array as da

    axes = list(range(coarse.ndim + 1))
    dtype = float_type(coarse.dtype)
    side = settings.space_time_factor

    def block_arguments(chunks: Sequence[Chunks], indexed_axes: Sequence[int]) -> list[Any]:
        """Return the arguments that both stages take, each followed by its axes."""
        arguments = [coarse.rechunk(tuple(chunks[1:])), axes[1:]]
        arguments += [da.asarray(frame_keys).rechunk(tuple(chunks[1:_Y])), axes[1:_Y]]
        arguments += [as_single_task(settings), None]
        for axis in indexed_axes:
            arguments += [lazy_indices(chunks[axis]), [axes[axis]]]
        return arguments

    def refined(chunks: Sequence[Chunks], factor: int) -> dict[int, Chunks]:
        """Return the chunks of y and x on a grid that is `factor` times finer."""
        return {axes[axis]: tuple(factor * size for size in chunks[axis]) for axis in (_Y, _X)}

    shortest = [1] * len(axes)
    if settings.levels:
        shortest[_STEP] = coarse.shape[_STEP]
    # Chunks are counted in coarse cells, and sized by the bytes that each stage makes of one.
    first_chunks = plan_chunks([(settings.ensemble.size,), *coarse.chunks], 8 * side**2, shortest)
    second_chunks = plan_chunks(
        [first_chunks[_MEMBER], *coarse.chunks], dtype.itemsize * settings.factor**2
    )

    if settings.levels:
        background = da.blockwise(
            _space_time_block,
            axes,
            *block_arguments(first_chunks, [_MEMBER, _Y, _X]),
            adjust_chunks=refined(first_chunks, side),
            meta=np.empty((0,) * len(axes)),
            align_arrays=False,
            token="kang_ramirez",
        )
    else:
        # The cells are no larger than the reference scale, so all members share one background.
        to_mm = da.from_array(settings.to_mm[:, None, None], chunks=(coarse.chunks[_STEP], 1, 1))
        depths = coarse.map_blocks(settings.limits.in_mm, to_mm, meta=np.empty((0,) * coarse.ndim))
        background = da.broadcast_to(depths, (settings.ensemble.size, *coarse.shape))
    background = background.rechunk((*second_chunks[:_Y], *refined(second_chunks, side).values()))
    return da.blockwise(
        _intermittent_block,
        axes,
        background,
        axes,
        *block_arguments(second_chunks, [_MEMBER, _STEP, _Y, _X]),
        adjust_chunks=refined(second_chunks, settings.factor),
        meta=np.empty((0,) * len(axes), dtype),
        align_arrays=False,
        token="kang_ramirez",
    )
