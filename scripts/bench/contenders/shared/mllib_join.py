"""A self-join by `approxSimilarityJoin` on one of Spark MLlib's LSH models."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from pyspark.ml.feature import BucketedRandomProjectionLSHModel, MinHashLSHModel
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from bench.job import Job, Run
from bench.spark import on_spark

_PARTITIONS_PER_CORE = 2


def joining(
    similar_pairs: Callable[[DataFrame, Mapping[str, Any]], DataFrame], cores: int
) -> AbstractContextManager[Run]:
    def run(spark: SparkSession, job: Job, result: Path) -> None:
        # A small file is one split, which would leave all cores but one idle.
        table = spark.read.parquet(str(job.source)).repartition(cores * _PARTITIONS_PER_CORE)
        similar_pairs(table, job.options).write.parquet(str(result))

    return on_spark(run, cores)


def near_pairs(
    model: MinHashLSHModel | BucketedRandomProjectionLSHModel,
    rows: DataFrame,
    radius: float,
    score: Column,
) -> DataFrame:
    """The pairs under `radius`. `score` is computed from the column `distance`."""
    hashed = model.transform(rows).cache()
    # Without the hint Spark shuffles by bucket, and the largest bucket keeps one core busy alone.
    pairs = model.approxSimilarityJoin(hashed, F.broadcast(hashed), radius, "distance")
    return pairs.select(
        F.col("datasetA.id").alias("left_id"),
        F.col("datasetB.id").alias("right_id"),
        score.alias("score"),
    ).where(F.col("left_id") < F.col("right_id"))
