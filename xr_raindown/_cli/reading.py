"""Open users' files lazily, and join several along time."""

import glob
import warnings
from collections.abc import Hashable, Iterable, Sequence
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

import xarray as xr

from xr_raindown._core.rain.finding import find_time, holds_dates
from xr_raindown._core.time.steps import date_encoding

INSTALL = "Install the file engines with the package's [io] extra."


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
        _check_classic(path)
        return xr.open_dataset(path.absolute(), chunks={})
    except (ValueError, OSError, ImportError, IndexError, TypeError) as error:
        cure = "Check that it is whole." if find_spec("netCDF4") else INSTALL
        reason = str(error).split(". ")[0]
        raise OSError(f"Cannot read {path} as NetCDF or Zarr ({reason}). {cure}") from error


def _check_classic(path: Path) -> None:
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


def open_joined(paths: Sequence[Path], opened: ExitStack) -> xr.Dataset:
    """Open files that hold the same variables on the same grid, at different times."""
    parts = [opened.enter_context(open_lazily(path)) for path in paths]
    if len(parts) == 1:
        return parts[0]
    time = _time_name(parts[0], paths[0])
    for path, part in zip(paths, parts, strict=True):
        _check_alike(part, parts[0], f"{path} and {paths[0]}")
    if parts[0][time].ndim == 0:
        parts = [_with_time_dimension(part, time) for part in parts]
    try:
        parts.sort(key=lambda part: part[time].values[0])
        joined = xr.concat(
            parts,
            parts[0][time].dims[0],
            data_vars="minimal",
            coords="minimal",
            compat="equals",
            join="exact",
        )
    except (ValueError, TypeError) as error:
        raise ValueError(
            "The files cannot be joined along time: their grids, calendars or fixed variables "
            f"differ ({str(error).split('. ')[0]}). Run each set of like files alone."
        ) from error
    # The first file's units and integers may be too coarse for the times of the rest.
    for variable in filter(holds_dates, joined.variables.values()):
        variable.encoding.update(date_encoding())
    return joined


def _time_name(part: xr.Dataset, path: Path) -> Hashable:
    dated = [name for name, var in part.variables.items() if var.ndim < 2 and holds_dates(var)]
    if not dated:
        raise ValueError(f"{path} has no dates, so it cannot be joined to others. Give one file.")
    largest = max(part.set_coords(dated).data_vars.values(), key=lambda array: array.size)
    found = find_time(largest)
    return found if found in dated else dated[0]


def _with_time_dimension(part: xr.Dataset, time: Hashable) -> xr.Dataset:
    """Make a step of a file that holds one. Grid mappings and bounds of space stay fixed."""
    part = part.set_coords([time])
    bounds = {var.attrs.get("bounds") for name, var in part.variables.items() if name != time}
    fixed = [name for name, var in part.data_vars.items() if var.ndim == 0 or name in bounds]
    return part.drop_vars(fixed).expand_dims(time).assign({n: part[n].variable for n in fixed})


def _check_alike(part: xr.Dataset, first: xr.Dataset, both: str) -> None:
    """Refuse a change of units, which would pass unseen under the first file's attributes."""
    if odd := sorted(map(str, set(part.variables) ^ set(first.variables))):
        raise ValueError(f"Only one of {both} has {odd}. Run each set of like files alone.")
    for name, variable in first.variables.items():
        units = part.variables[name].attrs.get("units"), variable.attrs.get("units")
        if units[0] != units[1]:
            raise ValueError(
                f"{both} have {name!r} in {units[0]!r} and {units[1]!r}. Convert one of them."
            )
