"""Depths by duration and return period, and design storms that are built from them."""

from xr_raindown._idf.api import design_storm, idf, idf_change
from xr_raindown._idf.options import Duration, IdfMethod, StormShape

__all__ = ["Duration", "IdfMethod", "StormShape", "design_storm", "idf", "idf_change"]
