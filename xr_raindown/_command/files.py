"""Open and write users' files, so that a failed run leaves nothing that looks finished."""

import io
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import xarray as xr

_INSTALL = "Install the file engines with the package's [io] extra."


def open_lazily(path: Path) -> xr.Dataset:
    """Open NetCDF or Zarr with dask."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    try:
        opened = xr.open_dataset(path, engine="zarr" if path.is_dir() else None, chunks={})
    except (ValueError, OSError, ImportError) as error:
        cure = "Check that it is whole." if find_spec("netCDF4") else _INSTALL
        reason = str(error).split(". ")[0]
        raise OSError(f"Cannot read {path} as NetCDF or Zarr ({reason}). {cure}") from error
    return opened


def check_target(target: Path, inputs: Iterable[Path | None], overwrite: bool) -> None:
    """Refuse, before any work, an output that cannot or must not be written."""
    for source in filter(None, inputs):
        here, there = target.resolve(), source.resolve()
        if here.is_relative_to(there) or there.is_relative_to(here):
            raise ValueError(
                f"Writing {target} would change the input {source}. Choose another name."
            )
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    is_store = any((target / name).exists() for name in ("zarr.json", ".zgroup"))
    if target.is_dir() and not is_store:
        raise IsADirectoryError(f"{target} is a folder. Name the file to write.")
    if target.exists() and not overwrite:
        raise FileExistsError(f"{target} exists. Pass --overwrite to replace it.")


@contextmanager
def _progress() -> Iterator[None]:
    """Draw a bar on a terminal. A log gets only the bar's last state."""
    from dask.diagnostics.progress import ProgressBar

    log = io.StringIO()
    with ProgressBar(out=sys.stderr if sys.stderr.isatty() else log):
        yield
    sys.stderr.write(log.getvalue().rpartition("\r")[2])


def write(dataset: xr.Dataset, target: Path) -> None:
    """Write under a temporary name, and rename when complete."""
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".raindown-") as folder:
        partial = Path(folder) / "partial"
        if target.suffix == ".zarr":
            if not find_spec("zarr"):
                raise ImportError(f"Writing Zarr needs the zarr package. {_INSTALL}")
            job = _evenly_chunked(dataset).to_zarr(partial, compute=False, consolidated=False)
        else:
            job = dataset.to_netcdf(partial, compute=False)
        with _progress():
            job.compute()
        if target.is_dir() or (partial.is_dir() and target.exists()):
            shutil.move(target, Path(folder) / "replaced")
        partial.replace(target)


def _evenly_chunked(dataset: xr.Dataset) -> xr.Dataset:
    """Zarr needs equal chunks along each dimension, and none inherited from the input."""
    dataset = dataset.copy()
    for variable in dataset.variables.values():
        if variable.chunks is not None:
            variable.data = variable.data.rechunk([max(sizes) for sizes in variable.chunks])
            variable.encoding.pop("chunks", None)
    return dataset
