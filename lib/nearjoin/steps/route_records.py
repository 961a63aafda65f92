"""The map step: each row becomes a record, and goes once to every partition with a key of it."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nearjoin.jit import Array, integers, kernel, offsets_of
from nearjoin.jit.grouping import group_by_number
from nearjoin.measures.base import matches_itself
from nearjoin.records.ragged import first_equal_rows, runs_within
from nearjoin.steps.chunks import chunks_of
from nearjoin.steps.entries import entries_of, labels_of
from nearjoin.steps.packed import Packed, pack_rows, skip_counters
from nearjoin.steps.plan import PER_ENTRY, Plan
from nearjoin.steps.routing import Entries
from nearjoin.steps.shuffle_blocks import COUNTERS, SHUFFLE_SCHEMA, binary_column


class Deliveries(NamedTuple):
    """The partitions that each record goes to, with the number of its entries there."""

    record: Array
    partition: Array
    entries: Array


def route_records(
    plan: Plan, side: int, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    counters: Counter[str] = Counter()
    # Encoding takes some 50 bytes for each byte of text. More partitions need more to fill blocks.
    chunk_bytes = min(max(plan.routes.partitions << 16, 1 << 20), plan.task_memory // 128)
    for rows in chunks_of(batches, chunk_bytes):
        packed = pack_rows(plan.encoder, rows, plan.hot_records, plan.hot_record_parts)
        counters.update(skip_counters(side, packed.skipped))
        for partition, memory, payload in _shuffle_blocks(plan, side, packed):
            counters["shuffled_bytes"] += len(payload)
            yield shuffle_row(partition, side, memory, payload)
    yield shuffle_row(0, COUNTERS, 0, pa.py_buffer(json.dumps(counters).encode()))


def _deliveries_of(plan: Plan, side: int, packed: Packed) -> Deliveries:
    shuffle_block = packed.shuffle_block
    labels = labels_of(
        plan.roles(side, len(shuffle_block.ids)),
        shuffle_block.blocks,
        packed.hashes,
        shuffle_block.tags,
    )
    runs = [Deliveries(integers(0), np.empty(0, np.int32), integers(0))]
    for _, entries in entries_of(plan, packed.records, labels):
        run = Deliveries(*(np.empty(len(entries.partition), column.dtype) for column in runs[0]))
        count = _merge_by_partition(entries, np.full(plan.routes.partitions, -1), run)
        runs.append(Deliveries(*(column[:count].copy() for column in run)))
    deliveries = Deliveries(*(np.concatenate(columns) for columns in zip(*runs, strict=True)))
    return (
        _copies_once(plan, packed, deliveries)
        if plan.only_a_forest and plan.self_join
        else deliveries
    )


def _copies_once(plan: Plan, packed: Packed, deliveries: Deliveries) -> Deliveries:
    """Send the later copies of a record to its first partition alone, which connects them all."""
    firsts = first_equal_rows(packed.shuffle_block.packed, packed.hashes, packed.shuffle_block.tags)
    is_copy = firsts != np.arange(len(firsts))
    originals = np.unique(firsts[is_copy])
    connects = np.zeros(len(firsts), np.bool_)
    connects[originals] = matches_itself(plan.measure, packed.records, originals)
    is_first_partition = np.diff(deliveries.record, prepend=-1) != 0
    wanted = is_first_partition | ~(is_copy & connects[firsts])[deliveries.record]
    return Deliveries(*(column[wanted] for column in deliveries))


def _shuffle_blocks(plan: Plan, side: int, packed: Packed) -> Iterator[tuple[int, int, pa.Buffer]]:
    deliveries = _deliveries_of(plan, side, packed)
    held = packed.memory
    if plan.key_memory:
        held = held + plan.key_memory * plan.key_counts(side, packed.records)
    offsets, places = group_by_number(deliveries.partition, plan.routes.partitions)
    for partition in np.flatnonzero(np.diff(offsets)).tolist():
        chosen = places[offsets[partition] : offsets[partition + 1]]
        rows = deliveries.record[chosen]
        memory = offsets_of(held[rows] + PER_ENTRY * deliveries.entries[chosen])
        for start, stop in runs_within(memory, plan.task_memory // 8):
            payload = packed.shuffle_block.take(rows[start:stop]).to_buffer()
            yield partition, int(memory[stop] - memory[start]), payload


def shuffle_row(partition: int, side: int, memory: int, payload: pa.Buffer) -> pa.RecordBatch:
    payloads = binary_column(payload, np.array([0, len(payload)]))
    return pa.record_batch([[partition], [side], [memory], payloads], schema=SHUFFLE_SCHEMA)


@kernel
def _merge_by_partition(entries: Entries, latest: Array, deliveries: Deliveries) -> int:
    count = 0
    for index in range(len(entries.partition)):
        record, partition = entries.record[index], entries.partition[index]
        if latest[partition] < 0 or deliveries.record[latest[partition]] != record:
            deliveries.record[count], deliveries.partition[count] = record, partition
            deliveries.entries[count] = 0
            latest[partition] = count
            count += 1
        deliveries.entries[latest[partition]] += 1
    return count
