"""Connected components of a graph whose edges are the columns `left_id` and `right_id`.

A graph that fits one task is finished there by union-find. A larger one is contracted first: every
vertex moves to the neighbour, or stays at itself, that is least in a fresh random order. That maps
components to components, and shrinks a path to half in each round, whatever its ids. Each round is
stored, so the query plan does not grow.

GraphFrames would do this too, but its pip package lacks the jar that does the work.
"""

import pyarrow as pa

from nearjoin.engines.base import Table
from nearjoin.engines.expressions import Aggregate, coalesce, col, lit, xxhash64
from nearjoin.stages.search.ends import LEFT_ID, RIGHT_ID, oriented
from nearjoin.stages.search.search import ENDS
from nearjoin.steps.graphs import label_components


def connected_components(edges: Table, count: int, small: int) -> Table:
    """(`id`, `cluster_id`) for each end of an edge, with the smallest id of its component.

    `edges` reads stored rows, `count` of them, none from a vertex to itself. One task takes up to
    `small` edges.
    """
    edges = edges.select(*ENDS)
    moves: list[Table] = []
    while count > small:
        moves.append(_moves(edges, len(moves)).stored())
        edges, count, *_ = _moved(edges, moves[-1]).materialise()

    schema = pa.schema(dict.fromkeys(("id", "cluster_id"), edges.type_of("left_id")))
    labels = edges.exchange(None).map(label_components, schema)
    if not moves:
        return labels
    # A component that shrank to one vertex has no label yet, and takes that vertex's id.
    for move in reversed(moves):
        known = move.join(labels, {"id": col("target")}, "left")
        labels = known.select("id", cluster_id=coalesce(col("cluster_id"), col("target")))
        labels = labels.stored()
    smallest = labels.top(1, [("id", "ascending")], by="cluster_id")
    smallest = smallest.select("cluster_id", smallest=col("id"))
    return labels.join(smallest, "cluster_id", "inner").select("id", cluster_id=col("smallest"))


def with_clusters(pairs: Table, labels: Table) -> Table:
    """Add `of left_id` and `of right_id`: the `cluster_id` of each end, or null."""
    for end in ENDS:
        named = labels.select("id", **{f"of {end}": col("cluster_id")})
        pairs = pairs.join(named, {"id": col(end)}, "left")
    return pairs


def _moves(edges: Table, round_number: int) -> Table:
    """(`id`, `target`)."""
    left, right = (xxhash64(lit(round_number), end) for end in (LEFT_ID, RIGHT_ID))
    edges = oriented(edges, left <= right).select(*ENDS, draw=left)
    ends = [edges.select("draw", id=end, target=LEFT_ID) for end in (LEFT_ID, RIGHT_ID)]
    target = Aggregate("min_by", col("target"), col("draw"))
    return ends[0].union(ends[1]).aggregate(["id"], target=target)


def _moved(edges: Table, moves: Table) -> Table:
    for end in ENDS:
        edges = edges.join(moves, {"id": col(end)}, "inner").with_columns(**{end: col("target")})
        edges = edges.drop("target")
    edges = edges.where(LEFT_ID.differs_from(RIGHT_ID))
    return oriented(edges).aggregate(ENDS)
