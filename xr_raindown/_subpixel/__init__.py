"""The distribution of rain inside a pixel."""

from xr_raindown._subpixel.api import copula_subpixel_cdf, copula_subpixel_quantiles, fit_copula
from xr_raindown._subpixel.diagnostics import subpixel_emd
from xr_raindown._subpixel.options import CopulaMethod, Family

__all__ = [
    "CopulaMethod",
    "Family",
    "copula_subpixel_cdf",
    "copula_subpixel_quantiles",
    "fit_copula",
    "subpixel_emd",
]
