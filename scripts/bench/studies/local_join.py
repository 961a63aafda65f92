"""The real planner, map step and verify step, with a dictionary for a shuffle, timed in CPU."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from time import process_time
from typing import Any, NamedTuple, cast

import pyarrow as pa

from bench.studies.spark_hash import xxhash64
from nearjoin.filters.base import Filter, Found, Search
from nearjoin.stages.plan.planner import Request, make_plan
from nearjoin.stages.plan.trial import Sample
from nearjoin.steps.pairs import Pairs
from nearjoin.steps.plan import Plan
from nearjoin.steps.route_records import route_records
from nearjoin.steps.search_partition import broadcast_search, search_partition

# Plans are laid out for this many cores on any machine, so that their counts are the same.
PLANNED_CORES = 2
_BATCH_ROWS = 10_000  # Spark's default for Arrow
_WARM_UP_ROWS = 500
_SCHEMA = pa.schema(
    {"left_id": pa.int64(), "right_id": pa.int64(), "score": pa.float64(), "counters": pa.string()}
)


class Seconds(NamedTuple):
    planning: float
    mapping: float
    verifying: float
    kernel: float  # the part of `verifying` that is spent in Filter.search

    @property
    def joining(self) -> float:
        return self.mapping + self.verifying

    @property
    def total(self) -> float:
        return self.planning + self.joining


@dataclass(frozen=True)
class Joined:
    seconds: Seconds
    counters: Counter[str]
    pairs: pa.Table


def warm_up(plan: Plan, tables: list[pa.Table]) -> None:
    """Load the kernels of the two steps. Making `plan` has loaded those of its search."""
    _execute(plan, [table[:_WARM_UP_ROWS] for table in tables], 0)


def timed_join(request: Request, tables: list[pa.Table], samples: list[Sample]) -> Joined:
    """A self-join of one table, or a join of two. They have the columns `id` and `value`."""
    started = process_time()
    plan = make_plan(request, samples).plan
    return _execute(plan, tables, process_time() - started)


def _execute(plan: Plan, tables: list[pa.Table], planning: float) -> Joined:
    if len(plan.hot_records):
        tables = [t.append_column("id_hash", [xxhash64(t["id"].to_numpy())]) for t in tables]
    inputs = [table.to_batches(_BATCH_ROWS) for table in tables]
    timed = _TimedFilter(plan.filter)
    plan = replace(plan, filter=cast(Filter, timed))

    started = process_time()
    if plan.broadcast is None:
        step, tasks = search_partition, _shuffled(plan, inputs)
    else:
        step, tasks = broadcast_search, [inputs[1 - plan.broadcast.side]]
    mapped = process_time()
    batches = [batch for task in tasks for batch in step(plan, Pairs(), _SCHEMA, task)]
    seconds = Seconds(planning, mapped - started, process_time() - mapped, timed.seconds)

    rows = pa.Table.from_batches(batches, _SCHEMA)
    counters: Counter[str] = Counter()
    for text in rows["counters"].drop_null().to_pylist():
        counters.update(json.loads(text))
    return Joined(seconds, counters, rows.select(["left_id", "right_id"]).drop_null())


def _shuffled(plan: Plan, inputs: list[list[pa.RecordBatch]]) -> list[list[pa.RecordBatch]]:
    partitions = defaultdict(list)
    for side, batches in enumerate(inputs):
        for shuffle_block in route_records(plan, side, batches):
            partitions[shuffle_block["partition"][0].as_py()].append(shuffle_block)
    return list(partitions.values())


class _TimedFilter:
    """Adds up the time in `search`, without what its caller does between the batches."""

    def __init__(self, inner: Filter) -> None:
        self._inner = inner
        self.seconds = 0.0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def search(self, search: Search) -> Iterator[Found]:
        started = process_time()
        for found in self._inner.search(search):
            self.seconds += process_time() - started
            yield found
            started = process_time()
        self.seconds += process_time() - started
