"""Write series at regions or stations as CSV."""

from pathlib import Path

import xarray as xr

import xr_raindown
from xr_raindown._cli.progress import bar_if_long


def write_csv(dataset: xr.Dataset, path: Path) -> None:
    """Compute the result, and write a row for each value."""
    with bar_if_long():
        xr_raindown.to_csv(dataset, path)
