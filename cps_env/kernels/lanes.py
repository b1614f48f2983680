"""A SIMD value for Numba: one number for each of 16 (float64) or 32 (float32) communities.

The equations are written on these values as if they were scalars, and LLVM turns each operation
into whatever vector instructions the processor has. Nothing depends on the loop vectoriser, and
no operation is reordered, so a game gives the same bits in any lane of any batch.

A *block* is a C-contiguous array of shape (rows, lanes); `load` and `store` move a whole row.
`to_lanes` and `from_lanes` move the numbers of eight communities into or out of their lanes.
`read` and `write` move a few neighbouring numbers, such as one community's states, in one piece.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike

from cps_env.names import Array

ROW_BYTES = 128
TILE = 8
Lanes = Any
"""How a SIMD value is annotated; it exists only inside compiled code."""


def new_block(rows: int, dtype: DTypeLike = np.float64) -> Array:
    """Allocate a zeroed block whose rows start on cache lines."""
    memory = np.zeros((rows + 1) * ROW_BYTES, np.uint8)
    start = -memory.__array_interface__["data"][0] % ROW_BYTES
    return memory[start : start + rows * ROW_BYTES].view(dtype).reshape(rows, -1)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any, count: int = 0) -> None:
        self.element = element
        self.count = count or 8 * ROW_BYTES // element.bitwidth
        super().__init__(f"Lanes({element}, {self.count})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def _pointer(context: Any, builder: Any, kind: Any, array: Any, lanes: _LanesType) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(data, context.get_value_type(lanes).as_pointer())


def _row_pointer(context: Any, builder: Any, kind: Any, arguments: Any) -> Any:
    first = _pointer(context, builder, kind, arguments[0], _LanesType(kind.dtype))
    return builder.gep(first, [arguments[1]])


def _broadcast(context: Any, builder: Any, value: Any, kind: Any, lanes: _LanesType) -> Any:
    if isinstance(kind, _LanesType):
        return value
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    scalar = context.cast(builder, value, kind, lanes.element)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), lanes.count)(None))


def _load(_typing: Any, block: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, block, arguments), align=4)

    return _LanesType(block.dtype)(block, types.intp), generate


def _store(_typing: Any, block: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = _broadcast(context, builder, arguments[2], value, _LanesType(block.dtype))
        builder.store(lanes, _row_pointer(context, builder, block, arguments), align=4)

    return types.none(block, types.intp, value), generate


def _emit_transpose(builder: Any, vectors: list[Any]) -> list[Any]:
    """Interleave the first half of a square's rows with the second, until they are its columns."""
    half, mask = TILE // 2, ir.VectorType(ir.IntType(32), TILE)
    picks = [mask([start + k // 2 + k % 2 * TILE for k in range(TILE)]) for start in (0, half)]
    for _ in range(TILE.bit_length() - 1):
        pairs = zip(vectors[:half], vectors[half:], strict=True)
        vectors = [builder.shuffle_vector(*pair, pick) for pair in pairs for pick in picks]
    return vectors


def _define_transfer(to_lanes: bool) -> Any:
    """Move `count` numbers between each of TILE arrays and the lanes from `lane` on."""

    def transfer(_typing: Any, block: Any, row: Any, lane: Any, arrays: Any, count: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
            def piece(kind: Any, array: Any, offset: Any) -> Any:
                start = builder.gep(
                    context.make_array(kind)(context, builder, array).data, [offset]
                )
                return builder.bitcast(start, vector(kind).as_pointer())

            def vector(kind: Any) -> Any:
                return context.get_value_type(_LanesType(kind.dtype, TILE))

            def whole(number: int) -> Any:
                return context.get_constant(types.intp, number)

            width, last = _LanesType(block.dtype).count, count.literal_value - TILE
            corner = builder.add(builder.mul(arguments[1], whole(width)), arguments[2])
            owners = [builder.extract_value(arguments[3], k) for k in range(len(arrays))]
            for first in (*range(0, last, TILE), last):  # the last square overlaps, to stay inside
                outside = [piece(arrays.dtype, owner, whole(first)) for owner in owners]
                rows = (builder.add(corner, whole((first + k) * width)) for k in range(TILE))
                inside = [piece(block, arguments[0], offset) for offset in rows]
                if to_lanes:
                    values = [
                        builder.fptrunc(builder.load(p, align=4), vector(block)) for p in outside
                    ]
                    moved, targets = _emit_transpose(builder, values), inside
                else:
                    values = _emit_transpose(builder, [builder.load(p, align=4) for p in inside])
                    moved, targets = (
                        [builder.fpext(v, vector(arrays.dtype)) for v in values],
                        outside,
                    )
                for value, target in zip(moved, targets, strict=True):
                    builder.store(value, target, align=4)

        return types.none(block, types.intp, types.intp, arrays, count), generate

    return intrinsic(prefer_literal=True)(transfer)


def _is_single(_typing: Any, value: Any) -> Any:
    def generate(context: Any, _builder: Any, _signature: Any, _arguments: Any) -> Any:
        return context.get_constant(types.boolean, value.element == types.float32)

    return types.boolean(value), generate


def _read(_typing: Any, array: Any, count: Any) -> Any:
    lanes = _LanesType(array.dtype, count.literal_value)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, array, arguments[0], lanes), align=4)

    return lanes(array, count), generate


def _write(_typing: Any, array: Any, value: Any) -> Any:
    lanes = _LanesType(array.dtype, value.count)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        narrowed = builder.fptrunc(arguments[1], context.get_value_type(lanes))
        builder.store(narrowed, _pointer(context, builder, array, arguments[0], lanes), align=4)

    return types.none(array, value), generate


read: Callable[[Array, int], Lanes] = intrinsic(prefer_literal=True)(_read)
write: Callable[[Array, Lanes], None] = intrinsic(_write)
is_single: Callable[[Lanes], bool] = intrinsic(_is_single)
to_lanes: Callable[[Array, int, int, tuple[Array, ...], int], None] = _define_transfer(True)
from_lanes: Callable[[Array, int, int, tuple[Array, ...], int], None] = _define_transfer(False)
load: Callable[[Array, int], Lanes] = intrinsic(_load)
store: Callable[[Array, int, Lanes], None] = intrinsic(_store)


def _define(function: Any, arity: int, emit: Callable[..., Any]) -> None:
    """Teach Numba `function` on any mix of lanes and scalars that has lanes in it."""

    def result(*kinds: Any) -> Any:
        return next((kind for kind in kinds if isinstance(kind, _LanesType)), None)

    # Numba reads the number of arguments from the typer's signature.
    typers = lambda a: result(a), lambda a, b: result(a, b), lambda a, b, c: result(a, b, c)
    type_callable(function)(lambda _context: typers[arity - 1])

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        lanes = [_broadcast(context, builder, *pair, signature.return_type) for pair in pairs]
        return emit(builder, *lanes)

    for mix in np.ndindex((2,) * arity):
        if any(mix):
            lower_builtin(function, *(_LanesType if m else types.Number for m in mix))(generate)


def fma(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    """a b + c, in one instruction where the processor has it."""
    return a * b + c


def clamp(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """The nearest number in [low, high]."""
    return np.clip(value, low, high)


def nearest_whole(value: Lanes) -> Lanes:
    """The nearest whole number."""
    return np.rint(value)


def power_of_two(whole: Lanes) -> Lanes:
    """2 to a whole power between -126 and 127."""
    return np.exp2(whole)


def _call_llvm(name: str, builder: Any, *values: Any) -> Any:
    vector = values[0].type
    name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    signature = ir.FunctionType(vector, [vector] * len(values))
    function = builder.module.globals.get(name) or ir.Function(builder.module, signature, name)
    return builder.call(function, values)


def _emit_clamp(builder: Any, value: Any, low: Any, high: Any) -> Any:
    value = builder.select(builder.fcmp_ordered(">", value, low), value, low)
    return builder.select(builder.fcmp_ordered("<", value, high), value, high)


def _emit_power_of_two(builder: Any, whole: Any) -> Any:
    vector = whole.type
    bits, mantissa, bias = (64, 52, 1023) if vector.element == ir.DoubleType() else (32, 23, 127)
    integers = ir.VectorType(ir.IntType(bits), vector.count)
    # Adding 2^mantissa leaves the biased exponent in the lowest bits, ready to be shifted up.
    low_bits = builder.fadd(whole, vector([2.0**mantissa + bias] * vector.count))
    shifted = builder.shl(builder.bitcast(low_bits, integers), integers([mantissa] * vector.count))
    return builder.bitcast(shifted, vector)


_define(operator.add, 2, ir.IRBuilder.fadd)
_define(operator.sub, 2, ir.IRBuilder.fsub)
_define(operator.mul, 2, ir.IRBuilder.fmul)
_define(operator.truediv, 2, ir.IRBuilder.fdiv)
_define(fma, 3, lambda *operands: _call_llvm("fmuladd", *operands))
_define(clamp, 3, _emit_clamp)
_define(nearest_whole, 1, lambda *operands: _call_llvm("rint", *operands))
_define(power_of_two, 1, _emit_power_of_two)
