"""The stored form of a disaggregation model, and its parameters at the scales of a call."""

import math

import numpy as np
import xarray as xr

from xr_raindown._core.models.storage import (
    Stored,
    builtin_model,
    new_model,
    read_model,
    require_attrs,
    require_variables,
)
from xr_raindown._core.rain.units import DAY, HOUR, MONTH
from xr_raindown._core.time.intervals import Interval
from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import ModelScaleWarning, warn
from xr_raindown._disaggregate.parameters import NAMES, wet_depth
from xr_raindown._disaggregate.scene import Scales

KIND, METHOD = "disaggregation", "ranked_profile"
_MAKER = "fit_disaggregation"
STORED_VARIABLES = {
    "parameters": Stored("coefficients", ("term",), "parameters of profile and order", "1", "f8"),
    "least_depth": Stored("least_depth", (), "least depth of a wet fine step", "mm", "f8"),
    "wet_steps": Stored("wet_steps", (), "number of wet coarse steps in the fit", "1", "f8"),
}
#: `interval_seconds` is the coarse step. `resolution_km` is 0 for gauges. `latitude` is left out if
#: the record has none. `terms` names the coefficients, and a term that it lacks is 0. A model
#: that lacks `large_cell_km` has the same noise at every size of cell.
STORED_ATTRS = {
    "fine_seconds": "fine_seconds",
    "names": "terms",
    "latitude": "latitude",
    "large_km": "large_cell_km",
}
#: Larger cells have the profiles of this size, since no radar in the built-in model shows them.
LARGEST_CELL_KM = 100.0
#: About the reach of the built-in model's finest noise. A larger cell averages that noise away.
#: If it did not, each cell would time its rain alone, and a cascade would heap it mid-cell.
LARGE_CELL_KM = 16.0


def to_dataset(
    parameters: Array, scales: Scales, *, least_depth: float, wet_steps: int, latitude: float | None
) -> xr.Dataset:
    """Return a fitted model."""
    values = {"parameters": parameters, "least_depth": least_depth, "wet_steps": wet_steps}
    model = new_model(
        KIND,
        METHOD,
        {row.name: row.variable(values[key]) for key, row in STORED_VARIABLES.items()},
        resolution_km=scales.cell_km,
        interval_seconds=scales.coarse_seconds,
        fine_seconds=float(scales.fine_seconds),
        terms=" ".join(NAMES),
        large_cell_km=LARGE_CELL_KM,
    )
    return model if latitude is None else model.assign_attrs(latitude=latitude)


def read_disaggregation(model: object) -> xr.Dataset | None:
    """Return a whole model in memory. None stands for the built-in one."""
    if model is None:
        return None
    found = read_model(model, KIND, _MAKER)
    require_variables(found, [row.name for row in STORED_VARIABLES.values()], _MAKER)
    require_attrs(found, ["interval_seconds", "resolution_km", "fine_seconds", "terms"], _MAKER)
    if found.attrs["method"] != METHOD:
        raise ValueError(f"model has the unknown method {found.method!r}. Upgrade xr_raindown.")
    terms = found.attrs["terms"].split()
    if unknown := sorted(set(terms) - set(NAMES)):
        raise ValueError(f"model has the unknown terms {unknown}. Upgrade xr_raindown.")
    if found["coefficients"].shape != (len(terms),):
        raise ValueError(
            f"model does not hold one coefficient for each of its {len(terms)} terms. Fit it "
            f"again with {_MAKER}."
        )
    return found


def _fitted_scales(model: xr.Dataset) -> Scales:
    return Scales(
        coarse_seconds=round(model.attrs["interval_seconds"]),
        fine_seconds=round(model.attrs["fine_seconds"]),
        cell_km=float(model.attrs["resolution_km"]),
    )


