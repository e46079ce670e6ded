"""The Kang and Ramírez model as a Dataset, and its parameters for a given grid."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._cascade.kang_ramirez.parameters import Fit, Intermittency, SpaceTimeLevel
from xr_raindown._core.models.storage import Stored, new_model, require_variables
from xr_raindown._core.types import Array

METHOD = "kang_ramirez"
STORED_VARIABLES: dict[str, Stored] = {
    "beta": Stored("beta", ("log_depth",)),
    "eps": Stored("eps"),
    "log_depths": Stored("log_depth", ("log_depth",), "log of the background rain in mm"),
    # The space-time submodel. A model with no level above the reference scale has none of these.
    "autoregression": Stored("A", ("level", "child", "earlier_child"), dtype="float64"),
    "parent_slope": Stored("B", ("level", "child"), dtype="float64"),
    "noise_loading": Stored("C", ("level", "child", "noise"), dtype="float64"),
    "mean_log_ratio": Stored("log_ratio", ("level",), dtype="float64"),
    "mean_log_parent": Stored("log_parent", ("level",), dtype="float64"),
    "max_anomaly": Stored("parent_limit", ("level",), dtype="float64"),
}
STORED_ATTRS: dict[str, str] = {
    "reference_pixels": "reference_pixels",
    "factor": "factor",
    "reference_km": "reference_km",
}
_SPACE_TIME_KEYS = [key for key, stored in STORED_VARIABLES.items() if "level" in stored.dims]


def to_dataset(
    levels: Sequence[SpaceTimeLevel],
    intermittency: Intermittency,
    *,
    resolution_km: float | None = None,
    interval_seconds: float | None = None,
    settings: dict[str, float],
) -> xr.Dataset:
    """Return the model whose `levels` run upwards from the reference scale.

    The keys of `settings` are those of `STORED_ATTRS`.
    """
    values: dict[str, Any] = {"beta": intermittency.beta, "eps": intermittency.eps}
    if levels:
        values |= {
            "autoregression": [level.autoregression for level in levels],
            "parent_slope": [level.parent_slope for level in levels],
            "noise_loading": [level.noise_loading for level in levels],
            "mean_log_ratio": [level.mean_log_ratio for level in levels],
            "mean_log_parent": [level.mean_log_parent for level in levels],
            "max_anomaly": [level.max_anomaly for level in levels],
        }
    variables = {
        STORED_VARIABLES[key].name: STORED_VARIABLES[key].variable(value)
        for key, value in values.items()
    }
    log_depth = STORED_VARIABLES["log_depths"]
    attrs: dict[str, Any] = {STORED_ATTRS[key]: value for key, value in settings.items()}
    return new_model(
        "cascade",
        METHOD,
        variables,
        coords={log_depth.name: log_depth.variable(intermittency.log_depths)},
        resolution_km=resolution_km,
        interval_seconds=interval_seconds,
        **attrs,
    )


def from_fit(
    fit: Fit, *, factor: int, resolution_km: float | None, interval_seconds: float | None
) -> xr.Dataset:
    """Return a fitted model, with its reference scale in pixels and, if they are known, in km."""
    settings: dict[str, float] = {"reference_pixels": fit.reference_pixels, "factor": factor}
    if resolution_km is not None:
        settings["reference_km"] = fit.reference_pixels * resolution_km
    return to_dataset(
        fit.levels,
        fit.intermittency,
        resolution_km=resolution_km,
        interval_seconds=interval_seconds,
        settings=settings,
    )


def _read(model: xr.Dataset, keys: Iterable[str]) -> dict[str, Array]:
    """Return the values of these variables, or refuse a model that lacks any."""
    names = {key: STORED_VARIABLES[key].name for key in keys}
    require_variables(model, names.values(), "fit_cascade")
    return {key: model[name].values for key, name in names.items()}


def read_intermittency(model: xr.Dataset) -> Intermittency:
    """Return the parameters of the cascade below the reference scale."""
    values = _read(model, ["beta", "eps", "log_depths"])
    return Intermittency(
        log_depths=values["log_depths"], beta=values["beta"], eps=float(values["eps"])
    )


def _halvings_to_reference(model: xr.Dataset, n_levels: int, cell_km: float | None) -> int:
    """Return how many halvings the coarse cells lie above the reference scale."""
    reference_km = model.attrs.get(STORED_ATTRS["reference_km"])
    reference_pixels = model.attrs.get(STORED_ATTRS["reference_pixels"])
    if cell_km is not None and reference_km is not None:
        return round(float(np.log2(cell_km / reference_km)))
    if reference_pixels is not None:
        # The output's pixels are taken to be the size of those that the model was fitted on.
        reference_level = int(reference_pixels).bit_length() - 1
        return n_levels - reference_level
    raise ValueError(
        "The model's reference scale is in km, and the grid's size is unknown. "
        "Use ds.rain.declare(spacing=...)."
    )


def levels_for(model: xr.Dataset, n_levels: int, cell_km: float | None) -> list[SpaceTimeLevel]:
    """Return those of `n_levels` halvings that lie above the reference scale, coarsest first."""
    n_above = _halvings_to_reference(model, n_levels, cell_km)
    if n_above <= 0:
        return []
    if STORED_VARIABLES["autoregression"].name not in model:
        raise ValueError(
            "The cells are larger than the model's reference scale, and it has no space-time "
            "submodel. Fit it at a larger factor, or give A, B and C."
        )
    values = {key: array.astype(float) for key, array in _read(model, _SPACE_TIME_KEYS).items()}
    shapes = {"autoregression": (4, 4), "parent_slope": (4,), "noise_loading": (4, 4)}
    if any(values[key].shape[1:] != shape for key, shape in shapes.items()):
        raise ValueError("model's A, B or C has lost its shape. Fit it again with fit_cascade.")
    # Cells larger than any in the model reuse its coarsest level.
    coarsest = len(values["autoregression"]) - 1
    indices = np.arange(n_above)[::-1][:n_levels].clip(max=coarsest)
    return [
        SpaceTimeLevel(
            autoregression=values["autoregression"][index],
            parent_slope=values["parent_slope"][index],
            noise_loading=values["noise_loading"][index],
            mean_log_ratio=values["mean_log_ratio"][index],
            mean_log_parent=values["mean_log_parent"][index],
            max_anomaly=values["max_anomaly"][index],
        )
        for index in indices
    ]
