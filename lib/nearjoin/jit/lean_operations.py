"""The commonest operations in a few instructions each, with the results that Numba gives.

Numba compiles `min`, `max` and `int` as functions of their own for each type, and copies an array's
whole description to the stack for each `a[i]`.
"""

import operator
from functools import partial
from typing import Any

from numba import types
from numba.extending import intrinsic


def _extreme(beats: Any) -> Any:
    def typed(typing: Any, first: Any, second: Any) -> Any:
        kind = typing.unify_types(types.unliteral(first), types.unliteral(second))

        def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            compare = context.get_function(beats, types.boolean(kind, kind))
            return builder.select(compare(builder, values[::-1]), values[1], values[0])

        return kind(kind, kind), emit

    return intrinsic(typed)


@intrinsic  # type: ignore[untyped-decorator]
def _integer(_typing: Any, number: Any) -> Any:
    kind = types.unliteral(number) if isinstance(number, types.Integer) else types.int64
    return kind(number), lambda context, builder, _s, values: context.cast(
        builder, values[0], number, kind
    )


BUILTINS = {"min": _extreme(operator.lt), "max": _extreme(operator.gt), "int": _integer}


def element_access(context: Any, function: Any, signature: Any) -> Any:
    """What emits this call, if it reads or writes one element of a contiguous array."""
    if getattr(function, "typing_key", function) not in (operator.getitem, operator.setitem):
        return None
    array, index = signature.args[:2]
    kinds = index.types if isinstance(index, types.BaseTuple) else [index]
    is_contiguous = isinstance(array, types.Array) and array.layout == "C" and array.aligned
    if is_contiguous and [isinstance(kind, types.Integer) for kind in kinds] == [True] * array.ndim:
        return partial(_emit_access, context, signature, kinds)
    return None


def _emit_access(
    context: Any, signature: Any, kinds: Any, builder: Any, values: Any, _location: Any = None
) -> Any:
    array, is_tuple = signature.args[0], isinstance(signature.args[1], types.BaseTuple)
    model, place = context.data_model_manager[array], None
    for axis, kind in enumerate(kinds):
        index = builder.extract_value(values[1], axis) if is_tuple else values[1]
        index = context.cast(builder, index, kind, types.intp)
        size = builder.extract_value(values[0], [model.get_field_position("shape"), axis])
        if kind.signed:
            is_negative = builder.icmp_signed("<", index, index.type(0))
            index = builder.select(is_negative, builder.add(index, size), index)
        place = index if place is None else builder.add(builder.mul(place, size), index)
    pointer = builder.gep(model.get(builder, values[0], "data"), [place])
    if len(values) == 2:
        return context.unpack_value(builder, array.dtype, pointer)
    value = context.cast(builder, values[2], signature.args[2], array.dtype)
    context.pack_value(builder, array.dtype, value, pointer)
    return context.get_dummy_value()
