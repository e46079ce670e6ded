"""Put results into the units and the tables that other programs take."""

from xr_raindown._export.api import to_csv, to_mm

__all__ = ["to_csv", "to_mm"]
