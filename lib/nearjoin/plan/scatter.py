"""The map step: rows become records, and each goes once to every cell that has one of its keys."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nearjoin.jit import Array, integers, kernel, offsets_of
from nearjoin.jit.grouping import group_by_number
from nearjoin.measures.base import matches_itself
from nearjoin.plan.chunks import chunks_of
from nearjoin.plan.entries import entries_of, labels_of
from nearjoin.plan.packed import Packed, pack_rows, skip_counters
from nearjoin.plan.parcels import COUNTERS, SHUFFLE_SCHEMA, binary_column
from nearjoin.plan.plan import PER_ENTRY, Plan
from nearjoin.plan.routing import Entries
from nearjoin.records.ragged import first_equal_rows, runs_within


class Deliveries(NamedTuple):
    """The cells that each record goes to, with the number of its entries there."""

    record: Array
    cell: Array
    entries: Array


def scatter(plan: Plan, side: int, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    counters: Counter[str] = Counter()
    # Encoding takes some 50 bytes for each byte of text. More cells need more to fill parcels.
    chunk_bytes = min(max(plan.routes.cells << 16, 1 << 20), plan.task_memory // 128)
    for rows in chunks_of(batches, chunk_bytes):
        packed = pack_rows(plan.encoder, rows, plan.crowds, plan.crowd_parts)
        counters.update(skip_counters(side, packed.skipped))
        for cell, memory, payload in _parcels(plan, side, packed):
            counters["shuffled_bytes"] += len(payload)
            yield _shuffle_row(cell, side, memory, payload)
    yield _shuffle_row(0, COUNTERS, 0, pa.py_buffer(json.dumps(counters).encode()))


def _deliveries_of(plan: Plan, side: int, packed: Packed) -> Deliveries:
    parcel = packed.parcel
    labels = labels_of(plan.roles(side, len(parcel.ids)), parcel.blocks, packed.hashes, parcel.tags)
    runs = [Deliveries(integers(0), np.empty(0, np.int32), integers(0))]
    for _, entries in entries_of(plan, packed.records, labels):
        run = Deliveries(*(np.empty(len(entries.cell), column.dtype) for column in runs[0]))
        count = _merge_by_cell(entries, np.full(plan.routes.cells, -1), run)
        runs.append(Deliveries(*(column[:count].copy() for column in run)))
    deliveries = Deliveries(*(np.concatenate(columns) for columns in zip(*runs, strict=True)))
    return (
        _copies_once(plan, packed, deliveries)
        if plan.only_a_forest and plan.self_join
        else deliveries
    )


def _copies_once(plan: Plan, packed: Packed, deliveries: Deliveries) -> Deliveries:
    """Send the later copies of a record to its first cell alone, which connects them all."""
    firsts = first_equal_rows(packed.parcel.packed, packed.hashes, packed.parcel.tags)
    is_copy = firsts != np.arange(len(firsts))
    originals = np.unique(firsts[is_copy])
    connects = np.zeros(len(firsts), np.bool_)
    connects[originals] = matches_itself(plan.measure, packed.records, originals)
    is_first_cell = np.diff(deliveries.record, prepend=-1) != 0
    wanted = is_first_cell | ~(is_copy & connects[firsts])[deliveries.record]
    return Deliveries(*(column[wanted] for column in deliveries))


def _parcels(plan: Plan, side: int, packed: Packed) -> Iterator[tuple[int, int, pa.Buffer]]:
    deliveries = _deliveries_of(plan, side, packed)
    held = packed.memory
    if plan.key_memory:
        held = held + plan.key_memory * plan.key_counts(side, packed.records)
    offsets, places = group_by_number(deliveries.cell, plan.routes.cells)
    for cell in np.flatnonzero(np.diff(offsets)).tolist():
        chosen = places[offsets[cell] : offsets[cell + 1]]
        rows = deliveries.record[chosen]
        memory = offsets_of(held[rows] + PER_ENTRY * deliveries.entries[chosen])
        for start, stop in runs_within(memory, plan.task_memory // 8):
            payload = packed.parcel.take(rows[start:stop]).to_buffer()
            yield cell, int(memory[stop] - memory[start]), payload


def _shuffle_row(cell: int, side: int, memory: int, payload: pa.Buffer) -> pa.RecordBatch:
    payloads = binary_column(payload, np.array([0, len(payload)]))
    return pa.record_batch([[cell], [side], [memory], payloads], schema=SHUFFLE_SCHEMA)


@kernel
def _merge_by_cell(entries: Entries, latest: Array, deliveries: Deliveries) -> int:
    count = 0
    for index in range(len(entries.cell)):
        record, cell = entries.record[index], entries.cell[index]
        if latest[cell] < 0 or deliveries.record[latest[cell]] != record:
            deliveries.record[count], deliveries.cell[count] = record, cell
            deliveries.entries[count] = 0
            latest[cell] = count
            count += 1
        deliveries.entries[latest[cell]] += 1
    return count
