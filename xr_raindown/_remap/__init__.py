"""First-order conservative remapping, to another grid or to polygons."""

from xr_raindown._remap.api import remap_mass

__all__ = ["remap_mass"]
