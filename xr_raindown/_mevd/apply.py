"""Apply a fit: run the kernels for return levels in every cell, and label their results."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, cast

import numpy as np
import xarray as xr

from xr_raindown._core.output.wrapping import wrap_result
from xr_raindown._core.parallel.per_cell import per_cell
from xr_raindown._core.rain.describe import describe_series
from xr_raindown._core.rain.field import Field
from xr_raindown._core.random.keys import method_key
from xr_raindown._core.types import Array, Rain
from xr_raindown._mevd.model import RANK, YEAR, Model
from xr_raindown._mevd.options import (
    FITTED,
    METHODS,
    PIXEL,
    SMEV,
    Settings,
    SubgridParameters,
    format_settings,
)
from xr_raindown._mevd.prepare import fit_model

if TYPE_CHECKING:
    from xr_raindown._mevd.return_levels import KernelSettings

#: A variable and its core dimensions, as `per_cell` takes them.
KernelInput = tuple[xr.Variable, list[str]]

#: The long name and units of each score, in the order in which `cross_validate` writes them.
_VALIDATION_SCORES = {
    "fractional_error": ("root mean square of predicted over observed maximum, less 1", "1"),
    "bias": ("mean of predicted over observed maximum, less 1", "1"),
    "return_period": ("return period of this rank among the years left out", "year"),
}


@dataclass(frozen=True)
class FittedRain(Generic[Rain]):
    """A fit, with the user's object whose coordinates its results take: the rain, or the fit."""

    model: Model
    field: Field[Rain]

    @classmethod
    def of(cls, source: Rain, subgrid: SubgridParameters, **arguments: Any) -> "FittedRain[Rain]":
        """Fit `source` if it is rain. If it is a fit already, check that the arguments agree.

        `arguments` are those of `Settings`. None and `PIXEL` mean that the user left one out.
        """
        stated = {name: value for name, value in arguments.items() if value is not None}
        if stated.get("scale") is PIXEL:
            del stated["scale"]
        if isinstance(source, xr.DataArray) or "raindown_format" not in source.attrs:
            field = describe_series(source, by_lead_time=True)
            settings = Settings.checked(**stated)
            return cls(Model(fit_model(field, settings, subgrid), settings), field)

        model = Model.read(source)
        requested = Settings.checked(**(model.settings.as_arguments() | stated))
        if model.settings.rescales and not requested.rescales:
            model = model.at_pixel_scale()
        model.require_complete()
        if changed := subgrid.supplied + model.settings.differences(requested):
            raise ValueError(
                f"This is a fit with {format_settings(model.settings)}, so {changed[0]} cannot be "
                "changed now. Leave it out, or pass it to fit_mevd on the rain."
            )
        return cls(model, model.as_field(source))

    def wrap(
        self,
        results: Mapping[str, xr.Variable],
        axis: xr.Variable,
        *,
        function: str,
        arguments: str,
        attrs: Mapping[str, Any] | None = None,
    ) -> Rain:
        """Return `results` and the flag in the user's kind of object, with `axis` leading.

        The first result is the main one, and gains `attrs`. The line in `history` names
        `function`, with its own `arguments` followed by the fit's settings.
        """
        (dim,) = axis.dims
        flag = self.model["flag"]
        labelled: dict[Hashable, xr.Variable] = {}
        for name, variable in results.items():
            labelled[name] = variable.transpose(dim, *flag.dims)
            labelled[name].attrs = variable.attrs | self.field.grid_mapping
        labelled["flag"] = flag.copy(deep=False)

        main_name = next(iter(results))
        main = labelled.pop(main_name)
        main.attrs["ancillary_variables"] = " ".join(map(str, labelled))
        main.attrs.update(attrs or {})
        return wrap_result(
            self.field,
            main,
            f"{function}({arguments}, {format_settings(self.model.settings)})",
            changed=[self.field.time],
            coords={dim: axis},
            extras=labelled,
            name=main_name,
        )


def compute_return_levels(model: Model, periods: Array) -> xr.Variable:
    """Return each cell's level in mm, along ``return_period``."""
    from xr_raindown._mevd.return_levels import fitted_levels

    (levels,) = per_cell(
        fitted_levels,
        inputs=_parameter_inputs(model),
        outputs=[{"return_period": len(periods)}],
        constants=(_kernel_settings(model), periods),
        cost=5000,
    )
    title = f"return level of the {_describe_total(model.settings)}"
    levels.attrs = {"long_name": title, "units": "mm"}
    return levels


