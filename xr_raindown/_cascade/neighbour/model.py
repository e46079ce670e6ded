"""The neighbour cascade's model as a Dataset, and its rules for a given grid."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._cascade.neighbour.parameters import NOISE_OFFSETS, OFFSETS, Rules
from xr_raindown._cascade.neighbour.plan import count_levels
from xr_raindown._core.models.scales import interval_mismatch
from xr_raindown._core.models.storage import Stored, new_model, read_model, require_variables
from xr_raindown._core.numerics.interpolation import log_interpolation_weights
from xr_raindown._core.rain.units import HOUR
from xr_raindown._core.types import Array

METHOD = "neighbour"
STORED_VARIABLES: dict[str, Stored] = {
    "taps": Stored(
        "level_taps", ("level", "detail", "grain_term", "offset"), "weights of the neighbours"
    ),
    "mixing": Stored(
        "level_mixing",
        ("level", "detail", "noise", "noise_offset"),
        "filter that correlates the noise",
    ),
    "spread": Stored(
        "level_spread", ("level", "predictor"), "log2 of the noise's size, by predictor"
    ),
    "shape": Stored("level_shape", ("level", "shape_term"), "diagonal share and lean of the noise"),
    "floors": Stored("level_floors", ("level", "roughness"), "least relative slope and curvature"),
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
    "taps": (3, 3, len(OFFSETS)),
    "mixing": (3, 3, len(NOISE_OFFSETS)),
    "spread": (5,),
    "shape": (3,),
    "floors": (2,),
}


def to_dataset(
    rules: Rules,
    *,
    trace: float,
    resolution_km: float | None,
    interval_seconds: float | None,
    wet_parents: Array | None = None,
    persistence: Array | None = None,
    settings: dict[str, str | int],
) -> xr.Dataset:
    """Return the model whose last level makes pixels of `resolution_km`.

    The keys of `settings` are those of `STORED_ATTRS`.
    """
    values = {
        "taps": rules.taps,
        "mixing": rules.mixing,
        "spread": rules.spread,
        "shape": rules.shape,
        "floors": rules.floors,
        "wet_parents": wet_parents,
        "persistence": persistence,
        "trace": trace,
    }
    variables = {
        STORED_VARIABLES[key].name: STORED_VARIABLES[key].variable(value)
        for key, value in values.items()
        if value is not None
    }
    level = STORED_VARIABLES["child_width"]
    child_widths = 2 ** np.arange(len(rules.taps), dtype=np.int32)[::-1]
    attrs: dict[str, Any] = {STORED_ATTRS[key]: value for key, value in settings.items()}
    return new_model(
        "cascade",
        METHOD,
        variables,
        coords={level.name: level.variable(child_widths)},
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


def persistence_for(model: xr.Dataset, factor: int, cell_km: float | None) -> Array | None:
    """Return the noise's lag-1 correlation at each halving, if the model has persistence."""
    if not _has(model, "persistence"):
        return None
    correlations: Array = _read(model, "persistence") @ level_shares(model, factor, cell_km)
    return correlations


def read(model: object) -> xr.Dataset:
    """Return a user's model in memory, or say what is wrong with it."""
    model = read_model(model, "cascade", "fit_cascade")
    if model.attrs.get("method") == "kang_ramirez":
        return model
    if model.attrs.get("method") != METHOD:
        raise ValueError(
            f"model has the unknown method {model.attrs.get('method')!r}. Upgrade xr_raindown."
        )
    level, trace = STORED_VARIABLES["child_width"].name, STORED_VARIABLES["trace"].name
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
    return model


def level_shares(model: xr.Dataset, factor: int, cell_km: float | None) -> Array:
    """Return weights that interpolate the model's levels to those of this cascade.

    Levels are matched in km where both sizes are known. Otherwise the output's pixels are
    taken to be the size of the fit's, or for a scale-free model, its coarsest law is used.
    """
    widths = factor / 2.0 ** np.arange(1, count_levels(factor) + 1)
    fitted_km = model.attrs.get("resolution_km")
    if fitted_km is not None and cell_km is not None:
        widths *= cell_km / factor / fitted_km
    elif is_scale_free(model):
        widths[:] = _read(model, "child_width").max()
    return log_interpolation_weights(widths, _read(model, "child_width"))


def rules_for(
    model: xr.Dataset, factor: int, cell_km: float | None, interval: float | None
) -> Rules:
    """Return the rules for each halving of this cascade."""
    shares = level_shares(model, factor, cell_km)

    def blend(key: str) -> Array:
        blended: Array = np.einsum("kl,k...->l...", shares, _read(model, key)).astype(np.float32)
        return blended

    rules = Rules(
        taps=blend("taps"),
        mixing=blend("mixing"),
        spread=blend("spread"),
        shape=blend("shape"),
        floors=blend("floors"),
    )
    # Floors stand in for what a featureless input cannot show. Later levels see real detail.
    rules.floors[1:] = 0
    if interval is not None and _has(model, "short_step_exponent"):
        # Less motion is averaged into a short step, so it is rougher. The data ends at 5 min.
        shorter = HOUR / np.clip(interval, 300, HOUR)
        rules.spread[:, 0] += float(_read(model, "short_step_exponent")) * np.log2(shorter)
    return rules


def warn_if_stretched(
    model: xr.Dataset, factor: int, cell_km: float | None, interval: float | None
) -> None:
    """Warn where the data lies well outside what the model has seen."""
    fitted_km, is_builtin = model.attrs.get("resolution_km"), is_scale_free(model)
    in_time = interval_mismatch(model, interval, is_builtin)
    problems = [in_time] if in_time else []
    if not is_builtin:
        span = 2 * int(_read(model, "child_width").max())
        if cell_km is not None and fitted_km is not None:
            if cell_km > 1.5 * span * fitted_km or cell_km / factor < fitted_km / 1.5:
                problems.append(
                    f"was fitted from {span * fitted_km:.3g} km down to {fitted_km:.3g} km, and is "
                    f"used from {cell_km:.3g} km down to {cell_km / factor:.3g} km"
                )
        elif factor > 1.5 * span:
            problems.append(f"was fitted for factors up to {span}, not {factor}")
    if problems:
        warnings.warn(
            f"The cascade model {', and '.join(problems)}. Water is conserved, but the fine "
            "detail may be unrealistic. Use fit_cascade on fine data of these scales.",
            stacklevel=5,
        )
