"""Dedup by banded MinHash in Spark SQL. Rows that share a bucket are duplicates, unverified."""

from contextlib import AbstractContextManager
from pathlib import Path
from random import Random

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as F
from pyspark.sql.pandas.functions import ArrowUDFType, arrow_udf

from bench.components import duplicates
from bench.job import Job, Run
from bench.spark import on_spark
from bench.text import gram_length, words

_BANDS = 14
_BAND_HASHES = 8
_SETTINGS = {
    # The permutations multiply modulo 2^64, which ANSI mode calls an overflow.
    "spark.sql.ansi.enabled": "false",
    # At the default of 100, a row of 112 minima falls out of whole-stage code generation.
    "spark.sql.codegen.maxFields": "256",
}


def start(cores: int) -> AbstractContextManager[Run]:
    def run(spark: SparkSession, job: Job, result: Path) -> None:
        table = spark.read.parquet(str(job.source))
        # A small file is one split, which would leave all cores but one idle.
        texts = table.select("id", F.col(job.options["on"]).alias("text"))
        shingles = _shingles(
            texts.repartition(cores, "id"), gram_length(job.options["tokens"], "word")
        )
        removed = F.broadcast(_removed_rows(_star_edges(_buckets(shingles))))
        table.join(removed, "id", "left_anti").write.parquet(str(result / "kept"))
        survivor = F.coalesce("survivor_id", "id")
        table.join(removed, "id", "left").select(
            "id", survivor.alias("cluster_id"), survivor.alias("survivor_id")
        ).write.parquet(str(result / "clusters"))

    return on_spark(run, cores, _SETTINGS)


def _shingles(texts: DataFrame, length: int) -> DataFrame:
    """(id, shingle): one hash for each run of words, and no row for a text without words."""

    def spaced_words(column: pa.Array) -> pa.Array:
        return pa.array([" ".join(words(text or "")) for text in column.to_pylist()], pa.string())

    # Spark SQL has neither NFKC nor case folding.
    spaced = arrow_udf(spaced_words, "string", ArrowUDFType.SCALAR)("text")
    split = texts.select("id", F.split(spaced, " ").alias("words"))
    last_start = F.greatest(F.size("words") - length, F.lit(0))
    starts = F.when(F.get("words", 0) != "", F.sequence(F.lit(0), last_start))
    # Past the end of a short text `get` gives null, which the hash skips.
    shingle = F.xxhash64(*(F.get("words", F.col("start") + step) for step in range(length)))
    exploded = split.select("id", "words", F.explode(starts).alias("start"))
    return exploded.select("id", shingle.alias("shingle"))


def _buckets(shingles: DataFrame) -> DataFrame:
    """(id, bucket), one for each band. Aggregates are compiled, unlike lambdas over an array."""
    random = Random(1)
    # An odd factor permutes the 64-bit integers. Written as SQL, it is one call to the JVM.
    minima = [f"min(shingle * {random.getrandbits(63) | 1}L)" for _ in range(_BANDS * _BAND_HASHES)]
    bands = [f"xxhash64({band}, {', '.join(minima[band::_BANDS])})" for band in range(_BANDS)]
    signatures = shingles.groupBy("id").agg(F.expr(f"array({', '.join(bands)})").alias("bands"))
    return signatures.select("id", F.explode("bands").alias("bucket"))


def _star_edges(buckets: DataFrame) -> DataFrame:
    """Each member is tied to its bucket's smallest id, so a bucket of n rows costs n - 1 edges."""
    edges = buckets.select("id", F.min("id").over(Window.partitionBy("bucket")).alias("centre"))
    return edges.where(F.col("id") != F.col("centre")).distinct()


def _removed_rows(edges: DataFrame) -> DataFrame:
    """(id, survivor_id). Edges that fit on the driver need no rounds of joins, and these do."""
    local = edges.toArrow()
    ids, survivors = duplicates(local["id"].to_numpy(), local["centre"].to_numpy())
    return edges.sparkSession.createDataFrame(pa.table({"id": ids, "survivor_id": survivors}))
