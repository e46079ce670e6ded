"""Aggregation in space and time that conserves water."""

from xr_raindown._coarsen.api import Boundary, coarsen_mass

__all__ = ["Boundary", "coarsen_mass"]
