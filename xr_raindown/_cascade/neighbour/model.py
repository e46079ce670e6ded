"""The neighbour cascade's model as a Dataset, and its parameters for a given grid."""

from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._cascade.neighbour.parameters import NOISE_OFFSETS, OFFSETS, Fit, Parameters
from xr_raindown._cascade.neighbour.plan import child_widths
from xr_raindown._core.models.scales import interval_mismatch
from xr_raindown._core.models.storage import Stored, new_model, require_variables
from xr_raindown._core.numerics.interpolation import log_interpolation_weights
from xr_raindown._core.rain.units import HOUR
from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import ModelScaleWarning, warn

METHOD = "neighbour"
STORED_VARIABLES: dict[str, Stored] = {
    "neighbour_weights": Stored(
        "level_taps", ("level", "detail", "grain_term", "offset"), "weights of the neighbours"
    ),
    "noise_filter": Stored(
        "level_mixing",
        ("level", "detail", "noise", "noise_offset"),
        "filter that correlates the noise",
    ),
    "noise_size": Stored(
        "level_spread", ("level", "predictor"), "log2 of the noise's size, by predictor"
    ),
    "noise_shape": Stored(
        "level_shape", ("level", "shape_term"), "diagonal share and lean of the noise"
    ),
    "roughness_floors": Stored(
        "level_floors", ("level", "roughness"), "least relative slope and curvature"
    ),
    "wet_parents": Stored("wet_parents", ("level",), "wet parents seen in the fit"),
    "persistence": Stored(
        "level_persistence", ("level",), "correlation of the noise from one time step to the next"
    ),
    "trace": Stored("trace", (), "least wet depth", "mm"),
    # Only the built-in model has this one.
    "short_step_exponent": Stored("short_step_exponent"),
    "child_width": Stored("level", ("level",), "width of the children, in pixels of the fit"),
}
STORED_ATTRS: dict[str, str] = {
    "factor": "factor",
    "isotropic": "isotropic",
    # Only the built-in model has these two.
    "scale_free": "scale_free",
    "source": "source",
}
#: The size of each parameter's dimensions after the level.
_SHAPES = {
    "neighbour_weights": (3, 3, len(OFFSETS)),
    "noise_filter": (3, 3, len(NOISE_OFFSETS)),
    "noise_size": (5,),
    "noise_shape": (3,),
    "roughness_floors": (2,),
}


def to_dataset(
    fit: Fit,
    *,
    resolution_km: float | None,
    interval_seconds: float | None,
    settings: dict[str, str | int],
) -> xr.Dataset:
    """Return the model whose last level makes pixels of `resolution_km`.

    The keys of `settings` are those of `STORED_ATTRS`.
    """
    parameters = fit.parameters
    values = {
        "neighbour_weights": parameters.neighbour_weights,
        "noise_filter": parameters.noise_filter,
        "noise_size": parameters.noise_size,
        "noise_shape": parameters.noise_shape,
        "roughness_floors": parameters.roughness_floors,
        "wet_parents": fit.wet_parents,
        "persistence": fit.persistence,
        "trace": fit.trace,
    }
    variables = {
        STORED_VARIABLES[key].name: STORED_VARIABLES[key].variable(value)
        for key, value in values.items()
        if value is not None
    }
    level = STORED_VARIABLES["child_width"]
    widths = 2 ** np.arange(parameters.n_levels, dtype=np.int32)[::-1]
    attrs: dict[str, Any] = {STORED_ATTRS[key]: value for key, value in settings.items()}
    return new_model(
        "cascade",
        METHOD,
        variables,
        coords={level.name: level.variable(widths)},
        resolution_km=resolution_km,
        interval_seconds=interval_seconds,
        **attrs,
    )


def _has(model: xr.Dataset, key: str) -> bool:
    return STORED_VARIABLES[key].name in model


def _read(model: xr.Dataset, key: str) -> Array:
    """Return a variable's values, with its dimensions in the order of the table."""
    stored = STORED_VARIABLES[key]
    return model.variables[stored.name].transpose(*stored.dims).values


def read_trace(model: xr.Dataset) -> float:
    """Return the smallest wet depth, in mm."""
    return float(_read(model, "trace"))


def is_scale_free(model: xr.Dataset) -> bool:
    """Return whether one law serves all scales and intervals, as in the built-in model."""
    return bool(model.attrs.get(STORED_ATTRS["scale_free"]))


