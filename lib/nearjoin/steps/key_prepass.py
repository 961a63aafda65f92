"""The key pre-pass: shuffle the keys first, so that a long record with no candidate is not sent.

Each key is shuffled together with its row's handle. A bucket that holds a possible pair is given
to its least handle, and the buckets of one handle make a group. So every pair that shares a key
shares a group. Most long records are in no group, and near copies, which share hundreds of keys,
are in a few. `nearjoin.steps.grouped` then searches the groups.

A handle has 60 bits: the row's rough length, a hash of its id, and its side. The length leads so
that a long row that quotes many others does not gather them into one group. Two rows with one
handle only join each other's groups, which loses nothing.
"""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from tempfile import SpooledTemporaryFile
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nearjoin.filters.base import BOTH, LEFT, RIGHT, ROLE_BITS, ROLE_MASK
from nearjoin.jit import Array, integers, kernel
from nearjoin.jit.grouping import KeyTable, group_by_number, key_table, place_in
from nearjoin.records.ragged import bytes_of
from nearjoin.steps.chunks import chunks_of
from nearjoin.steps.entries import entries_of, labels_of
from nearjoin.steps.packed import encode_rows, skip_counters
from nearjoin.steps.plan import PER_PREPASS_KEY, Plan, Relays
from nearjoin.steps.shuffle_blocks import binary_column, numbers_or_zeros
from nearjoin.steps.spills import spill_folder

# A shuffled row holds a partition's share of the keys, as `_KeyRuns`, or a map task's counters.
KEYS_SCHEMA = pa.schema(
    {
        "partition": pa.int32(),
        **dict.fromkeys(("names", "marks", "counts"), pa.binary()),
        "counters": pa.string(),
    }
)
# A row says that a handle is in a group, or holds a task's counters under a negative handle.
GROUPS_SCHEMA = pa.schema({"handle": pa.int64(), "group": pa.int64(), "counters": pa.string()})

_CHUNK_BYTES = 1 << 20
_KEYS_PER_ROW = 512


class _KeyRuns(NamedTuple):
    """Keys in runs. A run's keys have one mark, which is handle << ROLE_BITS | role."""

    names: Array
    marks: Array  # by run
    counts: Array  # by run, int32


class _Tally(NamedTuple):
    """The buckets with more than one entry."""

    names: KeyTable
    leaders: Array
    roles: Array  # a bit for each role that an entry has


