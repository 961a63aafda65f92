"""Count, for 512 sets at once, how many tokens of another set each one lacks.

A slice has one bit for each of the 512, which is set if that one lacks every token with the slice's
number. The counts are kept the same way, one vector for each binary digit, and carry-save adders
take in eight slices a round. A count starts so high that one miss too many overflows it.
"""

from typing import Any

from nearjoin.jit import cgutils, intrinsic, ir, types

WORDS = 8
LANES = 64 * WORDS
ROUND = 8
MOST_SLICES = 4096
# The rows after the slices: no bit set, every bit set, the lanes to leave out, and the result.
ZEROS, ONES, LEFT_OUT, FAILED = range(MOST_SLICES, MOST_SLICES + 4)
# A count takes the fewest of these digits that hold it, as each costs every round two steps.
_DIGITS = (3, 4, 5, 6, 15)
MOST_MISSES = (1 << _DIGITS[-1]) - 1


@intrinsic
def count_misses(
    _context: Any, slices: Any, codes: Any, _start: Any, _stop: Any, _mask: Any, _allowed: Any
) -> Any:
    """Go through codes[start:stop] until every lane has more than `allowed` misses.

    `code & mask` is the place of a slice's first word, and the codes come in whole rounds. Gives
    the number of codes read. If some lanes pass it is inverted, and the row FAILED has the others.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words, places = (
            context.make_array(signature.args[index])(context, builder, arguments[index]).data
            for index in range(2)
        )
        word = ir.IntType(64)
        result = cgutils.alloca_once(builder, word)
        end = builder.append_basic_block()
        for digits in _DIGITS:
            with builder.if_then(builder.icmp_signed("<", arguments[5], word(1 << digits))):
                builder.store(_emit_count(builder, digits, words, places, *arguments[2:]), result)
                builder.branch(end)
        builder.branch(end)
        builder.position_at_end(end)
        return builder.load(result)

    return types.int64(slices, codes, *[types.int64] * 4), emit


def _emit_count(builder: Any, width: int, words: Any, codes: Any, *numbers: Any) -> Any:
    start, stop, mask, allowed = numbers
    word = ir.IntType(64)
    vector = ir.VectorType(word, WORDS)

    def vector_at(place: Any) -> Any:
        return builder.bitcast(builder.gep(words, [place]), vector.as_pointer())

    def load(place: Any) -> Any:
        return builder.load(vector_at(place), align=8)

    def first_digit(digit: int) -> Any:
        bit = builder.and_(builder.lshr(builder.not_(allowed), word(digit)), word(1))
        return load(builder.mul(builder.add(bit, word(ZEROS)), word(WORDS)))

    def add(digit: Any, one: Any, other: Any) -> Any:
        """Add two vectors to a digit, and give the carry."""
        old, odd = builder.load(digit), builder.xor(one, other)
        builder.store(builder.xor(old, odd), digit)
        return builder.xor(one, builder.and_(odd, builder.xor(one, old)))

    digits = [cgutils.alloca_once_value(builder, first_digit(digit)) for digit in range(width)]
    failed = cgutils.alloca_once_value(builder, load(word(LEFT_OUT * WORDS)))
    result = cgutils.alloca_once_value(builder, builder.not_(builder.sub(stop, start)))
    end = builder.append_basic_block()
    with cgutils.for_range_slice(builder, start, stop, word(ROUND)) as (first, _):
        places = (builder.gep(codes, [builder.add(first, word(step))]) for step in range(ROUND))
        terms = [load(builder.and_(builder.zext(builder.load(at), word), mask)) for at in places]
        for digit in digits:
            if len(terms) == 1:
                terms.append(vector(None))
            terms = [add(digit, *two) for two in zip(terms[::2], terms[1::2], strict=True)]
        over = builder.or_(builder.load(failed), terms[0])
        builder.store(over, failed)
        whole = builder.bitcast(
            builder.icmp_signed("==", over, vector([-1] * WORDS)), ir.IntType(WORDS)
        )
        with builder.if_then(builder.icmp_signed("==", whole, whole.type(-1))):
            builder.store(builder.sub(builder.add(first, word(ROUND)), start), result)
            builder.branch(end)
    builder.store(builder.load(failed), vector_at(word(FAILED * WORDS)), align=8)
    builder.branch(end)
    builder.position_at_end(end)
    return builder.load(result)
