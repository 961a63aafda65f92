"""A table of the Spark engine: a DataFrame."""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, reduce
from operator import and_
from typing import Any, Protocol

import pyarrow as pa
from pyspark.sql import Column, DataFrame, Observation, SparkSession, Window
from pyspark.sql import functions as F

from nearjoin.engines.base import (
    COUNTERS,
    Engine,
    How,
    Order,
    Step,
    Stored,
    Table,
    Writing,
    join_keys,
)
from nearjoin.engines.data_types import has_spark_types
from nearjoin.engines.expressions import Aggregate, Expr
from nearjoin.engines.s3_tables import write_objects
from nearjoin.engines.spark.actions import map_batches
from nearjoin.engines.spark.compatibility import to_arrow
from nearjoin.engines.spark.data_types import arrow_type, spark_schema
from nearjoin.engines.spark.functions import aggregated, compiled
from nearjoin.engines.spark.inputs import column
from nearjoin.engines.spark.partitioning import to_partitions
from nearjoin.engines.spark.scratch import ParquetScratch, Scratch
from nearjoin.engines.spark.writers import save
from nearjoin.storage.locations import without_globs
from nearjoin.storage.store import Store

_FEW_ROWS = 200_000
_ROWS, _RANK = "__nearjoin_rows", "__nearjoin_rank"


class SessionEngine(Engine, Protocol):
    """What the tables and readers of the Spark engine need of it."""

    spark: SparkSession
    scratch: Scratch


