"""Apply `preserve_change` to in-memory or dask arrays.

The change of correlation needs whole frames, and a distribution needs a site's whole window. So
the rain is ranked in chunks of days, mapped in chunks of sites, and put back in chunks of days.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from xr_raindown._core.parallel.chunking import as_single_task, is_lazy, lazy_indices, plan_chunks
from xr_raindown._core.rain.values import float_type
from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import ModelScaleWarning, warn
from xr_raindown._recorrelate.blocks import BlockInputs, batches, in_whole_frames
from xr_raindown._recorrelate.delta_mapping import TOLERANCE, Baseline, map_with_change
from xr_raindown._recorrelate.options import MIN_DAYS
from xr_raindown._recorrelate.windows import Window, join_windows

#: The number of values that are mapped at once. So few stay in the processor's cache.
_BATCH_VALUES = 250_000

# These name no site or window, so that Python shows each once and not for every chunk.
_LOST_VALUES = (
    f"Some sites have under {MIN_DAYS} values in a group and window, which is too few for "
    "preserve_change=True, so those values become NaN. Fill the gaps, fit with fewer groups, or "
    "pass preserve_change=False."
)
_LIMITED_CHANGE = (
    "At some sites preserve_change=True cannot keep the raw model's change: the mean is off, or "
    f"heavy days are too light, by over {TOLERANCE:.0%}. The model's rain there more than doubles "
    "from far below the observed, or has too few wet days. Compare the raw and the corrected "
    "change at the sites that matter. Longer periods or fewer groups may help."
)


class _WindowInputs(NamedTuple):
    """The inputs that are the same for every window."""

    #: The `Baseline` of each fit and group.
    baselines: list[list[Baseline]]
    #: The group of each day of the whole record.
    group_indices: Array


def _count_layers(inputs: BlockInputs) -> int:
    """Return 2 if the days need a ranking beside the rain, or 1 if the rain is its own."""
    return 1 + any(correction.spatial is not None for correction in inputs.corrections.flat)


def _as_index(positions: Array) -> Array | slice:
    """Return ascending positions as a slice if they have no gap, since that copies far faster."""
    first, last = positions[0], positions[-1]
    return slice(first, last + 1) if last - first + 1 == len(positions) else positions


def _rank_block(values: Array, fit_indices: Array, days: Array, inputs: BlockInputs) -> Array:
    """Turn a (..., day, *space) block into (..., layer, site, day): mm, and then any ranking."""
    n_layers = _count_layers(inputs)
    out = np.empty((*fit_indices.shape, n_layers, len(inputs.cells), len(days)), np.float32)
    for index, rows, correction, rain in batches(values, fit_indices, days, inputs):
        out[index][0][:, _as_index(rows)] = rain
        if n_layers == 2:
            out[index][1][:, _as_index(rows)] = correction.ranking(rain)
    return out


def _map_window(
    layers: Array, fit_indices: Array, sites: Array, inputs: _WindowInputs, window: Window
) -> Array:
    """Turn a window's (..., layer, site, day) into its weighted (..., site, served day) mm."""
    out = np.empty((*fit_indices.shape, len(sites), len(window.weights)), np.float32)
    groups = inputs.group_indices[window.sample]
    served = np.array([window.served.start, window.served.stop]) - window.sample.start
    if np.ptp(groups):
        # `take` would make this copy again for each group.
        layers = np.ascontiguousarray(layers)
    has_lost_values = has_limited_change = False
    for group in np.unique(inputs.group_indices[window.served]):
        days = np.flatnonzero(groups == group)
        wanted = slice(*np.searchsorted(days, served))
        columns, out_columns = _as_index(days), _as_index(days[wanted] - served[0])
        batch_sites = max(1, _BATCH_VALUES // len(days))
        for index in np.ndindex(fit_indices.shape):
            baseline = inputs.baselines[fit_indices[index]][group]
            for start in range(0, len(sites), batch_sites):
                stop = min(start + batch_sites, len(sites))
                rain, *ranking = (_columns(each[start:stop], columns) for each in layers[index])
                mapped = map_with_change(
                    rain,
                    ranking[0] if ranking else None,
                    baseline.at_sites(slice(sites[0] + start, sites[0] + stop)),
                    wanted,
                )
                out[index][start:stop, out_columns] = mapped.rain
                has_lost_values |= mapped.has_lost_values
                has_limited_change |= mapped.has_limited_change
    if has_lost_values:
        warn(_LOST_VALUES, ModelScaleWarning)
    if has_limited_change:
        warn(_LIMITED_CHANGE, ModelScaleWarning)
    out *= window.weights
    return out


def _columns(series: Array, columns: Array | slice) -> Array:
    # Indexing with an array would put the days first in memory.
    return series[:, columns] if isinstance(columns, slice) else series.take(columns, axis=1)


def _to_frames(
    series: Array, days: Array, inputs: BlockInputs, space: tuple[int, ...], result_type: Any
) -> Array:
    """Turn (..., site, day) mm into (..., day, *space) in the rain's units."""
    *leading, n_sites, _ = series.shape
    # Cells that have no fit take one more site, which is all NaN.
    site_of_cell = np.full(math.prod(space), n_sites)
    site_of_cell[inputs.cells[inputs.cells >= 0]] = np.flatnonzero(inputs.cells >= 0)
    by_day = np.empty((*leading, len(days), n_sites + 1), result_type)
    by_day[..., -1] = np.nan
    np.divide(series.swapaxes(-1, -2), inputs.to_mm[days, None], out=by_day[..., :-1])
    return by_day.take(site_of_cell, axis=-1).reshape(*leading, len(days), *space)


def correct_in_windows(
    values: Any, fit_indices: Array, n_space_dims: int, inputs: BlockInputs, windows: list[Window]
) -> Any:
    """Correct (..., day, *space) values as `correct` does, with the change kept in each window."""
    day_axis = values.ndim - n_space_dims - 1
    fit_indices = np.broadcast_to(fit_indices, values.shape[:day_axis])
    baselines = [[Baseline.of(correction) for correction in fit] for fit in inputs.corrections]
    window_inputs = _WindowInputs(baselines, inputs.group_indices)
    if is_lazy(values):
        values = in_whole_frames(values, day_axis)
        return _correct_lazily(values, fit_indices, inputs, window_inputs, windows)
    days, sites = np.arange(values.shape[day_axis]), np.arange(len(inputs.cells))
    layers = _rank_block(values, fit_indices, days, inputs)
    pieces = [
        _map_window(layers[..., window.sample], fit_indices, sites, window_inputs, window)
        for window in windows
    ]
    del layers
    series = join_windows(pieces, windows)
    del pieces
    return _to_frames(series, days, inputs, values.shape[day_axis + 1 :], float_type(values.dtype))


def _correct_lazily(
    values: Any,
    fit_indices: Array,
    inputs: BlockInputs,
    window_inputs: _WindowInputs,
    windows: list[Window],
) -> Any:
    """Build the graph for values that are in whole frames. The result has their chunks."""
    import dask.array as da

    day_axis = fit_indices.ndim
    leading = [f"leading_{axis}" for axis in range(day_axis)]
    space = {f"space_{axis}": size for axis, size in enumerate(values.shape[day_axis + 1 :])}
    leading_chunks, day_chunks = values.chunks[:day_axis], values.chunks[day_axis]
    n_layers, n_sites = _count_layers(inputs), len(inputs.cells)
    fits = (da.from_array(fit_indices, chunks=leading_chunks), leading)
    days_and_inputs = (lazy_indices(day_chunks), ["day"], as_single_task(inputs), None)
    layers = da.blockwise(
        _rank_block,
        [*leading, "layer", "site", "day"],
        *(values, [*leading, "day", *space]),
        *fits,
        *days_and_inputs,
        new_axes={"layer": n_layers, "site": n_sites},
        concatenate=True,
        align_arrays=False,
        meta=np.empty((0,) * (day_axis + 3), np.float32),
        token="recorrelate-rank",
    )

    longest = max(window.sample.stop - window.sample.start for window in windows)
    site_bytes = 4 * n_layers * longest * math.prod(map(max, leading_chunks))
    (site_chunks,) = plan_chunks([(n_sites,)], site_bytes)
    sites_and_inputs = (lazy_indices(site_chunks), ["site"], as_single_task(window_inputs), None)
    pieces = [
        da.blockwise(
            _map_window,
            [*leading, "site", "served"],
            layers[..., window.sample].rechunk((*leading_chunks, -1, site_chunks, -1)),
            [*leading, "layer", "site", "day"],
            *fits,
            *sites_and_inputs,
            *(as_single_task(window), None),
            new_axes={"served": len(window.weights)},
            concatenate=True,
            align_arrays=False,
            meta=np.empty((0,) * (day_axis + 2), np.float32),
            token="recorrelate-window",
        )
        for window in windows
    ]

    dtype = float_type(values.dtype)
    return da.blockwise(
        _to_frames,
        [*leading, "day", *space],
        join_windows(pieces, windows).rechunk((*leading_chunks, -1, day_chunks)),
        [*leading, "site", "day"],
        *days_and_inputs,
        space=tuple(space.values()),
        result_type=dtype,
        new_axes=space,
        concatenate=True,
        align_arrays=False,
        meta=np.empty((0,) * values.ndim, dtype),
        token="recorrelate",
    )
