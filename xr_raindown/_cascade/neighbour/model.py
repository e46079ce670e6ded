"""The neighbour cascade's model as a Dataset, and its parameters for a given grid."""

from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._cascade.neighbour.builtin import Builtin, builtin_parameters, builtin_persistence
from xr_raindown._cascade.neighbour.parameters import (
    NOISE_OFFSETS,
    OFFSETS,
    Fit,
    Parameters,
    stack_levels,
)
from xr_raindown._cascade.neighbour.persistence import MAX_LAGS
from xr_raindown._cascade.neighbour.plan import child_widths
from xr_raindown._core.models.scales import interval_mismatch
from xr_raindown._core.models.storage import Stored, new_model, require_variables
from xr_raindown._core.numerics.interpolation import log_interpolation_weights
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
    # Format 2 added this one.
    "kind_slopes": Stored(
        "level_kind", ("level", "measure"), "log2 of the noise's size, by the kind of rain"
    ),
    "wet_parents": Stored("wet_parents", ("level",), "wet parents seen in the fit"),
    "persistence": Stored(
        "level_persistence", ("level",), "correlation of the noise from one time step to the next"
    ),
    "trace": Stored("trace", (), "least wet depth", "mm"),
    # Only the built-in model has these four. `Builtin` describes them.
    "scale_slopes": Stored("scale_slopes", ("scale_term",)),
    "kind_pair": Stored("kind_slopes", ("level_term", "measure")),
    "filter_gains": Stored("filter_gains", ("level_term",)),
    "persistence_slopes": Stored("persistence_slopes", ("persistence_term",)),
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
    "kind_slopes": (3,),
}
_FORMAT_WITH_KINDS = 2
#: Remapping blurs the last parents, so their curvature asks for too little noise. This is log2
#: of the gain that makes up for it, against the parents' width in cells of the level before.
_REMAP_WIDTHS, _REMAP_LOG_GAINS = (1.0, 1.3, 2.0), (0.45, 0.3, 0.15)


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
        "kind_slopes": parameters.kind_slopes,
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
        format_number=_FORMAT_WITH_KINDS,
        **attrs,
    )


def builtin_to_dataset(builtin: Builtin, trace: float, source: str) -> xr.Dataset:
    """Return a built-in model, whose one level is its law."""
    model = to_dataset(
        Fit(parameters=stack_levels([builtin.law]), trace=trace),
        resolution_km=None,
        interval_seconds=None,
        settings={"scale_free": 1, "source": source},
    )
    values = {
        "scale_slopes": builtin.scale_slopes,
        "kind_pair": builtin.kind_slopes,
        "filter_gains": builtin.filter_gains,
        "persistence_slopes": builtin.persistence_slopes,
    }
    rows = {key: STORED_VARIABLES[key] for key in values}
    return model.assign({row.name: row.variable(values[key]) for key, row in rows.items()})


def _has(model: xr.Dataset, key: str) -> bool:
    return STORED_VARIABLES[key].name in model


def _read(model: xr.Dataset, key: str) -> Array:
    """Return a variable's values, with its dimensions in the order of the table."""
    stored = STORED_VARIABLES[key]
    return model.variables[stored.name].transpose(*stored.dims).values


def is_format_1(model: xr.Dataset) -> bool:
    """Return whether an earlier release stored the model, so that it must behave as it did then."""
    return bool(model.attrs["raindown_format"] < _FORMAT_WITH_KINDS)


def _is_in_format(model: xr.Dataset, key: str) -> bool:
    return key != "kind_slopes" or not is_format_1(model)


def _read_parameters(model: xr.Dataset) -> Parameters:
    noise_size = _read(model, "noise_size")
    has_kinds = _is_in_format(model, "kind_slopes")
    return Parameters(
        neighbour_weights=_read(model, "neighbour_weights"),
        noise_filter=_read(model, "noise_filter"),
        noise_size=noise_size,
        noise_shape=_read(model, "noise_shape"),
        roughness_floors=_read(model, "roughness_floors"),
        kind_slopes=_read(model, "kind_slopes") if has_kinds else np.zeros((len(noise_size), 3)),
    )


