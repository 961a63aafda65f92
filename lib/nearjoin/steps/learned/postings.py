"""Each row's best partners by tf-idf on its keys, with no task holding all rows of a table.

Keys are rare, so their lists of rows are short. The first shuffle gathers each key's list. The
second sends it to the tasks of its left rows, which add up their overlaps. A squared weight is a
whole number, its mass, so no sum depends on the order.

A list is a head, with the key's mass for an id, and then its rows. A row's word has the sum of its
masses and its roles, and a head's word has the list's length.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise
from math import inf, sqrt
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearjoin.jit import Array, integers, kernel, offsets_of
from nearjoin.jit.bits import high_product, mixed, prefetch_at
from nearjoin.jit.grouping import AHEAD, count_numbers, group_by_number, number_keys
from nearjoin.records.ragged import Ragged, bytes_of, runs_within
from nearjoin.steps.chunks import chunks_to_route
from nearjoin.steps.learned.keys import CandidateKeys
from nearjoin.steps.nearest.best import is_worse, replace_worst
from nearjoin.steps.search_partition import result_batches
from nearjoin.steps.shuffle_blocks import binary_column, numbers_or_zeros

ENTRY_SCHEMA = pa.schema({"partition": pa.int32(), "entries": pa.binary()})
_LISTS = {"ids": pa.binary(), "words": pa.binary()}
# `visits` is how many postings the lists' left rows will walk.
LIST_SCHEMA = pa.schema(_LISTS | {"postings": pa.int64(), "visits": pa.int64()})
SENT_SCHEMA = pa.schema({"partition": pa.int32(), **_LISTS})
# A row looks for partners, is a partner, or both.
SEEKS, IS_SOUGHT = 1, 2
_ROLES, _ROLE_BITS, _LARGEST_SUM = 3, 2, (1 << 29) - 1
_BLOCK_POSTINGS, _ROWS_AT_ONCE = 1 << 20, 1 << 14


class _Lists(NamedTuple):
    ids: Array
    words: Array  # int32


def route_keys(
    keys: CandidateKeys,
    roles: int,
    partitions: int,
    task_memory: int,
    batches: Iterable[pa.RecordBatch],
) -> Iterator[pa.RecordBatch]:
    """An entry is a key, a row's id, and its word above the key's mass and whether it is needed."""
    for rows in chunks_to_route(batches, partitions, task_memory):
        chosen, masses, is_needed = keys.of_rows(rows["value"].combine_chunks())
        lengths, sums = chosen.lengths, np.diff(offsets_of(masses)[chosen.offsets])
        words = np.minimum(sums, _LARGEST_SUM) << _ROLE_BITS | roles
        names = chosen.values ^ np.repeat(mixed(numbers_or_zeros(rows, "block")), lengths)
        ids, details = np.repeat(rows["id"].to_numpy(), lengths), np.repeat(words << 32, lengths)
        entries = np.column_stack([names, ids, details | masses << 1 | is_needed])
        offsets, places = group_by_number(names % partitions, partitions)
        cut = binary_column(entries.take(places, axis=0).ravel(), 24 * offsets)
        yield pa.record_batch([np.arange(partitions, dtype=np.int32), cut], ENTRY_SCHEMA)


def gather_lists(most_rows: int, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """A key in over `most_rows` is not as rare as the sample made it seem, and is only for need."""
    entries = _joined([batch["entries"] for batch in batches], np.int64).reshape(-1, 3)
    numbers, table = number_keys(entries[:, 0].copy())
    is_shared = count_numbers(numbers, len(table.keys)) > 1
    by_key = Ragged(*group_by_number(numbers, len(table.keys), is_shared))
    room = 3 * len(by_key.values) // 2 + 2
    lists = _Lists(integers(room), np.empty(room, np.int32))
    end, visits = _list_rows(entries, by_key, most_rows, lists)
    heads = np.append(np.flatnonzero(lists.words[:end] & _ROLES == 0), end)
    for start, stop in runs_within(heads, _BLOCK_POSTINGS):
        block = _Lists(*(each[heads[start] : heads[stop]].copy() for each in lists))
        count = len(block.ids)
        yield pa.record_batch([*_columns(block, count), [count], [visits]], LIST_SCHEMA)
        visits = 0


def send_lists(partitions: int, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """To each partition that has a left row of theirs. Only there does that row seek partners."""
    for batch in batches:
        lists, _ = _lists_in([batch])
        heads, targets = integers(len(lists.ids)), integers(len(lists.ids))
        count = _address(lists, np.full(partitions, -1), heads, targets)
        offsets, places = group_by_number(targets[:count], partitions)
        for target in np.flatnonzero(np.diff(offsets)).tolist():
            own = heads[places[offsets[target] : offsets[target + 1]]]
            room = int((lists.words[own] >> _ROLE_BITS).sum()) + len(own) + 1
            sent = _Lists(integers(room), np.empty(room, np.int32))
            end = _copy_for(lists, own, target, partitions, sent)
            yield pa.record_batch([[target], *_columns(sent, end)], SENT_SCHEMA)


def best_of_lists(
    count: int, schema: pa.Schema, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Up to `count` for each left row, but never itself. Ties go to the smaller id."""
    lists, blocks = _lists_in(batches)
    seekers, heads = (integers(int(np.count_nonzero(lists.words & SEEKS))) for _ in range(2))
    _find_seekers(lists, seekers, heads)
    numbers, table = number_keys(lists.ids[seekers])
    offsets, places = group_by_number(numbers, len(table.keys))
    seekers, heads = seekers[places[offsets[:-1]]], heads[places]
    visits = np.diff(offsets_of(lists.words[heads] >> _ROLE_BITS)[offsets])
    slots = 2 << int(visits.max(initial=0)).bit_length()
    met = _Met(integers(slots), np.zeros(slots, np.int64), integers(slots), integers(slots))
    counters = Counter(keys=len(heads), shuffled_bytes=12 * len(lists.ids), shuffle_blocks=blocks)

    def found() -> Iterator[list[pa.Array]]:
        for start in range(0, len(seekers), _ROWS_AT_ONCE):
            own = seekers[start : start + _ROWS_AT_ONCE]
            scores, partners = np.full((len(own), count), -inf), np.zeros((len(own), count), int)
            by_row = Ragged(offsets[start:], heads)
            counters["candidates"] += _search(lists, own, by_row, met, scores, partners)
            is_given = scores > 0
            lefts = np.repeat(lists.ids[own], is_given.sum(axis=1))
            counters["pairs"] += len(lefts)
            yield [*map(pa.array, (lefts, partners[is_given], scores[is_given]))]

    return result_batches(schema, found(), counters)


