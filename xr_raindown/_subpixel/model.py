"""A sub-pixel model as a Dataset, and its distribution at any factor."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.models.storage import Stored, new_model, require_variables
from xr_raindown._core.numerics.interpolation import log_interpolation_weights
from xr_raindown._core.types import Array
from xr_raindown._subpixel import conserving, ratios, van_den_berg
from xr_raindown._subpixel.copula_families import Copula
from xr_raindown._subpixel.options import CONSERVING, EMPIRICAL, FAMILIES, METHODS, Options

Distribution = conserving.Conserving | van_den_berg.VanDenBerg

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
    "rotation": Stored("rotation", (), "the copula's rotation in degrees"),
    # Either method, if the family was chosen by cross-validation.
    "candidates": Stored("candidate", ("candidate",), dtype="object"),
    "held_out_emd": Stored(
        "held_out_emd", ("candidate",), "mean earth mover's distance on images left out", "mm"
    ),
}
STORED_ATTRS: dict[str, str] = {"family": "family", "seed": "seed", "source": "source"}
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
    variables = _stored_variables(arrays)
    coords = _stored_variables({"factors": factors})
    settings = {"family": options.family} | facts
    attrs = {STORED_ATTRS.get(key, key): value for key, value in settings.items()}
    return new_model("copula", options.method, variables, coords=coords, **attrs)


def with_held_out_emd(model: xr.Dataset, distances: Array) -> xr.Dataset:
    """Add the score of each candidate family."""
    model = model.assign_coords(_stored_variables({"candidates": FAMILIES}))
    return model.assign(_stored_variables({"held_out_emd": distances}))


def _stored_variables(arrays: Mapping[str, Any]) -> dict[str, xr.Variable]:
    """Label arrays, and key them by their stored names."""
    return {
        STORED_VARIABLES[key].name: STORED_VARIABLES[key].variable(values)
        for key, values in arrays.items()
    }


def at_factor(model: xr.Dataset, factor: int) -> Distribution:
    """Return the distribution of sub-pixels `factor` times smaller.

    Tables are interpolated in the log of the factor, and held beyond those that were fitted.
    """
    method, family = model.attrs.get("method"), model.attrs.get(STORED_ATTRS["family"])
    if method not in METHODS or family not in FAMILIES:
        raise ValueError(
            f"model has the unknown method {method!r}, {family!r}. Upgrade xr_raindown."
        )

    factors = STORED_VARIABLES["factors"].name

    def read(key: str) -> Array:
        name, dims = STORED_VARIABLES[key].name, STORED_VARIABLES[key].dims
        require_variables(model, [name, factors], "fit_copula")
        sizes = {dim: _SIZES.get(dim, model[factors].size) for dim in dims}
        values = model[name].transpose(*dims).values if model[name].sizes == sizes else None
        if values is None or not np.isfinite(values).all():
            raise ValueError(
                f"model's {name} has lost its shape or values. Fit it again with fit_copula."
            )
        if dims[:1] == ("factor",):
            values = np.log(-values) if key == "dry_decay" else values
            shares = log_interpolation_weights(np.array([factor]), model[factors].values)[:, 0]
            return np.asarray(np.einsum("k,k...->...", shares, values))
        return values

    if method == CONSERVING:
        return conserving.at_factor(read("ratio_table"), read("index_weights"))
    copula: Copula | van_den_berg.Slices
    if family == EMPIRICAL:
        copula = van_den_berg.Slices(read("slices"))
    else:
        strength, slope = read("strength_law")
        strength += slope * np.log(np.log(factor) / np.log(int(model[factors].max())))
        copula = Copula(family, strength, int(read("rotation")))
    growth = float(factor ** -read("scaling_exponent"))
    return van_den_berg.VanDenBerg(
        copula, growth, -float(np.exp(read("dry_decay"))), float(read("gamma_shape"))
    )
