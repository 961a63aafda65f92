"""Spark MLlib's `MinHashLSH.approxSimilarityJoin`, as a Jaccard self-join of text."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from typing import Any

import pyarrow as pa
from pyspark.ml.feature import HashingTF, MinHashLSH
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from bench.contenders.shared.mllib_join import joining, near_pairs
from bench.job import Run
from bench.text import token_set

_HASH_TABLES = 3
# The largest power of two that MinHashLSH accepts. Unlike a vocabulary, it costs no extra pass.
_TOKEN_SPACE = 2**30
# MLlib keeps distances strictly under its limit. This is far less than two scores can differ by.
_INCLUSIVE = 1e-9


def start(cores: int) -> AbstractContextManager[Run]:
    return joining(_similar_pairs, cores)


def _similar_pairs(table: DataFrame, options: Mapping[str, Any]) -> DataFrame:
    sets = _token_sets(table, options["on"], options["tokens"])
    lsh = MinHashLSH(inputCol="features", outputCol="hashes", numHashTables=_HASH_TABLES, seed=1)
    radius = 1 - options["threshold"] + _INCLUSIVE
    return near_pairs(lsh.fit(sets), sets, radius, score=1 - F.col("distance"))


def _token_sets(table: DataFrame, on: str, tokens: str) -> DataFrame:
    """(id, features), without the empty sets that MinHashLSH refuses."""

    def tokenise(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            sets = [list(token_set(text, tokens)) for text in batch[on].to_pylist()]
            yield pa.record_batch(
                {"id": batch["id"], "tokens": pa.array(sets, pa.list_(pa.string()))}
            )

    sets = table.select("id", on).mapInArrow(tokenise, "id long, tokens array<string>")
    hasher = HashingTF(
        inputCol="tokens", outputCol="features", numFeatures=_TOKEN_SPACE, binary=True
    )
    return hasher.transform(sets.where(F.size("tokens") > 0)).select("id", "features")
