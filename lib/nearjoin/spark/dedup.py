"""Deduplication: cluster the near-duplicates and keep one row of each cluster."""

import logging
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nearjoin.options import Options
from nearjoin.progress import begin_stage
from nearjoin.spark.audit import audit
from nearjoin.spark.clusters import Clusters, count_groups, find_clusters
from nearjoin.spark.counters import Kept, keep_search
from nearjoin.spark.dataflow import plan_dataflow
from nearjoin.spark.inputs import open_inputs
from nearjoin.spark.keeping import broadcast_if_few
from nearjoin.spark.pair_samples import KeyedPair
from nearjoin.spark.prepared import Prepared, prepare
from nearjoin.spark.removals import sample_removals
from nearjoin.spark.survivors import Priority, priority_of
from nearjoin.spark.tables import Outcome, Scratch, Table
from nearjoin.spark.top_k import best_partners
from nearjoin.spark.trail import Trail
from nearjoin.spark.truth import TrueClusters, read_truth
from nearjoin.steps.pairs import Pairs

logger = logging.getLogger("nearjoin")

# Real data always has a few chains, which are no cause for a warning.
_NOTABLE_CHAINING = 0.05
_TRUTH_STEPS = 10


class _Found(NamedTuple):
    clusters: Clusters
    matches: Kept | None  # each row's best match in the reference


def dedup_table(
    table: Table,
    against: Table | None,
    options: Options,
    scratch: Scratch,
    truth: Table | None = None,
    trail: Trail | None = None,
) -> Outcome:
    inputs = open_inputs(
        [table] if against is None else [table, against], options, scratch, whole=1
    )
    source = inputs[0]
    prepared = prepare(inputs, options, trail)
    priority = priority_of(source, prepared.sides[0].rows, options.keep)
    true_pairs = None if truth is None else read_truth(truth, [source], scratch)

    clusters, matches = _find(prepared, priority, scratch)
    begin_stage("Measuring the clusters")
    facts: dict[str, Any] = clusters.facts | count_groups(clusters.members, "cluster_id")
    removals = partial(sample_removals, clusters, prepared, facts["removed"])
    may_chain = options.cluster != "direct" and facts["largest_cluster"] > 2
    drawn = removals() if may_chain else None
    facts["chained"] = _check_chaining(drawn, facts["largest_cluster"]) if drawn else 0.0
    if trail is not None:
        trail.members = clusters.members
        trail.removals = drawn if facts["removed"] else []
        trail.unsampled_removals = removals
        trail.pairs = None if matches is None else matches.frame
    removed = clusters.members.where(F.col("id") != F.col("survivor_id")).select("id")
    members = broadcast_if_few(clusters.members, 2 * facts["removed"])
    everyone = source.frame.select(source.id.alias("id")).join(members, "id", how="left")
    own_if_alone = [F.coalesce(name, "id").alias(name) for name in ("cluster_id", "survivor_id")]
    everyone = everyone.select("id", *own_if_alone)
    if matches is not None:
        matched = matches.frame.toDF("id", "match_id", "match_score")
        removed = removed.union(matched.select("id"))
        everyone = everyone.join(matched, "id", how="left").withColumn(
            "survivor_id", F.when(F.isnull("match_id"), F.col("survivor_id"))
        )
        facts = _with_matches(facts, matches)
    facts["kept"] = facts["clusters"] = prepared.sides[0].totals.rows - facts["removed"]

    if true_pairs is not None:
        begin_stage("Scoring against the truth")
        scorer = TrueClusters(true_pairs, scratch, options)
        facts["truth"] = [scorer.score(clusters.members, options.criterion)]
        for criterion in options.criterion.stricter(_TRUTH_STEPS):
            stricter = replace(prepared, options=replace(options, criterion=criterion, audit=None))
            members = _find(stricter, priority, scratch).clusters.members
            facts["truth"].append(scorer.score(members, criterion))
    kept = source.without(broadcast_if_few(removed, facts["removed"]))
    return Outcome({"kept": kept, "clusters": everyone}, facts)


def _find(prepared: Prepared, priority: Priority, scratch: Scratch) -> _Found:
    """Rows that match the reference go first, so that none of them is the survivor of others."""
    side, matches = prepared.sides[0], None
    if len(prepared.sides) == 2:
        dataflow = plan_dataflow(prepared.redrawn(1), scratch, lists_pairs=False)
        pairs = dataflow.search(Pairs(top_k=1), with_counters=True)
        is_distance = prepared.options.criterion.is_distance
        matches = keep_search(dataflow, best_partners(pairs, 1, is_distance=is_distance), scratch)
        if prepared.options.audit:
            matches.facts["audit"] = audit(
                dataflow, prepared.options, partial(_has_match, matches.frame)
            )
        matched = matches.frame.select(F.col("left_id").alias("id"))
        rest = side.rows.join(matched, "id", how="anti")
        side = side.narrowed(rest, side.totals.rows - matches.rows)
    return _Found(find_clusters(prepared.only(side), priority, scratch), matches)


def _has_match(matches: DataFrame, true: DataFrame) -> DataFrame:
    return true.join(matches.select("left_id", F.lit(True).alias("found")), "left_id", how="left")


def _check_chaining(drawn: list[KeyedPair], largest_cluster: int) -> float:
    """The share of removed rows that are not similar to their survivor, from a sample."""
    share = sum(pair.score is None for pair in drawn) / len(drawn)
    if share >= _NOTABLE_CHAINING:
        logger.warning(
            "Clusters chain: about %.0f%% of the removed rows are not similar to their survivor, "
            "only linked to it through other rows. The largest cluster has %s rows. "
            "Use --cluster direct, or a stricter limit.",
            100 * share,
            f"{largest_cluster:,}",
        )
    return round(share, 4)


def _with_matches(facts: dict[str, Any], matches: Kept) -> dict[str, Any]:
    """Rows are counted by the search of both tables, and work by both searches."""
    work = ("keys", "candidates", "verified", "shuffled_bytes")
    return {
        **facts,
        **{
            name: matches.facts[name]
            for name in ("rows", "rows_by_table", "skipped", "skipped_by_table")
        },
        **{name: facts[name] + matches.facts[name] for name in work},
        **({"reference_audit": matches.facts["audit"]} if "audit" in matches.facts else {}),
        "recall": min(facts["recall"], matches.facts["recall"]),
        "matched": matches.rows,
        "removed": facts["removed"] + matches.rows,
    }
