"""One Spark partition for each partition of the plan.

`repartition` hashes its column, and partition numbers would collide. So each number is given a
label that Spark hashes to it. Were Spark to change its hash, only the balance would suffer.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial, reduce

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import from_arrow_schema

from nearjoin.jit import Array
from nearjoin.spark.actions import Step, through

_SPARK_SEED = 42


def shuffled_by_partition(
    sides: list[DataFrame], steps: Sequence[Step], schema: pa.Schema, partitions: int
) -> DataFrame:
    """Pass each side through its step, and gather what the steps give by its column `partition`."""
    labels, labelled = (
        partition_labels(partitions),
        from_arrow_schema(schema).add("label", "integer"),
    )
    mapped = (
        through(rows, partial(_with_labels, step, labels), labelled)
        for rows, step in zip(sides, steps, strict=True)
    )
    # An explicit count, or adaptive execution would merge partitions that are small but costly.
    return reduce(DataFrame.union, mapped).repartition(partitions, "label").drop("label")


def _with_labels(
    step: Step, labels: Array, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for batch in step(batches):
        yield batch.append_column("label", pa.array(labels[batch["partition"].to_numpy()]))


def partition_labels(count: int) -> Array:
    """For each partition of `count`, a 32-bit integer that `repartition` sends there."""
    labels = np.full(count, -1, np.int32)
    start = 0
    while (labels < 0).any():
        tried = np.arange(start, start + 4 * count, dtype=np.int32)
        labels[_murmur3(tried) % count] = tried
        start += len(tried)
    return labels


def _murmur3(values: Array) -> Array:
    word = _rotate(values.view(np.uint32) * np.uint32(0xCC9E2D51), 15) * np.uint32(0x1B873593)
    state = (_rotate(word ^ np.uint32(_SPARK_SEED), 13) * np.uint32(5) + np.uint32(0xE6546B64)) ^ 4
    state = (state ^ (state >> 16)) * np.uint32(0x85EBCA6B)
    state = (state ^ (state >> 13)) * np.uint32(0xC2B2AE35)
    signed: Array = (state ^ (state >> 16)).view(np.int32)
    return signed


def _rotate(words: Array, bits: int) -> Array:
    return (words << bits) | (words >> (32 - bits))
