"""Ensembles of true rain, from radar or satellite estimates and gauges."""

from xr_raindown._error_ensemble.api import error_ensemble, fit_error_model
from xr_raindown._error_ensemble.diagnostics import error_cross_validation
from xr_raindown._error_ensemble.options import CopulaKind, ErrorMethod

__all__ = [
    "CopulaKind",
    "ErrorMethod",
    "error_cross_validation",
    "error_ensemble",
    "fit_error_model",
]