def compute_return_periods(model: Model, depths: Array) -> xr.Variable:
    """Return each cell's return period in years, along ``depth``."""
    from xr_raindown._mevd.return_levels import fitted_periods

    (periods,) = per_cell(
        fitted_periods,
        inputs=_parameter_inputs(model),
        outputs=[{"depth": len(depths)}],
        constants=(_kernel_settings(model), depths),
    )
    title = f"return period of the {_describe_total(model.settings)}"
    periods.attrs = {"long_name": title, "units": "year"}
    return periods


def compute_confidence_limits(
    model: Model,
    periods: Array,
    levels: xr.Variable,
    *,
    confidence: float,
    resamples: int,
    seed: int,
) -> tuple[xr.Variable, xr.Variable]:
    """Return the lower and upper limits of `levels`, which `compute_return_levels` gave."""
    from xr_raindown._mevd.confidence import write_limits

    kernel = partial(
        write_limits,
        settings=_kernel_settings(model),
        periods=periods,
        key=method_key("mevd", seed),
        resamples=resamples,
        confidence=confidence,
    )
    by_period = {"return_period": len(periods)}
    lower, upper = per_cell(
        kernel,
        inputs=[
            *_parameter_inputs(model),
            _tail_input(model),
            (model["window"], [YEAR]),
            (levels, ["return_period"]),
        ],
        outputs=[by_period, by_period],
        cost=5000 * resamples,
    )
    title = f"{confidence:.1%} limit of the {levels.attrs['long_name']}"
    lower.attrs = {"long_name": f"lower {title}", "units": "mm"}
    upper.attrs = {"long_name": f"upper {title}", "units": "mm"}
    return lower, upper


def compute_validation_scores(
    model: Model, *, fit_years: int, resamples: int, seed: int
) -> dict[str, xr.Variable]:
    """Return each cell's scores along ``rank``, from refits to `fit_years` random years."""
    from xr_raindown._mevd.resampling import cross_validate

    (stacked,) = per_cell(
        cross_validate,
        inputs=[*_parameter_inputs(model), _tail_input(model)],
        outputs=[{"rank": model.record_years - fit_years, "score": len(_VALIDATION_SCORES)}],
        constants=(_kernel_settings(model), fit_years, resamples, method_key("mevd splits", seed)),
        cost=20_000 * resamples,
    )
    scores = {}
    for index, (name, (long_name, units)) in enumerate(_VALIDATION_SCORES.items()):
        scores[name] = stacked[..., index]
        scores[name].attrs = {"long_name": long_name, "units": units}
    return scores


def _describe_total(settings: Settings) -> str:
    """Say in words which total a result is for, as in "1D total at a point, by MEVD"."""
    named_scales = {"pixel": "the input's scale", "point": "a point"}
    area = named_scales.get(str(settings.scale), f"{settings.scale} km")
    return f"{settings.duration} total at {area}, by {settings.method.upper()}"


def _kernel_settings(model: Model) -> "KernelSettings":
    from xr_raindown._mevd.return_levels import KernelSettings

    return KernelSettings(
        method=METHODS.index(model.settings.method),
        threshold=model.settings.threshold,
        censor=model.settings.censor,
        periods_per_year=model.periods_per_year,
    )


def _parameter_inputs(model: Model) -> list[KernelInput]:
    """Return the kernels' `years` and `constants`. What a method does not have is NaN."""
    from xr_raindown._mevd.return_levels import CELL_CONSTANTS, YEAR_COLUMNS

    variables = model.variables
    # The kernels use the years whose N is not NaN. A GEV has no N, so its maxima mark them.
    n_wet = variables.get("n_wet", variables["annual_maximum"])
    usable = (variables["flag"] == FITTED) & model.is_intact()
    variables["n_wet"] = n_wet.where(usable)

    def stack(keys: tuple[str, ...], dim: str, like: xr.Variable) -> xr.Variable:
        blank = xr.full_like(like, np.nan, dtype=float)
        parts = [variables.get(key, blank) for key in keys]
        return cast(xr.Variable, xr.Variable.concat(parts, dim))

    return [
        (stack(YEAR_COLUMNS, "entry", like=variables["annual_maximum"]), [YEAR, "entry"]),
        (stack(CELL_CONSTANTS, "constant", like=variables["flag"]), ["constant"]),
    ]


def _tail_input(model: Model) -> KernelInput:
    """Return each year's largest values, to which a SMEV or a GEV is refitted."""
    if model.settings.method == SMEV:
        # Cross-validation has a "rank" of its own, with another length.
        stored = model["tail"]
        tail = xr.Variable(["kept" if dim == RANK else dim for dim in stored.dims], stored.data)
    else:
        tail = xr.Variable.concat([model["annual_maximum"]], "kept")
    return tail, [YEAR, "kept"]
