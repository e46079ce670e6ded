"""Open users' files lazily."""

import glob
import warnings
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path

import xarray as xr

INSTALL_HINT = "Install the file engines with the package's [io] extra."


def expand(patterns: Iterable[str]) -> list[Path]:
    """Return the paths that these names or globs stand for, each once."""
    paths: list[Path] = []
    for pattern in patterns:
        found = [pattern] if Path(pattern).exists() else sorted(glob.glob(pattern, recursive=True))
        if not found:
            raise FileNotFoundError(f"{pattern} does not exist.")
        paths += map(Path, found)
    return list(dict.fromkeys(paths))


def open_lazily(path: Path) -> xr.Dataset:
    """Open NetCDF or Zarr with dask."""
    try:
        if path.is_dir():
            return xr.open_dataset(path.absolute(), engine="zarr", chunks={}, consolidated=False)
        _check_netcdf3_length(path)
        return xr.open_dataset(path.absolute(), chunks={})
    except (ValueError, OSError, ImportError, IndexError, TypeError) as error:
        advice = "Check that it is whole." if find_spec("netCDF4") else INSTALL_HINT
        reason = str(error).split(". ")[0]
        raise OSError(f"Cannot read {path} as NetCDF or Zarr ({reason}). {advice}") from error


def _check_netcdf3_length(path: Path) -> None:
    """Refuse a NetCDF-3 file that is cut short. netCDF4 would read the lost part as zeros."""
    with path.open("rb") as file:
        if file.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return
    from scipy.io import netcdf_file

    with warnings.catch_warnings():
        # A failed open leaves its memory map to the garbage collector, which warns.
        warnings.simplefilter("ignore")
        try:
            netcdf_file(path, mmap=True).close()
            return
        except (ValueError, IndexError, TypeError):
            pass
    raise OSError("it is cut short")
