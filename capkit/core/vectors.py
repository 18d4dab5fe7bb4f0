"""Sixteen numbers that a compiled kernel treats as one, in the processor's vector registers.

numba leaves loops this short to scalar instructions. So the type is spelt out for LLVM, which fits it to any processor.
`+`, `-` and `*` take two vectors, or a vector and a number.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 16

type Vector = Any

intrinsic: Any = extending.intrinsic  # its declared type counts the first argument, which callers do not pass

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_ZEROS = _FLOATS([0.0] * LANES)


class _VectorType(types.Type):
    pass


_VECTOR = _VectorType("Vector")


@register_model(_VectorType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _as_vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """A number stands for itself in every lane."""
    found = []
    for value, sort in zip(values, signature.args, strict=True):
        if sort != _VECTOR:
            first = builder.insert_element(
                _ZEROS, context.cast(builder, value, sort, types.float32), cgutils.int32_t(0)
            )
            value = builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)([0] * LANES))
        found.append(value)
    return found


def _by_lane(operation: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return operation(builder, *_as_vectors(context, builder, signature, values))

    return lower


def _operator(symbols: tuple[Any, ...], operation: Callable[..., Any]) -> None:
    for symbol in symbols:
        type_callable(symbol)(lambda _: lambda one, other: _VECTOR if _VECTOR in (one, other) else None)
        for sorts in ((_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)):
            lower_builtin(symbol, *sorts)(_by_lane(operation))


_operator((operator.add, operator.iadd), ir.IRBuilder.fadd)
_operator((operator.sub, operator.isub), ir.IRBuilder.fsub)
_operator((operator.mul,), ir.IRBuilder.fmul)


@intrinsic
def filled(_: Any, number: Any) -> Any:
    return _VECTOR(number), _by_lane(lambda builder, vector: vector)


@intrinsic
def lesser(_: Any, one: Any, other: Any) -> Any:
    return _VECTOR(one, other), _by_lane(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


@intrinsic
def greater(_: Any, one: Any, other: Any) -> Any:
    return _VECTOR(one, other), _by_lane(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@intrinsic
def if_positive(_: Any, test: Any, value: Any) -> Any:
    """The value in the lanes where the test is above 0, and 0 in the others."""
    lower = _by_lane(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, _ZEROS), b, _ZEROS))
    return _VECTOR(test, value), lower


@intrinsic
def floor(_: Any, vector: Any) -> Any:
    def operation(builder: Any, value: Any) -> Any:
        sort = ir.FunctionType(_FLOATS, [_FLOATS])
        return builder.call(cgutils.get_or_insert_function(builder.module, sort, f"llvm.floor.v{LANES}f32"), [value])

    return _VECTOR(vector), _by_lane(operation)


def _address(context: Any, builder: Any, sort: Any, array: Any, first: Any) -> Any:
    array = context.make_array(sort)(context, builder, array)
    if context.enable_boundscheck:
        for index in (first, builder.add(first, first.type(LANES - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.bitcast(builder.gep(array.data, [first]), _FLOATS.as_pointer())


@intrinsic
def load(_: Any, array: Any, first: Any) -> Any:
    """From a flat array of 32-bit floats."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4, typ=_FLOATS)

    return _VECTOR(array, types.intp), lower


@intrinsic
def store(_: Any, array: Any, first: Any, vector: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, vector), lower
