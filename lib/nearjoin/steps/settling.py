"""The clusters of a batch that is small enough for one process. `spark/settling.py` has the rest.

A cluster is a struct of `batch`, `id` and `survivor_id`, and no two have the same `id`.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearjoin.steps.graphs import stars_of


def settle_rows(
    rows: pa.Table, edges: pa.Table, earlier: pa.Table, best_first: pa.Array | None, number: int
) -> tuple[pa.Table, pa.Table]:
    """The rows of batch `number` with their final clusters, and the merges that it causes.

    `edges` and the `earlier` merges are two columns of clusters each. `best_first` has the batch's
    ids in the order of --keep.
    """
    own = rows["cluster"].combine_chunks()
    ends = pa.schema({"left_id": own.type, "right_id": own.type})
    edges, earlier = (table.rename_columns(ends.names).cast(ends) for table in (edges, earlier))
    names, oldest = (
        column.combine_chunks() for column in stars_of(pa.concat_tables([edges, earlier])).columns
    )

    places = pc.index_in(own.field("id"), names.field("id"))
    unconnected = pa.array(len(names) + np.arange(len(own)), places.type)
    clusters = pa.concat_arrays([oldest, own]).take(pc.coalesce(places, unconnected))
    if best_first is not None:
        clusters = _with_best_survivors(clusters, rows["id"].combine_chunks(), best_first, number)
    rows = rows.set_column(rows.schema.get_field_index("cluster"), "cluster", clusters)

    has_lost = pc.and_(
        pc.less(names.field("batch"), number), pc.not_equal(names.field("id"), oldest.field("id"))
    )
    had_lost = pc.is_in(names.field("id"), earlier["left_id"].combine_chunks().field("id"))
    merges = pa.table({"merged": names, "into": oldest}).filter(pc.and_not(has_lost, had_lost))
    return _in_batch(rows, number), _in_batch(merges, number)


def are_kept(rows: pa.Table) -> pa.Array:
    survivors = rows["cluster"].combine_chunks().field("survivor_id")
    return pc.and_(rows["is_new"], pc.equal(survivors, rows["id"]))


def _with_best_survivors(
    clusters: pa.StructArray, ids: pa.Array, best_first: pa.Array, number: int
) -> pa.StructArray:
    """Only a cluster that this batch starts has a survivor to choose."""
    batch, cluster_id, survivor = clusters.flatten()
    first_member = pc.index_in(cluster_id, cluster_id.take(pc.index_in(best_first, ids)))
    survivor = pc.if_else(pc.equal(batch, number), best_first.take(first_member), survivor)
    return pa.StructArray.from_arrays([batch, cluster_id, survivor], fields=list(clusters.type))


def _in_batch(table: pa.Table, number: int) -> pa.Table:
    return table.append_column("batch", pa.array(np.full(len(table), number, np.int32)))
