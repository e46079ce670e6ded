"""Check a sub-pixel model against fine rain."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr

from xr_raindown._coarsen import coarsen_mass
from xr_raindown._core.arguments import check_choice, check_factor
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.rain.describe import describe
from xr_raindown._core.rain.field import Field
from xr_raindown._core.types import Rain

if TYPE_CHECKING:
    from xr_raindown._subpixel.distribution import Distribution


def subpixel_emd(
    rain: Rain,
    factor: int,
    *,
    model: xr.Dataset | None = None,
    against: Literal["model", "marginal", "flat"] = "model",
) -> Rain:
    """Coarsen fine rain, and measure how far each pixel's predicted sub-pixels are from its own.

    The earth mover's distance is the area between the two distribution functions. Lazy input
    stays lazy.

    Parameters
    ----------
    rain : xarray.Dataset or xarray.DataArray
        Fine rain on a grid, with units. Rows and columns left over are dropped.
    factor : int
        Sub-pixels along a pixel's side.
    model : xarray.Dataset, optional
        As in `copula_subpixel_cdf`.
    against : {"model", "marginal", "flat"}, default "model"
        The prediction to score. "marginal" is the paper's baseline of one gamma for each image,
        with the model's H, or -0.10 if it has none. "flat" gives every sub-pixel its pixel's value.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        ``subpixel_emd`` on the coarse grid, in mm for each time step. It is NaN where a pixel
        has any gap.

    References
    ----------
    van den Berg, M. J., Vandenberghe, S., De Baets, B. and Verhoest, N. E. C. (2011).
    Hydrology and Earth System Sciences, 15, 1445-1457.

    Examples
    --------
    >>> from xr_raindown import samples
    >>> fine = samples.storm(size=128).pr
    >>> bool(fine.rain.subpixel_emd(16).mean() < fine.rain.subpixel_emd(16, against="flat").mean())
    True
    """
    from xr_raindown._subpixel.apply import QUANTILES, evaluate_field, load_distribution

    factor = check_factor(factor)
    check_choice("against", against, ("model", "marginal", "flat"))
    fine = describe(rain)
    coarse = describe(coarsen_mass(rain, factor, boundary="trim"))
    distribution, _ = load_distribution(coarse, model, factor)
    if against == "marginal":
        distribution = _marginal_baseline_for(distribution, factor)
    if against == "flat":
        predicted = coarse.rain.variable * coarse.mm_per_step()
    else:
        probabilities = (np.arange(factor**2) + 0.5) / factor**2
        predicted = evaluate_field(coarse, distribution, QUANTILES, probabilities)

    observed = _observed_quantiles(fine, factor, QUANTILES.dim)
    distance = abs(observed - predicted).mean(QUANTILES.dim, skipna=False)
    distance = distance.transpose(*coarse.rain.dims)
    distance.attrs = {
        "long_name": "earth mover's distance to the observed sub-pixels",
        "units": "mm",
        **coarse.grid_mapping,
    }
    return wrap_result(coarse, distance, f"subpixel_emd({factor}, {against=})", name="subpixel_emd")


def _marginal_baseline_for(distribution: "Distribution", factor: int) -> "Distribution":
    """Return the paper's baseline, with the model's H and gamma shape if it has them."""
    from xr_raindown._subpixel.van_den_berg import VanDenBerg, marginal_baseline

    if isinstance(distribution, VanDenBerg):
        return marginal_baseline(
            scale_ratio=distribution.scale_ratio, fallback_shape=distribution.fallback_shape
        )
    return marginal_baseline(scale_ratio=factor**0.1, fallback_shape=1.0)


def _observed_quantiles(fine: Field[Any], factor: int, dim: str) -> xr.Variable:
    """Return the sub-pixels of each coarse pixel in mm, sorted along a new dimension `dim`."""
    y, x = fine.grid.dims
    whole_pixels = {axis: slice(fine.rain.sizes[axis] // factor * factor) for axis in (y, x)}
    depths = xr.DataArray(fine.rain.variable.isel(whole_pixels) * fine.mm_per_step())
    blocks = depths.coarsen({y: factor, x: factor}).construct(
        {y: (y, "__row__"), x: (x, "__column__")}
    )
    subpixels = blocks.variable.stack({dim: ["__row__", "__column__"]})
    if fine.lazy:
        subpixels = subpixels.chunk({dim: -1})
    ordered = xr.apply_ufunc(
        np.sort, subpixels, input_core_dims=[[dim]], output_core_dims=[[dim]], dask="parallelized"
    )
    quantiles: xr.Variable = ordered.clip(0)
    return quantiles
