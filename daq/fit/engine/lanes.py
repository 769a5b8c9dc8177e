"""Sixteen float32 values as one numba value, with + - * /.

The fit's loops run over some ten vectors, too few for the compiler's own vectoriser, which spends them on
set-up and remainders. LLVM maps this type to whatever the processor has. Nothing here checks bounds.
All of it follows the chapters "Low-level extension API" and "Implementing intrinsics" of numba's manual.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="float32x16")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, _VECTOR)


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments of a call, with each plain number repeated over the lanes."""
    vectors = []
    for value, kind in zip(values, signature.args, strict=True):
        if kind != _LANES:
            number = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(ir.Constant(_VECTOR, None), number, _INDEX(0))
            value = _shuffle(builder, first, first, [0] * LANES)
        vectors.append(value)
    return vectors


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.function.attributes.add("optsize")  # unrolling the short loops over lanes only costs time
    array = cgutils.create_struct_proxy(signature.args[0])(context, builder, value=values[0])
    index = builder.add(builder.mul(values[1], builder.extract_value(array.shape, 1)), values[2])
    return builder.bitcast(builder.gep(array.data, [index]), _VECTOR.as_pointer())


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @type_callable(operation)
    def _type(_: Any) -> Any:
        return lambda left, right: _LANES if _LANES in (left, right) else None

    @lower_builtin(operation, _LanesType, _LanesType)
    @lower_builtin(operation, _LanesType, types.Number)
    @lower_builtin(operation, types.Number, _LanesType)
    def _lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _vectors(context, builder, signature, values)
        return getattr(builder, instruction)(*operands, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """A number in every lane."""
    return _LANES(types.float32), lambda *call: _vectors(*call)[0]


@intrinsic
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """array[row, column : column + LANES] of a contiguous float32 array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return _LANES(array, types.intp, types.intp), generate


@intrinsic
def store(_: Any, array: Any, row: Any, column: Any, lanes: Any) -> Any:
    """Set array[row, column : column + LANES]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[3], _address(context, builder, signature, values), align=4)

    return types.none(array, types.intp, types.intp, _LANES), generate


@intrinsic
def accumulate(_: Any, array: Any, row: Any, column: Any, lanes: Any) -> Any:
    """Add to array[row, column : column + LANES]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values)
        added = builder.fadd(builder.load(address, align=4), values[3], flags=("contract",))
        builder.store(added, address, align=4)

    return types.none(array, types.intp, types.intp, _LANES), generate


@intrinsic
def where_below(_: Any, left: Any, right: Any, value: Any) -> Any:
    """The value in the lanes where left < right, and 0 in the others, even if it is NaN there."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second, kept = _vectors(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered("<", first, second), kept, ir.Constant(_VECTOR, None))

    return _LANES(left, right, value), generate


def _add_neighbours(builder: Any, first: Any, second: Any) -> Any:
    even, odd = (_shuffle(builder, first, second, list(range(k, 2 * LANES, 2))) for k in (0, 1))
    return builder.fadd(even, odd)


@intrinsic
def eight_totals(_: Any, vectors: Any) -> Any:
    """The sums of a tuple of eight vectors, in the first eight lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        level = [builder.extract_value(values[0], k) for k in range(8)]
        while len(level) > 1:
            level = [_add_neighbours(builder, *level[k : k + 2]) for k in range(0, len(level), 2)]
        return _add_neighbours(builder, level[0], level[0])

    return _LANES(vectors), generate


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", second, first), second, first)


@intrinsic
def larger(_: Any, first: Any, second: Any) -> Any:
    """The larger value in each lane."""
    return _LANES(first, second), lambda *call: _larger(call[1], *_vectors(*call))


def _reduce(builder: Any, vector: Any, merge: Callable[[Any, Any], Any]) -> Any:
    for distance in (8, 4, 2, 1):
        vector = merge(vector, _shuffle(builder, vector, vector, [k ^ distance for k in range(LANES)]))
    return builder.fpext(builder.extract_element(vector, _INDEX(0)), ir.DoubleType())


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes, always added in the same order."""
    return types.float64(_LANES), lambda _, builder, __, values: _reduce(builder, values[0], builder.fadd)


@intrinsic
def largest(_: Any, lanes: Any) -> Any:
    """The largest of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _reduce(builder, values[0], partial(_larger, builder))

    return types.float64(_LANES), generate
