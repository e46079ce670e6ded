"""A sub-pixel model as a Dataset, and its distribution at any factor."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.models.storage import new_model, require_variables
from xr_raindown._core.numerics.interpolation import log_interpolation_weights
from xr_raindown._core.types import Array
from xr_raindown._subpixel import conserving, ratios, van_den_berg
from xr_raindown._subpixel.copula_families import Copula
from xr_raindown._subpixel.options import CONSERVING, EMPIRICAL, FAMILIES, METHODS, Options

Distribution = conserving.Conserving | van_den_berg.VanDenBerg
_VARIABLES = {
    "ratio_table": (
        ["factor", "depth_node", "index_node", "entry"],
        "dry fraction and wet quantiles",
    ),
    "index_weights": (["feature"], "weights of the roughness index"),
    "H": ([], "scaling exponent of the wet mean"),
    "a": (["factor"], "decay of the dry fraction exp(a v)"),
    "gamma_shape": ([], "shape for an image too dry for its own"),
    "slices": (["factor", "slice", "knot"], "conditional distributions of the empirical copula"),
    "parameter": (["factor"], "the copula's parameter, as fitted at each factor"),
    "rotation": ([], "the copula's rotation in degrees"),
    "parameter_law": (["term"], "strength at the last factor, and its slope in ln ln(factor)"),
}
_SIZES = {
    "depth_node": len(ratios.DEPTHS),
    "index_node": len(ratios.INDICES),
    "entry": 1 + len(ratios.LEVELS),
    "feature": ratios.N_FEATURES,
    "slice": van_den_berg.N_SLICES,
    "knot": len(van_den_berg.KNOTS),
    "term": 2,
}


def to_dataset(
    arrays: Mapping[str, Array], factors: Sequence[int], options: Options, **facts: Any
) -> xr.Dataset:
    """Store the arrays of a fit at these factors."""
    variables = {
        name: (_VARIABLES[name][0], values, {"long_name": _VARIABLES[name][1]})
        for name, values in arrays.items()
    }
    coords = {
        "factor": ("factor", np.array(factors, np.int32), {"long_name": "sub-pixels along a side"})
    }
    return new_model(
        "copula", options.method, variables, coords=coords, family=options.family, **facts
    )


def at_factor(model: xr.Dataset, factor: int) -> Distribution:
    """Return the distribution of sub-pixels `factor` times smaller.

    Tables are interpolated in the log of the factor, and held beyond those that were fitted.
    """
    method, family = model.attrs.get("method"), model.attrs.get("family")
    if method not in METHODS or family not in FAMILIES:
        raise ValueError(
            f"model has the unknown method {method!r}, {family!r}. Upgrade xr_raindown."
        )

    def read(name: str) -> Array:
        require_variables(model, [name, "factor"], "fit_copula")
        dims = _VARIABLES[name][0]
        sizes = {dim: _SIZES.get(dim, model["factor"].size) for dim in dims}
        values = model[name].transpose(*dims).values if model[name].sizes == sizes else None
        if values is None or not np.isfinite(values).all():
            raise ValueError(
                f"model's {name} has lost its shape or values. Fit it again with fit_copula."
            )
        if dims[:1] == ["factor"]:
            values = np.log(-values) if name == "a" else values
            shares = log_interpolation_weights(np.array([factor]), model["factor"].values)[:, 0]
            return np.asarray(np.einsum("k,k...->...", shares, values))
        return values

    if method == CONSERVING:
        return conserving.at_factor(read("ratio_table"), read("index_weights"))
    copula: Copula | van_den_berg.Slices
    if family == EMPIRICAL:
        copula = van_den_berg.Slices(read("slices"))
    else:
        strength, slope = read("parameter_law")
        strength += slope * np.log(np.log(factor) / np.log(int(model["factor"].max())))
        copula = Copula(family, strength, int(read("rotation")))
    growth = float(factor ** -read("H"))
    return van_den_berg.VanDenBerg(
        copula, growth, -float(np.exp(read("a"))), float(read("gamma_shape"))
    )
