"""Read what the intermittent model needs from the user's rain: its record, and its stamps."""

from typing import Any

import numpy as np

from xr_raindown._core.parallel.chunking import plan_chunks, read_small
from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.values import Limits
from xr_raindown._core.random.keys import earlier_keys, frame_keys
from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import TimeStepWarning, warn
from xr_raindown._error_ensemble.gauges import MatchedGauges, require_one_record
from xr_raindown._error_ensemble.intermittent.fit import Record
from xr_raindown._error_ensemble.intermittent.neighbourhood import means_at_pixels, trial_scales_km

#: Frames are converted to mm in batches of about this many values.
_VALUES_PER_BATCH = 4_000_000


def _read_block(
    frames: Array, *, limits: Limits, pixels: Array, pixel_km: tuple[float, float]
) -> Array:
    """Return (step, 1 + scale, gauge): the value at each pixel, and the means around it."""
    parts = []
    for batch in np.array_split(frames, min(len(frames), 1 + frames.size // _VALUES_PER_BATCH)):
        values = limits.in_mm(batch, 1.0)
        at_pixels = values[:, None, pixels[:, 0], pixels[:, 1]]
        parts.append(np.hstack([at_pixels, means_at_pixels(values, pixels, pixel_km)]))
    return np.concatenate(parts)


def read_record(field: Field[Any], gauges: MatchedGauges, pixel_km: tuple[float, float]) -> Record:
    """Read the estimate at and around the gauges. This computes lazy input, in one pass."""
    require_one_record(field)
    variable = field.rain.variable.transpose(..., *field.grid.dims)
    if variable.ndim == 2:
        variable = variable.set_dims((field.time, *field.grid.dims))
    options: dict[str, Any] = {
        "limits": field.limits,
        "pixels": gauges.pixels,
        "pixel_km": pixel_km,
    }
    if variable.chunks is None:
        # Slices of a file that is open but not loaded are read one at a time.
        length = max(1, _VALUES_PER_BATCH // variable[0].size)
        blocks = (variable[start : start + length] for start in range(0, len(variable), length))
        values = np.concatenate([_read_block(each.values, **options) for each in blocks])
    else:
        (steps,) = plan_chunks(variable.chunks[:1], 8 * variable[0].size)
        values = (
            variable.data.rechunk((steps, -1, -1))
            .map_blocks(
                _read_block,
                chunks=(steps, (1 + len(trial_scales_km(pixel_km)),), (len(gauges.pixels),)),
                meta=np.empty((0, 0, 0)),
                **options,
            )
            .compute()
        )
    values = values * np.reshape(field.mm_per_step().values, (-1, 1, 1))
    return Record(
        estimates=values[:, 0],
        surroundings=values[:, 1:],
        depths=gauges.depths,
        pixels=gauges.pixels,
        has_next=np.append(field.steps.follows[1:], False),
    )


def lag_masks(field: Field[Any], fitted_seconds: float | None, n_lags: int) -> Array:
    """Return (step, lag) masks. A frame's key XOR a mask gives the key `lag` steps before."""
    n_steps = field.rain.sizes.get(field.time, 1)
    seconds = field.interval_seconds or fitted_seconds
    if n_lags == 1 or field.dates is None or not seconds:
        if n_lags > 1 and n_steps > 1:
            warn(
                "The rain has no dates, so its errors cannot persist from step to step, and "
                "totals will have too little spread. Give it a time coordinate.",
                TimeStepWarning,
            )
        return np.tile(np.arange(n_lags, dtype=np.uint64), (n_steps, 1))
    steps = field.known_steps
    if steps is None or not (np.ptp(steps.lengths) or steps.interval.months):
        return earlier_keys(field, round(seconds), n_lags)

    # No fixed length leads from one month's stamp to the last, so the record's own are used.
    keys = frame_keys(field, by_stamp_alone=True)
    own = read_small(keys.isel({dim: 0 for dim in keys.dims if dim != field.time})).reshape(-1)
    advances = np.rint(np.diff(steps.start) / seconds).clip(1, n_lags).astype(int)
    places = n_lags + np.append(0, np.cumsum(advances))
    # Steps that the record lacks get keys that follow from its first.
    filled = own[0] ^ np.arange(1, places[-1] + 2, dtype=np.uint64)
    filled[places] = own
    return np.asarray(filled[places[:, None] - np.arange(n_lags)] ^ own[:, None])
