"""First-order conservative remapping, to another grid or to polygons."""

from xr_raindown._remap.api import crop, remap_mass

__all__ = ["crop", "remap_mass"]
