"""`fit_cascade` on xarray objects."""

from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_raindown._cascade.diagnostics import levels_within, reference_level
from xr_raindown._cascade.kang_ramirez import model as kang_ramirez
from xr_raindown._cascade.neighbour import model as stored
from xr_raindown._core.arguments import check_choice, check_factor
from xr_raindown._core.models.training_frames import training_runs
from xr_raindown._core.rain.field import Field, describe
from xr_raindown._core.types import Array

#: Wet blocks of the coarsest level below which the fit would be mostly its prior.
_MIN_PARENTS = 20
#: A least depth above this is the lightest rain in a wet record, not a detection limit.
_MAX_TRACE = 0.5


def fit_cascade(
    rain: xr.Dataset | xr.DataArray,
    factor: int,
    *,
    method: Literal["neighbour", "kang_ramirez"] = "neighbour",
    isotropic: bool = False,
    persistence: bool = True,
    reference_scale: float | None = None,
) -> xr.Dataset:
    """Fit a cascade model to fine rain, such as radar. This computes lazy input.

    Each halving is fitted by minimising the energy score of its children. The noise is
    then reduced at any scale where the cascade adds more than the observed variance. A long
    record is thinned to evenly spread wet frames of 32 million pixels in all.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        Depths or rates, with units, at the resolution and interval that the cascade
        should produce. All dimensions but y and x are pooled. Gaps are allowed.
    factor : int
        The largest factor that the model will be used at, from 2 to 1024.
    method : {"neighbour", "kang_ramirez"}, default "neighbour"
        The kind of cascade. "kang_ramirez" is the 2010 paper's, for powers of two.
    isotropic : bool, default False
        Fit on flipped and turned copies too, so that the model keeps no direction of its
        own. Choose it when a few storms must stand for all weather.
    persistence : bool, default True
        Fit how much the fine detail carries over between steps, if some follow one another.
    reference_scale : float, optional
        For "kang_ramirez": where scaling ends, in km. By default it is found by `fit_scaling`.

    Returns
    -------
    xarray.Dataset
        The model, for `cascade`. It can be saved with ``to_netcdf`` or ``to_zarr``.

    References
    ----------
    Gneiting, T. and Raftery, A. E. (2007). Strictly proper scoring rules, prediction, and
    estimation. Journal of the American Statistical Association, 102, 359-378.

    Examples
    --------
    >>> import xr_raindown
    >>> radar = xr_raindown.samples.storm(size=64, steps=2)
    >>> model = radar.rain.fit_cascade(4)
    >>> radar.rain.coarsen_mass(4).rain.cascade(4, model=model, seed=1).pr.shape
    (2, 64, 64)
    """
    from xr_raindown._cascade.neighbour.fit import fit_levels, fit_persistence
    from xr_raindown._cascade.neighbour.training_examples import count_wet_parents, shifted_means

    factor = check_factor(factor)
    check_choice("method", method, [stored.METHOD, kang_ramirez.METHOD])
    field: Field[Any] = describe(rain)
    if method == kang_ramirez.METHOD:
        if isotropic:
            raise ValueError("isotropic is for method='neighbour'. Leave it out.")
        n_levels = levels_within(field.grid, factor)
        reference = reference_level(field.grid, reference_scale, n_levels)
        fields, follows = training_runs(field)
        facts = {"resolution_km": field.grid.cell_km, "interval_seconds": field.interval_seconds}
        return kang_ramirez.fit(
            fields, follows & persistence, n_levels, reference, factor=factor, **facts
        )
    if reference_scale is not None:
        raise ValueError("reference_scale is for method='kang_ramirez'. Pass that as well.")
    n_levels = (factor - 1).bit_length()
    side, grid = 2**n_levels, field.grid
    if min(grid.y.size, grid.x.size) < side:
        raise ValueError(
            f"A fit for factor {factor} needs at least {side} x {side} pixels, and the grid has "
            f"{grid.y.size} x {grid.x.size}. Fit on fine data, or for a smaller factor."
        )
    fields, follows = training_runs(field)
    counts = [
        count_wet_parents(shifted_means(fields, 2**level)[0]) for level in reversed(range(n_levels))
    ]
    if counts[0] < _MIN_PARENTS:
        raise ValueError(
            f"Too little rain to fit: {counts[0]} complete, wet blocks of {side} x {side} pixels, "
            f"where {_MIN_PARENTS} are needed. Give more wet time steps or a smaller factor, or "
            "call cascade without a model."
        )
    if not (np.abs(np.diff(fields)) > 0).any() and not (np.abs(np.diff(fields, axis=1)) > 0).any():
        raise ValueError(
            "The rain does not vary in space, so there is no detail to fit. Fit on fine data "
            "such as radar, or call cascade without a model."
        )
    trace = _detection_limit(fields)
    rules = fit_levels(fields, n_levels, trace, isotropic)
    correlations = None
    if persistence and follows.any():
        correlations = fit_persistence(rules, fields, follows, trace)
    return stored.to_dataset(
        rules,
        trace=trace,
        resolution_km=grid.cell_km,
        interval_seconds=field.interval_seconds,
        wet_parents=np.array(counts, np.int32),
        persistence=correlations,
        settings={"factor": factor, "isotropic": int(isotropic)},
    )


def _detection_limit(fields: Array) -> float:
    """Return the least wet depth if the data piles up on it, as rounded data does, or 0."""
    wet = fields[fields > 0]
    least = float(np.quantile(wet, 0.001, method="lower"))
    is_limit = least <= _MAX_TRACE and np.mean(np.abs(wet / least - 1) < 1e-4) > 0.005
    return float(f"{least:.5g}") if is_limit else 0.0
