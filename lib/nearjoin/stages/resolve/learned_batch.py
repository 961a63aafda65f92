"""The edges that a batch adds to a state under a model.

The batch's records are clustered together with the stored clusters that they have candidates in.
"""

from nearjoin.engines.base import Stored, Table
from nearjoin.engines.expressions import col, least, xxhash64
from nearjoin.stages.learn.candidates import PARTNERS
from nearjoin.stages.learn.records import records_of
from nearjoin.stages.learn.scoring import Scorer, scorer_for
from nearjoin.stages.prepare.incoming_batch import IncomingBatch
from nearjoin.stages.prepare.prepared import Prepared
from nearjoin.stages.resolve.learned import cluster_records, label_members
from nearjoin.state.snapshot import StateSnapshot


def scorer_of_batch(prepared: Prepared, batch: IncomingBatch, snapshot: StateSnapshot) -> Scorer:
    """Its sides are the new records and the stored ones."""
    tables = batch.rows.on(prepared.engine), snapshot.rows
    return scorer_for(prepared, [records_of(_named(t), side) for side, t in enumerate(tables)])


def cluster_batch(scorer: Scorer) -> Stored:
    """Edges between the names of clusters."""
    prepared, (new, old) = scorer.prepared, scorer.sides
    odds = scorer.weigh(scorer.search.within(new), [new]).table.with_columns(
        right_row=col("right_id")
    )
    members = new.members
    if old.rows:
        # A stored record goes by its cluster, whose name is another hash among the records'.
        clusters = old.members.select("id", "record", name=xxhash64(col("id").field("id")))
        names = clusters.aggregate(["record"], name=least(col("name")))
        found = scorer.weigh(scorer.search.best([new, old], PARTNERS)).table
        found = found.join(names, {"record": col("right_id")}, "inner")
        odds = odds.union(
            found.select(
                "left_id", right_id=col("name"), log_odds=col("log_odds"), right_row=col("right_id")
            )
        )
        members = members.union(
            clusters.select("id", record=col("name")).aggregate(["id", "record"])
        )
    threshold = float(prepared.options.criterion.limit)
    labels = cluster_records(odds.materialise(), threshold, prepared.edges_a_task)
    stars = label_members(labels.table, members).where(col("id").differs_from(col("cluster_id")))
    return stars.select(left_id=col("id"), right_id=col("cluster_id")).materialise()


def _named(rows: Table) -> Table:
    return rows.where(col("is_new")).select("block", id=col("cluster"), fields=col("value"))
