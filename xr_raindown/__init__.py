"""Rainfall downscaling on xarray objects. Importing this registers ``.rain`` on them."""

from xr_raindown import samples
from xr_raindown._cascading.labelled import cascade
from xr_raindown._cascading.training import fit_cascade
from xr_raindown._coarsening.labelled import coarsen_mass
from xr_raindown._declaring.labelled import declare
from xr_raindown.accessor import RainAccessor

__version__ = "0.1.0"

__all__ = ["RainAccessor", "cascade", "coarsen_mass", "declare", "fit_cascade", "samples"]
