"""`subpixel_emd` on xarray objects."""

from typing import Literal

import numpy as np
import xarray as xr

from xr_raindown._coarsen import coarsen_mass
from xr_raindown._core.arguments import check_choice, check_factor
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.rain.field import describe
from xr_raindown._core.types import Rain
from xr_raindown._subpixel.api import distribution_for, evaluate_at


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
        What predicts: the model; the paper's baseline of one gamma for each image, with the
        model's H or else -0.10; or the pixel's value throughout.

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
    from xr_raindown._subpixel.van_den_berg import field_wide

    factor = check_factor(factor)
    check_choice("against", against, ("model", "marginal", "flat"))
    fine, coarse = describe(rain), describe(coarsen_mass(rain, factor, boundary="trim"))
    distribution, _ = distribution_for(coarse, model, factor)
    if against == "marginal":
        growth = getattr(distribution, "growth", factor**0.1)
        distribution = field_wide(growth, getattr(distribution, "shape", 1.0))
    made = coarse.rain.variable * coarse.mm_per_step()
    if against != "flat":
        made = evaluate_at(
            coarse, distribution, (np.arange(factor**2) + 0.5) / factor**2, "quantile"
        )

    y, x = fine.grid.dims
    kept = {dim: slice(coarse.rain.sizes[dim] * factor) for dim in (y, x)}
    blocks = xr.DataArray(fine.rain.variable.isel(kept) * fine.mm_per_step()).coarsen(
        {y: factor, x: factor}
    )
    seen = blocks.construct({y: (y, "__row__"), x: (x, "__column__")}).variable
    seen = seen.stack({"quantile": ["__row__", "__column__"]})
    seen = xr.apply_ufunc(
        np.sort,
        seen.chunk({"quantile": -1}) if fine.lazy else seen,
        input_core_dims=[["quantile"]],
        output_core_dims=[["quantile"]],
        dask="parallelized",
    )
    distance = abs(seen.clip(0) - made).mean("quantile", skipna=False).transpose(*coarse.rain.dims)
    distance.attrs = {
        "long_name": "earth mover's distance to the observed sub-pixels",
        "units": "mm",
    }
    distance.attrs |= coarse.grid_mapping
    return wrap_result(coarse, distance, f"subpixel_emd({factor}, {against=})", name="subpixel_emd")
