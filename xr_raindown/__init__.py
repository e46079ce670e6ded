"""Rainfall downscaling on xarray objects. Importing this registers ``.rain`` on them."""

from xr_raindown import samples
from xr_raindown._cascading.labelled import cascade
from xr_raindown._cascading.training import fit_cascade
from xr_raindown._coarsening.labelled import coarsen_mass
from xr_raindown._declaring.labelled import declare
from xr_raindown._extremes.fitting import fit_mevd
from xr_raindown._extremes.levels import mevd_quantiles, mevd_return_periods
from xr_raindown._extremes.validation import mevd_cross_validation
from xr_raindown.accessor import RainAccessor

__version__ = "0.1.0"

__all__ = [
    "RainAccessor",
    "cascade",
    "coarsen_mass",
    "declare",
    "fit_cascade",
    "fit_mevd",
    "mevd_cross_validation",
    "mevd_quantiles",
    "mevd_return_periods",
    "samples",
]
