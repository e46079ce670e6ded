"""Write a fitted error model as a Dataset, and read it back."""

import numpy as np
import xarray as xr
from scipy import special

from xr_raindown._core.arguments import check_number
from xr_raindown._core.models.storage import Stored, new_model, read_model, require_variables
from xr_raindown._error_ensemble.error_distribution import PROBABILITIES, ErrorDistribution
from xr_raindown._error_ensemble.intermittent.parameters import (
    MAX_CORRELATION,
    SCORES,
    Blend,
    DepthTable,
    Parameters,
    Persistence,
)
from xr_raindown._error_ensemble.options import MAX_RANGE_KM
from xr_raindown._error_ensemble.vcopula import VCopula, copula_from_parameters

_KIND = "error"
_MAKER = "fit_error_model"
#: The format of the intermittent model. The paper's has format 1.
_INTERMITTENT_FORMAT = 2

STORED_VARIABLES: dict[str, Stored] = {
    "s0": Stored("s0", long_name="nugget", units="1"),
    "s1": Stored("s1", long_name="sill of the first spherical structure", units="1"),
    "s2": Stored("s2", long_name="sill of the second spherical structure", units="1"),
    "r1": Stored("r1", long_name="range of the first spherical structure", units="km"),
    "r2": Stored("r2", long_name="range of the second spherical structure", units="km"),
    "k": Stored("k", long_name="slope of the v-transform's upper branch", units="1"),
    "m": Stored("m", long_name="fold of the v-transform", units="1"),
    "bias": Stored("bias", long_name="total of the gauges over the radar's"),
    "threshold": Stored("threshold", long_name="least radar depth in a ratio", units="mm"),
    "errors": Stored(
        "error",
        ("depth", "quantile"),
        long_name="quantile of the relative error, after the mean bias is removed",
    ),
    "depths": Stored("depth", ("depth",), units="mm"),
    "probabilities": Stored("quantile", ("quantile",)),
    # The rest belong to format 2.
    "missed": Stored(
        "missed", ("quantile",), long_name="quantile of rain under a dry estimate", units="mm"
    ),
    "blend_weight": Stored("blend", long_name="weight of the estimate's local mean", units="1"),
    "blend_scale": Stored("blend_scale", long_name="radius of that mean", units="km"),
    "persistence": Stored(
        "persistence", long_name="lag-1 correlation of the field's error", units="1"
    ),
    "mismatch_persistence": Stored(
        "mismatch_persistence", long_name="lag-1 correlation of the changing mismatch", units="1"
    ),
    "lasting_mismatch": Stored(
        "lasting_mismatch", long_name="share of the mismatch that never changes", units="1"
    ),
}
#: An error model has only the attributes that all models share.
STORED_ATTRS: dict[str, str] = {}

_COPULA_KEYS = ("s0", "s1", "s2", "r1", "r2", "k", "m")
#: The single numbers of format 2, and the values that each may take.
_INTERMITTENT_BOUNDS = {
    "blend_weight": (0, 1),
    "blend_scale": (1e-6, 10 * MAX_RANGE_KM),
    "persistence": (0, MAX_CORRELATION),
    "mismatch_persistence": (0, MAX_CORRELATION),
    "lasting_mismatch": (0, 1),
}
#: What a fit gives: the intermittent model, or the two parts of the paper's.
Fitted = Parameters | tuple[ErrorDistribution, VCopula]


def _stored_variables(**values: object) -> dict[str, xr.Variable]:
    """Label `values`, given by their keys in `STORED_VARIABLES`, under their stored names."""
    return {
        STORED_VARIABLES[key].name: STORED_VARIABLES[key].variable(value)
        for key, value in values.items()
    }


def to_dataset(
    fitted: Fitted, *, copula_kind: str, resolution_km: float, interval_seconds: float | None
) -> xr.Dataset:
    """Return the model as a Dataset."""
    if isinstance(fitted, Parameters):
        depths, quantiles = fitted.table.estimates[1:], fitted.table.depths
        variables = _stored_variables(
            **fitted.copula._asdict(),
            bias=fitted.bias,
            threshold=fitted.threshold,
            errors=quantiles[1:] / (fitted.bias * depths[:, None]) - 1,
            missed=quantiles[0],
            blend_weight=fitted.blend.weight,
            blend_scale=fitted.blend.scale_km,
            persistence=fitted.persistence.field,
            mismatch_persistence=fitted.persistence.mismatch,
            lasting_mismatch=fitted.persistence.lasting_share,
        )
        coords = _stored_variables(depths=depths, probabilities=special.ndtr(SCORES))
    else:
        distribution, copula = fitted
        variables = _stored_variables(
            **copula._asdict(),
            bias=distribution.bias,
            threshold=distribution.threshold,
            errors=distribution.ratios - 1,
        )
        coords = _stored_variables(depths=distribution.depths, probabilities=PROBABILITIES)
    return new_model(
        _KIND,
        copula_kind,
        variables,
        coords=coords,
        resolution_km=resolution_km,
        interval_seconds=interval_seconds,
        format_number=_INTERMITTENT_FORMAT if isinstance(fitted, Parameters) else 1,
    )


def from_dataset(model: object) -> Fitted:
    """Read a model, or say what is wrong with it."""
    dataset = read_model(model, _KIND, _MAKER)
    is_intermittent = dataset.attrs["raindown_format"] == _INTERMITTENT_FORMAT
    keys = [*_COPULA_KEYS, "bias", "threshold", "errors", "depths"]
    if is_intermittent:
        keys += ["missed", *_INTERMITTENT_BOUNDS]
    names = {key: STORED_VARIABLES[key].name for key in keys}
    require_variables(dataset, names.values(), _MAKER)
    values = {key: dataset[name].values.astype(float) for key, name in names.items()}

    ratios, depths = 1 + values["errors"], values["depths"]
    bias, threshold = float(values["bias"]), float(values["threshold"])
    n_quantiles = len(SCORES if is_intermittent else PROBABILITIES)
    is_sound = ratios.shape == (depths.size, n_quantiles) and (ratios >= 0).all() and bias > 0
    if is_intermittent:
        is_sound = is_sound and depths.ndim == 1 and (np.diff(depths, prepend=0) > 0).all()
        is_sound = is_sound and values["missed"].shape == SCORES.shape
        is_sound = is_sound and (values["missed"] >= 0).all()
    if not is_sound:
        raise ValueError(
            "model's errors have lost their shape or values. Fit it again with fit_error_model."
        )
    # A Gaussian copula is stored with the k and m that make the v-copula equal to it.
    copula = copula_from_parameters({key: float(values[key]) for key in _COPULA_KEYS}, "v")
    if not is_intermittent:
        distribution = ErrorDistribution(
            bias=bias, threshold=threshold, depths=depths, ratios=ratios
        )
        return distribution, copula

    numbers = {
        key: check_number(f"model's {names[key]}", float(values[key]), *bounds)
        for key, bounds in _INTERMITTENT_BOUNDS.items()
    }
    return Parameters(
        table=DepthTable(
            estimates=np.append(0, depths),
            depths=np.vstack([values["missed"], bias * depths[:, None] * ratios]),
        ),
        blend=Blend(weight=numbers["blend_weight"], scale_km=numbers["blend_scale"]),
        copula=copula,
        persistence=Persistence(
            field=numbers["persistence"],
            mismatch=numbers["mismatch_persistence"],
            lasting_share=numbers["lasting_mismatch"],
        ),
        bias=bias,
        threshold=threshold,
    )
