"""SIMD vectors of `LANES` numbers, for use inside numba kernels.

LLVM will not vectorise a loop that reads from some fifty addresses, and splitting it into short
loops that LLVM accepts doubles the run time. With explicit vectors, a kernel is one plain loop
that handles `LANES` cells in each step. LLVM maps them to the processor's vector registers.

Float vectors support ``+ - * /``, and uint32 vectors support ``+ * & ^ >> <<``. A scalar operand
is broadcast to every lane. Bounds are not checked, so a buffer needs room for a whole vector
beyond the last position that is used.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 32
#: The annotation for a vector. Vectors exist only in compiled code.
Lanes = Any


class _LanesType(types.Type):  # type: ignore[misc]
    """The numba type of a vector of `dtype`."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    """Tells numba to represent that type as an LLVM vector."""

    def __init__(self, manager: Any, lanes_type: _LanesType) -> None:
        element = manager.lookup(lanes_type.dtype).get_value_type()
        super().__init__(manager, lanes_type, ir.VectorType(element, LANES))


register_model(_LanesType)(_LanesModel)
_FLOAT32, _FLOAT64, _UINT32 = map(_LanesType, (types.float32, types.float64, types.uint32))


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    """Pick lanes by their position in `first` followed by `second`."""
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(first, second, mask)


def _broadcast(
    context: Any, builder: Any, value: Any, value_type: Any, lanes_type: _LanesType
) -> Any:
    """Return a vector unchanged, or a scalar repeated in every lane."""
    if isinstance(value_type, _LanesType):
        return value
    undefined = ir.Constant(context.get_value_type(lanes_type), ir.Undefined)
    number = context.cast(builder, value, value_type, lanes_type.dtype)
    in_first_lane = builder.insert_element(undefined, number, ir.IntType(32)(0))
    return _shuffle(builder, in_first_lane, undefined, [0] * LANES)


def _common_type(*arg_types: Any) -> _LanesType | None:
    """Return the vector type among the arguments, or None unless there is exactly one."""
    lanes_types = {arg_type for arg_type in arg_types if isinstance(arg_type, _LanesType)}
    return lanes_types.pop() if len(lanes_types) == 1 else None


def _lowering(build: Callable[..., Any]) -> Callable[..., Any]:
    """Return a numba lowering that broadcasts scalar arguments and then calls `build`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes_type = _common_type(*signature.args)
        assert lanes_type is not None
        pairs = zip(args, signature.args, strict=True)
        return build(builder, *(_broadcast(context, builder, *pair, lanes_type) for pair in pairs))

    return lower


def _define_operator(symbol: Any, float_instruction: str, integer_instruction: str) -> None:
    """Overload an operator for vectors, given the names of llvmlite's instructions for it."""

    def build(builder: Any, left: Any, right: Any) -> Any:
        is_integer = isinstance(left.type.element, ir.IntType)
        name = integer_instruction if is_integer else float_instruction
        return getattr(builder, name)(left, right)

    type_callable(symbol)(lambda _context: lambda left, right: _common_type(left, right))
    for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(symbol, *pair)(_lowering(build))


# The operator, its instruction for floats and that for uint32. An empty name means there is none.
for _definition in (
    (operator.add, "fadd", "add"),
    (operator.sub, "fsub", "sub"),
    (operator.mul, "fmul", "mul"),
    (operator.truediv, "fdiv", ""),
    (operator.and_, "", "and_"),
    (operator.xor, "", "xor"),
    (operator.rshift, "", "lshr"),
    (operator.lshift, "", "shl"),
):
    _define_operator(*_definition)


def _function(build: Callable[..., Any], arity: int, result: _LanesType | None = None) -> Any:
    """Make a function that kernels can call, from a `build` that emits its instructions.

    It returns a vector of its arguments' type, unless `result` names another.
    """

    def resolve(*arg_types: Any) -> Any:
        lanes_type = _common_type(*arg_types)
        if lanes_type is None:
            return None
        return (result or lanes_type)(*arg_types), _lowering(build)

    # numba reads the number of arguments from the function that it is given.
    typers = (
        lambda _context, a: resolve(a),
        lambda _context, a, b: resolve(a, b),
        lambda _context, a, b, c: resolve(a, b, c),
    )
    return intrinsic(typers[arity - 1])


