"""A Zarr store on any fsspec file system. This module needs zarr, so import it on use."""

from collections.abc import AsyncIterator
from typing import Any

from fsspec.implementations.asyn_wrapper import (  # type: ignore[import-untyped]
    AsyncFileSystemWrapper,
)
from zarr.storage import FsspecStore


class _ListableStore(FsspecStore):
    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        """Read a web server's index page too, whose folders end in "/" among other links."""
        names = [name.rstrip("/") async for name in super().list_dir(prefix)]
        for name in dict.fromkeys(names):
            if name and not name.startswith(("?", "#", ".")) and "/" not in name:
                yield name


def remote_store(filesystem: Any, path: str) -> FsspecStore:
    """Return a read-only store at `path`."""
    # zarr's own asynchronous clients are never closed, and complain of it at exit.
    wrapped = AsyncFileSystemWrapper(filesystem, asynchronous=True)
    return _ListableStore(wrapped, read_only=True, path=path.rstrip("/"))
