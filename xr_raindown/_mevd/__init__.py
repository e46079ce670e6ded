"""Return levels by the metastatistical extreme value distribution and its relatives."""

from xr_raindown._mevd.api import mevd_quantiles, mevd_return_periods
from xr_raindown._mevd.change_of_scale import Parameter
from xr_raindown._mevd.diagnostics import mevd_cross_validation
from xr_raindown._mevd.fitting import Method, Scale, fit_mevd
from xr_raindown._mevd.queries import PIXEL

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