def _llvm_intrinsic(name: str) -> Callable[..., Any]:
    """Return a `build` that calls the LLVM intrinsic of this name."""

    def build(builder: Any, *args: Any) -> Any:
        vector = args[0].type
        full_name = f"llvm.{name}.v{LANES}{vector.element.intrinsic_name}"
        prototype = ir.FunctionType(vector, [vector] * len(args))
        return builder.call(
            cgutils.get_or_insert_function(builder.module, prototype, full_name), args
        )

    return build


def _convert(instruction: str, element: Any) -> Callable[..., Any]:
    """Return a `build` that casts a vector to one of `element`."""
    return lambda builder, value: getattr(builder, instruction)(
        value, ir.VectorType(element, LANES)
    )


absolute = _function(_llvm_intrinsic("fabs"), 1)
sqrt = _function(_llvm_intrinsic("sqrt"), 1)
floor = _function(_llvm_intrinsic("floor"), 1)
#: ``a * b + c``, fused where the processor can.
fma = _function(_llvm_intrinsic("fmuladd"), 3)
maximum = _function(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b), 2)
minimum = _function(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b), 2)
#: 1 where ``a >= b``, else 0.
reaches = _function(
    lambda builder, a, b: builder.select(
        builder.fcmp_ordered(">=", a, b), ir.Constant(a.type, 1.0), ir.Constant(a.type, 0.0)
    ),
    2,
)
#: Convert to float64. A vector that is already float64 is returned unchanged.
widen = _function(_convert("fpext", ir.DoubleType()), 1, _FLOAT64)
#: Convert values between float32 and signed 32-bit integers.
to_float = _function(_convert("sitofp", ir.FloatType()), 1, _FLOAT32)
to_integer = _function(_convert("fptosi", ir.IntType(32)), 1, _UINT32)
#: Reinterpret the bits of a uint32 as float32, and the reverse.
from_bits = _function(_convert("bitcast", ir.FloatType()), 1, _FLOAT32)
to_bits = _function(_convert("bitcast", ir.IntType(32)), 1, _UINT32)
#: Interleave two vectors as a0, b0, a1, b1, ..., and return the first or the second half.
zip_first, zip_second = (
    _function(
        lambda builder, a, b, start=start: _shuffle(
            builder, a, b, [start + lane // 2 + lane % 2 * LANES for lane in range(LANES)]
        ),
        2,
    )
    for start in (0, LANES // 2)
)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Return a pointer to the vector at ``array[row, column]``, the first three arguments."""
    array_type = signature.args[0]
    if array_type.layout != "C":
        raise TypeError("Lanes lie side by side in memory, so the array must be in C order.")
    array = context.make_array(array_type)(context, builder, args[0])
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, args[1:3])
    vector_type = context.get_value_type(_LanesType(array_type.dtype))
    return builder.bitcast(pointer, vector_type.as_pointer())


def _load(_context: Any, array: Any, _row: Any, _column: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return _LanesType(array.dtype)(array, types.intp, types.intp), lower


def _store(_context: Any, array: Any, _row: Any, _column: Any, _value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[3], _address(context, builder, signature, args), align=4)

    return types.void(array, types.intp, types.intp, _LanesType(array.dtype)), lower


def _prefetch(_context: Any, array: Any, _row: Any, _column: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        prototype = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
        first = builder.bitcast(_address(context, builder, signature, args), byte)
        # One hint for each 64-byte cache line. The flags mean: read, moderate locality, data cache.
        for offset in range(0, LANES * array.dtype.bitwidth // 8, 64):
            builder.call(hint, [builder.gep(first, [word(offset)]), word(0), word(2), word(1)])

    return types.void(array, types.intp, types.intp), lower


#: Start fetching a vector that `load` will soon read. A position outside the array is harmless.
prefetch = intrinsic(_prefetch)
#: ``load(array, row, column)`` and ``store(array, row, column, value)``, along a 2-D array's row.
load, store = intrinsic(_load), intrinsic(_store)
#: Return a vector of float32 zeros.
zeros = intrinsic(
    lambda _context: (_FLOAT32(), lambda context, *_: context.get_constant_null(_FLOAT32))
)
