"""Pictures of rain and of each method's results.

They need the ``plot`` extra, and they compute lazy input.
"""

from xr_raindown._plot.change import change
from xr_raindown._plot.design_depths import design_storm, idf, idf_change
from xr_raindown._plot.gauge_band import gauge_band
from xr_raindown._plot.hyetograph import hyetograph
from xr_raindown._plot.maps import fields
from xr_raindown._plot.moment_scaling import moment_scaling
from xr_raindown._plot.return_levels import return_levels
from xr_raindown._plot.spectra_and_correlations import correlations, spectra
from xr_raindown._plot.subpixel_cdf import subpixel_cdf

__all__ = [
    "change",
    "correlations",
    "design_storm",
    "fields",
    "gauge_band",
    "hyetograph",
    "idf",
    "idf_change",
    "moment_scaling",
    "return_levels",
    "spectra",
    "subpixel_cdf",
]
