"""The neighbour cascade's model as a Dataset, and its rules for a given grid."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._cascade.neighbour.parameters import NOISE_OFFSETS, OFFSETS, Rules
from xr_raindown._cascade.neighbour.plan import count_levels
from xr_raindown._core.models.scales import interval_mismatch
from xr_raindown._core.models.storage import new_model, read_model, require_variables
from xr_raindown._core.numerics.interpolation import log_interpolation_weights
from xr_raindown._core.rain.units import HOUR
from xr_raindown._core.types import Array

METHOD = "neighbour"
_LAYOUT = {
    "taps": ({"detail": 3, "grain_term": 3, "offset": len(OFFSETS)}, "weights of the neighbours"),
    "mixing": (
        {"detail": 3, "noise": 3, "noise_offset": len(NOISE_OFFSETS)},
        "filter that correlates the noise",
    ),
    "spread": ({"predictor": 5}, "log2 of the noise's size, by predictor"),
    "shape": ({"shape_term": 3}, "diagonal share and lean of the noise"),
    "floors": ({"roughness": 2}, "least relative slope and curvature"),
}
_BY_LEVEL = {
    "wet_parents": "wet parents seen in the fit",
    "level_persistence": "correlation of the noise from one time step to the next",
}


def to_dataset(
    rules: Rules,
    trace: float,
    resolution_km: float | None,
    interval: float | None,
    by_level: Mapping[str, Array] | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Store rules whose last level makes pixels of `resolution_km`."""
    variables: dict[str, Any] = {
        f"level_{name}": (["level", *_LAYOUT[name][0]], values, {"long_name": _LAYOUT[name][1]})
        for name, values in rules._asdict().items()
    }
    for name, values in (by_level or {}).items():
        variables[name] = ("level", values, {"long_name": _BY_LEVEL[name]})
    variables["trace"] = ((), trace, {"long_name": "least wet depth", "units": "mm"})
    sizes = 2 ** np.arange(len(rules.taps), dtype=np.int32)[::-1]
    level = ("level", sizes, {"long_name": "width of the children, in pixels of the fit"})
    return new_model(
        "cascade",
        METHOD,
        variables,
        coords={"level": level},
        resolution_km=resolution_km,
        interval_seconds=interval,
        **settings,
    )


def read(model: object) -> xr.Dataset:
    """Return a user's model in memory, or say what is wrong with it."""
    model = read_model(model, "cascade", "fit_cascade")
    if model.attrs.get("method") == "kang_ramirez":
        return model
    if model.attrs.get("method") != METHOD:
        raise ValueError(
            f"model has the unknown method {model.attrs.get('method')!r}. Upgrade xr_raindown."
        )
    names = ["trace", *(f"level_{name}" for name in _LAYOUT)]
    require_variables(model, ["level", *names], "fit_cascade")
    for name, (sizes, _) in _LAYOUT.items():
        if dict(model[f"level_{name}"].sizes) != {"level": model["level"].size, **sizes}:
            raise ValueError(
                f"model's level_{name} has lost its shape. Fit it again with fit_cascade."
            )
    if not all(np.isfinite(model[name]).all() for name in names) or model["trace"] < 0:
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
    elif model.attrs.get("scale_free"):
        widths[:] = model["level"].values.max()
    return log_interpolation_weights(widths, model["level"].values)


def rules_for(
    model: xr.Dataset, factor: int, cell_km: float | None, interval: float | None
) -> Rules:
    """Return the rules for each halving of this cascade."""
    shares = level_shares(model, factor, cell_km)

    def blend(name: str) -> Array:
        values = model.variables[f"level_{name}"].transpose("level", *_LAYOUT[name][0]).values
        blended: Array = np.einsum("kl,k...->l...", shares, values).astype(np.float32)
        return blended

    rules = Rules(*map(blend, Rules._fields))
    # Floors stand in for what a featureless input cannot show. Later levels see real detail.
    rules.floors[1:] = 0
    if interval is not None and "short_step_exponent" in model:
        # Less motion is averaged into a short step, so it is rougher. The data ends at 5 min.
        shorter = HOUR / np.clip(interval, 300, HOUR)
        rules.spread[:, 0] += float(model["short_step_exponent"]) * np.log2(shorter)
    return rules


def warn_if_stretched(
    model: xr.Dataset, factor: int, cell_km: float | None, interval: float | None
) -> None:
    """Warn where the data lies well outside what the model has seen."""
    fitted_km, is_builtin = model.attrs.get("resolution_km"), bool(model.attrs.get("scale_free"))
    in_time = interval_mismatch(model, interval, is_builtin)
    problems = [in_time] if in_time else []
    if not is_builtin:
        span = 2 * int(model["level"].max())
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
