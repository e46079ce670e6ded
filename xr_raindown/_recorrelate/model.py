"""The names and shapes under which a fitted recorrelation is stored.

The dimension ``fitted_site`` counts the sites that have observations, and the variable ``cell``
gives the index of each in the flattened grid. The arrays of the spatial transform cover only the
active sites of a group. They are stored from index 0 and padded with zeros.
"""

from xr_raindown._core.models.storage import (
    Stored,
)

KIND = "recorrelation"
MAKER = "fit_recorrelation"

#: Damping came with this format. An earlier release would leave it out, and give wrong rain.
DAMPED_FORMAT = 2

GROUP = "group"
#: The groups' dimension has this name if the rain has a dimension "group" of its own.
OTHER_GROUP = "fitted_group"
#: Likewise for the variable "cell", which would displace the labels of such a dimension.
OTHER_CELLS = "fitted_cell"
SITE = "fitted_site"
TARGET_SITE = "target_site"
KNOT = "knot"
SUBSTITUTE = "stand_in"
NEIGHBOUR = "neighbour"

#: Every variable but `cells` and `group_names` also has leading dimensions: any extra ones of
#: the climate model, such as members, and then the group. `flag` ends with the rain's own
#: dimensions of space.
STORED_VARIABLES: dict[str, Stored] = {
    "model_table": Stored("model_table", (SITE, KNOT), dtype="f4"),
    "model_dry_limit": Stored("model_cut", (SITE,), dtype="f4"),
    "model_days": Stored("model_days", (SITE,), dtype="i4"),
    "model_wet_days": Stored("model_wet_days", (SITE,), dtype="i4"),
    # These two are for `preserve_change`. Early models lack them.
    "raw_mean": Stored("model_mean", (SITE,), dtype="f8"),
    "raw_intensity": Stored("model_intensity", (SITE,), dtype="f8"),
    "observed_table": Stored("observed_table", (SITE, KNOT), dtype="f4"),
    "observed_dry_limit": Stored("observed_cut", (SITE,), dtype="f4"),
    "observed_days": Stored("observed_days", (SITE,), dtype="i4"),
    "observed_wet_days": Stored("observed_wet_days", (SITE,), dtype="i4"),
    "latent_table": Stored("latent_table", (SITE, KNOT), dtype="f4"),
    "latent_dry_limit": Stored("latent_cut", (SITE,), dtype="f4"),
    "latent_days": Stored("latent_days", (SITE,), dtype="i4"),
    "latent_wet_days": Stored("latent_wet_days", (SITE,), dtype="i4"),
    "score_mean": Stored("score_mean", (SITE,), dtype="f4"),
    "score_std": Stored("score_deviation", (SITE,), dtype="f4"),
    "is_active": Stored("active", (SITE,), dtype="i1"),
    "substitutes": Stored("stand_ins", (SITE, SUBSTITUTE), dtype="i4"),
    "ridge": Stored("ridge", dtype="f8"),
    "restraint": Stored("restraint", dtype="f8"),
    "updates": Stored("updates", dtype="i4"),
    # Only format 2 has these three.
    "damping_share": Stored("damping", dtype="f8"),
    "damping_start": Stored("damping_start", dtype="f8"),
    "damping_stop": Stored("damping_stop", dtype="f8"),
    "transform": Stored("transform", (SITE, TARGET_SITE), dtype="f8"),
    "path": Stored("path", (SITE,), dtype="i4"),
    "conditioning": Stored("conditioning", (SITE, NEIGHBOUR), dtype="i4"),
    "model_weights": Stored("model_weights", (SITE, NEIGHBOUR), dtype="f8"),
    "target_weights": Stored("target_weights", (SITE, NEIGHBOUR), dtype="f8"),
    "cells": Stored("cell", (SITE,), dtype="i4"),
    # The inverse of `cells`, as a map, which follows a selection in space. Early models lack it.
    "site_numbers": Stored(
        "site_number", long_name="place along fitted_site, from 1, or -1 for no fit", dtype="i4"
    ),
    "flag": Stored("flag", long_name="how well a site could be corrected", dtype="i1"),
    "group_names": Stored(GROUP, (GROUP,), dtype="O"),
}
STORED_ATTRS: dict[str, str] = {
    "grouping": "grouping",
    "site_dims": "site_dims",
    "match": "match",
    "estimator": "estimator",
    "seed": "seed",
    # The years of the control period. Early models lack them, as do those of rain with no dates.
    "first_year": "first_year",
    "last_year": "last_year",
}

YEAR_KEYS = ("first_year", "last_year")
RAW_KEYS = ("raw_mean", "raw_intensity")
DAMPING_KEYS = ("damping_share", "damping_start", "damping_stop")
_SPATIAL_KEYS = (
    "score_mean",
    "score_std",
    "is_active",
    "substitutes",
    "ridge",
    "restraint",
    "updates",
)
WEIGHT_KEYS = {
    "matrix": ("transform",),
    "sequential": ("path", "conditioning", "model_weights", "target_weights"),
}


def marginal_keys(series: str) -> list[str]:
    """Return the keys of the marginals of a `series`: "model", "observed" or "latent"."""
    return [f"{series}_table", f"{series}_dry_limit", f"{series}_days", f"{series}_wet_days"]


def correction_keys(method: str, *, has_raw: bool, is_damped: bool) -> list[str]:
    """Return the keys of the variables that hold a correction, in their stored order."""
    keys = marginal_keys("model") + marginal_keys("observed")
    if has_raw:
        keys += RAW_KEYS
    if method == "none":
        return keys
    if is_damped:
        keys += DAMPING_KEYS
    return [*keys, *marginal_keys("latent"), *_SPATIAL_KEYS, *WEIGHT_KEYS[method]]


def stored_name(key: str) -> str:
    return STORED_VARIABLES[key].name
