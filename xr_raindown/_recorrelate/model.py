"""Corrections as a Dataset, and back.

Tables lie along `site`, which counts the cells that have observations. `cell` gives each
one's place in the flattened grid. The spatial step's arrays cover only a group's active
sites, in their order, and are padded with zeros.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.models.storage import require_variables
from xr_raindown._core.types import Array
from xr_raindown._recorrelate.correction import Correction, Spatial
from xr_raindown._recorrelate.fit import Fitted
from xr_raindown._recorrelate.mixing import N_STAND_INS
from xr_raindown._recorrelate.options import Options
from xr_raindown._recorrelate.quantile_mapping import KNOTS, Margins

SITE = "fitted_site"
_MARGINS = {
    "table": ([SITE, "knot"], "f4"),
    "cut": ([SITE], "f4"),
    "days": ([SITE], "i4"),
    "wet_days": ([SITE], "i4"),
}
_WEIGHTS = {
    "none": {},
    "matrix": {"transform": ([SITE, "target_site"], "f8")},
    "sequential": {
        "path": ([SITE], "i4"),
        "conditioning": ([SITE, "neighbour"], "i4"),
        "model_weights": ([SITE, "neighbour"], "f8"),
        "target_weights": ([SITE, "neighbour"], "f8"),
    },
}


def _layout(method: str) -> dict[str, tuple[list[str], str]]:
    """Return the dimensions and type of each variable, after those of the groups."""
    kinds = ["model", "observed"] + ["latent"] * (method != "none")
    layout = {f"{kind}_{part}": form for kind in kinds for part, form in _MARGINS.items()}
    if method == "none":
        return layout
    scores = {"score_mean": ([SITE], "f4"), "score_deviation": ([SITE], "f4")}
    spatial = {
        "active": ([SITE], "i1"),
        "stand_ins": ([SITE, "stand_in"], "i4"),
        "ridge": ([], "f8"),
        "restraint": ([], "f8"),
        "updates": ([], "i4"),
    }
    return layout | scores | spatial | _WEIGHTS[method]


def _parts(fitted: Fitted) -> dict[str, Any]:
    correction, spatial = fitted.correction, fitted.correction.spatial
    parts: dict[str, Any] = {"ridge": fitted.ridge, "updates": fitted.updates}
    for kind in ("model", "observed", "latent"):
        if (margins := getattr(correction, kind)) is not None:
            parts |= {f"{kind}_{name}": part for name, part in margins._asdict().items()}
    if spatial is not None:
        parts |= {
            "score_mean": spatial.mean,
            "score_deviation": spatial.deviation,
            **spatial.weights,
        }
        parts |= {
            "active": np.isin(np.arange(len(fitted.flags)), spatial.active),
            "stand_ins": spatial.stand_ins,
            "restraint": spatial.restraint,
        }
    return parts


def to_variables(
    fits: Sequence[Fitted], lead: dict[Any, int], options: Options
) -> dict[str, xr.Variable]:
    """Store fits that run over the dimensions of `lead`, the last of which is the group."""
    count = len(fits[0].flags)
    sizes = {SITE: count, "target_site": count, "knot": KNOTS, "stand_in": N_STAND_INS + 1}
    sizes["neighbour"] = min(count, options.neighbours + 1)
    parts, variables = [_parts(fitted) for fitted in fits], {}
    for name, (dims, dtype) in _layout(options.method).items():
        values = np.zeros((len(fits), *(sizes[dim] for dim in dims)), dtype)
        for entry, found in enumerate(parts):
            if name in found:
                corner: Any = (entry, *map(slice, np.shape(found[name])))
                values[corner] = found[name]
        variables[name] = xr.Variable(
            [*lead, *dims], values.reshape(*lead.values(), *values.shape[1:])
        )
    return variables


def read_corrections(model: xr.Dataset, lead: Sequence[Any]) -> Array:
    """Return an array of `Correction` over the `lead` dimensions and the group."""
    method = model.attrs["method"]
    layout = _layout(method)
    require_variables(model, layout, "fit_recorrelation")
    arrays = {
        name: model.variables[name].transpose(*lead, "group", *dims).values.astype(dtype)
        for name, (dims, dtype) in layout.items()
    }
    corrections = np.empty([model.sizes[dim] for dim in (*lead, "group")], object)
    for index in np.ndindex(corrections.shape):
        corrections[index] = _correction(
            {name: array[index] for name, array in arrays.items()}, method
        )
    return corrections


def _correction(parts: dict[str, Array], method: str) -> Correction:
    def margins(kind: str, count: int | None = None) -> Margins:
        found = Margins(
            *(np.ascontiguousarray(parts[f"{kind}_{name}"][:count]) for name in _MARGINS)
        )
        if found.table.shape[1] != KNOTS:
            raise ValueError(
                "model's tables have lost their shape. Fit it again with fit_recorrelation."
            )
        return found

    active = np.flatnonzero(parts.get("active", ()))
    if not len(active):
        return Correction(margins("model"), margins("observed"))
    count = len(active)
    weights = {
        name: np.ascontiguousarray(parts[name][(slice(count),) * parts[name].ndim])
        for name in _WEIGHTS[method]
    }
    stand_ins = parts["stand_ins"][:count]
    # Kernels check no bounds.
    for indices in (
        stand_ins,
        *(weights[name] for name in ("path", "conditioning") if name in weights),
    ):
        if indices.min() < 0 or indices.max() >= count:
            raise ValueError("model refers to sites that it lacks. Use it whole, or fit it again.")
    spatial = Spatial(
        active,
        parts["score_mean"][:count],
        parts["score_deviation"][:count],
        stand_ins,
        weights,
        float(parts["restraint"]),
    )
    return Correction(margins("model"), margins("observed"), spatial, margins("latent", count))
