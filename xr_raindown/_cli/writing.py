"""Write results so that a failed run leaves nothing that looks finished."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import xarray as xr

from xr_raindown._cli import encodings, geotiff, tables
from xr_raindown._cli.lazy import ReadError
from xr_raindown._cli.reading import INSTALL_HINT, Selection, open_lazily
from xr_raindown._cli.scheduling import Compute
from xr_raindown._cli.sources import Source, is_url
from xr_raindown._core.space.crs import require_geo

#: Suffixes under which NetCDF would mislead the next program. Unknown ones get NetCDF.
_OTHER_FORMATS = """
    tsv txt tab asc xyz json jsonl geojson xml yaml yml html htm md
    xls xlsx xlsm ods parquet pq geoparquet feather arrow orc avro db sqlite
    geotiff gtiff cog vrt bil jp2 shp dbf gpkg gdb fgb kml kmz gml
    grib grb grib1 grb1 grib2 grb2 gb2 bufr h4 hdf4 cdl ncml
    png jpg jpeg gif bmp webp svg pdf eps ps mp4 npy npz pkl pickle mat rds rdata
    gz tgz bz2 xz zst lz4 z zip 7z rar tar
"""
#: Formats that hold only a result's values, and the function that writes each.
_EXPORTS = {".csv": tables.write_csv} | dict.fromkeys(geotiff.SUFFIXES, geotiff.write_geotiff)


class WriteError(OSError):
    """OUT could not be written."""


def parse_target(name: str, *, for_fit: bool = False) -> Path:
    """Return the path of OUT, unless its name alone shows that it cannot be written."""
    if is_url(name):
        raise ValueError(f"OUT must be a local path, and {name} is a URL. Upload it afterwards.")
    target = Path(name)
    if target.suffix.lower().removeprefix(".") in _OTHER_FORMATS.split():
        raise ValueError(
            f"Cannot write {target}: {target.suffix} names a format that raindown does not "
            "write. End the name in .nc for NetCDF, or in .zarr, .tif or .csv."
        )
    if for_fit and target.suffix.lower() in _EXPORTS:
        raise ValueError(
            f"A fit could not be read back from {target}. End the name in .nc or .zarr."
        )
    if target.suffix.lower() in geotiff.SUFFIXES:
        require_geo("Writing GeoTIFF", "rasterio", "pyproj")
    return target


def check_target(target: Path, inputs: Iterable[Source], overwrite: bool) -> None:
    """Refuse, before any work, an output that cannot or must not be written."""
    for source in inputs:
        if source.filesystem is not None:
            continue
        written, read = target.resolve(), Path(source.path).resolve()
        if written.is_relative_to(read) or read.is_relative_to(written):
            raise ValueError(
                f"Writing {target} would change the input {source.label}. Choose another name."
            )
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    is_store = any((target / name).exists() for name in ("zarr.json", ".zgroup"))
    if target.is_dir() and not is_store:
        raise IsADirectoryError(f"{target} is a folder. Name the file to write.")
    if target.exists() and not overwrite:
        raise FileExistsError(f"{target} exists. Pass --overwrite to replace it.")


def check_not_last_input(target: Path, before: str) -> None:
    """Refuse to replace a file that this package did not write.

    If OUT is forgotten after ``*.nc``, the shell makes the last input look like OUT. `before` is
    the name that precedes it.
    """
    if not target.exists():
        return
    if target.suffix.lower() in _EXPORTS:
        # Nothing in such a file shows who wrote it.
        if Path(before).suffix.lower() != target.suffix.lower():
            return
        raise FileExistsError(
            f"{target} may be the last of the inputs. Name OUT after them, or delete this file if "
            "it is to be replaced."
        )
    with ExitStack() as open_files:
        found = open_lazily(Source(str(target), str(target)), Selection(), open_files)
        if "raindown_format" in found.attrs or "xr_raindown." in found.attrs.get("history", ""):
            return
    raise FileExistsError(
        f"{target} was not written by raindown, and may be the last of the inputs. Name OUT "
        "after them, or delete this file if it is to be replaced."
    )


@contextmanager
def staged(target: Path) -> Iterator[Path]:
    """Give a temporary path beside `target`, and rename it if the block succeeds.

    Everything that writes there must have stopped by the end of the block.
    """
    with _blaming_output(target):
        folder = tempfile.TemporaryDirectory(dir=target.parent, prefix=".raindown-")
    with folder:
        partial = Path(folder.name).absolute() / "partial"
        yield partial
        if target.is_dir() or (partial.is_dir() and target.exists()):
            shutil.move(target, partial.with_name("replaced"))
        partial.replace(target)


def write(dataset: xr.Dataset, partial: Path, target: Path, compute: Compute) -> None:
    """Write to `partial`, in the format that `target` names."""
    with _blaming_output(target):
        if export := _EXPORTS.get(target.suffix.lower()):
            export(dataset, partial)
            return
        if target.suffix.lower() != ".zarr":
            compute(encodings.for_netcdf(dataset).to_netcdf(partial, compute=False))
            return
        if not find_spec("zarr"):
            raise ImportError(f"Writing Zarr needs the zarr package. {INSTALL_HINT}")
        compute(zarr_job(dataset, partial))


def zarr_job(dataset: xr.Dataset, path: Path) -> Any:
    """Create a Zarr store, and return the delayed job that fills it."""
    # To leave out chunks that are all missing, Zarr would compare every value with NaN. That can
    # take as long as compressing them.
    return encodings.for_zarr(dataset).to_zarr(
        path, compute=False, consolidated=False, write_empty_chunks=True
    )


@contextmanager
def _blaming_output(target: Path) -> Iterator[None]:
    """Name `target` in a failure to write. netCDF4 raises RuntimeError for a full disk."""
    try:
        yield
    except ReadError:
        raise
    except (OSError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and not str(error).startswith("NetCDF:"):
            raise
        reason = getattr(error, "strerror", None) or error
        raise WriteError(
            f"Cannot write {target} ({reason}). Check that its folder has room and is writable."
        ) from error
