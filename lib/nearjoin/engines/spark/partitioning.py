"""One Spark partition for each partition of the plan.

`repartition` hashes its column, and partition numbers would collide. So each number is given a
label that Spark hashes to it. Were Spark to change its hash, only the balance would suffer.
"""

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nearjoin.jit import Array

_SPARK_SEED = 42


def to_partitions(frame: DataFrame, number: str, count: int) -> DataFrame:
    # As one text, since each element of an array would cost a call to the JVM.
    labels = F.split(F.lit(",".join(map(str, _partition_labels(count)))), ",").cast("array<int>")
    # An explicit count, or adaptive execution would merge partitions that are small but costly.
    return frame.repartition(count, F.get(labels, F.col(number)))


def _partition_labels(count: int) -> Array:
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