def _read_builtin(model: xr.Dataset) -> Builtin:
    return Builtin(
        law=Parameters(*(array[0] for array in _read_parameters(model))),
        scale_slopes=_read(model, "scale_slopes"),
        kind_slopes=_read(model, "kind_pair"),
        filter_gains=_read(model, "filter_gains"),
        persistence_slopes=_read(model, "persistence_slopes"),
    )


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
    shapes = {key: shape for key, shape in _SHAPES.items() if _is_in_format(model, key)}
    names = [trace, *(STORED_VARIABLES[key].name for key in shapes)]
    require_variables(model, [level, *names], "fit_cascade")
    for key, shape in shapes.items():
        stored = STORED_VARIABLES[key]
        expected = dict(zip(stored.dims, (model[level].size, *shape), strict=True))
        if dict(model[stored.name].sizes) != expected:
            raise ValueError(
                f"model's {stored.name} has lost its shape. Fit it again with fit_cascade."
            )
    if not all(np.isfinite(model[name]).all() for name in names) or model[trace] < 0:
        raise ValueError("model holds NaN or a negative trace. Fit it again with fit_cascade.")


def _level_weights(model: xr.Dataset, factor: int, cell_km: float | None) -> Array:
    """Return (model level, halving) weights that interpolate a fitted model to this cascade.

    Levels are matched by their size in km where both sizes are known. Otherwise the output's
    pixels are taken to be the size of those that the model was fitted on.
    """
    widths = child_widths(factor)
    fitted_km = model.attrs.get("resolution_km")
    if fitted_km is not None and cell_km is not None:
        widths *= cell_km / factor / fitted_km
    return log_interpolation_weights(widths, _read(model, "child_width"))


def persistence_for(
    model: xr.Dataset, factor: int, cell_km: float | None, interval_seconds: float | None
) -> Array | None:
    """Return the noise's lag-1 correlation at each halving, if it has any at this interval."""
    if is_scale_free(model):
        return builtin_persistence(_read_builtin(model), factor, cell_km, interval_seconds)
    fitted_interval = model.attrs.get("interval_seconds")
    if not _has(model, "persistence") or not fitted_interval:
        return None
    fitted = _read(model, "persistence") @ _level_weights(model, factor, cell_km)
    # The correlation is taken to decay exponentially, if the steps are not those of the fit.
    correlations: Array = fitted ** ((interval_seconds or fitted_interval) / fitted_interval)
    if is_format_1(model):
        # Such a model has always stopped at the correlation of equal weights.
        correlations = correlations.clip(max=1 - 1 / MAX_LAGS)
    return correlations


def levels_for(
    model: xr.Dataset, factor: int, cell_km: float | None, interval_seconds: float | None
) -> Parameters:
    """Return the model's parameters at each halving, for coarse cells of this size and interval."""
    if is_scale_free(model):
        return builtin_parameters(_read_builtin(model), factor, cell_km, interval_seconds)
    weights = _level_weights(model, factor, cell_km)
    interpolated = (np.einsum("kl,k...->l...", weights, each) for each in _read_parameters(model))
    return Parameters(*(array.astype(np.float32) for array in interpolated))


def parameters_for(
    model: xr.Dataset, factor: int, cell_km: float | None, interval_seconds: float | None
) -> Parameters:
    """Return `levels_for`, made ready to run."""
    parameters = levels_for(model, factor, cell_km, interval_seconds)
    # The floors give a smooth input some roughness. Later levels see the cascade's own detail.
    parameters.roughness_floors[1:] = 0
    width = 2**parameters.n_levels / factor
    if width > 1:
        parameters.noise_size[-1, 0] += np.interp(width, _REMAP_WIDTHS, _REMAP_LOG_GAINS)
    return parameters


def prior_for(
    model: xr.Dataset, n_levels: int, pixel_km: float | None, interval_seconds: float | None
) -> Fit:
    """Return what `model` holds for the `n_levels` halvings that end at these pixels."""
    factor = 2**n_levels
    cell_km = None if pixel_km is None else pixel_km * factor
    return Fit(
        parameters=levels_for(model, factor, cell_km, interval_seconds),
        trace=read_trace(model),
        persistence=persistence_for(model, factor, cell_km, interval_seconds),
    )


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
