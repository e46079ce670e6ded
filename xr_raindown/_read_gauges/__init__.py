"""Read rain gauges' tables into a Dataset."""

from xr_raindown._read_gauges.api import read_gauges

__all__ = ["read_gauges"]
