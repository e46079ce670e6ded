"""Open users' files lazily."""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import xarray as xr

from xr_raindown._cli import grib, grib_framing, grib_messages, groups, netcdf3
from xr_raindown._cli.lazy import blaming_file, with_dask
from xr_raindown._cli.sources import RemoteZarr, Source, fetch

INSTALL_HINT = "Install the file engines with the package's [io] extra."


@dataclass(frozen=True)
class Selection:
    """Which part of a file to read."""

    #: The variables that the user named. GRIB files are read for these alone.
    variables: Sequence[str] = ()
    group: str | None = None
    #: The option that names the group, for messages.
    group_flag: str = "--input-group"


def open_lazily(source: Source, selection: Selection, open_files: ExitStack) -> xr.Dataset:
    """Open NetCDF, Zarr or GRIB with dask. The file is closed with `open_files`."""
    label, path = source.label, fetch(source, open_files)
    if isinstance(path, RemoteZarr):
        settings = {"engine": "zarr", "consolidated": path.is_consolidated}
        hierarchy = _Hierarchy(path.store, label, settings)
    elif path.is_dir():
        if not find_spec("zarr"):
            raise ImportError(f"Cannot read {label} without the zarr package. {INSTALL_HINT}")
        with blaming_file(label):
            _check_zarr_members(path, selection.group)
        hierarchy = _Hierarchy(path, label, {"engine": "zarr", "consolidated": False})
    elif grib.is_grib(path):
        return with_dask(_open_grib(path, label, selection), label)
    else:
        with blaming_file(label):
            netcdf3.check_length(path)
        hierarchy = _Hierarchy(path, label, {"engine": _netcdf_engine(path, label)})
    dataset = hierarchy.open(selection, open_files)
    if isinstance(path, RemoteZarr) and not dataset.variables:
        raise OSError(
            f"Found no arrays in {label}. If its server lists no folders, the store needs "
            "consolidated metadata."
        )
    return with_dask(dataset, label)


@dataclass(frozen=True)
class _Hierarchy:
    """A NetCDF file or a Zarr store, which may have groups."""

    location: Any
    label: str
    #: Arguments of `xarray.open_dataset`.
    settings: dict[str, Any]

    def open(self, selection: Selection, open_files: ExitStack) -> xr.Dataset:
        root = open_files.enter_context(self._open_group("/"))
        if selection.group is None and groups.has_data(root):
            return root
        every_group = {"/": root}
        if self.settings["engine"] != "scipy":
            with blaming_file(self.label):
                every_group = xr.open_groups(self.location, decode_times=False, **self.settings)
            for group in every_group.values():
                open_files.enter_context(group)
        path = groups.choose(every_group, selection.group, self.label, selection.group_flag)
        chosen, *ancestors = (
            root if each == "/" else open_files.enter_context(self._open_group(each))
            for each in (path, *groups.parents(path))
        )
        return groups.inherit(chosen, ancestors)

    def _open_group(self, path: str) -> xr.Dataset:
        group: dict[str, Any] = {} if path == "/" else {"group": path}
        with blaming_file(self.label):
            return xr.open_dataset(self.location, cache=False, **group, **self.settings)


def _open_grib(path: Path, label: str, selection: Selection) -> xr.Dataset:
    if selection.group is not None:
        raise ValueError(f"{label} is GRIB, which has no groups. Leave out {selection.group_flag}.")
    grib.require_extra(label)
    with blaming_file(label):
        grib_framing.check_framing(path)
        headers = grib_messages.read_headers(path)
    variables = grib.choose(headers, selection.variables, label)
    with blaming_file(label):
        return grib.open_variables(path, variables)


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


def _check_zarr_members(store: Path, group: str | None) -> None:
    """Refuse an array whose metadata is lost. zarr would leave it out with a warning."""
    import zarr

    for folder in {store, store / (group or "").strip("/")}:
        if not folder.is_dir():
            continue
        members = set(zarr.open_group(folder, mode="r", use_consolidated=False))
        for child in folder.iterdir():
            if child.is_dir() and child.name not in members and not child.name.startswith("."):
                names = [each.name for each in child.iterdir()]
                if any(re.fullmatch(r"zarr\.json|\.z\w+|c|[\d.]+", name) for name in names):
                    raise OSError(f"the metadata of {child.name!r} is lost or damaged")
