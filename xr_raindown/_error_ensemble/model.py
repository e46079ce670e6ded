"""Write a fitted error model as a Dataset, and read it back."""

import xarray as xr

from xr_raindown._core.models.storage import Stored, new_model, read_model, require_variables
from xr_raindown._error_ensemble.error_distribution import PROBABILITIES, ErrorDistribution
from xr_raindown._error_ensemble.vcopula import VCopula, copula_from_parameters

_KIND = "error"
_MAKER = "fit_error_model"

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
}
#: An error model has only the attributes that all models share.
STORED_ATTRS: dict[str, str] = {}

_COPULA_KEYS = ("s0", "s1", "s2", "r1", "r2", "k", "m")


def _stored_variables(**values: object) -> dict[str, xr.Variable]:
    """Label `values`, given by their keys in `STORED_VARIABLES`, under their stored names."""
    return {
        STORED_VARIABLES[key].name: STORED_VARIABLES[key].variable(value)
        for key, value in values.items()
    }


def to_dataset(
    distribution: ErrorDistribution,
    copula: VCopula,
    *,
    copula_kind: str,
    resolution_km: float,
    interval_seconds: float | None,
) -> xr.Dataset:
    """Return the model as a Dataset."""
    variables = _stored_variables(
        s0=copula.s0,
        s1=copula.s1,
        s2=copula.s2,
        r1=copula.r1,
        r2=copula.r2,
        k=copula.k,
        m=copula.m,
        bias=distribution.bias,
        threshold=distribution.threshold,
        errors=distribution.ratios - 1,
    )
    return new_model(
        _KIND,
        copula_kind,
        variables,
        coords=_stored_variables(depths=distribution.depths, probabilities=PROBABILITIES),
        resolution_km=resolution_km,
        interval_seconds=interval_seconds,
    )


def from_dataset(model: object) -> tuple[ErrorDistribution, VCopula]:
    """Read a model, or say what is wrong with it."""
    dataset = read_model(model, _KIND, _MAKER)
    keys = (*_COPULA_KEYS, "bias", "threshold", "errors", "depths")
    names = {key: STORED_VARIABLES[key].name for key in keys}
    require_variables(dataset, names.values(), _MAKER)
    values = {key: dataset[name].values.astype(float) for key, name in names.items()}

    ratios = 1 + values["errors"]
    has_shape = ratios.shape == (values["depths"].size, len(PROBABILITIES))
    if not (has_shape and (ratios >= 0).all() and values["bias"] > 0):
        raise ValueError(
            "model's errors have lost their shape or values. Fit it again with fit_error_model."
        )
    distribution = ErrorDistribution(
        bias=float(values["bias"]),
        threshold=float(values["threshold"]),
        depths=values["depths"],
        ratios=ratios,
    )
    # A Gaussian copula is stored with the k and m that make the v-copula equal to it.
    copula = copula_from_parameters({key: float(values[key]) for key in _COPULA_KEYS}, "v")
    return distribution, copula
