"""What the dataflow reads from and writes to."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from pyspark.sql import Column, DataFrame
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


class Scratch(Protocol):
    """Where a run puts what it needs more than once."""

    def keep(self, frame: DataFrame) -> DataFrame:
        """Evaluate `frame` exactly once, and give its rows back with a fresh query plan."""


class ExecutorScratch:
    """The executors' memory and disks. Spark frees it when the DataFrames are dropped."""

    def keep(self, frame: DataFrame) -> DataFrame:
        return frame.localCheckpoint()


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
