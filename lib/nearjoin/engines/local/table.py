"""A table of the local engine: functions that give the batches of each partition."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any, Self

import numpy as np
import pyarrow as pa

from nearjoin.engines.base import (
    COUNTERS,
    PLACE_BITS,
    How,
    Order,
    Step,
    Stored,
    Table,
    Writing,
    join_keys,
    take_counters,
)
from nearjoin.engines.expressions import Aggregate, Expr, col, xxhash64
from nearjoin.engines.local import relational, summaries
from nearjoin.engines.local.buffers import PIECE_BYTES, Held, drain, read_all, size_of
from nearjoin.engines.local.functions import compute
from nearjoin.engines.local.runner import Batches, Partition, TaskRunner
from nearjoin.engines.local.shuffle import divide, in_order
from nearjoin.engines.local.threads import until_stopped
from nearjoin.engines.local.writers import write_files
from nearjoin.jit import Array
from nearjoin.steps.chunks import chunks_of
from nearjoin.storage.store import Store

_CHUNK_BYTES = 8 << 20


class LocalTable(Table):
    """`partitions` first runs the shuffles that the rows need, so no task waits for another."""

    engine: TaskRunner

    def __init__(
        self, engine: TaskRunner, schema: pa.Schema, partitions: Callable[[], list[Partition]]
    ) -> None:
        self.engine, self._schema, self.partitions = engine, schema, partitions

    @classmethod
    def of_held(cls, engine: TaskRunner, schema: pa.Schema, held: list[Held]) -> Self:
        """Divide the batches into partitions of equal size, at most one for each core."""
        ends = np.cumsum([0, *(each.size for each in held)])
        count = min(engine.cores, 2 * ends[-1] // PIECE_BYTES + 1)
        cuts = sorted(set(np.searchsorted(ends, np.arange(count) * ends[-1] / count)))
        runs = map(slice, cuts, [*cuts[1:], None])
        partitions: list[Partition] = [partial(read_all, held[run]) for run in runs]
        return cls(engine, schema, lambda: partitions)

    @property
    def schema(self) -> pa.Schema:
        return self._schema

    def select(self, /, *names: str, **computed: Expr) -> Self:
        return self._each(partial(compute, {name: col(name) for name in names} | computed))

    def drop(self, *names: str) -> Self:
        return self._each(lambda batch: batch.drop_columns(list(names)))

    def where(self, condition: Expr) -> Self:
        def filtered(batch: pa.RecordBatch) -> pa.RecordBatch:
            holds = compute({"": condition}, batch)[0]
            return batch if holds.true_count == len(batch) else batch.filter(holds)

        return self._each(filtered)

    def union(self, other: Self) -> Self:
        renamed = other._each(lambda batch: batch.rename_columns(self.columns))
        return self._with(self.schema, lambda: self.partitions() + renamed.partitions())

    def map(self, step: Step, schema: pa.Schema) -> Self:
        def run(partition: Partition) -> Batches:
            for batch in step(until_stopped(partition())):
                yield batch if batch.schema == schema else batch.cast(schema)

        return self._with(schema, lambda: [partial(run, each) for each in self.partitions()])

    def exchange(
        self, by: str | None, partitions: int | None = None, order: Order = (), direct: bool = False
    ) -> Self:
        def combined() -> list[Partition]:
            own, count = self.partitions(), partitions or 1
            runs = (own[len(own) * n // count : len(own) * (n + 1) // count] for n in range(count))
            return [partial(_one_after_another, run) for run in runs if run]

        def shuffled() -> list[Partition]:
            if direct and partitions:
                parts = self._divide(lambda batch: batch[by].to_numpy(), partitions)
            else:
                parts = self._parts([col(by)], partitions)
            return [partial(drain, part) for part in parts]

        def sort(batches: Batches) -> Batches:
            buffer = self.engine.buffer()
            return in_order(buffer.hold(batches), order, self.engine.part_bytes, buffer)

        table = self._with(self.schema, combined if by is None else shuffled)
        return table.map(sort, self.schema) if order else table

    def join(
        self,
        other: Self,
        on: str | Sequence[str] | Mapping[str, Expr],
        how: How,
        at_most: float | None = None,  # noqa: ARG002 - it is measured instead
    ) -> Self:
        keys = join_keys(on)
        added = [name for name in other.columns if name not in keys and how in ("inner", "left")]
        other = other.select(*keys, *added)
        schema = pa.schema([*self.schema, *map(other.schema.field, added)])

        def joined(own: Partition, theirs: list[Held]) -> Batches:
            right = pa.Table.from_batches(read_all(theirs), other.schema).combine_chunks()
            # Each chunk has the other's keys hashed again, so it is at least as large.
            for rows in chunks_of(own(), max(_CHUNK_BYTES, 2 * right.nbytes)):
                own_keys = pa.Table.from_batches(compute(keys, b) for b in rows.to_batches())
                for found in relational.join(
                    rows, own_keys, right.select(added), right.select(list(keys)), how
                ):
                    yield from found.to_batches()

        def partitions() -> list[Partition]:
            parts = other._parts([col(name) for name in keys])
            if len(parts) == 1:
                return [partial(joined, own, parts[0]) for own in self.partitions()]
            own_parts = (partial(drain, part) for part in self._parts([*keys.values()], len(parts)))
            return [partial(joined, *pair) for pair in zip(own_parts, parts, strict=True)]

        return self._with(schema, partitions)

    def aggregate(self, by: Sequence[str], /, **aggregates: Aggregate) -> Self:
        # Aggregates that share an order share its column, and so choose the same row.
        orders = {f"by {id(each.by)}": each.by for each in aggregates.values() if each.by}
        rows = self.select(*by, **{name: each.value for name, each in aggregates.items()}, **orders)
        first = {
            n: (a.function, n, f"by {id(a.by)}" if a.by else None) for n, a in aggregates.items()
        }
        first |= {name: ("min", name, None) for name in orders}
        last = {n: ("sum" if a[0] == "count" else a[0], *a[1:]) for n, a in first.items()}
        if any(each.function in ("set", "list") for each in aggregates.values()):
            return rows._by_groups(by, None, partial(relational.aggregate, by=by, aggregates=first))
        steps = (partial(relational.aggregate, by=by, aggregates=each) for each in (first, last))
        return rows._by_groups(by, *steps).drop(*orders)

    def top(self, count: int, order: Order, by: str | None = None) -> Self:
        cut = partial(relational.top, count=count, order=order, by=by)
        if by is not None:
            return self._by_groups([by], cut, cut)

        def best(batches: Batches) -> Batches:
            rows = self.schema.empty_table()
            for chunk in chunks_of(batches, 4 * _CHUNK_BYTES):
                rows = cut(pa.concat_tables([rows, chunk]))
            yield from rows.to_batches()

        firsts = self.map(best, self.schema)
        held = self._with(self.schema, lambda: [partial(drain, [*chain(*firsts.hold())])])
        return held.map(best, self.schema)

    def numbered(self, name: str) -> Self:
        def counting(start: int, partition: Partition) -> Batches:
            for batch in partition():
                yield batch.append_column(name, pa.array(np.arange(start, start + len(batch))))
                start += len(batch)

        def partitions() -> list[Partition]:
            return [partial(counting, n << PLACE_BITS, p) for n, p in enumerate(self.partitions())]

        return self._with(self.schema.append(pa.field(name, pa.int64())), partitions)

    def materialise(self, /, **aggregates: Aggregate) -> Stored:
        rows, counters = self._without_counters()
        held = list(chain(*rows.hold()))
        stored = self.of_held(self.engine, rows.schema, held)
        count = sum(each.rows for each in held)
        return Stored(stored, count, counters, stored.summarise(**aggregates) if aggregates else {})

    def summarise(self, /, **aggregates: Aggregate) -> dict[str, Any]:
        values = self.select(**{name: each.value for name, each in aggregates.items()})
        simple = {n: each.function for n, each in aggregates.items() if each.function != "distinct"}
        results = summaries.combine(simple, values.run(partial(summaries.of_batches, simple)))
        for name in aggregates.keys() - simple.keys():
            grouped = values.select(name).exchange(name)
            results[name] = sum(grouped.run(partial(summaries.count_distinct, grouped.schema)))
        return {name: results[name] for name in aggregates}

    def collect(self, limit: int | None = None) -> pa.Table:
        if limit is None:
            return pa.Table.from_batches(chain(*self.run(list)), self.schema)
        batches, rows = [], 0
        for batch in _one_after_another(self.partitions()):
            batches.append(batch)
            if (rows := rows + len(batch)) >= limit:
                break
        return pa.Table.from_batches(batches, self.schema)[:limit]

    def write(self, store: Store, name: str, how: Writing) -> Stored:
        if store.by_tasks:
            from nearjoin.engines.s3_tables import write_objects

            return write_objects(self, store, name, how)
        rows, counters = self._without_counters()
        count = write_files(self.engine, rows.partitions(), rows.schema, store, name, how)
        if how.can_be_read_back:
            return Stored(self.engine.read_parquet(store, [name], rows.schema), count, counters)
        return Stored(rows, count, counters)

    def run(self, consume: Callable[[Batches], Any]) -> list[Any]:
        """A task for each partition."""
        return self.engine.run(lambda each: consume(until_stopped(each())), self.partitions())

    def hold(self) -> list[list[Held]]:
        return self.run(self.engine.buffer().hold)

    def _with(self, schema: pa.Schema, partitions: Callable[[], list[Partition]]) -> Self:
        return type(self)(self.engine, schema, partitions)

    def _each(self, change: Callable[[pa.RecordBatch], pa.RecordBatch]) -> Self:
        empty = pa.record_batch([pa.nulls(0, field.type) for field in self.schema], self.schema)
        return self.map(partial(map, change), change(empty).schema)

    def _divide(self, part_of: Callable[[pa.RecordBatch], Array], count: int) -> list[list[Held]]:
        divided = self.run(partial(divide, part_of=part_of, buffer=self.engine.buffer()))
        return [[held for parts in divided for held in parts.pop(n, ())] for n in range(count)]

    def _parts(self, keys: list[Expr], count: int | None = None) -> list[list[Held]]:
        """Rows with equal keys are in one part. By default each part fits in memory."""
        rows = self
        if count is None:
            held = list(chain(*self.hold()))
            if (count := size_of(held) // self.engine.part_bytes + 1) == 1:
                return [held]
            rows = self.of_held(self.engine, self.schema, held)

        def regrouped(batches: Batches) -> Batches:
            for chunk in chunks_of(batches, _CHUNK_BYTES):
                yield from chunk.combine_chunks().to_batches()

        part = {"": xxhash64(*keys) % count}
        return rows.map(regrouped, self.schema)._divide(
            lambda batch: compute(part, batch)[0].to_numpy(), count
        )

    def _by_groups(
        self,
        by: Sequence[str],
        shrink: Callable[[pa.Table], pa.Table] | None,
        finish: Callable[[pa.Table], pa.Table],
    ) -> Self:
        """`shrink` sees any chunk of the rows, and then `finish` sees whole groups."""

        def shrunk(change: Callable[[pa.Table], pa.Table], batches: Batches) -> Batches:
            for chunk in chunks_of(batches, _CHUNK_BYTES):
                yield from change(chunk).to_batches()

        def finished(part: list[Held]) -> Batches:
            yield from finish(pa.Table.from_batches(drain(part), rows.schema)).to_batches()

        rows = self
        if shrink is not None:
            rows = self.map(partial(shrunk, shrink), shrink(self.schema.empty_table()).schema)
        return self._with(
            finish(rows.schema.empty_table()).schema,
            lambda: [partial(finished, part) for part in rows._parts([*map(col, by)])],
        )

    def _without_counters(self) -> tuple[Self, list[dict[str, int]]]:
        """The list fills as the table is read."""
        counters: list[dict[str, int]] = []
        if COUNTERS not in self.columns:
            return self, counters
        return self._each(partial(take_counters, counters)), counters


def _one_after_another(partitions: Iterable[Partition]) -> Iterator[pa.RecordBatch]:
    return (batch for partition in partitions for batch in partition())
