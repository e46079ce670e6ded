"""`fit_copula` on xarray objects."""

from typing import Any

import xarray as xr

from xr_raindown._core.arguments import check_factor
from xr_raindown._core.models.training_frames import training_fields
from xr_raindown._core.rain.field import Field, describe
from xr_raindown._core.random.keys import resolve_seed
from xr_raindown._subpixel.options import CopulaMethod, Family, Options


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
        For a parametric family. By default the likeliest is taken.
    scaling_exponent, dry_decay : float, optional
        For "van_den_berg": the paper's H (-0.10) and a (-5.25). By default they are fitted.
    seed : int, default 0
        For breaking ties between equal depths. With None one is drawn. The model keeps it.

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
    from xr_raindown._subpixel.fit import fit

    factor = check_factor(factor)
    options = Options(method, family, rotation, scaling_exponent, dry_decay, resolve_seed(seed))
    field: Field[Any] = describe(rain)
    facts = {"resolution_km": field.grid.cell_km, "interval_seconds": field.interval_seconds}
    return fit([training_fields(field)], factor, options, seed=options.seed, **facts)
