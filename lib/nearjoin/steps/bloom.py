"""Bloom filters of a small table's keys or tokens. They stay in the cache, where an index misses.

A filter has every value that was put in, and a few others. So what it counts of a record is never
less than what the record shares with any one record of the small table.
"""

import numpy as np

from nearjoin.filters.base import Keys
from nearjoin.jit import Array, inlined, integers, kernel
from nearjoin.jit.bits import high_product, mix
from nearjoin.records.encoding import Records
from nearjoin.records.ragged import Ragged
from nearjoin.steps.entries import keys_of
from nearjoin.steps.plan import Plan

# Under one value in a hundred is then taken for a member.
_VALUES_A_WORD = 2


def bloom_of(values: Array) -> Array:
    words = np.zeros(len(values) // _VALUES_A_WORD + 1, np.int64)
    _put_each(words, values)
    return words


def has_enough_members(words: Array, rows: Ragged, least: Array) -> Array:
    """For each row, whether so many of its values may be in the filter."""
    has_enough = np.empty(rows.rows, np.bool_)
    _count_in_rows(words, rows, least, has_enough)
    return has_enough


def bloom_of_keys(plan: Plan, side: int, records: Records, blocks: Array) -> Array:
    runs = keys_of(plan, records, plan.roles(side, len(blocks)))
    names = [keys.key ^ blocks[keys.record] for keys in runs]
    return bloom_of(np.concatenate([integers(0), *names]))


def shares_a_key(words: Array, plan: Plan, side: int, records: Records, blocks: Array) -> Array:
    """For each record, whether it may have a key and a block of the other side's filter."""
    shares = np.zeros(len(blocks), np.bool_)
    for keys in keys_of(plan, records, plan.roles(side, len(blocks))):
        _mark_members(words, keys, blocks, shares)
    return shares


@inlined
def _place_of(words: Array, value: int) -> tuple[int, int]:
    """A word, and two of its bits."""
    hashed = mix(value)
    return high_product(hashed, len(words)), 1 << (hashed & 63) | 1 << (hashed >> 6 & 63)


@kernel
def _put_each(words: Array, values: Array) -> None:
    for index in range(len(values)):
        word, bits = _place_of(words, values[index])
        words[word] |= bits


@kernel
def _count_in_rows(words: Array, rows: Ragged, least: Array, has_enough: Array) -> None:
    for row in range(len(least)):
        index, stop = rows.offsets[row], rows.offsets[row + 1]
        may_lack = stop - index - least[row]
        while may_lack >= 0 and index < stop:
            word, bits = _place_of(words, rows.values[index])
            may_lack -= words[word] & bits != bits
            index += 1
        has_enough[row] = may_lack >= 0


@kernel
def _mark_members(words: Array, keys: Keys, blocks: Array, marks: Array) -> None:
    for index in range(len(keys.key)):
        record = keys.record[index]
        word, bits = _place_of(words, keys.key[index] ^ blocks[record])
        marks[record] |= words[word] & bits == bits
