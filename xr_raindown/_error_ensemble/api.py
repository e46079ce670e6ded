"""`error_ensemble` on xarray objects."""

from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.output import metadata
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.rain.field import describe
from xr_raindown._core.random import keys as streams
from xr_raindown._core.random.ensembles import Ensemble
from xr_raindown._core.time.align import check_interval
from xr_raindown._core.types import Rain
from xr_raindown._error_ensemble.gauges import match, pixel_sides
from xr_raindown._error_ensemble.training import fit_error_model


def error_ensemble(
    rain: Rain,
    gauges: xr.Dataset | xr.DataArray | None = None,
    *,
    model: xr.Dataset | None = None,
    members: int | None,
    seed: int | None = None,
    conditional: bool = True,
) -> Rain:
    """Draw equally likely fields of true rain, given radar or satellite estimates and gauges.

    With `model` this is lazy over time and member, though the gauges are read at the call.
    Without, it fits on the way, which computes the rain at the gauges.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        The estimates, on a grid, with units.
    gauges : xarray.Dataset or xarray.DataArray, optional
        As in `fit_error_model`. Without them the ensemble is unconditional.
    model : xarray.Dataset, optional
        The result of `fit_error_model`. By default one is fitted to `gauges`.
    members : int or None
        The size of a new leading dimension, ``realization``. None gives the first member alone.
    seed : int, optional
        With None one is drawn. It is kept in the attribute ``raindown_seed``.
    conditional : bool, default True
        Whether every member equals each gauge at its pixel.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Rain in the input's units, never negative. A missing estimate stays missing, and a dry
        one dry unless a wet gauge is within four pixels.

    References
    ----------
    AghaKouchak, A., Bárdossy, A. and Habib, E. (2010). Conditional simulation of remotely
    sensed rainfall data using a non-Gaussian v-transformed copula. Advances in Water
    Resources, 33, 624-634.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> radar = samples.storm(size=64, steps=6)
    >>> radar.rain.error_ensemble(samples.gauges(radar), members=20, seed=1).pr.shape
    (20, 6, 64, 64)
    """
    from xr_raindown._error_ensemble.blocks import Job, simulate
    from xr_raindown._error_ensemble.model import from_dataset
    from xr_raindown._error_ensemble.simulation import MAX_CELLS, Simulator

    field = describe(rain)
    grid, to_mm = field.grid, field.mm_per_step()
    ensemble = Ensemble.plan(field, members, seed)
    if model is None and gauges is None:
        raise ValueError("Give gauges, or a model from fit_error_model, or both.")
    model = fit_error_model(rain, gauges) if model is None else model
    simulator = Simulator(*from_dataset(model), (grid.y.size, grid.x.size), pixel_sides(field))
    check_interval(
        field.known_steps, model.attrs.get("interval_seconds"), "the model was fitted on steps"
    )
    if np.prod(simulator.padded, dtype=float) > MAX_CELLS:
        raise ValueError(
            f"The grid, padded by the errors' range of {simulator.dependence.reach:g} km, has over "
            f"{MAX_CELLS:,} cells. Select a smaller region, or coarsen it."
        )
    pixels, depths = np.empty((0, 2), np.int64), np.empty((1, 0))
    steps = xr.Variable((), 0)
    if conditional and gauges is not None:
        matched = match(field, gauges)
        pixels, depths, steps = (
            matched.pixels,
            matched.depths,
            field.along_time(np.arange(len(matched.depths))),
        )

    def run(data: Any, keys: Any, scale: Any, step: Any) -> Any:
        job = Job(simulator, pixels, depths, field.limits, ensemble.seed)
        return np.moveaxis(simulate(data, keys, scale, step, ensemble.size, job), 0, -3)

    made = xr.apply_ufunc(
        run,
        field.rain.variable,
        streams.frame_keys(field.rain, field.time, grid.dims),
        to_mm,
        steps,
        input_core_dims=[grid.dims, (), (), ()],
        output_core_dims=[(ensemble.dim, grid.y.dim, grid.x.dim)],
        dask="allowed",
        keep_attrs=False,
    )
    made = ensemble.label(made, field, metadata.drop_attrs(field.rain.attrs))
    copula = model.attrs["method"]
    call = f"error_ensemble({copula=}, {ensemble.arguments}, gauges={len(pixels)})"
    return wrap_result(field, made, call, coords=ensemble.coords)