class SparkTable(Table):
    engine: SessionEngine

    def __init__(self, engine: SessionEngine, frame: DataFrame, is_sized: bool = True) -> None:
        # `is_sized`: whether Spark's estimate of its size can be trusted for a broadcast. Spark
        # assumes that a step's output is as large as its input, also after a checkpoint.
        self.engine, self.frame, self._is_sized = engine, frame, is_sized

    @cached_property
    def schema(self) -> pa.Schema:
        return pa.schema(arrow_type(self.frame.schema))

    def select(self, /, *names: str, **computed: Expr) -> "SparkTable":
        named = (compiled(value).alias(name) for name, value in computed.items())
        return self._with(self.frame.select(*map(column, names), *named))

    def with_columns(self, /, **computed: Expr) -> "SparkTable":
        return self._with(self.frame.withColumns({n: compiled(v) for n, v in computed.items()}))

    def drop(self, *names: str) -> "SparkTable":
        return self._with(self.frame.drop(*names))

    def where(self, condition: Expr) -> "SparkTable":
        return self._with(self.frame.where(compiled(condition)))

    def union(self, other: "SparkTable") -> "SparkTable":
        return self._with(self.frame.union(other.frame), self._is_sized and other._is_sized)

    def map(self, step: Step, schema: pa.Schema) -> "SparkTable":
        return self._with(map_batches(self.frame, step, spark_schema(schema)), False)

    def exchange(
        self, by: str | None, partitions: int | None = None, order: Order = (), direct: bool = False
    ) -> "SparkTable":
        if by is None:
            frame = self.frame.coalesce(partitions or 1)
        elif partitions is None:
            frame = self.frame.repartition(by)
        elif direct:
            frame = to_partitions(self.frame, by, partitions)
        else:
            frame = self.frame.repartition(partitions, by)
        return self._with(frame.sortWithinPartitions(*_sort_keys(order)) if order else frame)

    def join(
        self,
        other: "SparkTable",
        on: str | Sequence[str] | Mapping[str, Expr],
        how: How,
        at_most: float | None = None,
    ) -> "SparkTable":
        keys = join_keys(on)
        names = {name: f"__nearjoin_key_{place}" for place, name in enumerate(keys)}
        added = [n for n in other.frame.columns if n not in keys and how in ("inner", "left")]
        right = other.frame.select(*(column(n).alias(names[n]) for n in keys), *map(column, added))
        # Either side of an inner join can be broadcast, and only the right side of the others.
        is_sized = other._is_sized and (self._is_sized or how != "inner")
        if at_most is not None and at_most <= _FEW_ROWS:
            right = F.broadcast(right)
        elif at_most == float("inf") or not is_sized:
            right = right.hint("merge")
        equal = (compiled(value) == F.col(names[name]) for name, value in keys.items())
        return self._with(self.frame.join(right, reduce(and_, equal), how).drop(*names.values()))

    def aggregate(self, by: Sequence[str], /, **aggregates: Aggregate) -> "SparkTable":
        if not aggregates:
            return self._with(self.frame.select(*by).distinct())
        return self._with(self.frame.groupBy(*by).agg(*_named(aggregates)))

    def top(self, count: int, order: Order, by: str | None = None) -> "SparkTable":
        if by is None:
            return self._with(self.frame.orderBy(*_sort_keys(order)).limit(count))
        # Rows of counters all tie, so `rank` keeps them.
        rank = F.rank().over(Window.partitionBy(by).orderBy(*_sort_keys(order)))
        ranked = self.frame.withColumn(_RANK, rank)
        return self._with(ranked.where(F.col(_RANK) <= count).drop(_RANK))

    def numbered(self, name: str) -> "SparkTable":
        return self._with(self.frame.withColumn(name, F.monotonically_increasing_id()))

    def materialise(self, /, **aggregates: Aggregate) -> Stored:
        scratch, measures = self.engine.scratch, [*self._tallies(), *_named(aggregates)]
        if scratch.stores_one_attempt:
            observation = Observation()
            frame = scratch.materialise(self.frame.observe(observation, *measures))
            measured = observation.get
        else:
            frame, measured = scratch.materialise(self.frame), {}
        # Spark Connect drops what a checkpoint observes, so there too it takes a second pass.
        measured = measured or frame.agg(*measures).collect()[0].asDict()
        is_sized = self._is_sized or _in_files(scratch) or measured[_ROWS] <= _FEW_ROWS
        return self._with(frame, is_sized)._stored(_without_counters(frame), measured)

    def stored(self) -> "SparkTable":
        scratch = self.engine.scratch
        return self._with(scratch.materialise(self.frame), self._is_sized or _in_files(scratch))

    def summarise(self, /, **aggregates: Aggregate) -> dict[str, Any]:
        counted = [name for name, each in aggregates.items() if each.function == "distinct"]
        if not counted:
            return self.frame.agg(*_named(aggregates)).collect()[0].asDict()
        (name,) = counted
        others = {other: each for other, each in aggregates.items() if other != name}
        group = value = compiled(aggregates[name].value)
        present = F.max(value.isNotNull().cast("int"))
        if pa.types.is_integer(arrow_type(self.frame.select(value).schema[0].dataType)):
            # Neighbouring integers share a group and a word of bits, so far less is shuffled.
            group = F.shiftright(value.cast("long"), 6)
            bit = F.call_function(
                "shiftleft", F.lit(1).cast("long"), value.bitwiseAND(63).cast("int")
            )
            present = F.bit_count(F.bit_or(bit))
        groups = self.frame.groupBy(group).agg(present.alias(name), *_named(others))
        again = {"count": F.sum, "sum": F.sum, "min": F.min, "max": F.max}
        totals = (again[each.function](other).alias(other) for other, each in others.items())
        found = groups.agg(F.sum(name).alias(name), *totals).collect()[0].asDict()
        counts = [n for n, each in aggregates.items() if each.function in ("count", "distinct")]
        return found | {name: found[name] or 0 for name in counts}

    def collect(self, limit: int | None = None) -> pa.Table:
        rows = to_arrow(self.frame if limit is None else self.frame.limit(limit))
        # Spark marks the fields that are never null, and pyarrow 18 can cast nothing to those.
        structs = {f.name: f for f in self.schema if pa.types.is_struct(f.type)}
        plain = {name: f for name, f in structs.items() if not has_spark_types(f.type)}
        return rows.cast(pa.schema(plain.get(f.name, f) for f in rows.schema)) if plain else rows

    def write(self, store: Store, name: str, how: Writing) -> Stored:
        if store.by_tasks:
            return write_objects(self, store, name, how)

        def write(frame: DataFrame) -> DataFrame:
            save(frame, store, name, how)
            if not how.can_be_read_back:
                return frame
            reader = self.engine.spark.read.schema(frame.schema)
            return reader.parquet(without_globs(f"{store.uri}/{name}"))

        return self.save(write)

    def save(self, write: Callable[[DataFrame], DataFrame]) -> Stored:
        """`write` evaluates the rows with no shuffle, after which Spark counts each task once."""
        if COUNTERS not in self.frame.columns:
            return Stored(self._with(write(self.frame)), 0)
        observation = Observation()
        frame = write(_without_counters(self.frame.observe(observation, *self._tallies())))
        return self._stored(frame, observation.get)

    def _tallies(self) -> list[Column]:
        tallies = [F.count("*").alias(_ROWS)]
        if COUNTERS in self.frame.columns:  # As text, since Spark 4.0 cannot observe an array.
            tallies.append(F.concat_ws(",", F.collect_list(COUNTERS)).alias(COUNTERS))
        return tallies

    def _stored(self, frame: DataFrame, measured: dict[str, Any]) -> Stored:
        others = dict(measured)
        counters = json.loads(f"[{others.pop(COUNTERS, '')}]")
        return Stored(self._with(frame), others.pop(_ROWS) - len(counters), counters, others)

    def _with(self, frame: DataFrame, is_sized: bool | None = None) -> "SparkTable":
        return SparkTable(self.engine, frame, self._is_sized if is_sized is None else is_sized)


def _in_files(scratch: Scratch) -> bool:
    return isinstance(scratch, ParquetScratch)


def _without_counters(frame: DataFrame) -> DataFrame:
    return frame.where(F.isnull(COUNTERS)).drop(COUNTERS) if COUNTERS in frame.columns else frame


def _named(aggregates: Mapping[str, Aggregate]) -> list[Column]:
    return [aggregated(each).alias(name) for name, each in aggregates.items()]


def _sort_keys(order: Order) -> list[Column]:
    return [
        (F.asc_nulls_last if direction == "ascending" else F.desc_nulls_last)(name)
        for name, direction in order
    ]
