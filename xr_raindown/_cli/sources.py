"""Find the inputs that names, globs and URLs stand for, and fetch the remote ones."""

import glob
import json
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

_URL = re.compile(r"(\w+::)*[a-zA-Z][\w+.-]+://")


@dataclass(frozen=True)
class Source:
    """One input, here or elsewhere."""

    #: Its name in messages.
    label: str
    path: str
    #: The fsspec file system that holds `path`, or None for a local file.
    filesystem: Any = None


@dataclass(frozen=True)
class RemoteZarr:
    """A store that is read where it is, chunk by chunk."""

    store: Any
    is_consolidated: bool


def is_url(name: str) -> bool:
    """Whether fsspec is to find this name."""
    return bool(_URL.match(name))


def expand(patterns: Iterable[str]) -> list[Source]:
    """Return the inputs that these names, globs or URLs stand for, each once."""
    sources: dict[str, Source] = {}
    for pattern in patterns:
        found = _expand_url(pattern) if is_url(pattern) else _expand_local(pattern)
        if not found:
            raise FileNotFoundError(f"{pattern} does not exist.")
        sources |= {source.label: source for source in found}
    return list(sources.values())


def fetch(source: Source, open_files: ExitStack) -> Path | RemoteZarr:
    """Return what can be opened. A download is deleted when `open_files` closes."""
    if source.filesystem is None:
        return Path(source.path).absolute()
    folder = open_files.enter_context(tempfile.TemporaryDirectory(prefix="raindown-"))
    copy = Path(folder).absolute() / f"input{PurePosixPath(source.path).suffix[:8].split('?')[0]}"
    with _fetching(source.label):
        root = _zarr_root(source)
        if root is None:
            source.filesystem.get_file(source.path, str(copy))
        elif "memory" in source.filesystem.protocol:
            # Other processes would find this store empty, and read every chunk as missing.
            source.filesystem.get(source.path, str(copy), recursive=True)
        else:
            from xr_raindown._cli.remote_store import remote_store

            is_consolidated = bool(root.get("consolidated_metadata") or root.get("metadata"))
            return RemoteZarr(remote_store(source.filesystem, source.path), is_consolidated)
    return copy


def _expand_local(pattern: str) -> list[Source]:
    found = [pattern] if Path(pattern).exists() else sorted(glob.glob(pattern, recursive=True))
    return [Source(str(Path(name)), name) for name in found]


def _expand_url(url: str) -> list[Source]:
    import fsspec  # type: ignore[import-untyped]

    is_http = url.startswith(("http://", "https://"))
    with _fetching(url):
        filesystem, path = fsspec.core.url_to_fs(url, **(_http_settings() if is_http else {}))
        # In an HTTP address, "?" starts the query.
        is_glob = "*" in path.partition("?")[0] if is_http else glob.has_magic(path)
        if url.startswith(("file://", "local://")):
            return _expand_local(path)
        if not is_glob:
            return [Source(url, path, filesystem)]
        paths = sorted(filesystem.glob(path))
    return [Source(filesystem.unstrip_protocol(path), path, filesystem) for path in paths]


def _http_settings() -> dict[str, Any]:
    """Give up on a silent server, but not on a long download, as aiohttp does by default."""
    try:
        from aiohttp import ClientTimeout
    except ImportError as error:
        raise ImportError("Install aiohttp with the package's [io] extra") from error
    return {"client_kwargs": {"timeout": ClientTimeout(sock_connect=30, sock_read=300)}}


def _zarr_root(source: Source) -> dict[str, Any] | None:
    """Return the metadata at the top of a Zarr store, or None if the source is no store."""
    path = source.path.rstrip("/")
    if re.search(r"\?|\.(nc[34]?|cdf|h(df)?5|gri?b[12]?)$", path, re.IGNORECASE):
        return None
    is_named_zarr = path.lower().endswith(".zarr")
    for name in ("zarr.json", ".zmetadata", ".zgroup"):
        try:
            root = json.loads(source.filesystem.cat_file(f"{path}/{name}"))
        except FileNotFoundError:
            continue
        except Exception:
            # Servers answer in many ways for a path below a file. A real failure
            # shows again when the file is fetched.
            if is_named_zarr:
                raise
            continue
        if isinstance(root, dict) and any(key.startswith("zarr_") for key in root):
            return root
    return None


@contextmanager
def _fetching(url: str) -> Iterator[None]:
    """Turn the failures of fsspec's many clients into errors that name the URL."""
    try:
        yield
    except FileNotFoundError as error:
        raise FileNotFoundError(f"{url} does not exist.") from error
    except ImportError as error:
        raise ImportError(f"Cannot fetch {url}: a package is missing. {error}") from error
    except Exception as error:
        raise OSError(f"Cannot fetch {url} ({type(error).__name__}: {error}).") from error
