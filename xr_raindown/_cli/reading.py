"""Open users' files lazily."""

import glob
import warnings
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import xarray as xr

from xr_raindown._cli import grib, grib_messages
from xr_raindown._cli.lazy import blaming_file, with_dask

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


@dataclass(frozen=True)
class Selection:
    """Which part of a file to read."""

    #: The variables that the user named. GRIB files are read for these alone.
    variables: Sequence[str] = ()


def open_lazily(path: Path, selection: Selection, open_files: ExitStack) -> xr.Dataset:
    """Open NetCDF, Zarr or GRIB with dask. The file is closed with `open_files`."""
    label, path = str(path), path.absolute()
    if path.is_dir():
        dataset = _open_zarr(path, label)
    elif grib.is_grib(path):
        dataset = _open_grib(path, label, selection.variables)
    else:
        dataset = _open_netcdf(path, label)
    return with_dask(open_files.enter_context(dataset), label)


def _open_grib(path: Path, label: str, wanted: Sequence[str]) -> xr.Dataset:
    grib.require_extra(label)
    with blaming_file(label):
        headers = grib_messages.read_headers(path)
    variables = grib.choose(headers, wanted, label)
    with blaming_file(label):
        return grib.open_variables(path, variables)


def _open_zarr(path: Path, label: str) -> xr.Dataset:
    if not find_spec("zarr"):
        raise ImportError(f"Cannot read {label} without the zarr package. {INSTALL_HINT}")
    with blaming_file(label):
        return xr.open_dataset(path, engine="zarr", cache=False, consolidated=False)


def _open_netcdf(path: Path, label: str) -> xr.Dataset:
    engine = _netcdf_engine(path, label)
    with blaming_file(label):
        _check_netcdf3_length(path)
        return xr.open_dataset(path, engine=engine, cache=False)


def _netcdf_engine(path: Path, label: str) -> str:
    """Return an installed engine that reads this file, whatever its suffix."""
    with path.open("rb") as file:
        start = file.read(4)
    # SciPy reads gzipped NetCDF-3 too, and needs no extra.
    if start.startswith(b"\x1f\x8b"):
        return "scipy"
    if find_spec("netCDF4"):
        return "netcdf4"
    if start in (b"CDF\x01", b"CDF\x02"):
        return "scipy"
    if find_spec("h5netcdf"):
        return "h5netcdf"
    raise ImportError(f"Cannot read {label} without the netCDF4 package. {INSTALL_HINT}")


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
