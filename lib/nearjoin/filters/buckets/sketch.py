"""Sketches: sets folded into a few words by XOR, and their vectorised comparison.

Tokens that two sets share cancel, and each other token flips one bit. So the sketches differ in
at most as many bits as the sets differ in tokens (Ahle's thesis, lemma 3.3.3), and a pair whose
sketches differ too much is rejected with no loss. Folding a sketch in half keeps that true.
A token with a mass flips one bit for each unit of it, rounded up. A set's bulk is its size with
that rounding. The shared tokens cancel at least their mass, so the differing bits, in units, come
to at most the two bulks less twice the overlap.
"""

from typing import Any, NamedTuple

import numpy as np

from nearjoin.jit import Array, cgutils, inlined, intrinsic, ir, kernel, types
from nearjoin.jit.bits import mix, popcount
from nearjoin.jit.lanes import call, load_vector, spread
from nearjoin.measures.bounds import Rule, least_overlap, required_overlap
from nearjoin.records.bits import Bits
from nearjoin.records.ragged import Ragged
from nearjoin.records.sets import Sets

# Sketches are compared in tiles of this many, stored word by word: tile[word, lane].
LANES = 8
_MOST_WORDS = 256
# Seconds to compare two sketches, from profiles.
_PER_TEST, _PER_WORD = 0.25e-9, 0.2e-9


class Outline(NamedTuple):
    """All that the cheap tests know of a record, in one row so that it costs one cache miss."""

    rows: Array
    # A differing bit proves a difference of 2 ** unit_shift in size.
    unit_shift: int


# The columns of `Outline.rows`: the size, the bulk, the overlap needed with a record of that size,
# how many words of sketch suit that size, and from there on the sketch.
OWN_SIZE, OWN_BULK, EQUAL_NEED, OWN_WORDS, SKETCH = range(5)


def outline_of(sets: Sets, rule: Rule) -> Outline:
    """Sketches are wide enough for all but the largest sets, in half of the sets' own memory."""
    unit_shift, words = _shape(sets, rule, 0.995)
    outline = Outline(np.zeros((len(sets.sizes), SKETCH + words), np.int64), unit_shift)
    _fill_bounds(sets.sizes, rule, outline)
    if isinstance(sets, Bits):
        for word, bits in enumerate(sets.words.T):
            outline.rows[:, SKETCH + word % words] ^= bits
    else:
        _fill_sketches(sets.tokens, sets.masses, outline)
    return outline


def usual_test_seconds(sets: Sets, rule: Rule) -> float:
    return _PER_TEST + _PER_WORD * _shape(sets, rule, 0.6)[1]


@inlined
def sketch_seconds(words: int) -> float:
    return _PER_TEST + _PER_WORD * words


