"""Bloom filters of a table's keys or tokens. They are far smaller and quicker than an index.

A filter has every value that was put in, and a few others. So what it counts of a record is never
less than what the record shares with any one record of that table.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from nearjoin.jit import Array, inlined, kernel
from nearjoin.jit.bits import mix, prefetch_at, shift_right
from nearjoin.records.encoding import Records
from nearjoin.records.ragged import Ragged
from nearjoin.steps.entries import keys_of
from nearjoin.steps.packed import encode_rows
from nearjoin.steps.plan import Plan
from nearjoin.steps.shuffle_blocks import numbers_or_zeros

# With four bits each, about one value in two thousand is then taken for a member.
_VALUES_A_WORD = 1.5
_AT_ONCE, _AHEAD = 1024, 48


def words_for(count: int) -> int:
    return int(count / _VALUES_A_WORD) + 1


def bloom_of(values: Array) -> Array:
    words = np.zeros(words_for(len(values)), np.int64)
    put_values(words, values)
    return words


def has_enough_members(words: Array, rows: Ragged, least: Array) -> Array:
    """For each row, whether so many of its values may be in the filter."""
    has_enough = np.empty(rows.rows, np.bool_)
    _count_each(Ragged(rows.offsets, _are_members(words, rows.values)), least, has_enough)
    return has_enough


def key_names(
    plan: Plan, side: int, records: Records, blocks: Array
) -> Iterator[tuple[Array, Array]]:
    """In runs, the record of each key and one value for the key and that record's block."""
    are_blocked = blocks.any()
    for keys in keys_of(plan, records, plan.roles(side, len(blocks))):
        yield keys.record, keys.key ^ blocks[keys.record] if are_blocked else keys.key


def rows_sharing_a_key(words: Array, plan: Plan, rows: pa.Table) -> Array:
    """The places of the right rows that may have a key and a block of the left table's filter."""
    records, comparable, _ = encode_rows(plan.encoder, rows)
    blocks, shares = numbers_or_zeros(rows, "block")[comparable], np.zeros(len(comparable), bool)
    for record, names in key_names(plan, 1, records, blocks):
        shares[record[np.flatnonzero(_are_members(words, names))]] = True
    places: Array = comparable[shares]
    return places


def put_values(words: Array, values: Array) -> None:
    _put_each(words, values, np.zeros((2, _AT_ONCE + _AHEAD), np.int64))


def _are_members(words: Array, values: Array) -> Array:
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
