"""Bit strings of one length. To the filters, each is the set of the places of its ones."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearjoin.jit import Array, integers, kernel, offsets_of
from nearjoin.jit.bits import popcount, trailing_zeros, without_lowest_one
from nearjoin.records.encoding import Encoded, Records
from nearjoin.records.order import TokenOrder
from nearjoin.records.ragged import Ragged, bytes_of, rows_of
from nearjoin.records.sets import Sets

LONGEST_BYTES = 1 << 14
_ABOUT_EQUAL = 0.8


class Bits(Sets):
    """Unlike other sets, these may be empty. Their tokens are listed only if some step asks."""

    def __init__(self, words: Array, first_name: int) -> None:
        self.words = words  # [record, word]
        self._first_name = first_name

    @cached_property
    def sizes(self) -> Array:
        ones = integers(len(self.words))
        _count_ones(self.words, ones)
        return ones

    @cached_property
    def tokens(self) -> Ragged:
        offsets = offsets_of(self.sizes)
        tokens = Ragged(offsets, integers(offsets[-1]))
        _list_ones(self.words.ravel(), self.words.shape[1], self._first_name, tokens.values)
        return tokens

    @property
    def footprints(self) -> Array:
        return super().footprints + int(self.words.shape[1]) * 8


@dataclass(frozen=True)
class BitEncoder:
    """Reads binary values, 64-bit integers, and arrays of those."""

    length: int  # in bytes
    # A distance applies to a string of zeros, but a share of its ones does not.
    keeps_zeros: bool
    # The bits are shuffled so that they come in order of rising frequency, unless this is empty.
    places: Array = field(default_factory=lambda: integers(0))

    @property
    def order(self) -> TokenOrder:
        return TokenOrder(np.arange(64 * self._width))

    def fitted_to(self, sample: pa.Table) -> Self:
        words = self._words(sample["value"].combine_chunks().drop_null())
        ones = np.unpackbits(words.view(np.uint8), axis=1, bitorder="little").sum(axis=0)
        if ones.min() >= _ABOUT_EQUAL * ones.max():  # As in hashes, where no order is better.
            return replace(self, places=integers(0))
        return replace(self, places=np.argsort(np.argsort(ones, kind="stable")))

    def encode(self, rows: pa.Table) -> Encoded:
        values = rows["value"].combine_chunks()
        usable = values.is_valid()
        if pa.types.is_list(values.type) or pa.types.is_large_list(values.type):
            holes = pc.list_parent_indices(values).filter(pc.list_flatten(values).is_null())
            usable = pc.and_not(usable, pa.array(np.isin(np.arange(len(values)), holes)))
        words = self._words(values.filter(usable) if usable.false_count else values)
        if len(self.places):
            given, words = words, np.zeros_like(words)
            _shuffle(given, self.places, words)
        rows, comparable = np.flatnonzero(usable), len(words)
        if not self.keeps_zeros:
            kept = words.any(axis=1)
            words, rows = words[kept], rows[kept]
        skipped = {"null": len(values) - comparable, "no tokens": comparable - len(rows)}
        return Encoded(self._bits(words), rows, skipped)

    def pack(self, records: Records) -> Ragged:
        return rows_of(cast(Bits, records).words.view(np.uint8))

    def unpack(self, packed: Ragged) -> Bits:
        return self._bits(packed.values.view(np.int64).reshape(-1, self._width))

    @property
    def _width(self) -> int:
        return max(-(-self.length // 8), 1)

    def _words(self, values: pa.Array) -> Array:
        if pa.types.is_binary(values.type) or pa.types.is_large_binary(values.type):
            data = bytes_of(values).values
        else:
            numbers = values if pa.types.is_integer(values.type) else pc.list_flatten(values)
            data = np.array(numbers.fill_null(0), np.int64).view(np.uint8)
        if self.length == 8 * self._width:
            return data.view(np.int64).reshape(len(values), self._width)
        padded = np.zeros((len(values), 8 * self._width), np.uint8)
        padded[:, : self.length] = data.reshape(len(values), self.length)
        return padded.view(np.int64)

    def _bits(self, words: Array) -> Bits:
        return Bits(words, self.order.first_ranked)


def words_of(sets: Sets) -> Array | None:
    """The sets as bit strings, if they are some or if their tokens have few enough names."""
    if isinstance(sets, Bits):
        return sets.words
    offsets, tokens = sets.tokens
    if not len(tokens):
        return None
    least = int(tokens[offsets[:-1]].min())
    width = (int(tokens[offsets[1:] - 1].max()) - least) // 64 + 1
    if width > len(tokens) // sets.tokens.rows // 2:
        return None
    words = np.zeros((sets.tokens.rows, width), np.int64)
    _set_ones(sets.tokens, least, words)
    return words


@kernel
def _set_ones(sets: Ragged, least: int, words: Array) -> None:
    for row in range(len(words)):
        for index in range(sets.offsets[row], sets.offsets[row + 1]):
            place = sets.values[index] - least
            words[row, place >> 6] |= 1 << (place & 63)


@kernel
def _shuffle(given: Array, places: Array, words: Array) -> None:
    for row in range(len(given)):
        for word in range(given.shape[1]):
            ones = given[row, word]
            while ones:
                place = places[64 * word + trailing_zeros(ones)]
                words[row, place >> 6] |= 1 << (place & 63)
                ones = without_lowest_one(ones)


@kernel
def _list_ones(words: Array, width: int, first_name: int, tokens: Array) -> None:
    end = 0
    for index in range(len(words)):
        ones, name = words[index], first_name + 64 * (index % width)
        while ones:
            tokens[end] = name + trailing_zeros(ones)
            ones = without_lowest_one(ones)
            end += 1


@kernel
def _count_ones(words: Array, ones: Array) -> None:
    for record in range(len(ones)):
        total = 0
        for word in range(words.shape[1]):
            total += popcount(words[record, word])
        ones[record] = total
