"""The order of tokens within a set: rare ones first.

Any order that all records share keeps a prefix filter exact, so rarity may come from a sample.
Tokens that the sample saw repeatedly are renamed to the highest integers, by rising frequency. The
others keep their hash. The renaming is one to one, and a set is its tokens in ascending order.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from nearjoin.jit import Array, inlined, integers, intrinsic, ir, kernel, types
from nearjoin.jit.bits import SIGN_BIT, high_product, trailing_zeros, without_lowest_one
from nearjoin.jit.grouping import KeyTable, key_table, number_keys, place_each
from nearjoin.jit.lanes import load_vector, spread
from nearjoin.records.ragged import Ragged

# Always the name of a frequent token, so among rare ones it can mark an empty slot.
_LAST = (1 << 63) - 1
_MOST_RANKED = 1 << 17
# A row so short is sorted by counting, with a bit for each of its places.
_SHORT_ROW, _LANES = 56, 8
_RENAMED_AT_ONCE = 1024


def least_name(frequent: int) -> int:
    """Of so many frequent tokens, which have the greatest names."""
    return _LAST - frequent + 1


@dataclass(frozen=True)
class TokenOrder:
    # Hashes by rising frequency. The default renames nothing.
    frequent: Array = field(default_factory=lambda: np.array([_LAST]))

    @classmethod
    def from_sample(cls, tokens: Ragged) -> "TokenOrder":
        numbers, table = number_keys(cls().sets_of(tokens).values)
        counts = np.bincount(numbers)
        repeated = np.flatnonzero(counts > 1)
        if not len(repeated):
            return cls()
        hashes = table.keys[repeated]
        return cls(hashes[np.lexsort((hashes, counts[repeated]))][-_MOST_RANKED:])

    @property
    def first_ranked(self) -> int:
        """The least name of a frequent token."""
        return least_name(len(self.frequent))

    def sets_of(self, tokens: Ragged) -> Ragged:
        """Rename each row's tokens, sort them and drop the repeats. This uses `tokens` up."""
        longest = int(tokens.lengths.max(initial=0))
        slots = integers(3 * longest + 2 * _LANES)
        marks = np.zeros((2, len(self.frequent) // 64 + 1), np.int64)
        offsets = integers(tokens.rows + 1)
        self.rename(tokens.values)
        _sort_rows(tokens, self.first_ranked, slots, marks[0], marks[1], offsets)
        return Ragged(offsets, tokens.values[: offsets[-1]])

    def rename(self, hashes: Array) -> None:
        if self.frequent[0] != _LAST or len(self.frequent) > 1:
            _rename(hashes, self._table, self.first_ranked, np.empty(_RENAMED_AT_ONCE, np.int32))

    def hashes_of(self, tokens: Ragged) -> Array:
        """What these renamed tokens were, among some other hashes."""
        names, first = tokens.values, self.first_ranked
        # A rare token whose hash was a new name has left that hash, and all such are kept.
        return np.concatenate(
            [names[names < first], self.frequent, first + np.arange(len(self.frequent))]
        )

    def __getstate__(self) -> dict[str, Array]:
        # The table is quicker to build than to send.
        return {"frequent": self.frequent}

    @cached_property
    def _table(self) -> KeyTable:
        return key_table(self.frequent)


@kernel
def _rename(hashes: Array, frequent: KeyTable, first_ranked: int, ranks: Array) -> None:
    for start in range(0, len(hashes), len(ranks)):
        tokens, is_taken = hashes[start : start + len(ranks)], False
        place_each(frequent, tokens, ranks)
        for index in range(len(tokens)):
            is_taken |= (ranks[index] < 0) & (tokens[index] >= first_ranked)
            tokens[index] = tokens[index] if ranks[index] < 0 else first_ranked + ranks[index]
        # A rare token whose hash is one of the new names takes the hash that this name freed.
        for index in range(len(tokens) * is_taken):
            while ranks[index] < 0 and tokens[index] >= first_ranked:
                tokens[index] = frequent.keys[tokens[index] - first_ranked]


@inlined
def _insert(values: Array, start: int, end: int, token: int) -> int:
    """Add a token to the sorted values[start:end] unless it is there, and give the new end."""
    place = end
    while place > start and values[place - 1] > token:
        place -= 1
    if place > start and values[place - 1] == token:
        return end
    for later in range(end, place, -1):
        values[later] = values[later - 1]
    values[place] = token
    return end + 1


@intrinsic
def _count_less(_context: Any, values: Any, _start: Any, _token: Any) -> Any:
    """Of the _LANES values from this place on."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        word, data = ir.IntType(64), context.make_array(values)(context, builder, arguments[0]).data
        given = load_vector(
            builder, builder.gep(data, [arguments[1]]), ir.VectorType(word, _LANES), 8
        )
        flags = builder.icmp_signed("<", given, spread(builder, arguments[2], _LANES))
        return builder.ctpop(builder.zext(builder.bitcast(flags, ir.IntType(_LANES)), word))

    return types.int64(values, types.int64, types.int64), emit


@inlined
def _sort_short(values: Array, first: int, stop: int, slots: Array, end: int) -> int:
    """Write these values from `end` on, in order and each once, and give the new end.

    A token's place is the number of smaller ones, which takes no branch that could be mispredicted.
    """
    count, used, falls = stop - first, 0, 0
    for place in range(first + 1, stop):
        falls += values[np.uint64(place)] <= values[np.uint64(place - 1)]
    if falls == 0 and end == first:
        return stop
    for place in range(_LANES):
        slots[np.uint64(count + place)] = _LAST
    for place in range(count):
        slots[np.uint64(place)] = values[np.uint64(first + place)]
    for place in range(count):
        token, smaller, start = slots[np.uint64(place)], 0, 0
        while start < count:
            smaller, start = smaller + _count_less(slots, start, token), start + _LANES
        values[np.uint64(first + smaller)] = token
        used |= 1 << smaller
    while used:
        values[np.uint64(end)] = values[np.uint64(first + trailing_zeros(used))]
        used, end = without_lowest_one(used), end + 1
    return end


@kernel
def _sort_rows(
    tokens: Ragged, first_ranked: int, slots: Array, marks: Array, summary: Array, offsets: Array
) -> None:
    """Sort in place, in linear time: hashes are uniform and ranks are few."""
    values = tokens.values
    end = offsets[0] = 0
    for row in range(len(offsets) - 1):
        start, first, stop = end, tokens.offsets[row], tokens.offsets[row + 1]
        if stop - first <= _SHORT_ROW:
            end = offsets[row + 1] = _sort_short(values, first, stop, slots, end)
            continue

        rare = 0
        for index in range(first, stop):
            if values[index] >= first_ranked:
                rank = values[index] - first_ranked
                marks[rank >> 6] |= 1 << (rank & 63)
                summary[rank >> 12] |= 1 << ((rank >> 6) & 63)
            else:
                values[first + rare] = values[index]
                rare += 1

        used = 2 * rare
        for slot in range(used):
            slots[slot] = _LAST
        for index in range(first, first + rare):
            slot = high_product(values[index] ^ SIGN_BIT, 2 * rare)
            while slot < used and slots[slot] != _LAST and slots[slot] != values[index]:
                slot += 1
            slots[slot] = values[index]
            used = max(used, slot + 1)
        filled = 0
        for slot in range(used):
            slots[filled] = slots[slot]
            filled += slots[slot] != _LAST
        for slot in range(filled):
            end = _insert(values, start, end, slots[slot])

        for group in range(((_LAST - first_ranked) >> 12) + 1):
            while summary[group]:
                word = 64 * group + trailing_zeros(summary[group])
                summary[group] = without_lowest_one(summary[group])
                bits, marks[word] = marks[word], 0
                while bits:
                    values[end] = first_ranked + 64 * word + trailing_zeros(bits)
                    bits = without_lowest_one(bits)
                    end += 1
        offsets[row + 1] = end
