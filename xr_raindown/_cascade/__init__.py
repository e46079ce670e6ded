"""Random cascades: fine ensembles from coarse rain."""

from xr_raindown._cascade.api import cascade, fit_cascade, kang_ramirez_model
from xr_raindown._cascade.diagnostics import fit_scaling, spatial_correlogram, temporal_correlation

__all__ = [
    "cascade",
    "fit_cascade",
    "fit_scaling",
    "kang_ramirez_model",
    "spatial_correlogram",
    "temporal_correlation",
]