def _joined(columns: list[pa.Array], kind: type[np.generic]) -> Array:
    """It empties the list as it goes, so that no bytes are held twice."""
    sizes = [pc.sum(pc.binary_length(column)).as_py() or 0 for column in columns]
    joined = np.empty(sum(sizes), np.uint8)
    for start, stop in reversed([*pairwise(offsets_of(np.array(sizes, np.int64)))]):
        joined[start:stop] = bytes_of(columns.pop()).values
    return joined.view(kind)


def _lists_in(batches: Iterable[pa.RecordBatch]) -> tuple[_Lists, int]:
    """And the number of blocks that they came in."""
    ids, words = [], []
    for batch in batches:
        ids.append(batch["ids"])
        words.append(batch["words"])
    blocks = sum(map(len, ids))
    return _Lists(_joined(ids, np.int64), _joined(words, np.int32)), blocks


def _columns(lists: _Lists, end: int) -> list[pa.Array]:
    return [binary_column(each, np.array([0, each.itemsize * end])) for each in lists]


@kernel
def _list_rows(entries: Array, by_key: Ragged, most_rows: int, lists: _Lists) -> tuple[int, int]:
    end = visits = 0
    for key in range(len(by_key.offsets) - 1):
        start, stop, head = by_key.offsets[key], by_key.offsets[key + 1], end
        seeking = sought = 0
        for index in range(start, stop):
            prefetch_at(entries, 3 * by_key.values[min(index + AHEAD, len(by_key.values) - 1)])
            entry = entries[by_key.values[index]]
            if entry[2] & 1 or stop - start <= most_rows:
                end, word = end + 1, entry[2] >> 32
                lists.ids[head] = (entry[2] & 0xFFFFFFFF) >> 1
                lists.ids[end], lists.words[end] = entry[1], word
                seeking, sought = seeking + (word & SEEKS), sought + (word & IS_SOUGHT != 0)
        lists.words[head] = (end - head) << _ROLE_BITS
        is_useful = seeking > 0 and sought > 0 and end - head > 1
        end, visits = end + 1 if is_useful else head, visits + is_useful * seeking * (sought + 2)
    return end, visits


