"""Pictures of rain and of each method's results. They need the ``plot`` extra, and compute."""

from xr_raindown._plot.distributions import return_levels, subpixel_cdf
from xr_raindown._plot.maps import fields
from xr_raindown._plot.scales import correlations, moment_scaling, spectra
from xr_raindown._plot.series import gauge_band

__all__ = [
    "correlations",
    "fields",
    "gauge_band",
    "moment_scaling",
    "return_levels",
    "spectra",
    "subpixel_cdf",
]
