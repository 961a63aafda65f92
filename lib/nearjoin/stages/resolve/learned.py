"""From the log odds of records' pairs to pairs, links and clusters of rows."""

from collections.abc import Iterable, Iterator
from functools import partial
from math import log

import numpy as np
import pyarrow as pa

from nearjoin.engines.base import Step, Stored, Table, ascending
from nearjoin.engines.expressions import Expr, col, count, lit
from nearjoin.progress import begin_stage
from nearjoin.stages.learn.candidates import PARTNERS, distinct
from nearjoin.stages.learn.records import Records
from nearjoin.stages.learn.scoring import Scorer, exclusive_under
from nearjoin.stages.resolve.components import connected_components
from nearjoin.stages.search.ends import LEFT_ID, RIGHT_ID, oriented
from nearjoin.stages.search.search import ENDS, pair_schema
from nearjoin.stages.tables import count_rows
from nearjoin.steps.learned.competition import compete
from nearjoin.steps.learned.linkage import cluster

# Log odds below this make no link and take nothing worth counting from a rival.
_NEGLIGIBLE = -7
_SCORES = pair_schema(pa.int64(), pa.int64())
_LABELS = pa.schema({"id": pa.int64(), "cluster_id": pa.int64()})
_REPRESENTATIVES, _MOST_WIDENINGS = 3, 3
_ODDS = col("log_odds")


def pair_scores(odds: Stored) -> Table:
    """The chance of each pair of records by itself."""
    return odds.table.where(_ODDS > _NEGLIGIBLE).map(partial(compete, (False, False)), _SCORES)


def link_scores(odds: Stored, scorer: Scorer) -> Stored:
    """The chance of each pair of records, given its rivals."""
    begin_stage("Weighing the rivals")
    lifted = odds.table.with_columns(log_odds=_ODDS + scorer.model.link_bias)
    pairs = lifted.where(_ODDS > _NEGLIGIBLE).materialise()
    exclusive = exclusive_under(scorer.prepared.options.match)
    step = partial(compete, exclusive, further=scorer.model.further_links)
    return _by_component(
        pairs, lit(True), scorer.prepared.edges_a_task, step, _SCORES
    ).materialise()


def cluster_records(odds: Stored, threshold: float, small: int) -> Stored:
    """(`id`, `cluster_id`) of the records that are not alone. One task takes `small` edges."""
    begin_stage("Clustering")
    # Clusters merge only across an edge that meets the threshold by itself.
    least = log(max(threshold, 1e-12) / max(1 - threshold, 1e-12)) - 1e-6
    return _by_component(
        odds, least <= _ODDS, small, partial(cluster, threshold), _LABELS
    ).materialise()


def whole_clusters(odds: Stored, scorer: Scorer, threshold: float) -> tuple[Stored, Stored]:
    """The clusters, and the odds with those of any further candidates.

    A record in a group of over PARTNERS close ones has no candidate outside it. So such records
    are searched again, among a few of each cluster, for as long as that merges some.
    """
    (records,), small = scorer.sides, scorer.prepared.edges_a_task
    labels = cluster_records(odds, threshold, small)
    for _ in range(_MOST_WIDENINGS):
        sizes = labels.table.aggregate(["cluster_id"], size=count()).materialise()
        members = labels.table.join(sizes.table.where(col("size") > PARTNERS), "cluster_id", "semi")
        large = records.table.join(members, "id", "semi").materialise()
        if not large.rows:
            break
        others = labels.table.join(
            labels.table.top(_REPRESENTATIVES, ascending("id"), by="cluster_id"), "id", "anti"
        )
        few = records.table.join(others, "id", "anti").materialise()
        found = scorer.search.among([records.only(*large[:2]), records.only(*few[:2])])
        added = scorer.weigh(distinct(found).join(odds.table, ENDS, "anti"))
        odds = odds.table.union(added.table).materialise()
        merges, labels = labels.rows - sizes.rows, cluster_records(odds, threshold, small)
        if labels.rows - count_rows(labels.table.aggregate(["cluster_id"])) <= merges:
            break
    return labels, odds


