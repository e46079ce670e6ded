"""Values that hold several numbers side by side, for use inside kernels.

LLVM will not vectorise a loop that reads some fifty places, and splitting one into short
loops that it accepts doubles the time. With these values a kernel is one plain loop that
steps `LANES` cells at once. LLVM maps them to whatever vector registers the processor has.

They support ``+ - * /`` as floats and ``+ * & ^ >> <<`` as uint32, and a plain number in
either place stands for every lane. Nothing checks bounds, so buffers need a vector's slack.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 32
#: For annotations: such values exist only in compiled code.
Lanes = Any


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


register_model(_LanesType)(_LanesModel)
_SINGLES, _DOUBLES, _BITS = map(_LanesType, (types.float32, types.float64, types.uint32))


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(first, second, mask)


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: _LanesType) -> Any:
    """Return lanes as they are, or a number in every lane."""
    if isinstance(given, _LanesType):
        return value
    blank = ir.Constant(context.get_value_type(kind), ir.Undefined)
    number = context.cast(builder, value, given, kind.dtype)
    return _shuffle(
        builder, builder.insert_element(blank, number, ir.IntType(32)(0)), blank, [0] * LANES
    )


def _common(*given: Any) -> _LanesType | None:
    kinds = {kind for kind in given if isinstance(kind, _LanesType)}
    return kinds.pop() if len(kinds) == 1 else None


def _lowering(build: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = _common(*signature.args)
        assert kind is not None
        pairs = zip(args, signature.args, strict=True)
        return build(builder, *(_spread(context, builder, *pair, kind) for pair in pairs))

    return lower


def _define_operator(symbol: Any, on_floats: str, on_bits: str) -> None:
    def build(builder: Any, left: Any, right: Any) -> Any:
        name = on_bits if isinstance(left.type.element, ir.IntType) else on_floats
        return getattr(builder, name)(left, right)

    type_callable(symbol)(lambda _context: lambda left, right: _common(left, right))
    for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(symbol, *pair)(_lowering(build))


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
    """Make a kernel function from `build`, which emits the instructions for it."""

    def resolve(*given: Any) -> Any:
        kind = _common(*given)
        return None if kind is None else ((result or kind)(*given), _lowering(build))

    # numba reads the number of arguments from the function that it is given.
    typers = (
        lambda _context, a: resolve(a),
        lambda _context, a, b: resolve(a, b),
        lambda _context, a, b, c: resolve(a, b, c),
    )
    return intrinsic(typers[arity - 1])


def _llvm(name: str) -> Callable[..., Any]:
    def build(builder: Any, *args: Any) -> Any:
        vector = args[0].type
        full_name = f"llvm.{name}.v{LANES}{vector.element.intrinsic_name}"
        prototype = ir.FunctionType(vector, [vector] * len(args))
        return builder.call(
            cgutils.get_or_insert_function(builder.module, prototype, full_name), args
        )

    return build


def _convert(instruction: str, element: Any) -> Callable[..., Any]:
    return lambda builder, value: getattr(builder, instruction)(
        value, ir.VectorType(element, LANES)
    )


absolute = _function(_llvm("fabs"), 1)
sqrt = _function(_llvm("sqrt"), 1)
floor = _function(_llvm("floor"), 1)
#: ``a * b + c``, fused where the processor can.
fma = _function(_llvm("fmuladd"), 3)
maximum = _function(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b), 2)
minimum = _function(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b), 2)
#: 1 where ``a >= b``, else 0.
reaches = _function(
    lambda builder, a, b: builder.select(
        builder.fcmp_ordered(">=", a, b), ir.Constant(a.type, 1.0), ir.Constant(a.type, 0.0)
    ),
    2,
)
#: To float64. llvmlite emits nothing where the type is already right.
widen = _function(_convert("fpext", ir.DoubleType()), 1, _DOUBLES)
#: Between float32 and 32-bit integers: by value, and bit for bit.
to_float = _function(_convert("sitofp", ir.FloatType()), 1, _SINGLES)
to_integer = _function(_convert("fptosi", ir.IntType(32)), 1, _BITS)
from_bits = _function(_convert("bitcast", ir.FloatType()), 1, _SINGLES)
to_bits = _function(_convert("bitcast", ir.IntType(32)), 1, _BITS)
#: The two halves of a0, b0, a1, b1, ...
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
    kind = signature.args[0]
    if kind.layout != "C":
        raise TypeError("Lanes lie side by side in memory, so the array must be in C order.")
    array = context.make_array(kind)(context, builder, args[0])
    pointer = cgutils.get_item_pointer(context, builder, kind, array, args[1:3])
    return builder.bitcast(pointer, context.get_value_type(_LanesType(kind.dtype)).as_pointer())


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
        for line in range(0, LANES * array.dtype.bitwidth // 8, 64):
            builder.call(hint, [builder.gep(first, [word(line)]), word(0), word(2), word(1)])

    return types.void(array, types.intp, types.intp), lower


#: Start reading from memory what `load` will soon want. Any place is safe to name.
prefetch = intrinsic(_prefetch)
#: ``load(array, row, column)`` and ``store(array, row, column, value)``, along a 2-D array's row.
load, store = intrinsic(_load), intrinsic(_store)
#: Float32 zeros.
zeros = intrinsic(
    lambda _context: (_SINGLES(), lambda context, *_: context.get_constant_null(_SINGLES))
)
