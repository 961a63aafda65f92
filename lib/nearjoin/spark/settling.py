"""From a batch's edges to its clusters and merges.

With the earlier merges as further edges, the least name in a component is its oldest.
"""

from functools import partial, reduce
from typing import NamedTuple

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from nearjoin.spark.actions import side_by_side
from nearjoin.spark.batch_search import Edges
from nearjoin.spark.components import connected_components
from nearjoin.spark.history import Past, Rows
from nearjoin.spark.keeping import broadcast_if_few, keep_and_count, keep_and_measure
from nearjoin.spark.survivors import Priority
from nearjoin.spark.tables import Scratch
from nearjoin.steps.settling import are_kept, settle_rows

# With more edges than this, even a small batch is settled on the executors.
MOST_HELD_EDGES = 1_000_000


class Settled(NamedTuple):
    """What a batch adds to the state's tables."""

    rows: Rows
    merges: Rows
    kept: int
    merged: int


def settle(
    rows: Rows, edges: Edges, past: Past, priority: Priority, scratch: Scratch, small: int
) -> Settled:
    """One task takes up to `small` edges."""
    count = edges.total + past.merged
    if isinstance(rows, pa.Table) and count <= min(small, MOST_HELD_EDGES):
        return _on_the_driver(rows, edges, past, priority)

    parts = [past.frame_of(part, "edges") for part in edges.parts]
    graph = reduce(DataFrame.union, [*parts, past.merges.select("merged", "into")])
    labels = scratch.keep(connected_components(graph, count, scratch, small))
    labels = broadcast_if_few(labels, 2 * count)
    assigned = _assigned(past.frame_of(rows, "arrivals"), labels, priority, past.next_number)
    (assigned, counts), (merges, merged) = side_by_side(
        past.spark,
        partial(keep_and_measure, assigned, scratch, F.count_if(is_kept()).alias("kept")),
        partial(keep_and_count, _merges(labels, past), scratch),
    )
    return Settled(assigned, merges, counts["kept"], merged)


def is_kept() -> Column:
    return F.expr("is_new AND cluster.survivor_id = id")


def _on_the_driver(rows: pa.Table, edges: Edges, past: Past, priority: Priority) -> Settled:
    def earlier() -> pa.Table:
        if past.merged:
            return past.merges.select("merged", "into").toArrow()
        return rows.select(["cluster", "cluster"]).slice(0, 0)

    def best_first() -> pa.Array | None:
        if priority.merits is None:
            return None
        return priority.merits.orderBy(*priority.order).select("id").toArrow()[0].combine_chunks()

    def found() -> pa.Table:
        first, *others = (
            part if isinstance(part, pa.Table) else part.toArrow() for part in edges.parts
        )
        return pa.concat_tables([first, *(part.cast(first.schema) for part in others)])

    graph, merges, order = side_by_side(past.spark, found, earlier, best_first)
    rows, merges = settle_rows(rows, graph, merges, order, past.next_number)
    return Settled(rows, merges, len(rows.filter(are_kept(rows))), len(merges))


def _assigned(rows: DataFrame, labels: DataFrame, priority: Priority, number: int) -> DataFrame:
    """The batch's rows as they are stored, each with the oldest cluster that it is connected to."""
    # A cluster's id is its own, and far quicker to join on than the struct.
    moved = labels.selectExpr("id.id moved", "cluster_id oldest").where("moved != oldest.id")
    rows = rows.join(moved, F.col("cluster.id") == F.col("moved"), how="left")
    rows = rows.withColumn("cluster", F.coalesce("oldest", "cluster"))
    if priority.merits is not None:
        founders = rows.where(F.col("cluster.batch") == number).select(
            "id", F.col("cluster.id").alias("cluster_id")
        )
        best = priority.survivors(founders).toDF("founded", "best")
        rows = rows.join(best, F.col("cluster.id") == F.col("founded"), how="left")
        survivor = F.coalesce("best", "cluster.survivor_id")
        rows = rows.withColumn("cluster", F.col("cluster").withField("survivor_id", survivor))
    return rows.select(
        "id", "content", "block", "value", "is_new", "cluster", F.lit(number).alias("batch")
    )


def _merges(labels: DataFrame, past: Past) -> DataFrame:
    lost = labels.toDF("merged", "into").where(
        (F.col("merged.batch") < past.next_number) & (F.col("merged") != F.col("into"))
    )
    return lost.join(past.merges, "merged", how="anti").withColumn("batch", F.lit(past.next_number))
