"""What the dataflow reads from and writes to."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from pyspark import StorageLevel
from pyspark.sql import Column, DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

ENDS = ("left_id", "right_id")
# `monotonically_increasing_id` keeps the partition's number above this many bits.
COUNTER_BITS = 33


@dataclass(frozen=True)
class Table:
    """An input. `label` names it in messages."""

    frame: DataFrame
    label: str
    # Spark packs file splits into partitions by size, so file order needs the split's place.
    split_order: tuple[Column, ...] = ()
    # Whether the file's format leaves numbers and dates as text.
    untyped: bool = False
    # Whether each evaluation of `frame` is known to give the same rows, in whatever order.
    is_repeatable: bool = False
    # The row's place in the file that `split_order` starts with, if no cut into splits changes it.
    row_index: Column | None = None


def checksum_reader(spark: SparkSession) -> DataFrameReader:
    """By default Spark ignores the checksums of Parquet pages."""
    return spark.read.option("parquet.page.verify-checksum.enabled", True)


def file_table(scan: DataFrame, label: str, *, is_parquet: bool = False) -> Table:
    """`scan` must come straight from one of Spark's file readers."""
    # Asked for by role, as the data may have a column of its own named _metadata.
    metadata = scan.metadataColumn("_metadata")
    order = metadata["file_path"], metadata["file_block_start"]
    row_index = metadata["row_index"] if is_parquet else None
    return Table(scan, label, order, is_repeatable=True, row_index=row_index)


class Scratch(Protocol):
    """Where a run puts what it needs more than once."""

    @property
    def keeps_one_attempt(self) -> bool:
        """Whether a partition is kept from just one attempt of its task, the one Spark observes."""

    def keep(self, frame: DataFrame) -> DataFrame:
        """Evaluate `frame` exactly once, and give its rows back with a fresh query plan."""


@dataclass(frozen=True)
class ExecutorScratch:
    """The executors' memory and disks. Spark frees it when the DataFrames are dropped."""

    on_cluster: bool = False

    @property
    def keeps_one_attempt(self) -> bool:
        """On a cluster, an attempt that is slow or lost can leave its rows behind."""
        return not self.on_cluster

    def keep(self, frame: DataFrame) -> DataFrame:
        # A second copy outlives a lost executor.
        level = StorageLevel.MEMORY_AND_DISK_2 if self.on_cluster else None
        return frame.localCheckpoint(storageLevel=level)


class Destination(Scratch, Protocol):
    """Where a run puts its results too."""

    def write(self, name: str, frame: DataFrame) -> None:
        """Store a result table, evaluating `frame` exactly once."""

    def write_and_keep(self, name: str, frame: DataFrame) -> DataFrame:
        """Like `write`, and give the rows back as `keep` does."""


class Outcome(NamedTuple):
    """A job's tables by name, and its facts for run.json."""

    tables: dict[str, DataFrame]
    facts: dict[str, Any]


def pair_schema(sides: list[DataFrame]) -> T.StructType:
    """Of the pairs within one table with a column `id`, or across two."""
    left, right = (rows.schema["id"].dataType for rows in (sides[0], sides[-1]))
    return T.StructType().add("left_id", left).add("right_id", right).add("score", "double")


def column(name: str) -> Column:
    """The column of exactly this name, whatever dots or backticks it holds."""
    return F.col("`" + name.replace("`", "``") + "`")
