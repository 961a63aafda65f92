"""The verify step: a task collects its shuffle blocks, searches the buckets and streams results."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import Protocol, cast

import numpy as np
import pyarrow as pa

from nearjoin.filters.base import (
    CLOSE,
    SLICED,
    SPLIT,
    TESTED,
    VERIFIED,
    WORK_COLUMNS,
    Found,
    Search,
)
from nearjoin.jit import integers, offsets_of
from nearjoin.records.ragged import runs_within
from nearjoin.steps.chunks import chunks_of
from nearjoin.steps.packed import pack_rows, skip_counters
from nearjoin.steps.partition import Partition, assemble
from nearjoin.steps.plan import PER_ENTRY, Broadcast, Plan
from nearjoin.steps.shuffle_blocks import COUNTERS, ShuffleBlock, shuffle_rows
from nearjoin.steps.spool import Spool


class Goal(Protocol):
    """What a job makes of the qualifying pairs of records."""

    @property
    def needs_sorted_members(self) -> bool: ...

    def rows(
        self, plan: Plan, partition: Partition, found: Iterator[Found], counters: Counter[str]
    ) -> Iterator[list[pa.Array]]:
        """Batches of the columns `left_id`, `right_id` and `score`."""


def search_partition(
    plan: Plan, goal: Goal, schema: pa.Schema, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Search the partitions in these shuffle rows.

    If `schema` has a fourth column, each partition ends with a row that holds its counters there.
    """
    for number, spool, counters in spooled(plan.task_memory, batches):
        rounds = spool.rounds(self_join=plan.self_join)
        yield from _results(plan, goal, schema, number, rounds, counters)


def spooled(
    task_memory: int, batches: Iterable[pa.RecordBatch]
) -> Iterator[tuple[int, Spool, Counter[str]]]:
    """Each partition in these shuffle rows: its number, its blocks and the map step's counters."""
    with ExitStack() as files:
        spools: dict[int, Spool] = {}
        counters: dict[int, Counter[str]] = {}
        for batch in batches:
            for number, side, memory, payload in shuffle_rows(batch):
                if number not in spools:
                    spools[number], counters[number] = Spool(task_memory, files), Counter()
                if side == COUNTERS:
                    counters[number].update(json.loads(payload.to_pybytes()))
                else:
                    spools[number].add(side, memory, payload)
        for number, spool in spools.items():
            yield number, spool, counters[number]


def broadcast_search(
    plan: Plan, goal: Goal, schema: pa.Schema, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Search rows of the larger table against the plan's copy of the smaller, with no shuffle."""
    side, small, memory = cast(Broadcast, plan.broadcast)
    counters: Counter[str] = Counter()

    def rounds() -> Iterator[list[ShuffleBlock]]:
        # Each round indexes the small table again, so it takes as many rows as memory allows.
        for rows in chunks_of(batches, max(plan.task_memory // 128, len(small.packed.values))):
            packed = pack_rows(plan.encoder, rows)
            counters.update(skip_counters(1 - side, packed.skipped))
            keys = plan.key_counts(1 - side, packed.records)
            needed = offsets_of(packed.memory + (plan.key_memory + PER_ENTRY) * keys)
            for start, stop in runs_within(needed, plan.task_memory - memory):
                large = packed.shuffle_block.take(np.arange(start, stop))
                yield [small, large] if side == 0 else [large, small]

    return _results(plan, goal, schema, 0, rounds(), counters)


def search_of(plan: Plan, partition: Partition) -> Search:
    return Search(
        records=partition.records,
        buckets=partition.buckets,
        keys=partition.keys,
        repeated=partition.members.lengths > 1,
        forest=np.arange(partition.members.rows) if plan.only_a_forest else integers(0),
        scales=np.ones(len(partition.names)),
        work=np.zeros((len(partition.names), WORK_COLUMNS), np.int64),
        batch_size=plan.batch_size,
    )


def _results(
    plan: Plan,
    goal: Goal,
    schema: pa.Schema,
    number: int,
    rounds: Iterator[list[ShuffleBlock]],
    counters: Counter[str],
) -> Iterator[pa.RecordBatch]:
    found = (each for blocks in rounds for each in _search(plan, goal, number, blocks, counters))
    return result_batches(schema, found, counters)


def result_batches(
    schema: pa.Schema, found: Iterable[list[pa.Array]], counters: Counter[str]
) -> Iterator[pa.RecordBatch]:
    """These columns of pairs, and then the counters if the schema has a place for them."""
    for columns in found:
        yield _batch(schema, len(columns[0]), dict(enumerate(columns)))
    if len(schema) > 3:
        yield _batch(schema, 1, {3: pa.array([json.dumps(counters)])})


def _search(
    plan: Plan, goal: Goal, number: int, shuffle_blocks: list[ShuffleBlock], counters: Counter[str]
) -> Iterator[list[pa.Array]]:
    counters["rounds"] += 1
    if plan.ships_entries and plan.filter.needs_all_keys:
        shuffle_blocks[:] = _with_partners(plan, number, shuffle_blocks, counters)
        if not any(len(each.ids) for each in shuffle_blocks):
            return
    partition = assemble(plan, number, shuffle_blocks, sort_members=goal.needs_sorted_members)
    shuffle_blocks.clear()
    search = search_of(plan, partition)
    yield from goal.rows(plan, partition, plan.filter.search(search), counters)
    _count(partition, search, counters)


def _with_partners(
    plan: Plan, number: int, shuffle_blocks: list[ShuffleBlock], counters: Counter[str]
) -> list[ShuffleBlock]:
    """The rows that have a partner or a copy here, by their shipped entries.

    Only all the keys of two records tell which partition owns their pair, and so only these rows
    need theirs made again. A forest has an edge at each of them, and needs no owners.
    """
    copies = [each.take(np.arange(len(each.ids))) for each in shuffle_blocks]
    partition = assemble(plan, number, copies)
    members = partition.members
    search = search_of(plan, partition)._replace(forest=np.arange(members.rows))
    is_wanted = members.lengths > 1
    for found in plan.filter.search(search):
        is_wanted[found.left] = is_wanted[found.right] = True
    _count(partition, search, counters)
    ends = np.cumsum([len(each.ids) for each in shuffle_blocks])
    return [
        block._replace(entries=None).take(np.flatnonzero(wanted))
        for block, wanted in zip(
            shuffle_blocks, np.split(is_wanted[partition.record_of_row], ends[:-1]), strict=True
        )
    ]


def _count(partition: Partition, search: Search, counters: Counter[str]) -> None:
    work = search.work.sum(axis=0).tolist()
    counters["keys"] += partition.entries + work[SPLIT]
    counters["keys_made"] += partition.keys_made
    counters["candidates"] += work[TESTED] + work[SLICED]
    counters["close"] += work[CLOSE]
    counters["verified"] += work[VERIFIED]


def _batch(schema: pa.Schema, rows: int, given: dict[int, pa.Array]) -> pa.RecordBatch:
    columns = [
        given[place].cast(field.type) if place in given else pa.nulls(rows, field.type)
        for place, field in enumerate(schema)
    ]
    return pa.record_batch(columns, schema=schema)
