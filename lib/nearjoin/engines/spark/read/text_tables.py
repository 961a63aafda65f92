"""The last steps from the rows of text files to a table."""

from collections.abc import Sequence
from dataclasses import replace

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from nearjoin.engines.spark.executors import count_cores
from nearjoin.engines.spark.inputs import SparkInput
from nearjoin.engines.spark.read.python_parsing import PLACE_COLUMNS
from nearjoin.engines.spark.read.text_check import CheckedText
from nearjoin.engines.spark.row_numbers import ReshapedInput
from nearjoin.read.partition_folders import NULL_PARTITION, partition_values
from nearjoin.read.sources import Source

_LEAST_TASK_BYTES, _MOST_TASK_BYTES = 1 << 22, 1 << 27  # as Spark sizes its splits
_UNEVEN = 1.5


def finished_table(rows: SparkInput, source: Source, checked: CheckedText) -> SparkInput:
    rows = _with_partition_columns(rows, source, [found["file"] for found in checked.findings])
    tasks = _tasks_to_spread_over(rows.frame.sparkSession, checked.split_bytes)

    def reshape(frame: DataFrame) -> DataFrame:
        frame = frame.drop(*PLACE_COLUMNS)
        return frame if tasks is None else frame.repartition(tasks)

    frame = reshape(rows.frame)
    return ReshapedInput(
        frame, rows.label, untyped=rows.untyped, is_repeatable=True, as_read=rows, reshape=reshape
    )


def _tasks_to_spread_over(spark: SparkSession, split_bytes: list[int]) -> int | None:
    """None unless one split, such as a gzip file, would hold up the stages that follow."""
    largest, total = max(split_bytes), sum(split_bytes)
    if largest <= _UNEVEN * _LEAST_TASK_BYTES:
        return None
    share = min(max(total // count_cores(spark), _LEAST_TASK_BYTES), _MOST_TASK_BYTES)
    return round(total / share) if largest > _UNEVEN * share else None


def _with_partition_columns(table: SparkInput, source: Source, files: Sequence[str]) -> SparkInput:
    """Add folders named column=value as text. Spark's own discovery would turn 007 into 7."""
    taken = {name.lower() for name in table.frame.columns}
    keys = dict.fromkeys(key for file in files for key in partition_values(file, source.uris))
    frame, uri = table.frame, table.split_order[0]
    for key in keys:
        if key.lower() not in taken:
            # It was escaped once as a folder's name, and once more as a URI.
            value = _unescaped(_unescaped(F.regexp_extract(uri, f".*/{key}=([^/]*)/", 1)))
            frame = frame.withColumn(key, F.when(~value.isin("", NULL_PARTITION), value))
    return replace(table, frame=frame)


def _unescaped(text: Column) -> Column:
    return F.coalesce(F.try_url_decode(F.replace(text, F.lit("+"), F.lit("%2B"))), text)
