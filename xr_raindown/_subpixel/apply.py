"""Apply a sub-pixel model to the user's rain, and label the result."""

from typing import Any, NamedTuple

import xarray as xr

from xr_raindown._core.arguments import check_factor
from xr_raindown._core.models.scales import interval_mismatch, model_depth_factor
from xr_raindown._core.models.storage import builtin_model, read_model
from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.parallel.memory import require_memory
from xr_raindown._core.rain.field import Field
from xr_raindown._core.types import Array, Rain
from xr_raindown._core.warning_categories import ModelScaleWarning, warn
from xr_raindown._subpixel.blocks import BlockSettings, evaluate_blocks
from xr_raindown._subpixel.builtin import suited_to
from xr_raindown._subpixel.distribution import Distribution, distribution_at
from xr_raindown._subpixel.model import fitted_factors, from_dataset


class Output(NamedTuple):
    """One of the two results that a model gives, and how it is labelled."""

    #: The public function, as it is written in `history`.
    function: str
    #: False for the CDF at given depths, and True for the quantiles at given probabilities.
    inverse: bool
    name: str
    attrs: dict[str, str]
    #: The new dimension, whose coordinate holds those depths or probabilities.
    dim: str
    dim_attrs: dict[str, str]


CDF = Output(
    function="copula_subpixel_cdf",
    inverse=False,
    name="subpixel_cdf",
    attrs={"long_name": "share of the pixel with at most this depth", "units": "1"},
    dim="depth",
    dim_attrs={"long_name": "depth of rain in a step", "units": "mm"},
)
QUANTILES = Output(
    function="copula_subpixel_quantiles",
    inverse=True,
    name="subpixel_quantile",
    attrs={"long_name": "quantile of the depth inside the pixel, in a step", "units": "mm"},
    dim="quantile",
    dim_attrs={"long_name": "share of the pixel", "units": "1"},
)


def apply_model(
    field: Field[Rain],
    output: Output,
    points: Array,
    *,
    model: xr.Dataset | None,
    factor: int | None,
) -> Rain:
    """Return `output` at `points`, as the kind of object that the user gave."""
    distribution, factor = load_distribution(field, model, factor)
    result = evaluate_field(field, distribution, output, points)
    result.attrs = output.attrs | field.grid_mapping
    coordinate = xr.Variable([output.dim], points, output.dim_attrs)
    source = "built-in conserving" if model is None else f"fitted {model.attrs['method']}"
    call = f"{output.function}(model=<{source}>, {factor=})"
    return wrap_result(field, result, call, coords={output.dim: coordinate}, name=output.name)


def load_distribution(
    field: Field[Any], model: xr.Dataset | None, factor: int | None
) -> tuple[Distribution, int]:
    """Return the distribution and its factor, and warn if the model was fitted at other scales.

    `model` defaults to the built-in one, and `factor` to the largest that `model` was fitted for.
    """
    if model is None and factor is None:
        raise ValueError(
            "Give factor, the sub-pixels along a pixel's side, or a model from fit_copula."
        )
    is_builtin = model is None
    if model is None:
        model = builtin_model("_subpixel")
    else:
        model = read_model(model, "copula", "fit_copula", positive=["factor"])
    largest_factor = int(fitted_factors(model).max())
    factor = largest_factor if factor is None else check_factor(factor)
    if is_builtin:
        model = suited_to(model, field, factor)

    pixel_km = field.grid.cell_km
    mismatch = interval_mismatch(model, field.interval_seconds, is_builtin=is_builtin)
    if not mismatch and not is_builtin:
        mismatch = _scale_mismatch(model, factor, pixel_km)
    if mismatch:
        warn(
            f"The sub-pixel model {mismatch}. Use fit_copula on data of these scales.",
            ModelScaleWarning,
        )
    return distribution_at(from_dataset(model), factor), factor


def _scale_mismatch(model: xr.Dataset, factor: int, pixel_km: float | None) -> str | None:
    """Say how the factor or the pixel size lies far outside those of the fit, if it does."""
    largest_factor = int(fitted_factors(model).max())
    if factor > 2 * largest_factor:
        return f"was fitted for factors up to {largest_factor}, not {factor}"
    fine_km = model.attrs.get("resolution_km")
    if pixel_km and fine_km and not fine_km < pixel_km <= 2.5 * largest_factor * fine_km:
        largest_km = largest_factor * fine_km
        return f"was fitted on pixels of up to {largest_km:.3g} km, not {pixel_km:.3g} km"
    return None


def evaluate_field(
    field: Field[Any], distribution: Distribution, output: Output, points: Array
) -> xr.Variable:
    """Return the values of `output` for every pixel, with `points` along a new first dimension."""
    grid = field.grid
    if output.dim in field.dataset.dims:
        raise ValueError(f"The result needs the dimension name {output.dim!r}. Rename the input's.")
    if not field.lazy:
        require_memory(field.rain.size * len(points) * field.dtype.itemsize)
    settings = BlockSettings(
        distribution=distribution,
        points=points,
        inverse=output.inverse,
        limits=field.limits,
        n_columns=grid.x.size,
        periodic=grid.x.periodic,
    )
    result: xr.Variable = xr.apply_ufunc(
        evaluate_blocks,
        field.rain.variable,
        field.mm_per_step(),
        model_depth_factor(field),
        kwargs={"settings": settings},
        input_core_dims=[grid.dims, (), ()],
        output_core_dims=[(*grid.dims, output.dim)],
        dask="allowed",
        keep_attrs=False,
    )
    return result.transpose(output.dim, *field.rain.dims)
