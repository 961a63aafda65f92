"""One-to-one matching: the best score first, ties by left id and then right id.

The greedy choice is sequential only within a connected component, so components are spread over
tasks. Each task streams its pairs in order, from Spark's external sort, and holds only its links.
"""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nearjoin.spark.actions import through
from nearjoin.spark.components import connected_components
from nearjoin.spark.keeping import keep_and_count
from nearjoin.spark.tables import Scratch
from nearjoin.steps.graphs import match_greedily

# Taking the pairs that are best for both their rows is repeated while it leaves less than this.
_WORTHWHILE_SHARE = 0.7


def one_to_one(
    pairs: DataFrame, count: int, scratch: Scratch, small: int, *, is_distance: bool
) -> DataFrame:
    """`pairs` has `count` rows. One task takes up to `small` of them without more ado."""
    cost = F.col("score") if is_distance else -F.col("score")
    order = F.struct(cost.alias("cost"), "left_id", "right_id")
    settled = []
    # These rounds break up the giant component that a low threshold makes.
    while count > small:
        by_left, by_right = (
            pairs.groupBy(end).agg(F.min_by(F.struct(*pairs.columns), order).alias("best"))
            for end in ("left_id", "right_id")
        )
        mutual = scratch.keep(by_left.select("best.*").intersect(by_right.select("best.*")))
        settled.append(mutual)
        free = pairs.join(mutual, "left_id", how="anti").join(mutual, "right_id", how="anti")
        before = count
        pairs, count = keep_and_count(free.select(*mutual.columns), scratch)
        if count > _WORTHWHILE_SHARE * before:
            break

    groups = _by_component(pairs, count, scratch, small) if count > small else pairs.coalesce(1)
    in_order = groups.sortWithinPartitions(cost, "left_id", "right_id")
    links = through(in_order, match_greedily, pairs.schema)
    for mutual in settled:
        links = links.unionByName(mutual)
    return links


def _by_component(pairs: DataFrame, count: int, scratch: Scratch, small: int) -> DataFrame:
    # Hashes give both tables' ids one type. A collision only puts two components in one task.
    left, right = (F.xxhash64(F.lit(end), end) for end in ("left_id", "right_id"))
    edges = pairs.select(left.alias("left_id"), right.alias("right_id"))
    labels = connected_components(edges, count, scratch, small)
    labelled = pairs.withColumn("id", left).join(labels, "id", how="inner")
    return labelled.repartition(count // small + 1, "cluster_id").select(*pairs.columns)
