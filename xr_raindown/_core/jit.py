"""The one place where numba's options are set. Import it only from kernel modules."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No fastmath: it would let a loop's vector body and its scalar tail round differently,
# and results would then depend on where a chunk begins.
# No reference counts: kernels allocate nothing, and counting costs an atomic operation for
# every row that is sliced, on memory that threads share.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def kernel(function: _Function) -> _Function:
    """Compile on first call, and cache on disk where some folder is writable."""
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(_Function, numba.njit(**_OPTIONS)(function))


def subkernel(function: _Function) -> _Function:
    """Compile a function that only kernels call. With no Python entry it compiles sooner."""
    return cast(_Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def merged(function: _Function) -> _Function:
    """Paste a function into its one caller: each level of calls recompiles all below it."""
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))


def inline(function: _Function) -> _Function:
    """Compile a scalar helper into its callers, so that their loops still vectorise."""
    return cast(_Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def _multiply_add(_context: Any, _a: Any, _b: Any, _c: Any) -> Any:
    def generate(_target: Any, builder: Any, _signature: Any, args: Any) -> Any:
        from llvmlite import ir

        single = ir.FloatType()
        prototype = ir.FunctionType(single, [single] * 3)
        return builder.call(
            builder.module.declare_intrinsic("llvm.fmuladd", [single], prototype), args
        )

    return numba.float32(numba.float32, numba.float32, numba.float32), generate


#: ``a * b + c`` in float32, fused where the processor can, and alike in every loop position.
fma: Callable[[Any, Any, Any], np.float32] = intrinsic(_multiply_add)