def _shape(sets: Sets, rule: Rule, quantile: float) -> tuple[int, int]:
    """The unit's shift, and the words that suit a set at this quantile of size."""
    sizes = sets.sizes
    count = len(sets.masses) - 1 if len(sets.masses) else int(sizes.sum())
    # One or two bits for a token of average mass.
    unit_shift = max(int(sizes.sum() // max(count, 1)).bit_length() - 1, 0)
    most = min(max(4, int(sets.footprints.sum()) // max(16 * len(sizes), 1)), _MOST_WORDS)
    size = int(np.quantile(sizes[:: len(sizes) // 10_000 + 1], quantile)) if len(sizes) else 1
    return unit_shift, _words_for(rule, size, unit_shift, most)


@kernel
def _words_for(rule: Rule, size: int, unit_shift: int, most: int) -> int:
    """A power of two, so large that unrelated sets differ in far more bits than a pair may."""
    allowed = max(
        2 * (size - required_overlap(rule, size, size)), size - least_overlap(rule, size, False)
    )
    bits = (10 if allowed > size else 5) * (allowed >> unit_shift) * (1 + (unit_shift > 0))
    words = 1
    while 64 * words < bits + 16 and 2 * words <= most:
        words *= 2
    return words


@kernel
def _fill_bounds(sizes: Array, rule: Rule, outline: Outline) -> None:
    most = outline.rows.shape[1] - SKETCH
    size = need = words = -1
    for record in range(len(sizes)):
        if sizes[record] != size:
            size = sizes[record]
            need = required_overlap(rule, size, size)
            words = _words_for(rule, size, outline.unit_shift, most)
        row = outline.rows[record]
        row[OWN_SIZE], row[OWN_BULK], row[EQUAL_NEED], row[OWN_WORDS] = size, size, need, words


@kernel
def _fill_sketches(tokens: Ragged, masses: Array, outline: Outline) -> None:
    for record in range(len(outline.rows)):
        row = outline.rows[record]
        sketch = row[SKETCH:]
        if len(masses):
            row[OWN_BULK] = 0
        for index in range(tokens.offsets[record], tokens.offsets[record + 1]):
            # Frequent tokens have consecutive names, so the low bits spread them perfectly.
            bit = tokens.values[index]
            if len(masses):
                units = -((masses[index] - masses[index + 1]) >> outline.unit_shift)
                row[OWN_BULK] += units << outline.unit_shift
                for _ in range(units):
                    bit = mix(bit)
                    flip_bit(sketch, bit)
            else:
                flip_bit(sketch, bit)


@inlined
def flip_bit(sketch: Array, token: int) -> None:
    """Add a token to a sketch, whose length is a power of two."""
    sketch[(token >> 6) & (len(sketch) - 1)] ^= 1 << (token & 63)


@inlined
def may_overlap(outline: Outline, record: int, other: int, overlap: int) -> bool:
    """Whether the whole sketches of two records allow so large an overlap."""
    mine, theirs, distance = outline.rows[record], outline.rows[other], 0
    # Unsigned places, or the words would be gathered one by one in case a place is negative.
    for word in range(SKETCH, len(mine)):
        distance += popcount(mine[np.uint64(word)] ^ theirs[np.uint64(word)])
    return bool(distance << outline.unit_shift <= mine[OWN_BULK] + theirs[OWN_BULK] - 2 * overlap)


@inlined
def fold_into(sketch: Array, words: int, target: Array, start: int, step: int) -> None:
    """Write `sketch`, folded to `words` words, at target[start::step]."""
    for word in range(words):
        bits = 0
        for source in range(word, len(sketch), words):
            bits ^= sketch[source]
        target[start + word * step] = bits


@intrinsic
def close_lanes(
    _context: Any,
    tiles: Any,
    probe: Any,
    words: Any,
    slack: Any,
    extra: Any,
    first: Any,
    shift: Any,
) -> Any:
    """Test the tile that starts with sketch number `first`, and give a bit for each lane.

    The bit is set if popcount(sketch ^ probe[:words]) << shift <= slack[its number] + extra.
    Written as LLVM vectors, since a loop over so few words is not vectorised by itself.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word_type = ir.IntType(64)
        vector = ir.VectorType(word_type, LANES)

        def data(index: int) -> Any:
            array = context.make_array(signature.args[index])
            return array(context, builder, arguments[index]).data

        tile = builder.gep(data(0), [builder.mul(arguments[5], arguments[2])])
        distance = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range(builder, arguments[2]) as loop:
            place = builder.gep(tile, [builder.mul(loop.index, word_type(LANES))])
            probed = spread(builder, builder.load(builder.gep(data(1), [loop.index])), LANES)
            differences = builder.xor(load_vector(builder, place, vector, 8), probed)
            differing = call(builder, f"llvm.ctpop.v{LANES}i64", vector, differences)
            builder.store(builder.add(builder.load(distance), differing), distance)
        slacks = load_vector(builder, builder.gep(data(3), [arguments[5]]), vector, 8)
        allowed = builder.add(slacks, spread(builder, arguments[4], LANES))
        shifted = builder.shl(builder.load(distance), spread(builder, arguments[6], LANES))
        close = builder.icmp_signed("<=", shifted, allowed)
        return builder.zext(builder.bitcast(close, ir.IntType(LANES)), word_type)

    return types.int64(tiles, probe, types.int64, slack, *[types.int64] * 3), emit