def check_model(model: xr.Dataset) -> None:
    """Refuse a model whose parameters are missing, of the wrong shape or not finite."""
    level = STORED_VARIABLES["child_width"].name
    trace = STORED_VARIABLES["trace"].name
    names = [trace, *(STORED_VARIABLES[key].name for key in _SHAPES)]
    require_variables(model, [level, *names], "fit_cascade")
    for key, shape in _SHAPES.items():
        stored = STORED_VARIABLES[key]
        expected = dict(zip(stored.dims, (model[level].size, *shape), strict=True))
        if dict(model[stored.name].sizes) != expected:
            raise ValueError(
                f"model's {stored.name} has lost its shape. Fit it again with fit_cascade."
            )
    if not all(np.isfinite(model[name]).all() for name in names) or model[trace] < 0:
        raise ValueError("model holds NaN or a negative trace. Fit it again with fit_cascade.")


def _level_weights(model: xr.Dataset, factor: int, cell_km: float | None) -> Array:
    """Return (model level, halving) weights that interpolate the model to this cascade.

    Levels are matched by their size in km where both sizes are known. Otherwise a scale-free
    model uses its coarsest level throughout, and any other takes the output's pixels to be
    the size of those that it was fitted on.
    """
    fitted_widths = _read(model, "child_width")
    widths = child_widths(factor)
    fitted_km = model.attrs.get("resolution_km")
    if fitted_km is not None and cell_km is not None:
        widths *= cell_km / factor / fitted_km
    elif is_scale_free(model):
        widths[:] = fitted_widths.max()
    return log_interpolation_weights(widths, fitted_widths)


def persistence_for(model: xr.Dataset, factor: int, cell_km: float | None) -> Array | None:
    """Return the noise's lag-1 correlation at each halving, if the model has persistence."""
    if not _has(model, "persistence"):
        return None
    correlations: Array = _read(model, "persistence") @ _level_weights(model, factor, cell_km)
    return correlations


def parameters_for(
    model: xr.Dataset, factor: int, cell_km: float | None, interval_seconds: float | None
) -> Parameters:
    """Return the parameters of each halving, for coarse cells of this size and interval."""
    level_weights = _level_weights(model, factor, cell_km)

    def interpolate(key: str) -> Array:
        values: Array = np.einsum("kl,k...->l...", level_weights, _read(model, key))
        return values.astype(np.float32)

    parameters = Parameters(
        neighbour_weights=interpolate("neighbour_weights"),
        noise_filter=interpolate("noise_filter"),
        noise_size=interpolate("noise_size"),
        noise_shape=interpolate("noise_shape"),
        roughness_floors=interpolate("roughness_floors"),
        kind_weights=np.zeros((level_weights.shape[1], 3), np.float32),
    )
    # The floors give a smooth input some roughness. Later levels see the cascade's own detail.
    parameters.roughness_floors[1:] = 0
    if interval_seconds is not None and _has(model, "short_step_exponent"):
        # A short step averages over less of a storm's motion, so its rain is rougher.
        # The exponent was fitted on steps from 5 minutes to an hour.
        steps_per_hour = HOUR / np.clip(interval_seconds, 300, HOUR)
        exponent = float(_read(model, "short_step_exponent"))
        parameters.noise_size[:, 0] += exponent * np.log2(steps_per_hour)
    return parameters


def warn_if_stretched(
    model: xr.Dataset, factor: int, cell_km: float | None, interval_seconds: float | None
) -> None:
    """Warn if the data's interval or scales lie well outside those of the fit."""
    is_builtin = is_scale_free(model)
    problems = []
    if mismatch := interval_mismatch(model, interval_seconds, is_builtin):
        problems.append(mismatch)
    if not is_builtin:
        fitted_km = model.attrs.get("resolution_km")
        fitted_factor = 2 * int(_read(model, "child_width").max())
        if cell_km is not None and fitted_km is not None:
            if cell_km > 1.5 * fitted_factor * fitted_km or cell_km / factor < fitted_km / 1.5:
                problems.append(
                    f"was fitted from {fitted_factor * fitted_km:.3g} km down to "
                    f"{fitted_km:.3g} km, and is used from {cell_km:.3g} km down to "
                    f"{cell_km / factor:.3g} km"
                )
        elif factor > 1.5 * fitted_factor:
            problems.append(f"was fitted for factors up to {fitted_factor}, not {factor}")
    if problems:
        warn(
            f"The cascade model {', and '.join(problems)}. Water is conserved, but the fine "
            "detail may be unrealistic. Use fit_cascade on fine data of these scales.",
            ModelScaleWarning,
        )
