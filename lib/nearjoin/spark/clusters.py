"""Clusters as (`id`, `cluster_id`, `survivor_id`), for the rows that are not alone."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nearjoin.progress import begin_stage
from nearjoin.spark.actions import through
from nearjoin.spark.audit import audit, connected_in
from nearjoin.spark.components import connected_components, edges_for_one_task, oriented
from nearjoin.spark.counters import keep_search
from nearjoin.spark.dataflow import Dataflow, plan_dataflow
from nearjoin.spark.keeping import broadcast_if_few, keep_and_count
from nearjoin.spark.prepared import Prepared
from nearjoin.spark.survivors import Priority
from nearjoin.spark.tables import COUNTER_BITS, Scratch, pair_schema
from nearjoin.steps.graphs import remove_greedily
from nearjoin.steps.pairs import Pairs
from nearjoin.steps.rescoring import score_pairs
from nearjoin.steps.spanning import SpanningForest


class Clusters(NamedTuple):
    members: DataFrame
    dataflow: Dataflow
    facts: dict[str, Any]


def find_clusters(prepared: Prepared, priority: Priority, scratch: Scratch) -> Clusters:
    dataflow = plan_dataflow(prepared, scratch, lists_pairs=False, only_a_forest=True)
    edges = keep_search(dataflow, dataflow.search(SpanningForest(), with_counters=True), scratch)
    begin_stage("Clustering")
    small = edges_for_one_task(dataflow.plan.task_memory)
    if dataflow.row_counts[0] <= small:
        # The task streams edges and holds only the rows, so time is the limit then.
        small *= 16
    labels = scratch.keep(connected_components(edges.frame, edges.rows, scratch, small))
    facts = edges.facts
    if prepared.options.audit:
        begin_stage("Auditing")
        facts = facts | {"audit": audit(dataflow, prepared.options, partial(connected_in, labels))}
    members = labels.withColumn("survivor_id", F.col("cluster_id"))
    if priority.merits is not None:
        members = scratch.keep(labels.join(priority.survivors(labels), "cluster_id", how="inner"))
    if prepared.options.cluster == "direct":
        begin_stage("Splitting chains")
        members = scratch.keep(_split_chains(members, prepared, dataflow, priority, scratch))
    return Clusters(members, dataflow, facts)


def count_groups(rows: DataFrame, *group: str) -> dict[str, int]:
    """Count the rows beyond each group's first, and the pairs within groups."""
    size = F.col("count")
    twice_pairs = F.sum(size.cast("decimal(19,0)") * (size - 1))
    sizes = rows.groupBy(*group).count()
    removed, largest, pairs = sizes.agg(F.sum(size - 1), F.max(size), twice_pairs).collect()[0]
    return {"removed": removed or 0, "largest_cluster": largest or 1, "pairs": int(pairs or 0) // 2}


def _scored_against_survivors(members: DataFrame, dataflow: Dataflow) -> DataFrame:
    """(`left_id`, `right_id`, `score`) for each removed row on the left and its survivor.

    The score is null if the two are not similar.
    """
    (rows,) = dataflow.rows
    pairs = members.where(F.col("id") != F.col("survivor_id"))
    ends = pairs.select(
        F.col("id").alias("pair"), F.posexplode(F.array("id", "survivor_id")).alias("end", "id")
    )
    whole = F.struct(*rows.columns)
    sides = (
        F.first(F.when(F.col("end") == end, whole), ignorenulls=True).alias(side)
        for end, side in enumerate(("left", "right"))
    )
    pairs = (
        rows.join(broadcast_if_few(ends, 2 * dataflow.row_counts[0]), "id", how="inner")
        .groupBy("pair")
        .agg(*sides)
    )
    schema = pair_schema([rows])
    return through(pairs.select("left", "right"), partial(score_pairs, dataflow.plan), schema)


def _split_chains(
    members: DataFrame, prepared: Prepared, dataflow: Dataflow, priority: Priority, scratch: Scratch
) -> DataFrame:
    """Go through the rows best first; each survives unless it is similar to an earlier survivor.

    The best row of a component survives for sure, so comparing the others with it alone settles
    any number of near copies. Only the pairs among the rest are listed.
    """
    scored = scratch.keep(_scored_against_survivors(members, dataflow))
    removals = scored.dropna(subset=["score"]).select(
        F.col("left_id").alias("id"), F.col("right_id").alias("survivor_id")
    )
    strays = scored.where(F.isnull("score")).select(
        F.col("left_id").alias("id"), F.col("right_id").alias("component")
    )
    # Numbers that rise with falling priority within a component, and name its partition.
    ranked = (
        priority.attached(strays).repartition("component").sortWithinPartitions(*priority.order)
    )
    ranks, count = keep_and_count(
        ranked.select("id", "component", F.monotonically_increasing_id().alias("rank")), scratch
    )
    if count > 1:
        removals = removals.union(_remove_among(ranks, count, prepared, scratch))

    survivors = removals.select(F.col("survivor_id").alias("id"), "survivor_id").distinct()
    smallest = removals.groupBy("survivor_id").agg(
        F.least(F.min("id"), "survivor_id").alias("cluster_id")
    )
    return removals.union(survivors).join(smallest, "survivor_id", how="inner")


def _remove_among(ranks: DataFrame, count: int, prepared: Prepared, scratch: Scratch) -> DataFrame:
    (side,) = prepared.sides
    # A component lies within one block, so it can stand for it. Under a recall below 1 that also
    # keeps out pairs across components, which would span two tasks.
    rows = side.rows.join(ranks, "id", how="inner").withColumns(
        {"id": F.col("rank"), "block": F.xxhash64("component")}
    )
    # The ranks depend on the partitioning, and so would the plan of a randomised search.
    exact = replace(prepared, options=replace(prepared.options, recall=1.0, filter="auto"))
    strays = exact.only(side.narrowed(rows.drop("rank", "component"), count))
    dataflow = plan_dataflow(strays, scratch, lists_pairs=True)
    # Of equal rows only the best can survive, and `top_k` leaves out most pairs of the others.
    pairs = oriented(dataflow.search(Pairs(top_k=1, either_way=True), with_counters=False))
    tasks = max(prepared.cores, dataflow.plan.routes.partitions)
    in_order = pairs.repartition(tasks, F.shiftright("left_id", COUNTER_BITS))
    removed = through(in_order.sortWithinPartitions("left_id"), remove_greedily, pairs.schema)
    for end, name in (("right_id", "id"), ("left_id", "survivor_id")):
        ids = ranks.select(F.col("rank").alias(end), F.col("id").alias(name))
        removed = removed.join(ids, end, how="inner")
    return scratch.keep(removed.select("id", "survivor_id"))