@kernel
def _address(lists: _Lists, latest: Array, heads: Array, targets: Array) -> int:
    """By the id, which is a hash. By its `mix`, a task's ids would crowd in `number_keys`."""
    count = head = 0
    for index in range(len(lists.ids)):
        head = head if lists.words[index] & _ROLES else index
        target = high_product(lists.ids[index], len(latest))
        if lists.words[index] & SEEKS and latest[target] != head:
            heads[count], targets[count], latest[target] = head, target, head
            count += 1
    return count


@kernel
def _copy_for(lists: _Lists, heads: Array, target: int, partitions: int, sent: _Lists) -> int:
    end = 0
    for head in heads:
        start, end = end, end + 1
        for index in range(head + 1, head + 1 + (lists.words[head] >> _ROLE_BITS)):
            is_elsewhere = high_product(lists.ids[index], partitions) != target
            word = lists.words[index] & ~(SEEKS * is_elsewhere)
            sent.ids[np.uint64(end)], sent.words[np.uint64(end)] = lists.ids[index], word
            end += word & _ROLES != 0
        sent.ids[start], sent.words[start] = lists.ids[head], (end - start - 1) << _ROLE_BITS
    return end


@kernel
def _find_seekers(lists: _Lists, seekers: Array, heads: Array) -> None:
    count = head = 0
    for index in range(len(lists.ids)):
        head = head if lists.words[index] & _ROLES else index
        if lists.words[index] & SEEKS:
            seekers[count], heads[count] = index, head
            count += 1


class _Met(NamedTuple):
    """A hash table of the rows that one left row has met, by their ids, which are hashes."""

    ids: Array
    overlaps: Array  # 0 in a free slot
    sums: Array
    used: Array


@kernel
def _search(
    lists: _Lists, seekers: Array, by_row: Ragged, met: _Met, scores: Array, partners: Array
) -> int:
    candidates, heads = 0, by_row.values
    for row in range(len(seekers)):
        start, stop, visits = by_row.offsets[row], by_row.offsets[row + 1], 0
        for index in range(start, stop):
            prefetch_at(lists.ids, heads[min(index + AHEAD, len(heads) - 1)])
            prefetch_at(lists.words, heads[min(index + AHEAD, len(heads) - 1)])
            visits += lists.words[heads[index]] >> _ROLE_BITS
        mask, count = 1, 0
        while mask < 4 * visits and 2 * mask + 1 < len(met.ids):
            mask = 2 * mask + 1
        for head in heads[start:stop]:
            for index in range(head + 1, head + 1 + (lists.words[head] >> _ROLE_BITS)):
                other, word = lists.ids[np.uint64(index)], lists.words[np.uint64(index)]
                slot = np.uint64(other & mask)
                while met.overlaps[slot] and met.ids[slot] != other:
                    slot = np.uint64((int(np.int64(slot)) + 1) & mask)
                if word & IS_SOUGHT:
                    met.used[np.uint64(count)] = slot
                    count += met.overlaps[slot] == 0
                    met.ids[slot], met.sums[slot] = other, word >> _ROLE_BITS
                    met.overlaps[slot] += lists.ids[head]
        own, size = lists.ids[seekers[row]], float(lists.words[seekers[row]] >> _ROLE_BITS)
        best, chosen = scores[row], partners[row]
        for place in met.used[:count]:
            score = met.overlaps[place] / sqrt(size * met.sums[place])
            if met.ids[place] != own and is_worse(best[0], chosen[0], score, met.ids[place]):
                replace_worst(best, chosen, score, met.ids[place])
            met.overlaps[place] = 0
        candidates += count
    return candidates