def label_members(labels: Table, members: Table) -> Table:
    """(`id`, `cluster_id`) of the rows of labelled records, with the least id of their cluster."""
    rows = members.join(labels.select(record=col("id"), label=col("cluster_id")), "record", "inner")
    rows = rows.select("id", "label").stored()
    names = rows.top(1, ascending("id"), by="label").select("label", cluster_id=col("id"))
    return rows.join(names, "label", "inner").select("id", "cluster_id").stored()


def row_pairs(pairs: Table, sides: list[Records], match: str | None = None) -> Table:
    """For pairs of records, those of their rows. Copies that may have one link each pair off."""
    members = [side.members for side in (sides[0], sides[-1])]
    if match == "one-to-one":
        members = [_with_ranks(each) for each in members]
    elif match is not None:
        shared = int(match == "many-to-one")
        members[shared] = members[shared].top(1, ascending("id"), by="record")
    ranks = ["rank"] if match == "one-to-one" else []
    left = members[0].select(*ranks, left=col("record"), left_id=col("id"))
    right = members[1].select(*ranks, right=col("record"), right_id=col("id"))
    pairs = pairs.select("score", left=LEFT_ID, right=RIGHT_ID)
    pairs = pairs.join(left, "left", "inner").join(right, ["right", *ranks], "inner")
    if len(sides) == 1:
        pairs = pairs.where((LEFT_ID < RIGHT_ID) | col("left").differs_from(col("right")))
        return oriented(pairs, keep=["score"])
    return pairs.select(*ENDS, "score")


def record_pairs(pairs: Table, sides: list[Records]) -> Table:
    """For pairs of rows, those of their records."""
    for end, side in zip(ENDS, sides, strict=True):
        pairs = pairs.join(side.members, {"id": col(end)}, "inner")
        pairs = pairs.with_columns(**{end: col("record")}).drop("record")
    return pairs


def _with_ranks(members: Table) -> Table:
    in_order = members.exchange("record", order=ascending("record", "id"))
    return in_order.map(_rank, members.schema.append(pa.field("rank", pa.int64())))


def _rank(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Each row's place among those of its record, which come together."""
    last, following = None, 0
    for batch in filter(len, batches):
        records, places = batch["record"].to_numpy(), np.arange(len(batch))
        starts = np.maximum.accumulate(places * np.append(True, records[1:] != records[:-1]))
        ranks = places - starts + following * (records == last)
        last, following = records[-1], ranks[-1] + 1
        yield batch.append_column("rank", pa.array(ranks))


def _by_component(
    pairs: Stored, connects: Expr, small: int, step: Step, schema: pa.Schema
) -> Table:
    """Run a step on the pairs within whole components of those that connect, in a fixed order."""
    order = ascending(*ENDS, "log_odds")
    if pairs.rows <= small // 16:
        return pairs.table.exchange(None, order=order).map(step, schema)
    edges = pairs.table.where(connects & LEFT_ID.differs_from(RIGHT_ID)).materialise()
    labels = connected_components(edges.table, edges.rows, small).stored()
    copied = pairs.table.where(LEFT_ID.equals(RIGHT_ID)).select(id=LEFT_ID, cluster_id=LEFT_ID)
    labels = labels.union(copied.join(labels, "id", "anti")).stored()
    within = pairs.table
    for end in ENDS:
        named = labels.select("id", **{f"of {end}": col("cluster_id")})
        within = within.join(named, {"id": col(end)}, "inner")
    within = within.where(col("of left_id").equals(col("of right_id"))).drop("of right_id")
    tasks = max(pairs.table.engine.cores, pairs.rows // small + 1)
    return within.exchange("of left_id", tasks, order).drop("of left_id").map(step, schema)
