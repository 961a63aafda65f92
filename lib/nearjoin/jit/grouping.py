"""Hash tables and counting sorts over 64-bit keys, for where a comparison sort is too slow."""

from typing import NamedTuple

import numpy as np

from nearjoin.jit import Array, inlined, integers, kernel, offsets_of
from nearjoin.jit.bits import high_product, mix, prefetch_at

# In a table larger than the cache, a loop asks for its memory so many steps early.
AHEAD = 16


class KeyTable(NamedTuple):
    """Finds a key's place in `keys`."""

    keys: Array
    slots: Array  # open addressing: a place in `keys`, or -1


def number_keys(keys: Array) -> tuple[Array, KeyTable]:
    """Number the distinct keys in order of first appearance, and give each key's number."""
    numbers = np.empty(len(keys), np.int32)
    table = KeyTable(integers(0), np.empty(0, np.int32))
    done = distinct = 0
    # Growing in steps keeps the table in cache when few of the keys differ.
    while done < len(keys) or not len(table.slots):
        capacity = min(max(8 * distinct, 1 << 15), distinct + len(keys) - done) + 1
        known = table.keys[:distinct]
        table = KeyTable(integers(capacity), np.full(2 * capacity + 1, -1, np.int32))
        _number(known, 0, 0, table, np.empty(distinct, np.int32))
        done, distinct = _number(keys, done, distinct, table, numbers)
    return numbers, KeyTable(table.keys[:distinct], table.slots)


def key_table(distinct_keys: Array) -> KeyTable:
    """A table in which each key's place is its place in `distinct_keys`."""
    count = len(distinct_keys)
    # While it fits the cache, a sparse table spares most probes a second step.
    slots = max(2 * count, min(16 * count, 1 << 17)) + 1
    table = KeyTable(integers(count), np.full(slots, -1, np.int32))
    _number(np.array(distinct_keys, np.int64), 0, 0, table, np.empty(count, np.int32))
    return table


def places_in(table: KeyTable, keys: Array) -> Array:
    """`place_in` for each key."""
    places = np.empty(len(keys), np.int32)
    place_each(table, keys, places)
    return places


def group_by_number(numbers: Array, count: int, wanted: Array | None = None) -> tuple[Array, Array]:
    """Gather the places of equal numbers, in their order, as (offsets, places).

    `numbers` are in range(count). A group that is not `wanted` is left empty.
    """
    sizes = count_numbers(numbers, count)
    offsets = offsets_of(sizes if wanted is None else sizes * wanted)
    cursors = offsets[:-1].copy() if wanted is None else np.where(wanted, offsets[:-1], -1)
    places = integers(offsets[-1])
    _scatter(numbers, cursors, places)
    return offsets, places


def count_numbers(numbers: Array, count: int) -> Array:
    """As np.bincount, without its 64-bit copy of `numbers`."""
    sizes = np.zeros(count, np.int64)
    _count_each(numbers, sizes)
    return sizes


@inlined
def place_in(table: KeyTable, key: int) -> int:
    """The key's place in the table, or -1."""
    return int(table.slots[_slot_of(table, key)])


@inlined
def _first_slot(table: KeyTable, key: int) -> int:
    return high_product(mix(key), len(table.slots))


@inlined
def _slot_of(table: KeyTable, key: int) -> int:
    slot = _first_slot(table, key)
    while table.slots[slot] >= 0 and table.keys[table.slots[slot]] != key:
        slot = slot + 1 if slot + 1 < len(table.slots) else 0
    return slot


@kernel
def _number(
    keys: Array, start: int, distinct: int, table: KeyTable, numbers: Array
) -> tuple[int, int]:
    last, is_large = len(keys) - 1, len(table.slots) > 1 << 17
    for index in range(start, len(keys)):
        if is_large:
            prefetch_at(table.slots, _first_slot(table, keys[min(index + 2 * AHEAD, last)]))
            prefetch_at(table.keys, table.slots[_first_slot(table, keys[min(index + AHEAD, last)])])
        slot = _slot_of(table, keys[index])
        if table.slots[slot] < 0:
            if distinct == len(table.keys):
                return index, distinct
            table.keys[distinct] = keys[index]
            table.slots[slot] = distinct
            distinct += 1
        numbers[index] = table.slots[slot]
    return len(keys), distinct


@kernel
def place_each(table: KeyTable, keys: Array, places: Array) -> None:
    """Three short loops, in each of which the processor can wait for many keys at once."""
    for index in range(len(keys)):
        places[index] = table.slots[np.uint64(_first_slot(table, keys[index]))]
    for index in range(len(keys) if len(table.keys) else 0):
        is_other = table.keys[np.uint64(max(places[index], 0))] != keys[index]
        places[index] = -2 if is_other & (places[index] >= 0) else places[index]
    for index in range(len(keys)):
        if places[index] == -2:
            places[index] = place_in(table, keys[index])


@kernel
def _count_each(numbers: Array, sizes: Array) -> None:
    for index in range(len(numbers)):
        prefetch_at(sizes, numbers[min(index + AHEAD, len(numbers) - 1)])
        sizes[numbers[index]] += 1


@kernel
def _scatter(numbers: Array, cursors: Array, places: Array) -> None:
    last = len(numbers) - 1
    for index in range(len(numbers)):
        prefetch_at(cursors, numbers[min(index + 2 * AHEAD, last)])
        prefetch_at(places, cursors[numbers[min(index + AHEAD, last)]])
        cursor = cursors[numbers[index]]
        if cursor >= 0:
            places[cursor] = index
            cursors[numbers[index]] = cursor + 1
