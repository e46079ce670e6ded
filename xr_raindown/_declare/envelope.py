"""Take the wobble out of a running total, so that its steps add up to its own rise.

Packing and sensors make a total dip and recover. Clipping each dip to zero would count every
recovery as rain. So the total is replaced by its highest value so far, capped at its last one.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.parallel.chunking import is_lazy, plan_chunks
from xr_raindown._core.types import Array

#: The deepest dip that counts as wobble, in mm. With no units it must also be a small share.
_WOBBLE_MM, _WOBBLE_SHARE = 0.5, 0.1


@dataclass(frozen=True)
class Tolerance:
    """Tells wobble from a restart."""

    #: The millimetres in one unit, if the units are known.
    mm: float | None

    def capped(self, totals: Array, highest: Array, last: Array) -> Array:
        """Return the envelope, or refuse totals that fall too far below their `highest` so far."""
        dips = highest - totals
        if self.mm is None:
            allowed: Any = np.minimum(_WOBBLE_MM, _WOBBLE_SHARE * np.abs(highest) + 1e-6)
        else:
            allowed = _WOBBLE_MM / self.mm
        if (dips > allowed).any():
            raise ValueError(
                f"The running total falls by {np.nanmax(dips):g}. If it restarts, say how often "
                "with ds.rain.declare(running_total=True, restart='1D'), and if need be when, "
                "with restart_hour=9."
            )
        return np.where(np.isnan(totals), totals, np.fmin(highest, last))


def rising_envelope(
    totals: xr.Variable, time: Hashable, *, periods: Any, longest: int | None, tolerance: Tolerance
) -> xr.Variable:
    """Return totals that never fall within each of the `periods`, which have `longest` steps."""
    ordered = totals.transpose(time, ...)
    values: Any = ordered.data
    if not is_lazy(values):
        envelope = _by_period(values, periods, tolerance=tolerance)
    elif longest is None:
        envelope = _lazily_throughout(values, tolerance)
    else:
        envelope = _lazily_by_period(values, periods, longest, tolerance)
    return xr.Variable(ordered.dims, envelope).transpose(*totals.dims)


def _by_period(totals: Array, periods: Array, *, tolerance: Tolerance) -> Array:
    envelope = np.empty_like(totals)
    restarts = np.flatnonzero(np.diff(np.ravel(periods))) + 1
    for start, stop in pairwise([0, *restarts, len(totals)]):
        period = totals[start:stop]
        envelope[start:stop] = tolerance.capped(period, _highest_so_far(period), period[-1])
    return envelope


def _highest_so_far(totals: Array, axis: int = 0) -> Array:
    return np.asarray(np.fmax.accumulate(totals, axis=axis))


def _lazily_throughout(totals: Any, tolerance: Tolerance) -> Any:
    """Carry the highest value from chunk to chunk, so that a long record streams through."""
    import dask.array as da
    from dask.array.reductions import cumreduction

    highest = cumreduction(_highest_so_far, np.fmax, np.nan, totals, axis=0, dtype=totals.dtype)
    return da.map_blocks(tolerance.capped, totals, highest, totals[-1:], meta=totals._meta)


def _lazily_by_period(totals: Any, periods: Any, longest: int, tolerance: Tolerance) -> Any:
    """Give each chunk a halo of one period, since where periods begin may not be known yet."""
    import dask.array as da
    from dask.array.overlap import overlap, trim_internal

    halo = min(longest, len(totals))
    shortest = [halo] + [1] * (totals.ndim - 1)
    totals = totals.rechunk(tuple(plan_chunks(totals.chunks, 3 * totals.itemsize, shortest)))
    periods = da.asarray(periods).rechunk(totals.chunks[:1])
    depth = {0: halo if totals.numblocks[0] > 1 else 0}
    axes = list(range(totals.ndim))
    envelope = da.blockwise(
        _by_period,
        axes,
        overlap(totals, depth, "none", allow_rechunk=False),
        axes,
        overlap(periods, depth, "none", allow_rechunk=False),
        axes[:1],
        tolerance=tolerance,
        meta=totals._meta,
        token="running-total",
    )
    return trim_internal(envelope, depth, "none")
