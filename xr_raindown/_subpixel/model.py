"""A sub-pixel model as a Dataset."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.models.storage import Stored, new_model, require_variables
from xr_raindown._core.types import Array
from xr_raindown._subpixel import ratios, van_den_berg
from xr_raindown._subpixel.distribution import CopulaFit
from xr_raindown._subpixel.options import CONSERVING, EMPIRICAL, FAMILIES, METHODS

STORED_VARIABLES: dict[str, Stored] = {
    "factors": Stored("factor", ("factor",), "sub-pixels along a side", dtype="int32"),
    # The conserving method.
    "ratio_table": Stored(
        "ratio_table",
        ("factor", "depth_node", "index_node", "entry"),
        "dry fraction and wet quantiles",
    ),
    "index_weights": Stored("index_weights", ("feature",), "weights of the roughness index"),
    # The method of van den Berg et al.
    "scaling_exponent": Stored("H", (), "scaling exponent of the wet mean"),
    "dry_decay": Stored("a", ("factor",), "decay of the dry fraction exp(a v)"),
    "gamma_shape": Stored("gamma_shape", (), "shape for an image too dry for its own"),
    "slices": Stored(
        "slices", ("factor", "slice", "knot"), "conditional distributions of the empirical copula"
    ),
    "strength_law": Stored(
        "parameter_law", ("term",), "strength at the last factor, and its slope in ln ln(factor)"
    ),
    # Either method, with a parametric family.
    "theta": Stored("parameter", ("factor",), "the copula's parameter, as fitted at each factor"),
    # A float, since a lost integer would read as 0, which is a rotation too.
    "rotation": Stored("rotation", (), "the copula's rotation in degrees", dtype="float64"),
    # Either method, if the family was chosen by cross-validation.
    "candidates": Stored("candidate", ("candidate",), dtype="object"),
    "held_out_emd": Stored(
        "held_out_emd", ("candidate",), "mean earth mover's distance on images left out", "mm"
    ),
}
STORED_ATTRS: dict[str, str] = {"family": "family", "seed": "seed", "source": "source"}

#: The length of each dimension of the parameters, apart from "factor".
_FIXED_SIZES = {
    "depth_node": len(ratios.LOG_DEPTH_NODES),
    "index_node": len(ratios.INDEX_NODES),
    "entry": 1 + len(ratios.LEVELS),
    "feature": ratios.N_FEATURES,
    "slice": van_den_berg.N_SLICES,
    "knot": len(van_den_berg.KNOTS),
    "term": 2,
}


def to_dataset(
    fit: CopulaFit,
    *,
    resolution_km: float | None = None,
    interval_seconds: float | None = None,
    seed: int | None = None,
    source: str | None = None,
) -> xr.Dataset:
    """Return the model as users save it. Attributes that are None are left out."""
    settings = {"family": fit.family, "seed": seed, "source": source}
    attrs: dict[str, Any] = {
        STORED_ATTRS[key]: value for key, value in settings.items() if value is not None
    }
    model = new_model(
        "copula",
        fit.method,
        _stored_variables(fit.parameters),
        coords=_stored_variables({"factors": fit.factors}),
        resolution_km=resolution_km,
        interval_seconds=interval_seconds,
        **attrs,
    )
    if fit.held_out_emd is None:
        return model
    model = model.assign_coords(_stored_variables({"candidates": FAMILIES}))
    return model.assign(_stored_variables({"held_out_emd": fit.held_out_emd}))


def _stored_variables(arrays: Mapping[str, Any]) -> dict[str, xr.Variable]:
    """Label arrays, and key them by their stored names."""
    return {
        STORED_VARIABLES[key].name: STORED_VARIABLES[key].variable(values)
        for key, values in arrays.items()
    }


def from_dataset(model: xr.Dataset) -> CopulaFit:
    """Read and check the parameters that are needed to apply the model."""
    method = model.attrs.get("method")
    family = model.attrs.get(STORED_ATTRS["family"])
    if method not in METHODS or family not in FAMILIES:
        raise ValueError(
            f"model has the unknown method {method!r}, {family!r}. Upgrade xr_raindown."
        )
    if method == CONSERVING:
        needed = ["ratio_table", "index_weights"]
    else:
        needed = ["slices"] if family == EMPIRICAL else ["strength_law", "rotation"]
        needed += ["scaling_exponent", "dry_decay", "gamma_shape"]
    factors = fitted_factors(model)
    parameters = {key: _read(model, STORED_VARIABLES[key], factors.size) for key in needed}
    return CopulaFit(method=method, family=family, factors=factors, parameters=parameters)


def fitted_factors(model: xr.Dataset) -> Array:
    """Return the factors at which the model was fitted."""
    name = STORED_VARIABLES["factors"].name
    require_variables(model, [name], "fit_copula")
    return model[name].values


def _read(model: xr.Dataset, stored: Stored, n_factors: int) -> Array:
    """Return a parameter's values, or refuse one that has the wrong shape or is not finite."""
    require_variables(model, [stored.name], "fit_copula")
    parameter = model[stored.name]
    expected_sizes = {dim: _FIXED_SIZES.get(dim, n_factors) for dim in stored.dims}
    if parameter.sizes != expected_sizes or not np.isfinite(parameter.values).all():
        raise ValueError(
            f"model's {stored.name} has lost its shape or values. Fit it again with fit_copula."
        )
    return parameter.transpose(*stored.dims).values
