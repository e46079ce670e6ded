"""Put a file's variables into dask arrays whose errors name the file."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr


class ReadError(OSError):
    """An input is damaged or out of reach."""


@contextmanager
def blaming_file(label: str) -> Iterator[None]:
    """Turn any failure of a file library into an error that names the file and the failure.

    Decoders raise nearly every kind of exception on damaged bytes, so no list would do.
    """
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        reason = str(error).split(". ")[0].rstrip(".")
        if type(error) not in (OSError, ValueError):
            reason = f"{type(error).__name__}: {reason}"
        raise ReadError(f"Cannot read {label} ({reason}). Check that it is whole.") from error


class _FileArray:
    """A variable on disk, in the form that ``dask.array.from_array`` takes."""

    def __init__(self, variable: xr.Variable, label: str) -> None:
        self.variable, self.label = variable, label
        self.shape, self.ndim = variable.shape, variable.ndim
        # Naming the type drops its byte order, which not every format can write.
        is_number = variable.dtype.kind in "fiu"
        self.dtype = np.dtype(variable.dtype.name) if is_number else variable.dtype

    def __getitem__(self, key: Any) -> Any:
        with blaming_file(self.label):
            values = self.variable[key].values
        return values.astype(self.dtype, copy=False)


def with_dask(dataset: xr.Dataset, label: str) -> xr.Dataset:
    """Chunk a freshly opened Dataset as its file is chunked. Scalars, dates and text are read."""
    import dask.array

    for name, variable in dataset.variables.items():
        if name in dataset.xindexes:
            continue
        is_label = variable.dtype.kind not in "fiub" and variable.ndim <= 2
        if is_label or variable.ndim == 0 or variable.size == 0:
            with blaming_file(label):
                variable.load()
            continue
        preferred = variable.encoding.get("preferred_chunks", {})
        on_disk = _FileArray(variable.copy(deep=False), label)
        variable.data = dask.array.from_array(
            on_disk,
            chunks=tuple(preferred.get(dim, -1) for dim in variable.dims),
            name=f"read-{name}-{uuid.uuid4().hex}",
            meta=np.empty((0,) * variable.ndim, on_disk.dtype),
        )
    return dataset
