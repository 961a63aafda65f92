"""A run's counters, which arrive as rows among its pairs."""

import json
from collections import Counter
from typing import Any, NamedTuple

from pyspark.sql import Column, DataFrame, Observation
from pyspark.sql import functions as F

from nearjoin.spark.dataflow import COUNTERS, Dataflow
from nearjoin.spark.keeping import json_list, keep_and_measure
from nearjoin.spark.tables import Scratch


class Counted:
    """Takes the counter rows out of a result while it is being written.

    No shuffle may follow, as Spark counts only a result task once however often it runs.
    """

    def __init__(self, stream: DataFrame) -> None:
        self._observation = Observation()
        self.frame = _without_counters(stream.observe(self._observation, *_tallies()))

    @property
    def partitions(self) -> list[dict[str, int]]:
        """Each partition's counters, once `frame` has been evaluated."""
        return list(json.loads(self._observation.get["partitions"]))

    @property
    def rows(self) -> int:
        return int(self._observation.get["rows"]) - len(self.partitions)


class Kept(NamedTuple):
    """A stored result of a search."""

    frame: DataFrame
    rows: int
    facts: dict[str, Any]


def keep_search(dataflow: Dataflow, stream: DataFrame, scratch: Scratch) -> Kept:
    pairs, count, partitions = keep_partitions(stream, scratch)
    return Kept(pairs, count, summarise(dataflow, partitions))


def keep_partitions(
    stream: DataFrame, scratch: Scratch
) -> tuple[DataFrame, int, list[dict[str, int]]]:
    """The stored pairs, their number, and each partition's counters."""
    kept, measured = keep_and_measure(stream, scratch, *_tallies())
    partitions = json.loads(measured["partitions"])
    return _without_counters(kept), measured["rows"] - len(partitions), partitions


def _tallies() -> list[Column]:
    return [json_list(COUNTERS).alias("partitions"), F.count("*").alias("rows")]


def _without_counters(stream: DataFrame) -> DataFrame:
    return stream.where(F.isnull(COUNTERS)).drop(COUNTERS)


def summarise(dataflow: Dataflow, partitions: list[dict[str, int]]) -> dict[str, Any]:
    """The facts of a search, for run.json."""
    total: Counter[str] = Counter()
    total.update(dataflow.planned.skipped)
    prepass, searched = dataflow.prepass_counters, dataflow.searched.plan
    for partition in (*prepass, *partitions):
        total.update(partition)
    skipped: list[Counter[str]] = [Counter() for _ in dataflow.rows]
    for name, count in sorted(total.items()):
        if name.startswith("skipped:") and count:
            _, side, reason = name.split(":")
            skipped[int(side)][reason] = count
    return {
        "filter": dataflow.plan.filter.name,
        "filter_setting": dataflow.plan.filter.setting,
        "recall": dataflow.plan.filter.recall,
        "rows": sum(dataflow.row_counts),
        "rows_by_table": dataflow.row_counts,
        "skipped": dict(sum(skipped, Counter[str]())),
        "skipped_by_table": [dict(side) for side in skipped],
        "keys": total["keys"] + total["census_keys"],
        "candidates": total["candidates"],
        "verified": total["verified"],
        "pairs": total["pairs"],
        "partitions": len(partitions) if searched.broadcast else searched.routes.partitions,
        "broadcast": dataflow.plan.broadcast is not None,
        "shuffled_bytes": total["shuffled_bytes"],
        "candidates_by_partition": sorted(
            (partition.get("candidates", 0) for partition in partitions), reverse=True
        ),
        "census": dataflow.plan.by_prepass,
        "census_keys_by_partition": sorted(
            (task.get("census_keys", 0) for task in prepass), reverse=True
        ),
    }