def parameters_for(model: xr.Dataset | None, scales: Scales) -> tuple[Array, float]:
    """Return the parameters, and the least depth of a wet fine step.

    At other scales than its own, a fitted model changes as the built-in one does.
    """
    least_depth = wet_depth(scales.fine_seconds)
    if model is None:
        return builtin_parameters(scales), least_depth
    fitted, large_km = _fitted_scales(model), float(model.attrs.get("large_cell_km", math.inf))
    # The count's regression is relative to the least depth, so that must change smoothly.
    least_depth *= float(model["least_depth"]) / wet_depth(fitted.fine_seconds)
    by_name = dict(zip(model.attrs["terms"].split(), model["coefficients"].values, strict=True))
    own = np.array([by_name.get(name, 0.0) for name in NAMES])
    here, there = (builtin_parameters(each, large_km=large_km) for each in (scales, fitted))
    return own + (here - there), least_depth


def latitudes_for(model: xr.Dataset | None, latitudes: Array) -> Array:
    """Return the latitudes to draw with. A fitted model needs one if and only if its record had."""
    if model is None:
        return latitudes
    if "latitude" not in model.attrs:
        return np.full_like(latitudes, np.nan)
    return np.where(np.isnan(latitudes), float(model.attrs["latitude"]), latitudes)


def cell_size_term(cell_km: float) -> float:
    """Return the measure of a cell's size in which the parameters are linear: 0 at a gauge."""
    return math.log1p(min(cell_km, LARGEST_CELL_KM) / 4)


def builtin_parameters(
    scales: Scales, table: xr.Dataset | None = None, *, large_km: float = LARGE_CELL_KM
) -> Array:
    """Interpolate the built-in model, or a `table` like it. Beyond its scales the nearest holds."""
    table = builtin_model("_disaggregate") if table is None else table
    coarse, ratios = table["coarse_seconds"].values, table["ratio"].values
    lengths = np.unique(coarse)
    by_length = [
        _interpolate(scales.ratio, ratios[rows], table["gauge"].values[rows])
        for rows in (coarse == length for length in lengths)
    ]
    gauge = _interpolate(scales.coarse_seconds, lengths, np.array(by_length))
    spatial, on_grid, per_size, per_large_size = (
        _interpolate(scales.coarse_seconds, table["grid_seconds"].values, table[name].values)
        for name in ("spatial", "on_grid", "per_cell_size", "per_large_cell_size")
    )
    for_cells = on_grid + per_size * cell_size_term(scales.cell_km) if scales.cell_km else 0
    # This has no upper limit, since the noise must keep ahead of the cells.
    for_large_cells = per_large_size * math.log(max(scales.cell_km / large_km, 1))
    return np.asarray(gauge + spatial + for_cells + for_large_cells)


def _interpolate(value: float, nodes: Array, rows: Array) -> Array:
    """Interpolate between `rows` in the logarithm of their `nodes`."""
    position = float(np.interp(np.log(value), np.log(nodes), np.arange(len(nodes))))
    below, above = math.floor(position), math.ceil(position)
    return np.asarray(rows[below] + (position - below) * (rows[above] - rows[below]))


def warn_if_stretched(model: xr.Dataset | None, scales: Scales) -> None:
    """Warn where the scales of a call are far from any that the model has seen."""
    months, rest = divmod(scales.coarse_seconds, MONTH)
    step = Interval(scales.coarse_seconds) if rest else Interval(months=months)
    asked = f"{step} to {Interval(scales.fine_seconds)}"
    if model is None:
        is_seen = HOUR / 2 <= scales.coarse_seconds <= 2 * DAY and scales.fine_seconds >= 180
        if not is_seen and scales.ratio > 1:
            cure = f"Fit a model at these steps with {_MAKER}"
            if step.months:
                cure = "Start from daily rain if you can"
            warn(
                "The built-in model has seen steps of an hour to a day split to 5 minutes or "
                f"more, and this is {asked}. Totals are kept, but peaks may be wrong. {cure}.",
                ModelScaleWarning,
            )
        return
    fitted = _fitted_scales(model)
    steps = (
        scales.coarse_seconds / fitted.coarse_seconds,
        scales.fine_seconds / fitted.fine_seconds,
    )
    if not all(2 / 3 < ratio < 3 / 2 for ratio in steps):
        warn(
            f"model was fitted for {Interval(fitted.coarse_seconds)} to "
            f"{Interval(fitted.fine_seconds)}, and this is {asked}. It is adjusted as the "
            f"built-in model would be. For better, fit one at these steps with {_MAKER}.",
            ModelScaleWarning,
        )
