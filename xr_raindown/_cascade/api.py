"""`cascade` on xarray objects."""

from typing import Literal

import xarray as xr

from xr_raindown._cascade.kang_ramirez import apply as kang_ramirez
from xr_raindown._cascade.neighbour import apply as neighbour
from xr_raindown._cascade.neighbour import model as stored
from xr_raindown._cascade.neighbour.climatology import read_weights
from xr_raindown._core.arguments import check_choice, check_factor
from xr_raindown._core.models.scales import model_depth_factor
from xr_raindown._core.models.storage import builtin_model
from xr_raindown._core.output import metadata
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.rain.field import describe
from xr_raindown._core.random.ensembles import Ensemble
from xr_raindown._core.space.grid import Grid, regridded_coordinates
from xr_raindown._core.types import Rain


def cascade(
    rain: Rain,
    factor: int,
    *,
    model: xr.Dataset | None = None,
    members: int | None = None,
    seed: int | None = None,
    weights: xr.DataArray | xr.Dataset | None = None,
    conserve: Literal["exact", "mean"] = "exact",
) -> Rain:
    """Downscale rain to a finer grid, as random fields that keep each cell's water.

    Cells are halved repeatedly. At each halving the children follow their parent's
    5 x 5 neighbourhood, plus noise whose size follows the local depth and roughness.
    Lazy input gives lazy output, in chunks sized by dask's ``array.chunk-size``.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        Depths or rates on a grid, with units. Other dimensions broadcast.
    factor : int
        Pixels along each side of a coarse cell, from 2 to 1024.
    model : xarray.Dataset, optional
        The result of `fit_cascade`. The default was fitted on hourly radar.
    members : int, optional
        The size of a new leading dimension, ``realization``. With None there is one
        field, equal to the first member, and no such dimension.
    seed : int, optional
        One seed gives one result, for any chunking and any selection of time steps or
        members. With None one is drawn. It is kept in the attribute ``raindown_seed``.
    weights : xarray.DataArray, optional
        A climatology on the fine grid, in any unit, for the whole year or along ``month``.
        Rain inside each cell is steered towards high weights. A cell whose weights are all
        zero or missing is not steered.
    conserve : {"exact", "mean"}, default "exact"
        For a "kang_ramirez" model, "mean" conserves water only on average, as the paper does.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Rain in the input's units. Its area-weighted mean over each coarse cell is the
        input. Missing cells stay missing, and dry ones dry.

    References
    ----------
    The method extends the conditional step (eq. 6) of Kang, B. and Ramírez, J. A. (2010).
    A coupled stochastic space-time intermittent random cascade model of rainfall
    downscaling. Water Resources Research, 46, W10534.

    Examples
    --------
    >>> import xr_raindown
    >>> coarse = xr_raindown.samples.storm(size=64, steps=2).rain.coarsen_mass(8)
    >>> coarse.rain.cascade(10, members=5, seed=1).pr.shape
    (5, 2, 80, 80)
    """
    factor = check_factor(factor)
    exact = check_choice("conserve", conserve, ("exact", "mean")) == "exact"
    fitted = builtin_model("_cascade.neighbour") if model is None else stored.read(model)
    field = describe(rain)
    grid = field.grid
    ensemble = Ensemble.plan(field, members, seed, growth=factor**2)
    assumed = None if stored.is_scale_free(fitted) else fitted.attrs.get("interval_seconds")
    to_mm = model_depth_factor(field, assumed)
    fine_grid = Grid(grid.y.refine(factor), grid.x.refine(factor))
    heights = fine_grid.y.weights().reshape(-1, factor)
    areas = heights / (factor * heights.sum(axis=1, keepdims=True))
    along, seed = (ensemble.dim, ensemble.size), ensemble.seed
    method = fitted.attrs["method"]
    if method == stored.METHOD and exact:
        steering = None if weights is None else read_weights(weights, field, fine_grid, areas)
        fine = neighbour.apply(field, fitted, to_mm, areas, steering, along, seed)
    elif method != stored.METHOD and weights is None:
        fine = kang_ramirez.apply(field, fitted, to_mm, areas, exact, along, seed)
    else:
        raise ValueError(
            "weights is for the 'neighbour' method, and conserve='mean' for 'kang_ramirez'. "
            f"This model is {method!r}, so leave the other's option out."
        )

    attrs = metadata.with_cell_method(metadata.drop_attrs(field.rain.attrs), "area", "mean")
    ratios = (1 / factor, 1 / factor)
    coords = {
        **regridded_coordinates(field.dataset, grid, fine_grid, ratios, field.lazy),
        **ensemble.coords,
    }
    source = "built-in" if model is None else "fitted"
    call = f"{factor}, model=<{source} {method}>, {ensemble.arguments}"
    if weights is not None:
        call += ", weights=<given>"
    if not exact:
        call += ", conserve='mean'"
    fine = ensemble.label(fine, field, attrs)
    return wrap_result(field, fine, f"cascade({call})", changed=grid.dims, coords=coords)
