"""Deduplication: cluster the near-duplicates and keep one row of each cluster."""

from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

from nearjoin.engines.base import Scan, Step, Stored, Table
from nearjoin.engines.expressions import coalesce, col, is_null, when
from nearjoin.errors import InputError
from nearjoin.jobs.reference import Matches, match_reference
from nearjoin.jobs.results import Output, Result, deliver
from nearjoin.options import Options
from nearjoin.progress import begin_stage
from nearjoin.report.inputs import ReportInputs
from nearjoin.report.learned import Decisions
from nearjoin.stages.evaluate.audit import audit, connected_in
from nearjoin.stages.evaluate.removals import check_chaining, sample_removals
from nearjoin.stages.evaluate.truth import TrueClusters, read_truth
from nearjoin.stages.learn.scoring import Scorer, score_candidates
from nearjoin.stages.prepare.inputs import Input
from nearjoin.stages.prepare.opening import open_inputs
from nearjoin.stages.prepare.prepared import Prepared, prepare
from nearjoin.stages.resolve.clusters import (
    IS_REMOVED,
    choose_survivors,
    count_groups,
    label_rows,
    split_chains,
)
from nearjoin.stages.resolve.learned import label_members, pair_scores, whole_clusters
from nearjoin.stages.resolve.survivors import Priority, priority_of
from nearjoin.stages.search.search import plan_search
from nearjoin.steps.learned.model import rescore_pairs
from nearjoin.steps.rescoring import score_pairs
from nearjoin.steps.spanning import SpanningForest

_TRUTH_STEPS = 10


class _Clusters(NamedTuple):
    members: Table
    facts: dict[str, Any]
    rows: Table  # as `score` takes them
    score: Step
    matches: Matches | None = None
    learned: Decisions | None = None


def dedup(scans: list[Scan], options: Options, output: Output | None, truth: Scan | None) -> Result:
    """A second scan is a reference."""
    is_learned = options.criterion.is_learned
    if is_learned and len(scans) > 1:
        raise InputError(
            "--against does not go with --measure learned. Use link --match many-to-one, and then "
            "dedup its unmatched_left; or give another measure and its --threshold."
        )
    source, *_ = inputs = open_inputs(scans, options, whole=1)
    prepared = prepare(inputs, options)
    priority = priority_of(source, prepared.sides[0].rows, options.keep)
    true_pairs = None if truth is None else read_truth(truth, [source])

    cluster = partial(_cluster_learned, *score_candidates(prepared)) if is_learned else _cluster
    members, facts, rows, score, matches, learned = cluster(prepared, priority)

    begin_stage("Measuring the clusters")
    facts |= count_groups(members, "cluster_id")
    removals = cache(partial(sample_removals, members, rows, score, prepared, facts["removed"]))
    may_chain = options.cluster != "direct" and facts["largest_cluster"] > 2 and not is_learned
    facts["chained"] = check_chaining(removals() if may_chain else [], facts["largest_cluster"])
    facts = facts if matches is None else matches.added_to(facts)
    facts["kept"] = facts["clusters"] = prepared.row_counts[0] - facts["removed"]

    if true_pairs is not None:
        begin_stage("Scoring against the truth")
        scorer = TrueClusters(true_pairs, prepared.edges_a_task)
        facts["truth"] = [scorer.score(members, options.criterion)]
        for criterion in options.criterion.stricter(_TRUTH_STEPS):
            stricter = replace(prepared, options=replace(options, criterion=criterion, audit=None))
            facts["truth"].append(scorer.score(cluster(stricter, priority).members, criterion))

    matched = None if matches is None else matches.pairs
    tables = _tables(source, members, matched, facts["removed"])
    report = ReportInputs(prepared, matched, members, removals, learned=learned)
    return deliver(Result(tables, facts, report, inputs), output)


def _cluster(prepared: Prepared, priority: Priority) -> _Clusters:
    # Rows that match the reference go first, so that none of them is the survivor of others.
    matches = match_reference(prepared) if len(prepared.sides) == 2 else None
    prepared = prepared if matches is None else prepared.only(matches.rest)

    search = plan_search(prepared, lists_pairs=False, only_a_forest=True)
    edges = search.pairs(SpanningForest()).materialise()
    labels, facts = label_rows(edges, prepared), search.facts(edges.counters)
    if prepared.options.audit:
        facts["audit"] = audit(search, prepared.options, partial(connected_in, labels))
    members = choose_survivors(labels, priority)
    if prepared.options.cluster == "direct":
        members = split_chains(members, prepared, search, priority)
    return _Clusters(members, facts, search.rows[0], partial(score_pairs, search.plan), matches)


def _cluster_learned(
    scorer: Scorer, odds: Stored, prepared: Prepared, priority: Priority
) -> _Clusters:
    threshold = float(prepared.options.criterion.limit)
    labels, odds = whole_clusters(odds, scorer, threshold)
    members = choose_survivors(label_members(labels.table, scorer.sides[0].members), priority)
    score, learned = (
        partial(rescore_pairs, scorer.model, threshold),
        Decisions(scorer, pair_scores(odds), labels.table),
    )
    return _Clusters(members, scorer.facts(), prepared.sides[0].rows, score, learned=learned)


def _tables(source: Input, members: Table, matches: Table | None, count: int) -> dict[str, Table]:
    """`count` rows are removed."""
    removed = members.where(IS_REMOVED).select("id")
    everyone = source.rows.select(id=source.id).join(members, "id", "left", 2 * count)
    own_if_alone = {name: coalesce(col(name), col("id")) for name in ("cluster_id", "survivor_id")}
    everyone = everyone.select("id", **own_if_alone)
    if matches is not None:
        matches = matches.select(
            id=col("left_id"), match_id=col("right_id"), match_score=col("score")
        )
        removed = removed.union(matches.select("id"))
        survivor = when(is_null(col("match_id")), col("survivor_id"))
        everyone = everyone.join(matches, "id", "left", count).with_columns(survivor_id=survivor)
    return {"kept": source.without(removed, count), "clusters": everyone}
