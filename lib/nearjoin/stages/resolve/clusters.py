"""Clusters as (`id`, `cluster_id`, `survivor_id`), for the rows that are not alone."""

from dataclasses import replace
from functools import partial

from nearjoin.engines.base import PLACE_BITS, Stored, Table, ascending
from nearjoin.engines.expressions import col, count, is_null, lit, when, xxhash64
from nearjoin.progress import begin_stage
from nearjoin.stages.prepare.prepared import Prepared
from nearjoin.stages.resolve.components import connected_components
from nearjoin.stages.resolve.survivors import Priority
from nearjoin.stages.search.ends import oriented
from nearjoin.stages.search.search import PlannedSearch, pair_schema, plan_search
from nearjoin.steps.graphs import remove_greedily
from nearjoin.steps.pairs import Pairs
from nearjoin.steps.rescoring import score_pairs

IS_REMOVED = col("id").differs_from(col("survivor_id"))


def label_rows(edges: Stored, prepared: Prepared) -> Table:
    """(`id`, `cluster_id`), from the edges of a search of these rows."""
    begin_stage("Clustering")
    small = prepared.edges_a_task
    if prepared.row_counts[0] <= small:
        # The task streams edges and holds only the rows, so time is the limit then.
        small *= 16
    return connected_components(edges.table, edges.rows, small).stored()


def choose_survivors(labels: Table, priority: Priority) -> Table:
    if priority.merits is None:
        return labels.with_columns(survivor_id=col("cluster_id"))
    return labels.join(priority.survivors(labels), "cluster_id", "inner").stored()


def count_groups(rows: Table, *group: str) -> dict[str, int]:
    """Count the rows beyond each group's first, and the pairs within groups."""
    by_size = rows.aggregate(group, size=count()).aggregate(["size"], groups=count())
    sizes = list(zip(*by_size.collect().to_pydict().values(), strict=True))
    return {
        "removed": sum((size - 1) * groups for size, groups in sizes),
        "largest_cluster": max((size for size, _ in sizes), default=1),
        "pairs": sum(size * (size - 1) // 2 * groups for size, groups in sizes),
    }


def beside_survivors(rows: Table, removed: Table, at_most: int) -> Table:
    """For each removed member, its row at `place` 0 and its survivor's at 1, with one `pair`.

    `removed` has the columns `id`, `survivor_id` and `pair`.
    """
    own, survivors = (
        removed.select("pair", id=col(name), place=lit(place))
        for place, name in enumerate(("id", "survivor_id"))
    )
    return rows.join(own.union(survivors), "id", "inner", 2 * at_most)


def split_chains(
    members: Table, prepared: Prepared, search: PlannedSearch, priority: Priority
) -> Table:
    """Go through the rows best first; each survives unless it is similar to an earlier survivor.

    The best row of a component survives for sure, so comparing the others with it alone settles
    any number of near copies. Only the pairs among the rest are listed.
    """
    begin_stage("Splitting chains")
    removed = members.where(IS_REMOVED).numbered("pair").materialise()
    rows = beside_survivors(search.rows[0], removed.table, removed.rows)
    in_pairs = rows.exchange("pair", order=ascending("pair", "place"))
    schema = pair_schema(search.id_types[0], search.id_types[0])
    scored = in_pairs.map(partial(score_pairs, search.plan), schema).stored()
    own, other, is_stray = col("left_id"), col("right_id"), is_null(col("score"))
    removals = scored.where(~is_stray).select(id=own, survivor_id=other)
    strays = priority.attached(scored.where(is_stray).select(id=own, component=other))
    # Numbers that rise with falling priority within a component, and name its partition.
    ranked = strays.exchange("component", order=priority.order).numbered("rank")
    ranks = ranked.select("id", "component", "rank").materialise()
    if ranks.rows > 1:
        removals = removals.union(_remove_among(ranks, prepared))

    survivor = col("survivor_id")
    first = removals.top(1, ascending("id"), by="survivor_id")
    names = first.select("survivor_id", cluster_id=when(col("id") < survivor, col("id"), survivor))
    everyone = removals.union(names.select(id=survivor, survivor_id=survivor))
    return everyone.join(names, "survivor_id", "inner").stored()


def _remove_among(ranks: Stored, prepared: Prepared) -> Table:
    (side,) = prepared.sides
    # A component lies within one block, so it can stand for it. Under a recall below 1 that also
    # keeps out pairs across components, which would span two tasks.
    rows = side.rows.join(ranks.table, "id", "inner", ranks.rows)
    rows = rows.with_columns(id=col("rank"), block=xxhash64(col("component")))
    # The ranks depend on the partitioning, and so would the plan of a randomised search.
    exact = replace(prepared, options=replace(prepared.options, recall=1.0, filter="auto"))
    strays = exact.only(side.narrowed(rows.drop("rank", "component"), ranks.rows))
    search = plan_search(strays, lists_pairs=True)
    # Of equal rows only the best can survive, and `top_k` leaves out most pairs of the others.
    pairs = oriented(search.pairs(Pairs(top_k=1, either_way=True), counted=False))
    tasks = max(prepared.engine.cores, search.plan.routes.partitions)
    in_order = pairs.with_columns(task=col("left_id") >> PLACE_BITS).exchange(
        "task", tasks, ascending("left_id")
    )
    removed = in_order.drop("task").map(remove_greedily, pairs.schema)
    for end, name in (("right_id", "id"), ("left_id", "survivor_id")):
        ids = ranks.table.select("rank", **{name: col("id")})
        removed = removed.join(ids, {"rank": col(end)}, "inner", ranks.rows)
    return removed.select("id", "survivor_id").stored()
