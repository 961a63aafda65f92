"""What incremental deduplication remembers of earlier batches."""

from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeAlias

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from nearjoin.options import Options
from nearjoin.spark.survey import Totals

# A table on the executors, or a small one on the driver.
Rows: TypeAlias = DataFrame | pa.Table


class Batch(NamedTuple):
    number: int  # from 1
    fingerprint: str  # of its ids and contents, in any order
    new_rows: int
    length: int  # of the new rows' values, as the planner counts it
    facts: dict[str, Any]


class Addition(NamedTuple):
    contents: Rows
    schema: T.StructType
    rows: int
    size: int  # about, in bytes


class History(Protocol):
    """The tables `rows` and `merges`, which grow by whole batches or not at all."""

    @property
    def label(self) -> str: ...

    @property
    def batches(self) -> list[Batch]: ...

    @property
    def layout(self) -> dict[str, Any]:
        """The types and lengths that every batch must have."""

    def read(self, spark: SparkSession, table: str, schema: T.StructType) -> DataFrame: ...

    def files(self, spark: SparkSession, table: str) -> DataFrame | None:
        """The table's Parquet files as `path` and `content`, unless one is too large for that."""

    def add(
        self,
        spark: SparkSession,
        batch: Batch,
        additions: dict[str, Addition],
        options: Options,
        layout: dict[str, Any],
    ) -> None: ...


def cluster_type(id_type: T.DataType) -> T.StructType:
    """A cluster as it was first given out. In this order, the least is the oldest."""
    return T.StructType().add("batch", "integer").add("id", id_type).add("survivor_id", id_type)


class Past:
    """A history as one batch finds it, with the types of that batch."""

    def __init__(
        self, spark: SparkSession, history: History, id_type: T.DataType, value_type: T.DataType
    ) -> None:
        self.spark, self.label, self.batches = spark, history.label, history.batches
        self.next_number = len(self.batches) + 1
        self.totals = Totals(
            sum(batch.new_rows for batch in self.batches),
            sum(batch.length for batch in self.batches),
        )
        self.merged = sum(int(batch.facts["merged"]) for batch in self.batches)
        cluster, number, long = cluster_type(id_type), T.IntegerType(), T.LongType()
        arrivals = {"id": id_type, "content": long, "block": long, "value": value_type}
        arrivals |= {"is_new": T.BooleanType(), "cluster": cluster}
        self.schemas = {
            "rows": _schema(**arrivals, batch=number),
            "merges": _schema(merged=cluster, into=cluster, batch=number),
            "arrivals": _schema(**arrivals),
            "edges": _schema(left_id=cluster, right_id=cluster),
        }
        self.rows = history.read(spark, "rows", self.schemas["rows"])
        self._history = history

    @cached_property
    def merges(self) -> DataFrame:
        return self._history.read(self.spark, "merges", self.schemas["merges"])

    def files(self) -> DataFrame | None:
        return self._history.files(self.spark, "rows")

    def frame_of(self, rows: Rows, schema: str) -> DataFrame:
        is_held = isinstance(rows, pa.Table)
        return self.spark.createDataFrame(rows, self.schemas[schema]) if is_held else rows


def _schema(**types: T.DataType) -> T.StructType:
    return T.StructType([T.StructField(*field) for field in types.items()])
