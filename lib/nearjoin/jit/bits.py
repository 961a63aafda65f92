"""Machine instructions that Numba does not expose, and the hash built on them.

Every value is a signed 64-bit integer, since Numba turns a mix of signed and unsigned into floats.
"""

from collections.abc import Callable
from typing import Any

from nearjoin.jit import Array, cgutils, inlined, integers, intrinsic, ir, kernel, types


def _unary(emit: Callable[[Any, Any], Any]) -> Callable[[int], int]:
    def typed(_context: Any, value: Any) -> Any:
        return types.int64(types.int64), lambda _c, builder, _s, words: emit(builder, *words)

    return intrinsic(typed)  # type: ignore[no-any-return]


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Callable[[int, int], int]:
    def typed(_context: Any, left: Any, right: Any) -> Any:
        signature = types.int64(types.int64, types.int64)
        return signature, lambda _c, builder, _s, words: emit(builder, *words)

    return intrinsic(typed)  # type: ignore[no-any-return]


def _emit_high_product(builder: Any, left: Any, right: Any) -> Any:
    wide = ir.IntType(128)
    product = builder.mul(builder.zext(left, wide), builder.zext(right, wide))
    return builder.trunc(builder.lshr(product, wide(64)), left.type)


popcount = _unary(lambda builder, word: builder.ctpop(word))
trailing_zeros = _unary(lambda builder, word: builder.cttz(word, ir.IntType(1)(0)))
shift_right = _binary(lambda builder, word, count: builder.lshr(word, count))
# Python's integers do not overflow, so Numba tells LLVM that its own products never do.
wrapping_product = _binary(lambda builder, left, right: builder.mul(left, right))
wrapping_sum = _binary(lambda builder, left, right: builder.add(left, right))
# The upper half of the unsigned 128-bit product. It scales a hash to [0, right), keeping order.
high_product = _binary(_emit_high_product)


@intrinsic
def prefetch_at(_context: Any, array: Any, place: Any) -> Any:
    """Start loading a contiguous array's values from this place, which may be out of bounds."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        data = builder.bitcast(_word_pointer(context, builder, array, *arguments), pointer)
        builder.call(function, [data, flag(0), flag(3), flag(1)])

    return types.void(array, types.int64), emit


@inlined
def prefetch(array: Array) -> None:
    prefetch_at(array, 0)


def _word_pointer(context: Any, builder: Any, kind: Any, array: Any, place: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [place]), ir.IntType(64).as_pointer())


@intrinsic
def load_word(_context: Any, data: Any, place: Any) -> Any:
    """The eight bytes of a contiguous array from this place on."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(_word_pointer(context, builder, data, *arguments), align=1)

    return types.int64(data, types.int64), emit


@intrinsic
def store_word(_context: Any, data: Any, place: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _word_pointer(context, builder, data, *arguments[:2]), align=1)

    return types.void(data, types.int64, types.int64), emit


SIGN_BIT = -(1 << 63)
_MULTIPLIERS = (0xBF58476D1CE4E5B9 - (1 << 64), 0x94D049BB133111EB - (1 << 64))
_INCREMENT = 0x9E3779B97F4A7C15 - (1 << 64)


@inlined
def mix(word: int) -> int:
    """SplitMix64's output function: a one-to-one scrambling of 64 bits."""
    word = wrapping_sum(word, _INCREMENT)
    word = wrapping_product(word ^ shift_right(word, 30), _MULTIPLIERS[0])
    word = wrapping_product(word ^ shift_right(word, 27), _MULTIPLIERS[1])
    return word ^ shift_right(word, 31)


@inlined
def without_lowest_one(word: int) -> int:
    return word & wrapping_sum(word, -1)


@inlined
def product_at_least(a: int, b: int, c: int, d: int) -> bool:
    """Whether a * b >= c * d, exactly, for non-negative factors."""
    high_left, high_right = high_product(a, b), high_product(c, d)
    if high_left != high_right:
        return high_left > high_right
    return wrapping_product(a, b) ^ SIGN_BIT >= wrapping_product(c, d) ^ SIGN_BIT


def mixed(words: Array) -> Array:
    """`mix` of each word."""
    result = integers(len(words))
    _mix_each(words.astype("int64"), result)
    return result


@kernel
def _mix_each(words: Array, result: Array) -> None:
    for index in range(len(words)):
        result[index] = mix(words[index])
