"""Return levels by the metastatistical extreme value distribution and its relatives.

Equation numbers in this package are those of Zorzetto and Marani (2019). As in that paper, N is
a year's number of wet periods, and C and w are the scale and shape of their Weibull.
"""

from xr_raindown._mevd.api import fit_mevd, mevd_quantiles, mevd_return_periods
from xr_raindown._mevd.diagnostics import mevd_cross_validation
from xr_raindown._mevd.options import PIXEL, Method, Parameter, Scale

__all__ = [
    "PIXEL",
    "Method",
    "Parameter",
    "Scale",
    "fit_mevd",
    "mevd_cross_validation",
    "mevd_quantiles",
    "mevd_return_periods",
]
