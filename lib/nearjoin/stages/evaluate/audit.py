"""Measuring a result's recall: sampled rows are compared with everything."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from nearjoin.engines.base import Table, ascending
from nearjoin.engines.expressions import col, count, is_null, lit, total, when, xxhash64
from nearjoin.options import Options
from nearjoin.progress import begin_stage
from nearjoin.stages.resolve.components import with_clusters
from nearjoin.stages.resolve.top_k import best_partners
from nearjoin.stages.search.search import ENDS, PlannedSearch, pair_schema
from nearjoin.steps.auditing import compare_with_all, recall_interval

if TYPE_CHECKING:
    from nearjoin.stages.search.nearest import NearestSearch


def audit_pairs(
    search: "PlannedSearch | NearestSearch",
    options: Options,
    pairs: Table,
    *,
    either_way: bool = False,
) -> dict[str, Any]:
    """A true pair is found if it is among these. With `either_way`, in either direction."""
    pairs = pairs.select(*ENDS)
    if either_way:
        pairs = pairs.union(pairs.select(*ENDS[::-1]))

    def mark(true: Table) -> Table:
        best = best_partners(true, options.top_k, options.criterion)
        return best.join(pairs.with_columns(found=lit(True)), ENDS, "left")

    return _audit(search, options, mark)


def audit_matches(search: PlannedSearch, options: Options, matches: Table) -> dict[str, Any]:
    """A true pair is found if its left row has any match."""
    matched = matches.select("left_id", found=lit(True))
    return _audit(search, options, lambda true: true.join(matched, "left_id", "left"))


def audit_clusters(search: PlannedSearch, options: Options, labels: Table) -> dict[str, Any]:
    """A true pair is found if its rows have the same `cluster_id`."""

    def mark(true: Table) -> Table:
        is_connected = col("of left_id").equals(col("of right_id"))
        return with_clusters(true, labels).with_columns(found=when(is_connected, lit(True)))

    return _audit(search, options, mark)


def _audit(
    search: "PlannedSearch | NearestSearch", options: Options, mark: Callable[[Table], Table]
) -> dict[str, Any]:
    """`mark` takes the true pairs of the sampled rows, and adds `found`, null for the missed ones.

    Raises:
        RuntimeError: if an exact filter missed a pair.
    """
    begin_stage("Auditing")
    plan, left, right = search.plan, search.rows[0], search.rows[-1]
    drawn = left.with_columns(draw=xxhash64(lit(f"audit {options.seed}"), col("id")))
    sampled = drawn.top(options.audit or 0, ascending("draw", "id")).collect()
    schema = pair_schema(search.id_types[0], search.id_types[-1])
    compare = partial(compare_with_all, plan.encoder, plan.measure, options.top_k, sampled)
    true = right.map(compare, schema)
    if plan.self_join:
        true = true.where(col("left_id").differs_from(col("right_id")))

    marked = mark(true)
    by_row = marked.aggregate(["left_id"], t=count(), f=count(col("found")))
    t, f = (col(name).cast(pa.float64()) for name in "tf")
    sums = {"true": col("t"), "found": col("f"), "tt": t * t, "tf": t * f, "ff": f * f}
    totals = by_row.summarise(rows=count(), **{name: total(each) for name, each in sums.items()})
    true_pairs, found = totals["true"] or 0, totals["found"] or 0
    if found < true_pairs and search.recall == 1:
        missed = marked.where(is_null(col("found"))).select(*ENDS).first(ascending(*ENDS)) or {}
        raise RuntimeError(
            f"The audit found that the exact filter {search.filter_name} missed "
            f"{true_pairs - found:,} of {true_pairs:,} pairs, such as {tuple(missed.values())}. "
            "Unless the input changed during the run, this is a bug in nearjoin."
        )
    return {
        "rows": len(sampled),
        "true_pairs": true_pairs,
        "found": found,
        "recall": found / true_pairs if true_pairs else None,
        "interval": list(recall_interval(*totals.values())) if true_pairs else [0.0, 1.0],
    }


def describe_audit(audited: dict[str, Any]) -> str:
    if audited["recall"] is None:
        return f"the {audited['rows']:,} sampled rows have no pairs"
    low, high = audited["interval"]
    return (
        f"recall {audited['recall']:.4f} (95% interval {low:.4f} to {high:.4f}): found "
        f"{audited['found']:,} of the {audited['true_pairs']:,} pairs of {audited['rows']:,} rows"
    )
