"""Bias correction that gets spatial correlation right."""

from xr_raindown._recorrelate.api import fit_recorrelation, recorrelate
from xr_raindown._recorrelate.diagnostics import (
    areal_quantiles,
    correlation_by_distance,
    triple_entropy,
)
from xr_raindown._recorrelate.groups import Group, Labels
from xr_raindown._recorrelate.options import Estimator, Match, Scheme

__all__ = [
    "Estimator",
    "Group",
    "Labels",
    "Match",
    "Scheme",
    "areal_quantiles",
    "correlation_by_distance",
    "fit_recorrelation",
    "recorrelate",
    "triple_entropy",
]
