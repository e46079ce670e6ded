"""The public functions that fit, build and run a cascade."""

from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_raindown._cascade import kang_ramirez, neighbour
from xr_raindown._cascade.kang_ramirez.fit import fit_kang_ramirez
from xr_raindown._cascade.kang_ramirez.parameters import Intermittency, level_from_matrices
from xr_raindown._cascade.model import assumed_interval, choose_method, read_cascade_model
from xr_raindown._cascade.prepare import levels_covering, levels_within, nearest_level
from xr_raindown._core.arguments import check_choice, check_factor, check_number
from xr_raindown._core.models.scales import model_depth_factor
from xr_raindown._core.models.training_frames import training_runs
from xr_raindown._core.output import metadata
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.rain.describe import describe
from xr_raindown._core.rain.field import Field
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
    smooth_input: bool = False,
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
        The result of `fit_cascade`. The default was fitted on radar from four countries, and
        adapts to the interval, the cells' size and the kind of rain.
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
    smooth_input : bool, default False
        Pass True for the rain of a climate model or a reanalysis, which is smoother than real
        rain on the same grid. The cascade then makes stronger peaks. It does not replace bias
        correction, so use `recorrelate` first.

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
    source = "built-in" if model is None else "fitted"
    model = read_cascade_model(model)
    field = describe(rain)
    grid = field.grid
    ensemble = Ensemble.plan(field, members, seed, growth=factor**2)
    to_mm = model_depth_factor(field, assumed_interval(model))
    fine_grid = Grid(grid.y.refine(factor), grid.x.refine(factor))

    method = choose_method(
        model, has_weights=weights is not None, exact=exact, smooth_input=smooth_input
    )
    if method == neighbour.METHOD:
        fine = neighbour.apply_model(
            field,
            model,
            fine_grid,
            ensemble,
            to_mm=to_mm,
            weights=weights,
            smooth_input=smooth_input,
        )
    else:
        fine = kang_ramirez.apply_model(field, model, fine_grid, ensemble, to_mm=to_mm, exact=exact)

    attrs = metadata.with_cell_method(metadata.drop_attrs(field.rain.attrs), "area", "mean")
    size_ratios = (1 / factor, 1 / factor)
    coords = {
        **regridded_coordinates(field.dataset, grid, fine_grid, size_ratios, field.lazy),
        **ensemble.coords,
    }
    arguments = f"{factor}, model=<{source} {method}>, {ensemble.arguments}"
    if weights is not None:
        arguments += ", weights=<given>"
    if not exact:
        arguments += ", conserve='mean'"
    if smooth_input:
        arguments += ", smooth_input=True"
    fine = ensemble.label(fine, field, attrs)
    return wrap_result(field, fine, f"cascade({arguments})", changed=grid.dims, coords=coords)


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
    then reduced at any scale where the cascade adds more than the observed variance. The
    result leans on the built-in model, the more so the less rain there is to fit. A long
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
        Fit on reflected and rotated copies too, so that the model has no preferred
        direction. Choose it when a few storms must represent all weather.
    persistence : bool, default True
        Fit how much of the fine detail carries over to the next time step, if the data has
        consecutive steps.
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
    from xr_raindown._cascade.neighbour.fit import fit_neighbour

    factor = check_factor(factor)
    check_choice("method", method, [neighbour.METHOD, kang_ramirez.METHOD])
    field: Field[Any] = describe(rain)

    if method == kang_ramirez.METHOD:
        if isotropic:
            raise ValueError("isotropic is for method='neighbour'. Leave it out.")
        n_levels = levels_within(field.grid, factor)
        reference_level = nearest_level(field.grid, reference_scale, n_levels)
        fields, follows = training_runs(field)
        return kang_ramirez.from_fit(
            fit_kang_ramirez(fields, follows & persistence, n_levels, reference_level),
            factor=factor,
            resolution_km=field.grid.cell_km,
            interval_seconds=field.interval_seconds,
        )

    if reference_scale is not None:
        raise ValueError("reference_scale is for method='kang_ramirez'. Pass that as well.")
    n_levels = levels_covering(field.grid, factor)
    prior = neighbour.prior_for(
        read_cascade_model(None), n_levels, field.grid.cell_km, field.interval_seconds
    )
    fields, follows = training_runs(field)
    return neighbour.to_dataset(
        fit_neighbour(fields, follows, prior, isotropic=isotropic, persistence=persistence),
        resolution_km=field.grid.cell_km,
        interval_seconds=field.interval_seconds,
        settings={"factor": factor, "isotropic": int(isotropic)},
    )


def kang_ramirez_model(
    reference_scale: float,
    *,
    beta: float,
    eps: float,
    A: ArrayLike | None = None,
    B: ArrayLike | None = None,
    C: ArrayLike | None = None,
    mean_depth: float = 1.0,
) -> xr.Dataset:
    """Make a Kang and Ramírez model for `cascade` from known parameters.

    Parameters
    ----------
    reference_scale : float
        In km. Cells up to this size are split by the intermittent cascade.
    beta, eps : float
        That cascade's intermittency, from 0 to 1, and lognormal spread.
    A, B, C : array, optional
        The space-time submodel of eq. 6 for all larger cells: 4 x 4, 4 and 4 x 4. Those left
        out are zero. Children run south-west, south-east, north-west, north-east.
    mean_depth : float, default 1.0
        The depth in mm from which a parent's log anomaly is measured.

    Returns
    -------
    xarray.Dataset
        The model.

    References
    ----------
    Kang, B. and Ramírez, J. A. (2010). Water Resources Research, 46, W10534.

    Examples
    --------
    >>> import numpy as np, xr_raindown
    >>> model = xr_raindown.kang_ramirez_model(32, beta=0.1, eps=0.08, C=0.3 * np.eye(4))
    >>> coarse = xr_raindown.samples.storm(size=256).rain.coarsen_mass(256)
    >>> coarse.rain.cascade(128, model=model, seed=1).pr.shape
    (4, 128, 128)
    """
    level = level_from_matrices(A, B, C, mean_depth)
    has_space_time = any(matrix is not None for matrix in (A, B, C))
    # Given at a single depth, beta is the same for all background rain.
    intermittency = Intermittency(
        log_depths=np.zeros(1),
        beta=np.array([check_number("beta", beta, 0, 1)]),
        eps=check_number("eps", eps, 0, 2),
    )
    reference_km = check_number("reference_scale", reference_scale, 1e-6, 1e5)
    return kang_ramirez.to_dataset(
        [level] if has_space_time else [], intermittency, settings={"reference_km": reference_km}
    )
