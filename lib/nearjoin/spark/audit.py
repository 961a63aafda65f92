"""Measuring a result's recall: sampled rows are compared with everything."""

from collections.abc import Callable
from functools import partial
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nearjoin.options import Options
from nearjoin.spark.actions import through
from nearjoin.spark.dataflow import Dataflow
from nearjoin.spark.tables import ENDS, pair_schema
from nearjoin.steps.auditing import compare_with_all, recall_interval


def audit(
    dataflow: Dataflow, options: Options, mark: Callable[[DataFrame], DataFrame]
) -> dict[str, Any]:
    """`mark` takes the true pairs of the sampled rows, and adds whether each was `found`.

    Raises:
        RuntimeError: if an exact filter missed a pair.
    """
    left, right = dataflow.rows[0], dataflow.rows[-1]
    sampled = (
        left.orderBy(F.xxhash64(F.lit(f"audit {options.seed}"), "id"), "id")
        .limit(options.audit or 0)
        .toArrow()
    )
    true = through(
        right, partial(compare_with_all, dataflow.plan, sampled), pair_schema(dataflow.rows)
    )
    if dataflow.plan.self_join:
        true = true.where(F.col("left_id") != F.col("right_id"))

    was_found = F.coalesce("found", F.lit(False))
    by_row = (
        mark(true)
        .groupBy("left_id")
        .agg(
            F.count("*").alias("t"),
            F.count_if(was_found).alias("f"),
            F.min(F.when(~was_found, F.struct(*ENDS))).alias("missed"),
        )
    )
    t, f = F.col("t").cast("double"), F.col("f").cast("double")
    sums = [F.count("*"), F.sum("t"), F.sum("f"), F.sum(t * t), F.sum(t * f), F.sum(f * f)]
    *totals, missed = by_row.agg(*sums, F.min("missed")).collect()[0]
    true_pairs, found = totals[1] or 0, totals[2] or 0
    if missed is not None and dataflow.plan.filter.recall == 1:
        raise RuntimeError(
            f"The audit found that the exact filter {dataflow.plan.filter.name} missed "
            f"{true_pairs - found:,} of {true_pairs:,} pairs, such as {tuple(missed)}. Unless the "
            "input changed during the run, this is a bug in nearjoin."
        )
    return {
        "rows": len(sampled),
        "true_pairs": true_pairs,
        "found": found,
        "recall": found / true_pairs if true_pairs else None,
        "interval": list(recall_interval(*totals)) if true_pairs else [0.0, 1.0],
    }


def among(pairs: DataFrame, true: DataFrame, *, either_way: bool = False) -> DataFrame:
    """Mark the true pairs that are among `pairs`."""
    pairs = pairs.select(*ENDS)
    if either_way:
        pairs = pairs.union(pairs.select(*ENDS[::-1]))
    return true.join(pairs.withColumn("found", F.lit(True)), list(ENDS), how="left")


def connected_in(labels: DataFrame, true: DataFrame) -> DataFrame:
    """Mark the true pairs whose rows have the same `cluster_id`."""
    for end in ENDS:
        known = labels.select(F.col("id").alias(end), F.col("cluster_id").alias(f"{end}_cluster"))
        true = true.join(known, end, how="left")
    return true.withColumn("found", F.col("left_id_cluster") == F.col("right_id_cluster"))


def describe_audit(audited: dict[str, Any]) -> str:
    if audited["recall"] is None:
        return f"the {audited['rows']:,} sampled rows have no pairs"
    low, high = audited["interval"]
    return (
        f"recall {audited['recall']:.4f} (95% interval {low:.4f} to {high:.4f}): found "
        f"{audited['found']:,} of the {audited['true_pairs']:,} pairs of {audited['rows']:,} rows"
    )
