"""The map step: each row becomes a record, and goes once to every partition with a key of it."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nearjoin.jit import Array, integers, kernel
from nearjoin.jit.grouping import group_by_number
from nearjoin.measures.base import matches_itself
from nearjoin.records.ragged import Ragged, concatenate, first_equal_rows
from nearjoin.steps.chunks import chunks_to_route
from nearjoin.steps.entries import entries_of, labels_of, pack_entries
from nearjoin.steps.packed import Packed, pack_rows, skip_counters
from nearjoin.steps.plan import PER_ENTRY, Plan
from nearjoin.steps.routing import Entries
from nearjoin.steps.shuffle_blocks import Addressed, counters_row, cut_blocks, shuffle_row


class Deliveries(NamedTuple):
    """The partitions that each record goes to, with the number of its entries there."""

    record: Array
    partition: Array
    entries: Array


def route_records(
    plan: Plan, side: int, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    counters: Counter[str] = Counter()
    for rows in chunks_to_route(batches, plan.routes.partitions, plan.task_memory):
        packed = pack_rows(plan.encoder, rows, plan.hot_records, plan.hot_record_parts)
        counters.update(skip_counters(side, packed.skipped))
        for partition, memory, payload in _shuffle_blocks(plan, side, packed, counters):
            counters.update(shuffled_bytes=len(payload), shuffle_blocks=1)
            yield shuffle_row(partition, side, memory, payload)
    yield counters_row(counters)


def _deliveries_of(
    plan: Plan, side: int, packed: Packed, counters: Counter[str]
) -> tuple[Deliveries, Ragged | None]:
    """And the entries of each delivery, if they travel with it."""
    shuffle_block = packed.shuffle_block
    labels = labels_of(
        plan.roles(side, len(shuffle_block.ids)),
        shuffle_block.blocks,
        packed.hashes,
        shuffle_block.tags,
    )
    runs = [Deliveries(integers(0), np.empty(0, np.int32), integers(0))]
    carried = [Ragged(np.zeros(1, np.int64), integers(0))]
    for keys, entries in entries_of(plan, packed.records, labels):
        counters["keys_made"] += len(keys.key)
        run = Deliveries(*(np.empty(len(entries.partition), column.dtype) for column in runs[0]))
        numbers = np.empty(len(entries.partition), np.int32)
        count = _merge_by_partition(entries, np.full(plan.routes.partitions, -1), run, numbers)
        runs.append(Deliveries(*(column[:count].copy() for column in run)))
        if plan.ships_entries:
            carried.append(pack_entries(entries, *group_by_number(numbers, count)))
    deliveries = Deliveries(*(np.concatenate(columns) for columns in zip(*runs, strict=True)))
    shipped = concatenate(carried) if plan.ships_entries else None
    if not (plan.only_a_forest and plan.self_join):
        return deliveries, shipped
    wanted = _copies_once(plan, packed, deliveries)
    return Deliveries(*(column[wanted] for column in deliveries)), shipped and shipped.take(wanted)


def _copies_once(plan: Plan, packed: Packed, deliveries: Deliveries) -> Array:
    """Send the later copies of a record to its first partition alone, which connects them all."""
    firsts = first_equal_rows(packed.shuffle_block.packed, packed.hashes, packed.shuffle_block.tags)
    is_copy = firsts != np.arange(len(firsts))
    originals = np.unique(firsts[is_copy])
    connects = np.zeros(len(firsts), np.bool_)
    connects[originals] = matches_itself(plan.measure, packed.records, originals)
    is_first_partition = np.diff(deliveries.record, prepend=-1) != 0
    return np.flatnonzero(is_first_partition | ~(is_copy & connects[firsts])[deliveries.record])


def _shuffle_blocks(
    plan: Plan, side: int, packed: Packed, counters: Counter[str]
) -> Iterator[tuple[int, int, pa.Buffer]]:
    """Each block's partition or relay task, its memory and its bytes."""
    (record, partition, entries), shipped = _deliveries_of(plan, side, packed, counters)
    held = packed.memory
    if plan.key_memory:
        held = held + plan.key_memory * plan.key_counts(side, packed.records)
    memory, targets = held[record] + PER_ENTRY * entries, partition
    if plan.relays:
        targets = plan.relays.task_for(partition, int(packed.hashes.sum()))
    taken, payload = integers(0), None
    for target, places in cut_blocks(targets, memory, plan.block_memory):
        # In a scan with few partitions, they mostly get the same rows.
        if plan.relays or not np.array_equal(taken, record[places]):
            rows = packed.shuffle_block.take(taken := record[places])
            rows = rows._replace(entries=shipped and shipped.take(places))
            sent = Addressed(rows, partition[places], memory[places]) if plan.relays else rows
            payload = sent.to_buffer()
        yield target, int(memory[places].sum()), payload


@kernel
def _merge_by_partition(
    entries: Entries, latest: Array, deliveries: Deliveries, numbers: Array
) -> int:
    """`numbers` gets the delivery of each entry."""
    count = 0
    for index in range(len(entries.partition)):
        record, partition = entries.record[index], entries.partition[index]
        if latest[partition] < 0 or deliveries.record[latest[partition]] != record:
            deliveries.record[count], deliveries.partition[count] = record, partition
            deliveries.entries[count] = 0
            latest[partition] = count
            count += 1
        deliveries.entries[latest[partition]] += 1
        numbers[index] = latest[partition]
    return count
