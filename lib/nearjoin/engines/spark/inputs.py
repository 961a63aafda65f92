"""A DataFrame with what is known of its files, by which its rows can be numbered."""

from dataclasses import dataclass

import pyarrow as pa
from pyspark.sql import Column, DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F

from nearjoin.engines.spark.compatibility import metadata_of


@dataclass(frozen=True)
class SparkInput:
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
    # The types that its files give some of the columns.
    own: pa.Schema | None = None
    # The columns of `frame` that are there only for `split_order` and `row_index`.
    position_columns: tuple[str, ...] = ()
    # How many tasks to spread the rows over, if the splits are too uneven.
    tasks: int | None = None

    def finished(self, frame: DataFrame) -> DataFrame:
        """The rows as a job gets them. This loses their order, so they are numbered before it."""
        frame = frame.drop(*self.position_columns) if self.position_columns else frame
        return frame if self.tasks is None else frame.repartition(self.tasks)


def checksum_reader(spark: SparkSession) -> DataFrameReader:
    """By default Spark ignores the checksums of Parquet pages."""
    return spark.read.option("parquet.page.verify-checksum.enabled", True)


def file_input(scan: DataFrame, label: str, *, is_parquet: bool = False) -> SparkInput:
    """`scan` must come straight from one of Spark's file readers."""
    metadata = metadata_of(scan)
    order = metadata["file_path"], metadata["file_block_start"]
    row_index = metadata["row_index"] if is_parquet else None
    return SparkInput(scan, label, order, is_repeatable=True, row_index=row_index)


def column(name: str) -> Column:
    """The column of exactly this name, whatever dots or backticks it holds."""
    return F.col("`" + name.replace("`", "``") + "`")
