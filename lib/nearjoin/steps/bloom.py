"""Bloom filters of a table's keys or tokens. They are far smaller and quicker than an index.

A filter has every value that was put in, and a few others. So what it counts of a record is never
less than what the record shares with any one record of that table.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from nearjoin.filters.base import ROLE_MASK
from nearjoin.filters.levels import LevelFilter
from nearjoin.jit import Array, inlined, kernel, offsets_of
from nearjoin.jit.bits import mix, prefetch_at, shift_right
from nearjoin.jit.grouping import count_numbers
from nearjoin.records.encoding import Records
from nearjoin.records.ragged import Ragged, runs_within
from nearjoin.steps.packed import encode_rows
from nearjoin.steps.plan import Plan
from nearjoin.steps.shuffle_blocks import numbers_or_zeros

# With four bits each, about one value in two thousand is then taken for a member.
_VALUES_A_WORD = 1.5
# With more, over one value in eighty is taken for a member.
MOST_VALUES_A_WORD = 6
_AT_ONCE, _AHEAD = 1024, 48
_KEYS_AT_ONCE = 1 << 18


def words_for(count: int) -> int:
    return int(count / _VALUES_A_WORD) + 1


def bloom_of(values: Array, *, is_dense: bool = False) -> Array:
    """A dense one is quicker, and does where a row needs many of its values to be members."""
    words = np.zeros(
        len(values) // MOST_VALUES_A_WORD + 1 if is_dense else words_for(len(values)), np.int64
    )
    put_values(words, values)
    return words


def has_enough_members(words: Array, rows: Ragged, least: Array) -> Array:
    """For each row, whether so many of its values may be in the filter."""
    has_enough = np.empty(rows.rows, np.bool_)
    _count_each(Ragged(rows.offsets, are_members(words, rows.values)), least, has_enough)
    return has_enough


def key_names(plan: Plan, side: int, records: Records, blocks: Array) -> Iterator[Ragged]:
    """For runs of records in turn, one value for each key and that record's block."""
    roles, are_blocked = plan.roles(side, len(blocks)), blocks.any()
    for start, stop in runs_within(
        offsets_of(plan.filter.key_counts(records, roles)), _KEYS_AT_ONCE
    ):
        if isinstance(plan.filter, LevelFilter):  # To order its keys would double their cost.
            names = plan.filter.unordered_keys(records, roles, start, stop)
            names.values[:] |= ROLE_MASK
        else:
            keys = plan.filter.keys(records, roles, start, stop)
            names = Ragged(offsets_of(count_numbers(keys.record - start, stop - start)), keys.key)
        if are_blocked:
            names.values[:] ^= np.repeat(blocks[start:stop], names.lengths)
        yield names


def rows_sharing_a_key(words: Array, plan: Plan, rows: pa.Table) -> Array:
    """The places of the right rows that may have a key and a block of the left table's filter."""
    records, comparable, _ = encode_rows(plan.encoder, rows)
    blocks = numbers_or_zeros(rows, "block")
    runs = key_names(plan, 1, records, blocks.take(comparable))
    shares = (has_enough_members(words, names, np.ones(names.rows, np.int64)) for names in runs)
    places: Array = comparable[np.flatnonzero(np.concatenate([np.zeros(0, np.bool_), *shares]))]
    return places


def put_values(words: Array, values: Array) -> None:
    _put_each(words, values, np.zeros((2, _AT_ONCE + _AHEAD), np.int64))


def are_members(words: Array, values: Array) -> Array:
    found = np.empty(len(values), np.bool_)
    _test_each(words, values, np.zeros((2, _AT_ONCE + _AHEAD), np.int64), found)
    return found


@inlined
def _find_places(size: int, values: Array, places: Array, bits: Array) -> None:
    """For each value a word, and four of its bits. A loop of its own, so that it is vectorised."""
    for index in range(len(values)):
        hashed = mix(values[index])
        places[index] = shift_right(shift_right(hashed, 32) * size, 32)
        two = 1 << (hashed & 63) | 1 << (hashed >> 6 & 63)
        bits[index] = two | 1 << (hashed >> 12 & 63) | 1 << (hashed >> 18 & 63)


@kernel
def _put_each(words: Array, values: Array, scratch: Array) -> None:
    places, bits = scratch[0], scratch[1]
    for start in range(0, len(values), _AT_ONCE):
        some = values[start : start + _AT_ONCE]
        _find_places(len(words), some, places, bits)
        for index in range(len(some)):
            prefetch_at(words, places[np.uint64(index + _AHEAD)])
            words[np.uint64(places[index])] |= bits[index]


@kernel
def _count_each(found: Ragged, least: Array, has_enough: Array) -> None:
    for row in range(len(least)):
        count = 0
        for index in range(found.offsets[row], found.offsets[row + 1]):
            count += found.values[np.uint64(index)]
        has_enough[row] = count >= least[row]


@kernel
def _test_each(words: Array, values: Array, scratch: Array, found: Array) -> None:
    places, bits = scratch[0], scratch[1]
    for start in range(0, len(values), _AT_ONCE):
        some, flags = values[start : start + _AT_ONCE], found[start:]
        _find_places(len(words), some, places, bits)
        for index in range(len(some)):
            prefetch_at(words, places[np.uint64(index + _AHEAD)])
            flags[index] = words[np.uint64(places[index])] & bits[index] == bits[index]
