"""The one place where numba's options are set. Import it only from kernel modules."""

from collections.abc import Callable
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


def _cached(function: _Function, options: dict[str, Any]) -> _Function:
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(_Function, numba.njit(**options)(function))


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
