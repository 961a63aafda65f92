"""From a batch's edges to its clusters and merges.

A cluster is a struct of `batch`, `id` and `survivor_id`, and no two have the same `id`. With the
earlier merges as further edges, the least name in a component is its oldest.
"""

from functools import partial

import pyarrow as pa

from nearjoin.engines.base import Stored, Table
from nearjoin.engines.expressions import coalesce, col, count, lit, struct
from nearjoin.stages.prepare.incoming_batch import IncomingBatch
from nearjoin.stages.resolve.components import connected_components
from nearjoin.stages.resolve.survivors import Priority
from nearjoin.stages.search.search import ENDS
from nearjoin.stages.tables import union_of
from nearjoin.state.snapshot import StateSnapshot

# With more edges than this, even a small batch leaves the driver's engine.
MOST_HELD_EDGES = 1_000_000
_CLUSTER = col("cluster")
IS_KEPT = col("is_new") & _CLUSTER.field("survivor_id").equals(col("id"))


def assign_clusters(
    batch: IncomingBatch,
    edges: list[Stored],
    snapshot: StateSnapshot,
    priority: Priority,
    small: int,
) -> list[Stored]:
    """The rows and the merges that the batch adds to the state. One task takes `small` edges."""
    total = sum(part.rows for part in edges) + snapshot.merged
    is_held = batch.is_small and total <= min(small, MOST_HELD_EDGES)
    engine = snapshot.engine.driver if is_held else snapshot.engine
    merges = snapshot.merges.select("merged", "into")
    given = [batch.rows, merges if snapshot.merged else engine.table(merges.schema.empty_table())]
    given += [part.table.select(*ENDS) for part in edges]
    rows, merges, *parts, merits = snapshot.engine.run_concurrently(
        *(partial(table.on, engine) for table in given),
        lambda: priority.merits and priority.merits.on(engine),
    )

    graph = union_of([*parts, merges])
    labels = connected_components(graph, total, small).stored()
    lost = labels.select(merged=col("id"), into=col("cluster_id"))
    # A cluster's id is its own, and far quicker to compare than the struct.
    name = col("merged").field("id")
    lost = lost.where(name.differs_from(col("into").field("id")))
    rows = rows.join(
        lost.select("into", name=name), {"name": _CLUSTER.field("id")}, "left", 2 * total
    )
    rows = rows.with_columns(cluster=coalesce(col("into"), _CLUSTER)).drop("into")
    if merits is not None:
        rows = _with_best_survivors(rows, priority._replace(merits=merits), snapshot.next_number)
    lost = lost.where(col("merged").field("batch") < snapshot.next_number)
    lost = lost.join(merges.select(name=name), {"name": name}, "anti", snapshot.merged)

    number = lit(snapshot.next_number, pa.int32())
    return engine.run_concurrently(
        partial(rows.with_columns(batch=number).materialise, kept=count(IS_KEPT)),
        lost.with_columns(batch=number).materialise,
    )


def _with_best_survivors(rows: Table, priority: Priority, number: int) -> Table:
    """Only a cluster that this batch starts has a survivor to choose."""
    batch, name, survivor = (_CLUSTER.field(each) for each in ("batch", "id", "survivor_id"))
    best = priority.survivors(rows.where(batch.equals(number)).select("id", cluster_id=name))
    cluster = struct(batch=batch, id=name, survivor_id=coalesce(col("survivor_id"), survivor))
    rows = rows.join(best, {"cluster_id": name}, "left")
    return rows.with_columns(cluster=cluster).drop("survivor_id")
