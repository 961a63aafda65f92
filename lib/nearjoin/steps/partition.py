"""The records that one task holds at a time, with equal ones collapsed, and their buckets."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from nearjoin.filters.base import BOTH, ROLE_BITS, Buckets, group_entries
from nearjoin.jit import Array, integers, offsets_of
from nearjoin.jit.grouping import group_by_number
from nearjoin.records.encoding import Records
from nearjoin.records.ragged import Ragged, concatenate, fingerprints, first_equal_rows
from nearjoin.steps.entries import entries_of, labels_of, unpack_entries
from nearjoin.steps.ids import ascending_places
from nearjoin.steps.plan import Plan
from nearjoin.steps.routing import Entries, Labels
from nearjoin.steps.shuffle_blocks import ShuffleBlock, shipped_entries


@dataclass(frozen=True)
class Partition:
    records: Records  # distinct, in ascending size
    members: Ragged  # for each record, the rows that it stands for, as places in its side's ids
    record_of_row: Array  # for the rows of all the blocks in turn
    ids: tuple[pa.Array, pa.Array]  # of the left and the right table; the same in a self-join
    hashes: Array  # each record's fingerprint
    buckets: Buckets
    names: Array  # of the buckets
    keys: Ragged  # as in `Search`
    entries: int  # how many there were before lone ones were dropped
    keys_made: int


def assemble(
    plan: Plan, number: int, shuffle_blocks: list[ShuffleBlock], *, sort_members: bool = False
) -> Partition:
    """Prepare the pairs within one shuffle block, or across two. A lone block is used up."""
    rows = concatenate([shuffle_block.packed for shuffle_block in shuffle_blocks])
    halves = np.repeat(
        np.arange(len(shuffle_blocks)), [len(shuffle_block.ids) for shuffle_block in shuffle_blocks]
    )
    tags = np.concatenate([shuffle_block.tags for shuffle_block in shuffle_blocks])
    hashes = fingerprints(rows)
    firsts = first_equal_rows(
        rows, hashes, tags if plan.only_a_forest and plan.self_join else tags ^ halves
    )

    distinct = np.flatnonzero(firsts == np.arange(len(firsts)))
    sizes = np.concatenate([shuffle_block.sizes for shuffle_block in shuffle_blocks])
    distinct = distinct[_ascending(sizes[distinct])]
    records = plan.encoder.unpack(rows.reduced_to(distinct))
    del rows
    record_of_row = np.empty(len(firsts), np.int32)
    record_of_row[distinct] = np.arange(len(distinct))
    record_of_row = record_of_row[firsts]
    members = _members(record_of_row, len(distinct), shuffle_blocks, sort_members)

    if plan.self_join:
        ids = (pa.concat_arrays([shuffle_block.ids for shuffle_block in shuffle_blocks]),) * 2
        roles = np.full(len(distinct), BOTH, np.int8)
    else:
        ids = (shuffle_blocks[0].ids, shuffle_blocks[1].ids)
        members.values[members.values >= len(ids[0])] -= len(ids[0])
        roles = halves[distinct].astype(np.int8)

    if shipped := shipped_entries(shuffle_blocks):
        entries, keys, made = unpack_entries(shipped.take(distinct)), Ragged(*[integers(0)] * 2), 0
    else:
        blocks = np.concatenate([shuffle_block.blocks for shuffle_block in shuffle_blocks])
        labels = labels_of(roles, blocks[distinct], hashes[distinct], tags[distinct])
        entries, keys, made = _entries(plan, records, labels, number)
    if plan.self_join and len(shuffle_blocks) == 2:
        _keep_only_crossing_pairs(entries, halves[distinct])
    offsets, places, names = group_entries(entries.bucket, entries.record, members.lengths > 1)
    buckets = Buckets(offsets, entries.record[places], entries.state[places], entries.role[places])
    return Partition(
        records,
        members,
        record_of_row,
        ids,
        hashes[distinct],
        buckets,
        names,
        keys,
        len(entries.record),
        made,
    )


def _ascending(sizes: Array) -> Array:
    # NumPy sorts 16-bit keys by radix, ten times as fast.
    narrow = sizes.max(initial=0) < 1 << 16
    return np.argsort(sizes.astype(np.uint16) if narrow else sizes, kind="stable")


def _members(
    record_of_row: Array, count: int, shuffle_blocks: list[ShuffleBlock], by_id: bool
) -> Ragged:
    if not by_id:
        return Ragged(*group_by_number(record_of_row, count))
    orders = [ascending_places(shuffle_block.ids) for shuffle_block in shuffle_blocks]
    rows = np.concatenate([orders[0], *(order + len(orders[0]) for order in orders[1:])])
    offsets, places = group_by_number(record_of_row[rows], count)
    return Ragged(offsets, rows[places])


def _entries(
    plan: Plan, records: Records, labels: Labels, number: int
) -> tuple[Entries, Ragged, int]:
    """The entries of this partition, all the keys if the filter needs them, and their number."""
    runs, all_keys, made = [], [integers(0)], 0
    counts = np.zeros(len(labels.role), np.int64)
    for keys, entries in entries_of(plan, records, labels, number):
        # The copies let each run's larger buffers go.
        runs.append([column.copy() for column in entries._replace(partition=integers(0))])
        made += len(keys.key)
        if plan.filter.needs_all_keys:
            all_keys.append(keys.key << ROLE_BITS | keys.role)
            np.add.at(counts, keys.record, 1)
    entries = Entries(*(np.concatenate(columns) for columns in zip(*runs, strict=True)))
    return entries, Ragged(offsets_of(counts), np.concatenate(all_keys)), made


def _keep_only_crossing_pairs(entries: Entries, halves: Array) -> None:
    """Rewrite a self-join's entries so that only records of different halves meet."""
    half = halves[entries.record]
    undivided = entries.role == BOTH
    # A tile with two sides becomes two buckets. Tile names are 2 apart to leave room for this.
    entries.bucket[:] += np.where(undivided, 0, entries.role ^ half)
    entries.role[undivided] = half[undivided]
