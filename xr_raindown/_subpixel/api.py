"""The public functions: fit a sub-pixel model, and evaluate its CDF or its quantiles.

The other modules need numba and SciPy, so they are imported on the first call.
"""

from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from xr_raindown._core.arguments import check_factor, check_non_negative, check_probabilities
from xr_raindown._core.models.training_frames import training_fields
from xr_raindown._core.rain.describe import describe
from xr_raindown._core.rain.field import Field
from xr_raindown._core.random.keys import resolve_seed
from xr_raindown._core.types import Rain
from xr_raindown._subpixel.options import CopulaMethod, CopulaOptions, Family


def fit_copula(
    rain: xr.Dataset | xr.DataArray,
    factor: int,
    *,
    method: CopulaMethod = "conserving",
    family: Family = "auto",
    rotation: int | None = None,
    scaling_exponent: float | None = None,
    dry_decay: float | None = None,
    seed: int | None = 0,
) -> xr.Dataset:
    """Fit the distribution of rain inside a pixel to fine rain. This computes lazy input.

    A long record is thinned to evenly spread wet images of 32 million pixels in all.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        Fine rain on a grid, with units. All images are pooled, so join storms along time.
    factor : int
        Sub-pixels along a pixel's side, from 2 to 1024. The model serves smaller factors too.
    method : {"conserving", "van_den_berg"}, default "conserving"
        "conserving" also looks at a pixel's neighbours, and its mean is the pixel's value.
        "van_den_berg" is the paper's method, which does neither.
    family : {"auto", "empirical", "gaussian", "gumbel", "clayton", "frank"}, default "auto"
        The copula. "auto" takes the one that does best on images left out.
    rotation : {0, 90, 180, 270}, optional
        For a parametric family. By default the one with the highest likelihood is taken.
    scaling_exponent, dry_decay : float, optional
        For "van_den_berg": the paper's H (-0.10) and a (-5.25). By default they are fitted.
    seed : int, default 0
        For breaking ties between equal depths. None draws a seed. The model records it.

    Returns
    -------
    xarray.Dataset
        The model, for `copula_subpixel_cdf` and `copula_subpixel_quantiles`.

    References
    ----------
    van den Berg, M. J., Vandenberghe, S., De Baets, B. and Verhoest, N. E. C. (2011).
    Copula-based downscaling of spatial rainfall: a proof of concept. Hydrology and Earth
    System Sciences, 15, 1445-1457.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> model = samples.storm(size=128).rain.fit_copula(8, method="van_den_berg", family="gumbel")
    >>> float(model.H) < 0
    True
    """
    from xr_raindown._subpixel.fit import fit_model
    from xr_raindown._subpixel.model import to_dataset

    factor = check_factor(factor)
    options = CopulaOptions(
        method=method,
        family=family,
        rotation=rotation,
        scaling_exponent=scaling_exponent,
        dry_decay=dry_decay,
        seed=resolve_seed(seed),
    )
    field: Field[Any] = describe(rain)
    return to_dataset(
        fit_model([training_fields(field)], factor, options),
        resolution_km=field.grid.cell_km,
        interval_seconds=field.interval_seconds,
        seed=options.seed,
    )


def copula_subpixel_cdf(
    rain: Rain, depths: ArrayLike, *, model: xr.Dataset | None = None, factor: int | None = None
) -> Rain:
    """Return the share of each pixel that had at most these depths. Lazy input stays lazy.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        Coarse rain on a grid, with units.
    depths : float or sequence of float
        In mm for each time step, whatever the data's units. 0 gives the dry fraction.
    model : xarray.Dataset, optional
        The result of `fit_copula`. The default was fitted on radar in four countries, and adapts
        to the time step and to the size of a sub-pixel.
    factor : int, optional
        Sub-pixels along a pixel's side. The default is the factor that `model` was fitted for.
        It is required with the built-in model.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        ``subpixel_cdf`` along a new leading ``depth``: 1 for a dry pixel and NaN for a missing one.

    References
    ----------
    van den Berg, M. J., Vandenberghe, S., De Baets, B. and Verhoest, N. E. C. (2011).
    Hydrology and Earth System Sciences, 15, 1445-1457.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> coarse = samples.storm(size=64).pr.rain.coarsen_mass(16)
    >>> share_over_30_mm = 1 - coarse.rain.copula_subpixel_cdf(30, factor=16)
    >>> share_over_30_mm.dims
    ('depth', 'time', 'y', 'x')
    """
    from xr_raindown._subpixel.apply import CDF, apply_model

    points = check_non_negative("depths", depths, "mm of rain")
    return apply_model(describe(rain), CDF, points, model=model, factor=factor)


def copula_subpixel_quantiles(
    rain: Rain, quantiles: ArrayLike, *, model: xr.Dataset | None = None, factor: int | None = None
) -> Rain:
    """Return the depths that these shares of each pixel did not exceed. Lazy input stays lazy.

    It is the inverse of `copula_subpixel_cdf`.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        Coarse rain on a grid, with units.
    quantiles : float or sequence of float
        From 0 to 1.
    model, factor : optional
        As in `copula_subpixel_cdf`.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        ``subpixel_quantile`` along a new leading ``quantile``, in mm for each time step.

    References
    ----------
    van den Berg, M. J., Vandenberghe, S., De Baets, B. and Verhoest, N. E. C. (2011).
    Hydrology and Earth System Sciences, 15, 1445-1457.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> coarse = samples.storm(size=64).pr.rain.coarsen_mass(16)
    >>> bool((coarse.rain.copula_subpixel_quantiles(0.999, factor=16) >= coarse).all())
    True
    """
    from xr_raindown._subpixel.apply import QUANTILES, apply_model

    points = check_probabilities("quantiles", quantiles)
    return apply_model(describe(rain), QUANTILES, points, model=model, factor=factor)
