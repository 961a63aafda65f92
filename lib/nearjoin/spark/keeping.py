"""Stored intermediate tables, measured while they are stored."""

from typing import Any

from pyspark.sql import Column, DataFrame, Observation
from pyspark.sql import functions as F

from nearjoin.spark.tables import Scratch

_FEW_IDS = 200_000


def keep_and_count(frame: DataFrame, scratch: Scratch) -> tuple[DataFrame, int]:
    kept, measured = keep_and_measure(frame, scratch, F.count("*").alias("rows"))
    return kept, int(measured["rows"])


def broadcast_if_few(ids: DataFrame, at_most: int) -> DataFrame:
    """Spark cannot size a checkpoint, and would shuffle a whole table to join it with a few ids."""
    return F.broadcast(ids) if at_most <= _FEW_IDS else ids


def keep_and_measure(
    frame: DataFrame, scratch: Scratch, *aggregates: Column
) -> tuple[DataFrame, dict[str, Any]]:
    """The stored rows, and the values of these named aggregates over them."""
    if scratch.keeps_one_attempt:
        observation = Observation()
        kept, measured = scratch.keep(frame.observe(observation, *aggregates)), observation.get
    else:
        kept, measured = scratch.keep(frame), {}
    # Spark Connect drops what a checkpoint observes, so there too it takes a second pass.
    return kept, measured or kept.agg(*aggregates).collect()[0].asDict()


def json_list(name: str) -> Column:
    """The aggregate of a column of JSON values, as text. Spark 4.0 cannot observe an array."""
    return F.format_string("[%s]", F.concat_ws(",", F.collect_list(name)))
