"""Spark MLlib's `BucketedRandomProjectionLSH`, as a cosine self-join of unit vectors."""

import math
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any

from pyspark.ml.feature import BucketedRandomProjectionLSH, Normalizer
from pyspark.ml.functions import array_to_vector
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from bench.contenders.shared.mllib_join import joining, near_pairs
from bench.job import Run

# In 50 dimensions, these find a pair at cosine 0.9 with a chance of about 0.95.
_HASH_TABLES = 4
_BUCKET_LENGTH = 0.1
# MLlib keeps distances strictly under its limit.
_INCLUSIVE = 1e-12


def start(cores: int) -> AbstractContextManager[Run]:
    return joining(_similar_pairs, cores)


def _similar_pairs(table: DataFrame, options: Mapping[str, Any]) -> DataFrame:
    vectors = table.select("id", array_to_vector(F.col(options["on"])).alias("raw"))
    units = Normalizer(inputCol="raw", outputCol="unit").transform(vectors).drop("raw")
    model = BucketedRandomProjectionLSH(
        inputCol="unit",
        outputCol="hashes",
        numHashTables=_HASH_TABLES,
        bucketLength=_BUCKET_LENGTH,
        seed=1,
    ).fit(units)
    radius = math.sqrt(2 - 2 * options["threshold"]) + _INCLUSIVE
    return near_pairs(model, units, radius, score=1 - F.col("distance") ** 2 / 2)
