"""Connected components of a graph whose edges are the columns `left_id` and `right_id`.

A graph that fits one task is finished there by union-find. A larger one is contracted first: every
vertex moves to the neighbour, or stays at itself, that is least in a fresh random order. That maps
components to components, and shrinks a path to half in each round, whatever its ids. Each round is
stored, so the query plan does not grow.

GraphFrames would do this too, but its pip package lacks the jar that does the work.
"""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from nearjoin.spark.actions import through
from nearjoin.spark.keeping import keep_and_count
from nearjoin.spark.tables import Scratch
from nearjoin.steps.graphs import label_components

# What an edge costs the task that finishes, with ids of some tens of bytes.
_BYTES_PER_EDGE = 256


def edges_for_one_task(task_memory: int) -> int:
    return task_memory // _BYTES_PER_EDGE


def connected_components(edges: DataFrame, count: int, scratch: Scratch, small: int) -> DataFrame:
    """(`id`, `cluster_id`) for each end of an edge, with the smallest id of its component.

    `edges` reads stored rows, `count` of them, none from a vertex to itself. One task takes up to
    `small` edges.
    """
    edges = edges.select("left_id", "right_id")
    moves: list[DataFrame] = []
    while count > small:
        moves.append(scratch.keep(_moves(edges, len(moves))))
        edges, count = keep_and_count(_moved(edges, moves[-1]), scratch)

    id_type = edges.schema["left_id"].dataType
    schema = T.StructType([T.StructField("id", id_type), T.StructField("cluster_id", id_type)])
    labels = through(edges.coalesce(1), label_components, schema)
    if not moves:
        return labels
    # A component that shrank to one vertex has no label yet, and takes that vertex's id.
    for move in reversed(moves):
        known = labels.select(F.col("id").alias("target"), "cluster_id")
        labels = scratch.keep(
            move.join(known, "target", how="left").select(
                "id", F.coalesce("cluster_id", "target").alias("cluster_id")
            )
        )
    smallest = labels.groupBy("cluster_id").agg(F.min("id").alias("smallest"))
    return labels.join(smallest, "cluster_id", how="inner").select(
        "id", F.col("smallest").alias("cluster_id")
    )


def _moves(edges: DataFrame, round_number: int) -> DataFrame:
    """(`id`, `target`)."""
    ends = [F.col("left_id"), F.col("right_id")]
    draws = (
        F.struct(F.xxhash64(F.lit(round_number), end).alias("draw"), end.alias("id"))
        for end in ends
    )
    return (
        edges.select(F.explode(F.array(*ends)).alias("id"), F.least(*draws).alias("least"))
        .groupBy("id")
        .agg(F.min("least")["id"].alias("target"))
    )


def _moved(edges: DataFrame, moves: DataFrame) -> DataFrame:
    for end in ("left_id", "right_id"):
        edges = edges.join(moves.withColumnRenamed("id", end), end, how="inner")
        edges = edges.drop(end).withColumnRenamed("target", end)
    return oriented(edges.where(F.col("left_id") != F.col("right_id"))).distinct()


def oriented(edges: DataFrame) -> DataFrame:
    """The edges with the smaller id on the left."""
    ends = ("left_id", "right_id")
    return edges.select(F.least(*ends).alias("left_id"), F.greatest(*ends).alias("right_id"))
