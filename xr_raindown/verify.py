"""Measures of skill: `scores` for a downscaled ensemble, and each method's own diagnostics."""

from xr_raindown._cascade import fit_scaling, spatial_correlogram, temporal_correlation
from xr_raindown._error_ensemble import error_cross_validation
from xr_raindown._mevd import mevd_cross_validation
from xr_raindown._recorrelate import areal_quantiles, correlation_by_distance, triple_entropy
from xr_raindown._subpixel import subpixel_emd
from xr_raindown._verify import radial_spectrum, scores

__all__ = [
    "areal_quantiles",
    "correlation_by_distance",
    "error_cross_validation",
    "fit_scaling",
    "mevd_cross_validation",
    "radial_spectrum",
    "scores",
    "spatial_correlogram",
    "subpixel_emd",
    "temporal_correlation",
    "triple_entropy",
]
