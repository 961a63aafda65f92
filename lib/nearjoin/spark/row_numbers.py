"""Number a table's rows in file order without moving them."""

from collections.abc import Callable
from dataclasses import dataclass

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nearjoin.spark.tables import Table, column

_UNSTABLE = (
    "The rows of {label} were partitioned differently from one read to the next, so they cannot "
    "be numbered. Give the table an id column, or write it to a file first."
)


@dataclass(frozen=True, kw_only=True)
class ReshapedTable(Table):
    """A table whose frame no longer shows the order of its files. It is numbered before that."""

    as_read: Table
    reshape: Callable[[DataFrame], DataFrame]


def with_row_numbers(table: Table, name: str) -> DataFrame:
    """Add the long column `name`: the row's number in file order, from 0.

    A split is read by one task from start to end, so Spark's per-partition counter rises by one
    along it. One action finds each split's first and last count, and a broadcast join shifts the
    counter to the split's place in the table.
    """
    if isinstance(table, ReshapedTable):
        return table.reshape(with_row_numbers(table.as_read, name))
    splits = table.split_order or (F.spark_partition_id(),)
    keys = [f"__nearjoin_split_{position}" for position in range(len(splits))]
    counter = F.col("__nearjoin_counter")
    counted = table.frame.select(
        "*",
        *(split.alias(key) for split, key in zip(splits, keys, strict=True)),
        F.monotonically_increasing_id().alias("__nearjoin_counter"),
    )
    spans = (
        counted.groupBy(*keys)
        .agg(F.min(counter).alias("__nearjoin_first"), F.max(counter).alias("__nearjoin_last"))
        .toArrow()
        .sort_by([(key, "ascending") for key in keys])
    )
    sizes = spans["__nearjoin_last"].to_numpy() - spans["__nearjoin_first"].to_numpy() + 1
    spans = spans.append_column("__nearjoin_start", pa.array(sizes.cumsum() - sizes, pa.int64()))

    first, last = F.col("__nearjoin_first"), F.col("__nearjoin_last")
    # A row outside its span would share a number with another, so fail instead.
    number = F.when(
        counter.between(first, last), counter - first + F.col("__nearjoin_start")
    ).otherwise(F.raise_error(F.lit(_UNSTABLE.format(label=table.label))))
    places = F.broadcast(table.frame.sparkSession.createDataFrame(spans))
    return counted.join(places, on=keys, how="left").select(
        *(column(existing) for existing in table.frame.columns), number.alias(name)
    )
