"""Pool tallies and spectra over the frames of in-memory or dask rain."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_raindown._core.parallel.chunking import as_single_task, is_lazy, lazy_indices, plan_chunks
from xr_raindown._core.rain.values import Limits
from xr_raindown._core.random.ensembles import MEMBER_DIM
from xr_raindown._core.types import Array
from xr_raindown._verify.prepare import STEP, Frames, X, Y
from xr_raindown._verify.spectrum import Rings
from xr_raindown._verify.tally import Scorer, Tally


class _StepScorer(NamedTuple):
    """A scorer for frames that are still in their own units. Every block shares it."""

    scorer: Scorer
    ensemble_to_mm: Array
    ensemble_limits: Limits
    truth_to_mm: Array
    truth_limits: Limits

    def tally(self, step: int, members: Array, truth: Array) -> Tally:
        return self.scorer.tally(
            self.ensemble_limits.in_mm(members, self.ensemble_to_mm[step]),
            self.truth_limits.in_mm(truth, self.truth_to_mm[step]),
        )


def tally_steps(ensemble: Frames, truth: Frames, scorer: Scorer) -> xr.Variable:
    """Reduce (..., step, member, y, x) and (..., step, y, x) to one `Tally` for each of ``...``."""
    step_scorer = _StepScorer(
        scorer=scorer,
        ensemble_to_mm=ensemble.to_mm,
        ensemble_limits=ensemble.limits,
        truth_to_mm=truth.to_mm,
        truth_limits=truth.limits,
    )
    members, observed = ensemble.values.data, truth.values.data
    # The truth is repeated along the dimensions that only the ensemble has.
    truth_shape = (*members.shape[:-3], *observed.shape[-2:])
    if is_lazy(members) or is_lazy(observed):
        tallies = _tally_lazily(members, observed, truth_shape, step_scorer)
    else:
        observed = np.broadcast_to(observed, truth_shape)
        steps = np.arange(truth_shape[-3])
        tallies = _tally_block(members, observed, steps, step_scorer)[..., 0]
    return xr.Variable(truth.values.dims[:-3], tallies)


def _tally_lazily(
    members: Any, truth: Any, truth_shape: tuple[int, ...], step_scorer: _StepScorer
) -> Any:
    """Tally each chunk of steps in one task, and then pool the chunks."""
    import dask.array as da

    members = da.asarray(members)
    truth = da.broadcast_to(da.asarray(truth), truth_shape)
    frame_bytes = members.dtype.itemsize * int(np.prod(members.shape[-3:]))
    frame_chunks = plan_chunks(members.chunks[:-3], frame_bytes)
    leading = [f"lead{axis}" for axis in range(len(frame_chunks))]
    step_axis = leading[-1]
    tallies = da.blockwise(
        _tally_block,
        leading,
        members.rechunk((*frame_chunks, -1, -1, -1)),
        [*leading, "member", "y", "x"],
        truth.rechunk((*frame_chunks, -1, -1)),
        [*leading, "y", "x"],
        lazy_indices(frame_chunks[-1]),
        [step_axis],
        as_single_task(step_scorer),
        None,
        adjust_chunks={step_axis: 1},
        align_arrays=False,
        concatenate=True,
        meta=np.empty((0,) * len(leading), object),
        token="verify",
    )
    meta = np.empty((0,) * (len(leading) - 1), object)
    return da.reduction(tallies, _pool_tallies, _pool_tallies, axis=-1, dtype=object, meta=meta)


def _tally_block(members: Array, truth: Array, steps: Array, step_scorer: _StepScorer) -> Array:
    """Return an object array of (..., 1): a `Tally` of all `steps` for each entry of ``...``."""
    tallies = np.empty((*truth.shape[:-3], 1), object)
    for index in np.ndindex(truth.shape[:-3]):
        by_step = map(step_scorer.tally, steps, members[index], truth[index])
        tallies[index][0] = reduce(Tally.plus, by_step)
    return tallies


def _pool_tallies(tallies: Array, keepdims: bool, **_: object) -> Array:
    """Pool an object array of tallies along its last axis, as a step of a dask reduction."""
    pooled = np.empty((*tallies.shape[:-1], 1), object)
    for index in np.ndindex(tallies.shape[:-1]):
        pooled[index][0] = reduce(Tally.plus, tallies[index])
    return pooled if keepdims else pooled[..., 0]


def mean_spectrum(frames: Frames, rings: Rings) -> xr.Variable:
    """Return the (wavelength, ...) power, averaged over the steps and members that have data."""
    n_rings = len(rings.wavelengths)
    limits = frames.limits

    def frame_power(frame: Array, to_mm: float) -> Array:
        depths = limits.in_mm(frame, to_mm)
        if np.isnan(depths).all():
            return np.full(n_rings, np.nan)
        return rings.power(depths - np.nanmean(depths))

    power: xr.Variable = xr.apply_ufunc(
        frame_power,
        frames.values,
        xr.Variable([STEP], frames.to_mm),
        input_core_dims=[[Y, X], []],
        output_core_dims=[["wavelength"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"wavelength": n_rings}, "allow_rechunk": True},
    )
    pooled_dims = [dim for dim in power.dims if dim in (STEP, MEMBER_DIM)]
    counts = power.notnull().sum(pooled_dims)
    mean: xr.Variable = power.sum(pooled_dims) / counts.where(counts > 0)
    return mean.transpose("wavelength", ...)
