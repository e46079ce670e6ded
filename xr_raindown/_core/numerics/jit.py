"""The one place where numba's options are set. Import it only from kernel modules."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No fastmath: it would let a loop's vector body and its scalar tail round differently,
# and results would then depend on where a chunk begins.
# No reference counts: most kernels allocate nothing, and counting costs an atomic operation for
# every row that is sliced, on memory that threads share.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


@cache
def _source_digest(package: str) -> str:
    """Hash all the source that a package's kernels can call: its own, and the shared ground.

    numba looks only at a kernel's own file, not at its helpers'.
    """
    root = Path(__file__).parents[2]
    digest = hashlib.blake2b(digest_size=6)
    for path in sorted({*(root / package).rglob("*.py"), *(root / "_core").rglob("*.py")}):
        digest.update(path.read_bytes())
    return digest.hexdigest()


@cache
def _remove_other_builds(folder: str, digest: str) -> None:
    """Delete the kernels that were compiled from other source, so that they do not pile up."""
    for path in Path(folder).glob("raindown-*.nb[ic]"):
        if not path.name.startswith(f"raindown-{digest}-"):
            with suppress(OSError):
                path.unlink()


def _cached(function: _Function, options: dict[str, Any]) -> _Function:
    try:
        compiled = numba.njit(cache=True, **options)(function)
        store = compiled._cache
        digest = _source_digest(function.__module__.split(".")[1])
        # The digest is in the files' names, so that no process can read another build's.
        name = f"raindown-{digest}-{store._impl.filename_base}"
        store._cache_file = type(store._cache_file)(store.cache_path, name, digest)
        _remove_other_builds(store.cache_path, digest)
    except (RuntimeError, AttributeError, TypeError):
        # No folder is writable, or this numba keeps its cache in another way.
        compiled = numba.njit(**options)(function)
    # Travel to a worker by name, as a plain function does. numba would send a copy that knows
    # nothing of the cache, and every worker would compile it again in every session.
    compiled.__reduce_ex__ = lambda _protocol: function.__qualname__
    return cast(_Function, compiled)


def kernel(function: _Function) -> _Function:
    """Compile on first call, and cache on disk where some folder is writable."""
    return _cached(function, _OPTIONS)


def allocating_kernel(function: _Function) -> _Function:
    """Compile a kernel that may make arrays, for work that is heavy beside a reference count."""
    return _cached(function, _OPTIONS | {"_nrt": True})


def subkernel(function: _Function) -> _Function:
    """Compile a function that only kernels call. With no Python entry it compiles sooner."""
    return cast(_Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def reduction(function: _Function) -> _Function:
    """Compile a subkernel whose sums may be reordered, so that they vectorise.

    It must be given whole series, since the order follows from their length.
    """
    options = _OPTIONS | {"no_cpython_wrapper": True, "fastmath": {"reassoc"}}
    return cast(_Function, numba.njit(**options)(function))


def inlined_once(function: _Function) -> _Function:
    """Inline a large function that has one caller, so that numba compiles it once and not twice."""
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))


def inline(function: _Function) -> _Function:
    """Compile a small helper into its callers' loops."""
    return cast(
        _Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
    )