def list_keys(plan: Plan, side: int, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The map step. The rows have a column `handle`."""
    counters: Counter[str] = Counter()

    def keys() -> Iterator[tuple[Array, Array]]:
        for rows in chunks_of(batches, _CHUNK_BYTES):
            records, kept, skipped = encode_rows(plan.encoder, rows)
            counters.update(skip_counters(side, skipped))
            handles, blocks = (numbers_or_zeros(rows, name)[kept] for name in ("handle", "block"))
            labels = labels_of(plan.roles(side, len(kept)), blocks, handles, blocks)
            for _, entries in entries_of(plan, records, labels):
                yield entries.bucket, handles[entries.record] << ROLE_BITS | entries.role

    return _sent(plan, plan.relays, keys(), counters)


def relay_keys(plan: Plan, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """As `nearjoin.steps.relay` does for records."""
    counters: Counter[str] = Counter()
    keys = (
        (runs.names, np.repeat(runs.marks, runs.counts)) for _, runs in _received(batches, counters)
    )
    return _sent(plan, None, keys, counters)


def find_groups(plan: Plan, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The step after the shuffle. It holds a bounded share of the keys at a time."""
    counters: Counter[str] = Counter()
    most = max(plan.task_memory // PER_PREPASS_KEY, 2)
    with SpooledTemporaryFile(plan.task_memory // 16, dir=spill_folder()) as file:
        stored = number = 0
        for number, key_runs in _received(batches, counters):  # noqa: B007
            counters["prepass_keys"] += len(key_runs.names)
            for column in key_runs:
                np.save(file, column)
            stored += 1

        def all_key_runs() -> Iterator[_KeyRuns]:
            file.seek(0)
            return (_KeyRuns(*(np.load(file) for _ in _KeyRuns._fields)) for _ in range(stored))

        parts = -(-counters["prepass_keys"] // most)
        for part in range(parts):
            names = _repeated_names(all_key_runs(), part, parts, 2 * most)
            yield from _memberships(all_key_runs, names)
    if stored:
        yield _counters_row(GROUPS_SCHEMA, counters, handle=-1 - number)


def _sent(
    plan: Plan, relays: Relays | None, keys: Iterator[tuple[Array, Array]], counters: Counter[str]
) -> Iterator[pa.RecordBatch]:
    """These names and marks as rows for their partitions or relay tasks, and then the counters."""
    partitions = plan.routes.partitions
    enough = min(max(_KEYS_PER_ROW * partitions, 1 << 18), plan.task_memory // 256)
    waiting: list[tuple[Array, Array]] = []
    count = 0

    def send() -> pa.RecordBatch:
        names, marks = (np.concatenate(column) for column in zip(*waiting, strict=True))
        waiting.clear()
        targets = ((names >> 32 & 0xFFFFFFFF) * partitions >> 32).astype(np.int32)
        if relays:
            targets = relays.task_for(targets, int(names[0]))
        return _by_target(names, marks, targets, counters)

    for names, marks in keys:
        waiting.append((names, marks))
        if (count := count + len(names)) >= enough:
            yield send()
            count = 0
    if count:
        yield send()
    yield _counters_row(KEYS_SCHEMA, counters, partition=0)


def _received(
    batches: Iterable[pa.RecordBatch], counters: Counter[str]
) -> Iterator[tuple[int, _KeyRuns]]:
    """The keys in these rows, with the number that they were sent to."""
    for rows in chunks_of(batches, 8 * _CHUNK_BYTES):
        for text in rows["counters"].drop_null().to_pylist():
            counters.update(json.loads(text))
        names, marks, counts = (bytes_of(rows[n].combine_chunks()).values for n in _KeyRuns._fields)
        key_runs = _KeyRuns(names.view(np.int64), marks.view(np.int64), counts.view(np.int32))
        yield rows["partition"][0].as_py(), key_runs


def _by_target(
    names: Array, marks: Array, targets: Array, counters: Counter[str]
) -> pa.RecordBatch:
    offsets, places = group_by_number(targets, int(targets.max()) + 1)
    names, marks = names[places], marks[places]
    filled = np.flatnonzero(np.diff(offsets))
    ends = np.append(offsets[filled], len(names))
    starts_run = np.ones(len(names) + 1, np.bool_)
    starts_run[1:-1] = marks[1:] != marks[:-1]
    starts_run[ends] = True
    runs = np.flatnonzero(starts_run)
    run_ends = np.searchsorted(runs, ends)
    key_runs = _KeyRuns(names, marks[runs[:-1]], np.diff(runs).astype(np.int32))
    counters.update(shuffled_bytes=sum(c.nbytes for c in key_runs), shuffle_blocks=len(filled))
    columns = [
        binary_column(column, cuts * column.itemsize)
        for column, cuts in zip(key_runs, (ends, run_ends, run_ends), strict=True)
    ]
    no_counters = pa.nulls(len(filled), pa.string())
    return pa.record_batch([filled.astype(np.int32), *columns, no_counters], schema=KEYS_SCHEMA)


def _counters_row(schema: pa.Schema, counters: Counter[str], **others: int) -> pa.RecordBatch:
    return pa.RecordBatch.from_pylist([{"counters": json.dumps(counters), **others}], schema)


def _repeated_names(all_key_runs: Iterator[_KeyRuns], part: int, parts: int, most: int) -> Array:
    """Of the names in one part, those that occur more than once."""
    held, count = [integers(0)], 0
    for key_runs in all_key_runs:
        held.append(key_runs.names[key_runs.names % parts == part] if parts > 1 else key_runs.names)
        count += len(held[-1])
        if count > most:  # A key of very many rows. Two of its entries say as much as all.
            names = _sorted(held)
            held, count = [np.append(names[:2], names[2:][names[2:] != names[:-2]])], 0
    names = _sorted(held)
    return np.unique(names[1:][names[1:] == names[:-1]])


def _sorted(columns: list[Array]) -> Array:
    names = np.concatenate(columns)
    columns.clear()
    names.sort()
    return names


def _memberships(
    all_key_runs: Callable[[], Iterator[_KeyRuns]], names: Array
) -> Iterator[pa.RecordBatch]:
    if not len(names):
        return
    leaders = np.full(len(names), np.iinfo(np.int64).max)
    tally = _Tally(key_table(names), leaders, np.zeros(len(names), np.int64))
    for key_runs in all_key_runs():
        _count_key_runs(key_runs, tally)
    for key_runs in all_key_runs():
        found = integers(2 * len(key_runs.names)).reshape(2, -1)
        handles, groups = found[:, : _list_memberships(key_runs, tally, found)]
        rows = pa.table({"handle": handles, "group": groups})
        rows = rows.group_by(rows.column_names, use_threads=False).aggregate([])
        yield from rows.append_column("counters", pa.nulls(len(rows), pa.string())).to_batches()


@kernel
def _count_key_runs(key_runs: _KeyRuns, tally: _Tally) -> None:
    end = 0
    for run in range(len(key_runs.marks)):
        handle, role = key_runs.marks[run] >> ROLE_BITS, key_runs.marks[run] & ROLE_MASK
        for index in range(end, end + key_runs.counts[run]):
            bucket = place_in(tally.names, key_runs.names[index])
            if bucket >= 0:
                tally.leaders[bucket] = min(tally.leaders[bucket], handle)
                tally.roles[bucket] |= 1 << role
        end += key_runs.counts[run]


@kernel
def _list_memberships(key_runs: _KeyRuns, tally: _Tally, found: Array) -> int:
    end = count = 0
    for run in range(len(key_runs.marks)):
        first = count
        for index in range(end, end + key_runs.counts[run]):
            bucket = place_in(tally.names, key_runs.names[index])
            if bucket < 0:
                continue
            roles, group = tally.roles[bucket], tally.leaders[bucket]
            has_a_pair = roles & (1 << BOTH) != 0 or roles == (1 << LEFT | 1 << RIGHT)
            if has_a_pair and (count == first or found[1, count - 1] != group):
                found[0, count], found[1, count] = key_runs.marks[run] >> ROLE_BITS, group
                count += 1
        end += key_runs.counts[run]
    return count
